"""Corrected tests under absorbed effects, against dummies and direct formulas."""

import dask.dataframe as dd
import direct
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_same_inference, assert_same_set, panel
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from studies import ROBUST, by, lags, published

from weakiv._api.model import WeakIVModel
from weakiv._covariance.small_sample.absorbed import CrossingEffects
from weakiv._errors import WeakIVWarning

model = WeakIVModel.from_formula
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(singletons|stack|collinear|linearmodels is given|ignores this fit)"
)


def nu(res):
    return res.ar.df_denom + res.ar.df - 1


def matched_pairs(clusters=100, size=10):
    g = np.arange(clusters * size) // size
    u, v = np.random.default_rng(0).standard_normal((2, g.size))
    return pd.DataFrame({"y": u, "x": g % 2 + 0.5 * u + v, "z": g % 2, "g": g, "pair": g // 2})


def test_matched_pairs():
    """The expected figures here are those of the model with dummies, in version 0.2.0."""
    res = model("y ~ [x ~ z]", matched_pairs(), absorb="pair").fit(**by("g"))
    assert nu(res) == pytest.approx(49)
    assert_digits(res.conf_set().intervals, "-.146424 .126354")


def test_an_instrument_that_varies_most_in_small_levels():
    level = np.r_[np.arange(60) // 2, 30 + np.arange(400) // 100]
    z, x, y = np.random.default_rng(0).normal(size=(3, level.size))
    frame = pd.DataFrame(
        {"level": level, "z": z, "x": x + z, "y": y + z + x, "w": 1 / np.bincount(level)[level]}
    )
    res = model("y ~ [x ~ z]", frame, absorb="level", weights="w").fit(**ROBUST)
    assert_digits(nu(res), "18.43")
    assert_digits(res.conf_set().intervals, ".945992 1.655961")


@pytest.mark.filterwarnings("ignore:Dropped")
def test_cai_de_janvry_and_sadoulet():
    controls = (
        "male + age + agpop + ricearea_2010 + literacy + intensive + risk_averse + disaster_prob"
    )
    formula = f"takeup_survey ~ {controls} + [pre_takeup_rate ~ default]"
    res = model(formula, published("cai"), absorb="village").fit(**by("address"))
    assert_digits(nu(res), "75.35")
    assert_digits(res.conf_set().intervals, ".257163 2.021696")


UNBALANCED = panel().sample(330, random_state=0).eval("h = index % 13")
ERRORS = {
    "robust": ROBUST,
    "by unit": by("i"),
    "by year": by("t"),
    "two-way": by("i", "t"),
    "kernel": lags(3),
    "Driscoll-Kraay": {"cov_type": "driscoll-kraay", "bandwidth": 2},
}


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("absorb", [["h"], ["i", "t"], ["i[t]"]], ids=str)
@pytest.mark.parametrize("weights", [None, "w"])
def test_absorbing_equals_dummies(errors, absorb, weights):
    shared = {"weights": weights, "panel": ("i", "t") if errors == "Driscoll-Kraay" else None}
    terms = " + ".join("C(i)*t" if name == "i[t]" else f"C({name})" for name in absorb)
    absorbed = model("y ~ c + [x ~ z + z2]", UNBALANCED, absorb=absorb, **shared).fit(
        **ERRORS[errors]
    )
    dummies = model(f"y ~ 1 + c + {terms} + [x ~ z + z2]", UNBALANCED, **shared).fit(
        **ERRORS[errors]
    )
    assert nu(absorbed) == pytest.approx(nu(dummies), rel=1e-7)
    assert_same_set(absorbed.conf_set(), dummies.conf_set())


def test_against_the_formula_on_raw_rows():
    frame = UNBALANCED
    X = np.column_stack([frame.c, pd.get_dummies(frame.h, dtype=float)])
    stat, degrees = direct.cr2(
        frame.y.to_numpy(), X, frame[["z", "z2"]].to_numpy(), frame.i.to_numpy()
    )
    res = model("y ~ c + [x ~ z + z2]", frame, absorb="h").fit(**by("i"))
    assert_allclose([res.ar.stat, nu(res)], [stat, degrees], rtol=1e-7)


@pytest.mark.parametrize("options", [ROBUST, by("i")], ids=["robust", "clustered"])
def test_the_routes_for_large_data(options, monkeypatch):
    def fit(frame=UNBALANCED, absorb="h"):
        return model("y ~ c + [x ~ z + z2]", frame, absorb=absorb, weights="w").fit(**options)

    exact = fit()
    two = fit(absorb=["h", "t"])
    assert_same_set(fit(dd.from_pandas(UNBALANCED, 3)).conf_set(), exact.conf_set())
    monkeypatch.setattr("weakiv._moments.effect_projection.JOINT_EFFECT_LEVELS", 0)
    assert_allclose(
        fit(absorb=["h", "t"]).conf_set().intervals,
        two.conf_set().intervals,
        atol=0.01 * np.ptp(two.conf_set().intervals),
    )
    monkeypatch.setattr(CrossingEffects, "_can_gather", lambda *_: False)
    assert_same_set(fit().conf_set(), exact.conf_set())
    monkeypatch.setattr("weakiv._covariance.small_sample.absorbed._FEW_COLUMNS", 0)
    assert_allclose(
        fit().conf_set().intervals,
        exact.conf_set().intervals,
        atol=0.01 * np.ptp(exact.conf_set().intervals),
    )


@pytest.mark.parametrize("form", ["auto", "score"])
def test_many_large_pairs_lose_half_of_their_variance(form):
    """The statistic must be that of the pairs, as clusters, whatever the rows per level."""
    fitted = model("y ~ [x ~ z]", matched_pairs(1000, 100), absorb="pair")
    res = fitted.fit(beta0=0.01, **by("g"), small_sample=form)
    assert res.small_sample != "none"
    assert res.ar.pval == pytest.approx(fitted.fit(beta0=0.01, **by("pair")).ar.pval, rel=0.03)


def test_dummies_for_large_pairs():
    frame = matched_pairs(520, 40)
    dummies = model("y ~ 1 + C(pair) + [x ~ z]", frame)
    assert_same_set(
        dummies.fit(**by("g")).conf_set(),
        model("y ~ [x ~ z]", frame, absorb="pair").fit(**by("g")).conf_set(),
    )
    with pytest.warns(WeakIVWarning, match="controls take 50%.*Absorb"):
        dummies.fit(**by("g"), small_sample="score")


def test_singletons_count_in_no_specification_test():
    """With the 10 units left, 100 rows have 90 degrees of freedom."""
    padded, plain = (
        model("y ~ c | i | x ~ z + z2", panel().query(rows)).fit()
        for rows in ("i < 10 or t == 0", "i < 10")
    )
    for res in (padded, plain):
        assert_digits([res.overidentification.stat / 0.9, res.sargan.stat / 0.9], ".86975 .86975")
        assert_digits(res.underidentification.stat / 0.9, "33.566")


@pytest.mark.parametrize("absorb", ["i[t]", ["i[t]", "t"]], ids=str)
def test_rows_that_a_slope_fits_exactly(absorb):
    padded, plain = (
        model("y ~ c + [x ~ z]", panel().query(rows), absorb=absorb).fit(
            **by("i"), debiased="stata"
        )
        for rows in ("i < 8 or t < 2", "i < 8")
    )
    assert padded.n_clusters == (8,) and padded.n_singletons == 64
    assert_same_inference(padded, plain)
    if absorb == "i[t]":
        # pyfixest 0.60 gives this. It does not count the eight slopes, as reghdfe does.
        assert_digits(padded.std_errors["x"] * np.sqrt((77 - 8) / 77), ".094741")


def test_specification_tests_count_absorbed_levels():
    frame = panel(200, 2)
    fitted = model("y ~ c | i + t | x ~ z + z2", frame)
    res = fitted.fit()
    dummies = IV2SLS.from_formula("y ~ 1 + c + C(i) + C(t) + [x ~ z + z2]", frame).fit()
    assert_digits(
        [res.overidentification.stat, res.sargan.stat, res.wu_hausman().stat], "3.540 3.540 68.60"
    )
    for name in ("basmann", "basmann_f"):
        assert getattr(res, name).pval == pytest.approx(getattr(dummies, name).pval)
    assert res.wu_hausman().pval == pytest.approx(dummies.wu_hausman().pval)
    robust = fitted.fit(**ROBUST)
    by_unit = fitted.fit(**by("i"))
    assert robust.overidentification.stat == pytest.approx(
        by_unit.overidentification.stat, rel=0.01
    )
    assert robust.wooldridge_regression.stat == pytest.approx(
        by_unit.wooldridge_regression.stat, rel=0.02
    )
