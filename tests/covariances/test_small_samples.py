"""The small-sample forms, against clubSandwich, boottest and formulas on the raw rows."""

import warnings
from dataclasses import dataclass

import direct
import numpy as np
import pytest
from designs import assert_inverts, assert_reference, assert_same_set, draw, weak_draw, words
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studies import ROBUST, by, lags, load, study

from weakiv import LPIV, WeakIVModel, WeakIVWarning, conditional_pvalue, from_linearmodels


@dataclass
class Expected:
    """Figures at beta = 0, to the digits that they must match. A set lists its ends."""

    count: str
    stat: str
    nu: str
    pval: str
    cr2_set: str
    plain_set: str
    score_pval: str = ""
    score_set: str = ""


# For Card by region, Mroz, AJR and ADH, the statistic, nu and p-value are those of R's
# clubSandwich 0.5.8 (vcov="CR2", test="HTZ"). The rest come from a separate implementation of the
# formulas in docs/reference/small-samples.md.
REAL = [
    (
        "Card",
        ROBUST,
        Expected(
            count="2466.1",
            stat="55.70106",
            nu="1846.70",
            pval="1.2301e-12",
            cr2_set=".174492 .360389",
            plain_set=".175 .360",
            score_pval="1.97106e-12",
            score_set=".174416 .360546",
        ),
    ),
    (
        "Card",
        by("region"),
        Expected(
            count="6.9",
            stat="66.46592",
            nu="5.7427",
            pval=".0024704",
            cr2_set=".108786 .742262",
            plain_set=".189 .412",
            score_pval=".0078",
            score_set="-inf -12.775444 .137861 inf",
        ),
    ),
    (
        "Mroz: educ",
        ROBUST,
        Expected(
            count="156.3",
            stat="1.71630",
            nu="102.2524",
            pval=".64205",
            cr2_set="-.317379 .415723",
            plain_set="-.275 .391",
            score_pval=".649945",
            score_set="-.396900 .469665",
        ),
    ),
    (
        "AJR",
        ROBUST,
        Expected(
            count="20.6",
            stat="60.52938",
            nu="19.4858",
            pval="2.1330e-7",
            cr2_set=".675785 1.694684",
            plain_set=".695 1.562",
        ),
    ),
    (
        "ADH",
        by("statefip"),
        Expected(
            count="15.0",
            stat="78.82620",
            nu="14.0258",
            pval="3.9351e-7",
            cr2_set="-.913286 -.409460",
            plain_set="-.849 -.435",
        ),
    ),
    (
        "Yogo",
        lags(6),
        Expected(
            count="100.6",
            stat="11.93115",
            nu="22.3793",
            pval=".069539",
            cr2_set="-.102740 .241711",
            plain_set="",
            score_pval=".0554249",
            score_set="-2.564109 .628295",
        ),
    ),
]
MULTIPLIERS = [
    (
        "newsy",
        7,
        Expected(
            count="8.0",
            stat="23.19159",
            nu="2.8348",
            pval=".019398",
            cr2_set=".484772 10.104312",
            plain_set=".562 .875",
            score_pval=".0758583",
            score_set="-inf inf",
        ),
    ),
    (
        "newsy",
        15,
        Expected(
            count="8.0",
            stat="7.50010",
            nu="2.8292",
            pval=".076217",
            cr2_set="-inf inf",
            plain_set=".631 .846",
            score_pval=".110891",
            score_set="-inf inf",
        ),
    ),
    (
        "g",
        7,
        Expected(
            count="20.1",
            stat="3.82096",
            nu="4.9386",
            pval=".10873",
            cr2_set="-.231807 .623808",
            plain_set=".078 .555",
            score_pval=".135084",
            score_set="-1.621856 .633313",
        ),
    ),
]
N = 90
UNEQUAL = np.repeat(np.arange(14), [1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 9, 12, 15, 20])
ROUND = np.arange(N) % 9


def nu(res):
    return res.ar.df_denom + res.ar.df - 1


def check_forms(fit, expected):
    res = fit("cr2")
    weights = 1 - np.arange(1, (res.bandwidth or 0) + 1) / ((res.bandwidth or 0) + 1)
    assert_reference(res.effective_count * (1 + 2 * weights @ weights), expected.count)
    assert_reference(res.ar.stat, expected.stat)
    assert_reference(nu(res), expected.nu)
    assert_reference(res.ar.pval, expected.pval)
    assert_reference(res.conf_set().intervals, expected.cr2_set)
    if expected.score_pval:
        assert_reference(fit("score").ar.pval, expected.score_pval)
        assert_reference(fit("score").conf_set().intervals, expected.score_set)
    assert_reference(fit("none").conf_set().intervals, expected.plain_set)
    assert_same_set(res.asymptotic.conf_set(), fit("none").conf_set(), rtol=1e-12)


@pytest.mark.parametrize(("name", "options", "expected"), REAL)
def test_real_data(name, options, expected):
    check_forms(lambda form: study(name).fit(small_sample=form, **options), expected)
    large = name == "Card" and options is ROBUST
    default = "persistent" if name == "Yogo" else "none" if large else "cr2"
    assert study(name).fit(**options).small_sample == default


@pytest.mark.filterwarnings("ignore:There are missing")
@pytest.mark.parametrize(("instrument", "horizon", "expected"), MULTIPLIERS)
def test_ramey_zubairy(instrument, horizon, expected):
    options = {"controls": ["y", "g", instrument], "horizons": [horizon], "cumulative": True}
    model = LPIV(load("ramey_zubairy.csv"), "y", "g", instrument, **options)
    check_forms(lambda form: model.fit(bandwidth=28, small_sample=form).at(horizon), expected)
    row = model.fit(bandwidth=28).irf.loc[horizon]
    assert_reference(
        [row.ar_set.intervals, row.asymptotic_set.intervals],
        f"{expected.cr2_set} {expected.plain_set}",
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("dummy", [False, True])
@pytest.mark.parametrize("case", ["rows", "unequal", "large", "bartlett", "qs"])
def test_cr2_equals_the_direct_formula(case, dummy, weighted):
    d, weights = draw(0, n=N, m=1, k=2, heteroskedastic=True), np.linspace(1, 1 + 3 * weighted, N)
    groups, root = {"unequal": UNEQUAL, "large": ROUND}.get(case, np.arange(N)), None
    options = ROBUST if case == "rows" else by(groups)
    if case in ("bartlett", "qs"):
        options = lags(4, kernel=case)
        x = 6 * np.pi / 5 * np.abs(np.subtract.outer(groups, groups)) / 4 + 1e-3 * np.eye(N)
        link = np.where(np.eye(N), 1, 3 / x**2 * (np.sin(x) / x - np.cos(x)))
        root = direct.symmetric_power(
            direct.bartlett_link(N, 4) if case == "bartlett" else link, 0.5
        )
    if dummy:  # it fits its group exactly, which makes that group's adjustment singular
        d.X[:, 2] = groups == 7
    res = d.model(weights=weights).fit(beta0=0.2, small_sample="cr2", **options)
    y, X, Y, Z = ((a.T * np.sqrt(weights)).T for a in d.arrays)
    stat, degrees = direct.cr2(y - 0.2 * Y[:, 0], X, Z, groups, root)
    np.testing.assert_allclose([res.ar.stat, nu(res)], [stat, degrees], rtol=1e-7)
    assert res.ar.pval == pytest.approx(
        stats.f.sf(stat * (degrees - 1) / (2 * degrees), 2, degrees - 1)
    )

    joint = res.test([0.2, 0.9], ["endog", "exog.1"])
    expected = direct.cr2(
        y - 0.2 * Y[:, 0] - 0.9 * X[:, 1], X[:, [0, 2]], np.hstack([Z, X[:, 1:2]]), groups, root
    )
    np.testing.assert_allclose([joint.stat, joint.df_denom + 2], expected, rtol=1e-7)


@pytest.mark.parametrize("groups", [None, np.arange(400) // 2, np.arange(400) % 20])
def test_every_route_to_the_degrees_of_freedom_agrees(groups, monkeypatch):
    model, options = draw(1, n=400, m=1, k=3).model(), ROBUST if groups is None else by(groups)
    exact = model.fit(**options)
    monkeypatch.setattr("weakiv._covariance.small_sample.cr2.CR2_CELLS", 0)
    monkeypatch.setattr("weakiv._moments.leverage._LOW_LEVERAGE", 0.3)
    other = model.fit(**options)
    np.testing.assert_allclose([other.ar.stat, nu(other)], [exact.ar.stat, nu(exact)], rtol=1e-10)
    monkeypatch.setattr("weakiv._covariance.small_sample.cr2.CR2_PRODUCTS", 0)
    assert nu(exact) < nu(model.fit(**options)) < nu(exact) + 1.5


def test_a_long_series_keeps_its_heavy_rows_exact(monkeypatch):
    d = draw(2, n=6000, m=1, k=1)
    d.Z[:, 0] = np.convolve(np.random.default_rng(0).pareto(1.5, 6000), np.ones(3), "same")
    exact = d.model().fit(**lags(10))
    monkeypatch.setattr("weakiv._covariance.small_sample.cr2.CR2_SERIES_CELLS", 0)
    rough = d.model().fit(**lags(10))
    assert nu(exact) < 20
    np.testing.assert_allclose([rough.ar.stat, nu(rough)], [exact.ar.stat, nu(exact)], rtol=0.005)


@pytest.mark.parametrize("form", ["cr2", "score"])
@given(seed=st.integers(0, 10**6))
def test_two_way_takes_the_largest_pvalue(form, seed):
    model, grid = weak_draw(seed, m=1, n=N).model(), np.linspace(-3, 3, 7)
    res = model.fit(small_sample=form, **by(UNEQUAL, ROUND))
    for labels in (UNEQUAL, ROUND):
        one_way = model.fit(small_sample=form, **by(labels)).profile(grid).pval
        assert (res.profile(grid).pval >= one_way - 1e-12).all()
    assert_inverts(res, 201)


def test_an_indefinite_two_way_covariance_is_not_refused():
    model, labels = study("Card"), by("age", "region")
    with pytest.warns(WeakIVWarning, match="sum of the two one-way"):
        res = model.fit(beta0=0.3, small_sample="none", **labels)
    data = load("card")
    X = data[["exper", "expersq", "black", "south"]].assign(one=1).to_numpy(float)
    e, Z = (
        direct.residual(a.to_numpy(float), X)
        for a in (data.lwage - 0.3 * data.educ, data[["nearc2", "nearc4"]])
    )
    link = direct.cluster_link(data.age.to_numpy()) + direct.cluster_link(data.region.to_numpy())
    assert res.ar.stat == pytest.approx(direct.robust_statistic(e, Z, link))
    assert 0.2 in model.fit(**labels).conf_set()


@pytest.mark.parametrize("form", ["cr2", "score"])
@pytest.mark.parametrize("options", [ROBUST, by(UNEQUAL), lags(3)])
@pytest.mark.parametrize("seed", range(6))
def test_sets_invert_their_tests(seed, options, form):
    d = weak_draw(seed, m=1 + seed % 2, n=N, heteroskedastic=True)
    res = d.model().fit(small_sample=form, **options)
    assert_inverts(res, 201)
    assert res.critical_value_table.pval["projection"] == pytest.approx(res.ar.pval)


def test_bootstrap_reference_values():
    res = study("NLSW").fit(small_sample="bootstrap", **by("industry"))
    assert_reference([res.ar.stat**0.5, *res.conf_set().intervals[0]], "2.445404 .112451 1.825936")
    assert res.ar.pval == 178 / 4096
    res = study("Card").fit(beta0=0.15, small_sample="bootstrap", **by("region"))
    assert_reference([res.ar.stat, *np.ravel(res.conf_set().intervals)], "9.682231 .156730 .669888")
    assert res.ar.pval == 20 / 512
    joint = WeakIVModel.from_formula(
        "wage ~ 1 + [collgrad + tenure ~ ttl_exp + union]", load("nlsw88.csv")
    )
    assert_reference(
        joint.fit(["collgrad", "tenure"], small_sample="bootstrap", **by("industry")).ar.stat,
        "477.2687",
    )


@pytest.mark.parametrize("effects", [(), ("nested",), ("nested", "crossed")])
def test_bootstrap_equals_refitting_every_draw(effects):
    d, weights = draw(4, n=N, m=1, k=2), np.linspace(1, 3, N)
    labels = {"nested": np.arange(N) % 18, "crossed": np.arange(N) // 20}
    absorb = [labels[name] for name in effects]
    res = d.model(weights=weights, absorb=absorb).fit(
        beta0=0.3, small_sample="bootstrap", **by(ROUND)
    )
    X = np.hstack([d.X, *(np.eye(18)[codes] for codes in absorb)])
    e, X, Z = ((a.T * np.sqrt(weights)).T for a in (d.y - 0.3 * d.Y[:, 0], X, d.Z))
    assert 0 < res.ar.pval == direct.bootstrap_pvalue(e, X, Z, ROUND)
    assert_inverts(res, 101)


def test_bootstrap_repeats_and_leaves_global_state_alone():
    model, state = draw(5, m=1, k=2, strength=12).model(), np.random.get_state()[1].copy()  # noqa: NPY002
    fits = [
        model.fit(beta0=0.2, small_sample="bootstrap", draws=999, seed=s, **ROBUST)
        for s in (1, 1, 2)
    ]
    assert fits[0].conf_set() == fits[1].conf_set() != fits[2].conf_set()
    assert fits[0].ar.pval == pytest.approx(model.fit(beta0=0.2, **ROBUST).ar.pval, abs=0.05)
    np.testing.assert_array_equal(state, np.random.get_state()[1])  # noqa: NPY002
    assert "with 999 draws" in words(fits[0].summary(targets="all"))


@pytest.mark.filterwarnings("ignore:The bootstrap has only 9 distinct")
def test_too_few_draws_warn():
    with pytest.warns(WeakIVWarning, match="draws=9"):
        draw(0, m=1).model().fit(small_sample="bootstrap", draws=9, **ROBUST)


def test_the_score_form_lengthens_a_short_automatic_bandwidth():
    models = (draw(seed, n=400, m=1).model() for seed in range(50))
    model = next(own for own in models if own.fit(cov_type="kernel").bandwidth < 10)
    plain = model.fit(cov_type="kernel")
    automatic, longer, given_short = (
        model.fit(cov_type="kernel", small_sample="score", bandwidth=lags)
        for lags in (None, 10, plain.bandwidth)
    )
    assert automatic.ar.pval == pytest.approx(longer.ar.pval)
    assert automatic.ar.pval != pytest.approx(given_short.ar.pval)
    assert automatic.std_errors.equals(plain.std_errors)
    assert "), with a bandwidth of 10" in words(automatic.summary)
    assert "with a bandwidth" not in words(given_short.summary)
    projection = LPIV(draw(0, n=4000, m=1).frame(), "y", "x1", "z1", horizons=[0, 1])
    assert "with a bandwidth of 31" in words(projection.fit(small_sample="score").summary)


def test_the_f_law():
    d = draw(6, n=40, m=1, k=3)
    res = d.model().fit(small_sample="f")
    assert (res.ar.df_denom, res.small_sample) == (34, "f")
    assert res.ar.pval == pytest.approx(stats.f.sf(res.ar.stat / 3, 3, 34))
    res = draw(6, n=40, k=4, strength=2).model().fit(small_sample="f")
    mapped = stats.chi2.isf(stats.f.sf(res.ar.roots / 3, 3, 33), 3)
    assert res.ar.pval == pytest.approx(conditional_pvalue(mapped[1], mapped[0], 3))
    for method in ("ar", "clr", "lm", "lc"):
        assert_inverts(res, 201, method)
    end = d.model().fit(small_sample="f").conf_set().upper
    test = d.model().fit(beta0=end, small_sample="f").ar
    assert test.stat == pytest.approx(test.critical_value)


def test_from_linearmodels_takes_the_form():
    res = study("Mroz: educ").fit(**ROBUST)
    assert_same_set(from_linearmodels(res.tsls).conf_set(), res.conf_set())
    assert from_linearmodels(res.tsls, small_sample="score").small_sample == "score"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"small_sample": "cr2"}, "'auto', 'none', 'f'"),
        ({"small_sample": "f", **ROBUST}, "'cr2', 'score', 'bootstrap'"),
        ({"small_sample": "cr2", "cov_type": "kronecker"}, "'auto', 'none'.$"),
        ({"small_sample": "bootstrap", **lags(2)}, "'score', 'persistent'.$"),
        ({"small_sample": "bootstrap", **by(UNEQUAL, ROUND)}, "'cr2', 'score'.$"),
        ({"small_sample": "bootstrap", **ROBUST}, "nuisance"),
        ({"draws": 0}, "draws must be"),
    ],
)
def test_forms_that_do_not_apply(options, message):
    with pytest.raises(ValueError, match=message):
        draw(0, n=N).model().fit(**options)


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (60, {}, 'small_sample="f"'),
        (100, {"cov_type": "kronecker"}, "Kronecker test has no correction"),
        (300, {"small_sample": "none", **ROBUST}, "205 effective observations"),
        (3000, {"small_sample": "none", **by(np.arange(3000) // 15)}, "Few clusters: 200"),
        (N, by(ROUND), "Few clusters: 9"),
    ],
)
def test_warnings_rest_on_the_effective_count_and_reach_the_summary(n, options, message):
    with pytest.warns(WeakIVWarning, match=message) as caught:
        res = draw(0, n=n, m=1).model().fit(**options)
    assert str(caught[0].message).split(" Use ")[0] in words(res.summary)


@pytest.mark.parametrize(
    "options", [{}, ROBUST, {"cov_type": "kronecker"}, by(np.arange(3000) // 60), lags(3)]
)
def test_sound_samples_are_quiet(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "To reproduce" in str(draw(0, n=3000, m=1).model().fit(**options).summary)


def test_the_summary_says_which_form_and_why():
    res = study("Mroz: educ").fit(**ROBUST)
    text = words(res.summary)
    assert "CR2 correction (156 effective observations)" in text
    assert f"asymptotic {res.asymptotic.conf_set(method='clr')}" in text
    assert "no correction needed (2,466" in words(study("Card").fit(**ROBUST))
