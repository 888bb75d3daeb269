"""The recommendation where a pre-test, a thin instrument or a shared instrument would mislead."""

import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, draw, words
from level_designs import LEVEL_DESIGNS, national_instrument
from studies import ROBUST, by, lags, logit_demand, numbered, published

from weakiv import WeakIVModel, WeakIVWarning, compare, from_estimates

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
model = WeakIVModel.from_formula


def test_a_fit_with_no_cov_type_is_recommended_robust_errors():
    built = draw(0, n=500, m=1, k=1).model()
    assert built.fit().heteroskedasticity_pval > 0.05
    found = built.fit().recommendation()
    assert (
        found.options["cov_type"] == "robust" and found.conf_set == built.fit(**ROBUST).conf_set()
    )
    chosen = built.fit(cov_type="unadjusted")
    assert chosen.conf_set(method="auto") == chosen.conf_set() == built.fit().conf_set()


def test_unless_the_robust_test_is_unreliable():
    res = draw(0, n=14, m=1, k=3).model().fit()
    assert res.robust.effective_count < 2 * 3 + 6
    assert res.recommendation().options["cov_type"] == "unadjusted"


def test_a_rejected_model_keeps_clr_and_gets_no_stars():
    res = draw(0, n=900, m=1, k=3, strength=9, invalid=9).model().fit(**lags(2))
    assert res.overidentification.pval < 0.001 and res.conf_set().is_empty
    found = res.recommendation()
    assert found.method == "clr" and "model is rejected" in " ".join(found.caveats)
    assert found.pval < 0.01
    assert "*" not in str(compare([res], method="auto", stars=True).tables[0])


def test_reported_estimates_keep_ar():
    errors = np.full(4, 0.01), np.full(4, 0.01)
    res = from_estimates([0.1, 0.3, 0.0, 0.2], [0.1] * 4, std_errors=errors, correlation=0)
    assert res.recommendation().method == "ar"


@pytest.mark.parametrize(
    ("design", "method"),
    [
        ("Six judges of 200 cases, and one of 2", "clr"),
        ("20 judges of 5 cases", "late"),
        ("20 judges of 3 cases", "late"),
        ("12 instruments, 30 clusters", "late"),
    ],
)
def test_clr_needs_enough_data_behind_every_instrument(design, method):
    assert LEVEL_DESIGNS[design](np.random.default_rng(1)).fit().recommendation().method == method


def test_the_cereal_demand_gets_a_set():
    formula = f"delta ~ 1 | product_ids | prices ~ {numbered('z', 20)}"
    found = model(formula, logit_demand("nevo")).fit(**by("city_ids")).recommendation()
    assert found.method == "late" and found.estimate in found.conf_set


def test_the_schooling_laws_rest_on_too_few_states_for_clr():
    formula = "lnwkwage ~ 1 | sob + yob + year | indEduc ~ cl7 + cl8 + cl9"
    res = model(formula, published("child_labor"), weights="n").fit(**by("sob"))
    assert_digits(res._fit.covariance.least_direction_count, "5.2")
    assert res.recommendation().method == "ar"


def test_conley_errors_are_checked_for_a_shared_instrument():
    case = national_instrument(np.random.default_rng(1))
    built = model("y ~ [x ~ z]", case.frame, absorb="unit", panel=("unit", "period"))
    with pytest.warns(WeakIVWarning, match="share their instruments"):
        res = built.fit(**case.options)
    assert_digits(res.conf_set(method="auto").intervals, "0.409 1.651")
    assert res.conf_set(method="auto") == built.fit(**by("unit")).conf_set(method="auto")


def test_an_instrument_that_is_shared_only_within_the_cutoff_is_left_alone():
    rng = np.random.default_rng(0)
    unit, period = np.divmod(np.arange(2000), 40)
    z = rng.normal(size=(10, 40))[unit // 5, period]
    places = {"lat": 3.0 * (unit // 5), "lon": 0.1 * (unit % 5)}
    frame = pd.DataFrame(places | {"unit": unit, "t": period, "z": z, "y": rng.normal(size=2000)})
    built = model("y ~ [x ~ z]", frame.eval("x = z + y"), absorb="unit", panel=("unit", "t"))
    res = built.fit(cov_type="conley", coordinates=["lat", "lon"], cutoff=100)
    assert res.recommendation().options["cov_type"] == "conley"
    assert "share their instruments" in words(built.fit(**by("unit")).summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        "Six judges of 200 cases, and one of 2",
        "20 judges of 3 cases",
        "The same, three arms",
        "A national instrument, Conley standard errors",
    ],
)
def test_the_recommended_test_holds_its_level(design):
    """0.4.0 rejected 17% to 70% here. examples/advice_coverage.py has the full simulation."""
    rng = np.random.default_rng(0)
    cases = (LEVEL_DESIGNS[design](rng) for _ in range(150))
    assert np.mean([case.fit().test(case.truth, method="auto").reject for case in cases]) < 0.1
