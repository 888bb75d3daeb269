"""Directions of the instruments that rest on a few observations become controls in the tests."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_inverts, assert_same_set
from direct import residual
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import ROBUST, by, logit_demand, numbered, published

from weakiv import LPIV, WeakIVModel, WeakIVWarning

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
model = WeakIVModel.from_formula
JUDGES = "y ~ 1 + [x ~ C(judge)]"


def seventh_judge(seed=0):
    """Six judges with 200 cases each, and one with two."""
    judge = np.r_[np.arange(1200) % 6, 6, 6]
    u, v = np.random.default_rng(seed).normal(size=(2, 1202))
    x = 0.15 * (judge % 3) + 0.6 * u + 0.8 * v
    return pd.DataFrame({"judge": judge, "x": x, "y": x + u, "shift": np.arange(1202) // 2 * 3})


def figures(res, value):
    """The Hotelling degrees of freedom, the AR and CLR p-values."""
    test = res.test(value)
    return [test.df_denom + test.df - 1, test.pval, res.test(value, method="clr").pval]


@pytest.mark.parametrize("source", [lambda rows: rows, lambda rows: dd.from_pandas(rows, 3)])
def test_a_judge_with_two_cases(source):
    built = model(JUDGES, source(seventh_judge()))
    warning = r"rests on 2 observations \(1200 and 1201\), so tests treat it as a control.* 2% "
    with pytest.warns(WeakIVWarning, match=warning):
        res = built.fit(**ROBUST)
    assert_digits(figures(res, 1.0), "716.4000 .004162 .009195")
    assert_digits(res.conf_set(method="clr").intervals, "1.10174 1.56268")
    named = built.fit(**ROBUST, small_sample="cr2")
    assert_digits(figures(named, 1.0), "20.6362 .092821 .046541")
    assert res.params.equals(named.params)
    assert res.effective_f().stat == named.effective_f().stat
    assert res.overidentification == named.overidentification


def test_two_of_stevensons_cases():
    cases = published("stevenson")
    window = cases[cases.bailDate.isin(sorted(cases.bailDate.unique())[120:180])]
    built = model("guilt ~ black + white | bailDate | jail3 ~ C(judge_pre)", window)
    res = built.fit(**ROBUST)
    assert_digits(figures(res, 0.0), "5116.004 .976561 .553967")
    assert_digits(res.conf_set(method="auto").intervals, "-.6999 .3568")
    assert_digits(figures(built.fit(**ROBUST, small_sample="cr2"), 0), "15.2006 .002701 .000059")


@settings(max_examples=12)
@given(st.integers(0, 9999), st.sampled_from(["", "analytic", "frequency"]), *[st.booleans()] * 2)
def test_it_equals_a_fit_with_the_thin_direction_among_the_controls(
    seed, weighting, clustered, two
):
    rng = np.random.default_rng(seed)
    z = np.column_stack([rng.normal(size=(400, 3)), np.isin(np.arange(400), [0, 9])])
    u, v, w, c = rng.normal(size=(4, 400))
    x = np.column_stack([z[:, 0] + u + v, z[:, 1] + u + w])[:, : 1 + two]
    y, cells, clusters = x.sum(axis=1) + u, np.arange(400) % 5, np.arange(400) // 4
    weights = rng.integers(1, 3, 400) if weighting else np.ones(400)
    options = {"absorb": cells, "weights": weights, "weight_type": weighting or "analytic"}

    roots = np.sqrt(weights)[:, None]
    q = np.linalg.qr(residual(z * roots, np.column_stack([c, np.eye(5)[cells]]) * roots))[0]
    units = clusters if clustered else np.arange(400)
    copies = weights if weighting == "frequency" and not clustered else np.ones(400)
    grams = [q[units == unit].T @ q[units == unit] for unit in np.unique(units)]
    squared = sum(gram @ gram / count for gram, count in zip(grams, copies, strict=False))
    directions = q @ np.linalg.eigh(squared)[1] / roots

    errors = (by(clusters) if clustered else ROBUST) | {"critical_values": "chi2"}
    res = WeakIVModel(y, c, x, z, **options).fit(**errors)
    controls = np.column_stack([c, directions[:, -1]])
    by_hand = WeakIVModel(y, controls, x, directions[:, :-1], **options)
    expected = by_hand.fit(**errors, small_sample="cr2")
    for method in ("ar", "clr", "lm", "lc"):
        found = res.test(0.8, method=method).pval
        assert found == pytest.approx(expected.test(0.8, method=method).pval, rel=1e-5)
    assert res.effective_count == pytest.approx(expected.effective_count)
    assert res._fit.adjusted_overid_test.stat == pytest.approx(expected.overidentification.stat)


@pytest.mark.parametrize("source", [lambda rows: rows, lambda rows: dd.from_pandas(rows, 3)])
def test_clusters_are_named_by_their_labels(source):
    rows = seventh_judge().assign(
        shift=lambda d: "s" + (d.index % 301 + d.judge // 6 * 9).astype(str)
    )
    rows.loc[:3, "x"] = np.nan
    with pytest.warns(WeakIVWarning, match=r"2 clusters \('s306' and 's307'\)"):
        res = model(JUDGES, source(rows)).fit(**by("shift"))
    assert_same_set(assert_inverts(res), model(JUDGES, rows).fit(**by("shift")).conf_set())


def test_other_questions_use_the_same_instruments():
    rows = seventh_judge().assign(c=np.arange(1202) % 7)
    res = model("y ~ 1 + c + [x ~ C(judge)]", rows).fit(**ROBUST)
    assert (res.ar.df, res.test(0, "c").df) == (5, 6)
    for instrument in ("C(judge)[T.1]", "C(judge)[T.6]"):
        assert_same_set(res.sensitivity((0, 0), instrument).conf_set, res.conf_set(), 1e-5)
    before = res.conf_set(alpha=0.1), str(res.summary())
    res.remove_data()
    assert (res.conf_set(alpha=0.1), str(res.summary())) == before


def test_the_warning_says_how_to_keep_a_direction_that_holds_the_signal():
    rows = seventh_judge().assign(x=lambda d: d.x + 40 * (d.judge == 6))
    with pytest.warns(WeakIVWarning, match='To keep it, use method="ar" with small_sample="cr2"'):
        model(JUDGES, rows).fit(**ROBUST)


def test_nothing_is_set_aside_that_identification_needs():
    rows = seventh_judge().assign(a=lambda d: d.judge % 2, b=lambda d: d.judge // 6)
    built = model("y ~ 1 + [x + w ~ a + b]", rows.assign(w=rows.b + np.sin(rows.index)))
    with pytest.warns(WeakIVWarning, match="not identified without it, so tests may over-reject"):
        res = built.fit(**ROBUST)
    assert res.ar.df == 2


@pytest.mark.parametrize(
    ("formula", "study", "clusters", "kept"),
    [
        (f"delta ~ hpwt + air + mpd + space | prices ~ {numbered('z', 8)}", "blp", "firm_ids", 5),
        (f"delta ~ 1 | product_ids | prices ~ {numbered('z', 20)}", "nevo", "city_ids", 19),
    ],
)
def test_published_specifications(formula, study, clusters, kept):
    assert model(formula, logit_demand(study)).fit(**by(clusters)).ar.df == kept


def dominated():
    """Twelve states over ten years. The instrument is mostly that of Texas in 2003."""
    rng = np.random.default_rng(0)
    state, year = np.divmod(np.arange(120), 10)
    z, u, v = rng.normal(size=(3, 120))
    z[3] = 60
    names = np.array(["TX", *"ABCDEFGHIJK"])[state]
    rows = pd.DataFrame({"state": names, "year": 2000 + year, "z": z, "x": z + u + v, "y": u})
    return rows.set_axis(pd.date_range("2000-01-01", periods=120, freq="MS"))


@pytest.mark.parametrize(
    ("panel", "options", "named"),
    [
        (None, ROBUST, "The observation 2000-04-01 holds 9"),
        (None, {"cov_type": "kernel", "bandwidth": 2}, "The observation 2000-04-01 holds 9"),
        (None, by("state") | {"small_sample": "score"}, "The cluster 'TX' holds 9"),
        (None, by("state") | {"small_sample": "none"}, "The cluster 'TX' holds 9"),
        (("state", "year"), {"cov_type": "driscoll-kraay"}, "The date 2003 holds 9"),
    ],
)
def test_a_small_sample_warning_names_what_dominates(panel, options, named):
    with pytest.warns(WeakIVWarning, match=named):
        model("y ~ 1 + [x ~ z]", dominated(), panel=panel).fit(**options)


def test_the_warning_says_if_nothing_dominates():
    rows = dominated().assign(z=np.arange(120) % 2, g=np.arange(120) // 20)
    with pytest.warns(WeakIVWarning, match="No single cluster dominates.* 16.7%.*leave_one_out"):
        model("y ~ 1 + [x ~ z]", rows).fit(**by("g"))


def test_shocks_and_horizons_are_named_too():
    with pytest.warns(WeakIVWarning, match="observation 2000-04-01"):
        LPIV(dominated(), "y", "x", "z", horizons=[0, 1]).fit(bandwidth=1)
    rng = np.random.default_rng(0)
    shares = pd.DataFrame(rng.dirichlet(np.ones(12), 200), columns=["oil", *"abcdefghijk"])
    shocks = pd.Series([30, *rng.normal(size=11)], shares.columns)
    z, u = shares @ shocks, rng.normal(size=200)
    with pytest.warns(WeakIVWarning, match="The shock 'oil' holds"):
        built = WeakIVModel(u, np.ones(200), z + u + rng.normal(size=200), z)
        built.fit(cov_type="shift-share", shares=shares, shocks=shocks)


def test_a_panels_projection_names_the_cluster():
    built = LPIV(dominated(), "y", "x", "z", horizons=[0], panel=("state", "year"))
    with pytest.warns(WeakIVWarning, match="The cluster 'TX' holds"):
        built.fit(cov_type="clustered")
