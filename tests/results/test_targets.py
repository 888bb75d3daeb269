"""How a target is read, and ratios as targets."""

import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_same_set, places_and_dummies
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from studies import lags, load

from weakiv import NotAvailableError, WeakIVModel, compare
from weakiv._fit.expressions import read_expression

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")


def plain_fit(**options):
    return WeakIVModel.from_formula("y ~ 1 + w + [x ~ z + z2]", places_and_dummies()).fit(**options)


def test_names_that_are_numbers_need_backticks():
    rows = places_and_dummies()
    dummies = pd.get_dummies(rows.rel, dtype=float).drop(columns=-1).assign(const=1.0)
    results = WeakIVModel(rows.y, dummies, rows.x, rows.z).fit(cov_type="robust")
    assert_digits(results.to_frame("`2` - `-2`").estimate, "2.1085")
    with pytest.raises(ValueError, match=r"more than one reading.*`2` - `-2`"):
        results.to_frame("2 - -2")


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("10*x", [10, 0, 0, 0]),
        ("(0, 1] - (1, 2]", [0, 0, 1, -1]),
        ("x - 1", [1, -1, 0, 0]),
        ("(x + `1`) / 2", [0.5, 0.5, 0, 0]),
        ("x = 2*(0, 1]", [1, 0, -2, 0]),
    ],
)
def test_any_text_can_be_a_name(text, weights):
    assert read_expression(text, ["x", "1", "(0, 1]", "(1, 2]"]).numerator.tolist() == [*weights, 0]


@given(
    st.lists(st.text("ab1-+ ()[],./", min_size=1, max_size=4), min_size=2, max_size=2, unique=True)
)
def test_backticks_always_quote(names):
    assert read_expression("`{}` - 3*`{}`".format(*names), names).numerator.tolist() == [1, -3, 0]


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
@pytest.mark.parametrize("weight", [1e-30, 1e-16, 1e-11, 1e-9, 2e-8, 1e-7])
def test_a_weight_near_zero_changes_nothing(cov_type, weight):
    results = plain_fit(cov_type=cov_type)
    assert_same_set(results.conf_set(f"w + {weight}*x"), results.conf_set("w"), rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [("2*x / x", "multiple of its denominator"), ("x * w / x", "multiplies"), ("x / 0", "zero")],
)
def test_what_is_no_ratio_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        plain_fit().conf_set(text)


def test_wald_test_points_to_the_ratio_target():
    with pytest.raises(ValueError, match=r"test\(1, 'x / w'\)"):
        plain_fit().wald_test(formula="x / w = 1")


def test_the_slope_of_the_phillips_curve():
    formula = "inf ~ 1 + inflag + [inffut + lbs ~ lbslag + ygaplag + spreadlag + dwlag + dcplag]"
    results = WeakIVModel.from_formula(formula, load("studies/nkpc.csv.gz")).fit(
        **lags(4, small_sample="none")
    )
    row = results.to_frame("lbs / inffut").iloc[0]
    assert_digits([row.estimate, row.std_error], "0.010473 0.008313")
    assert_digits(results.conf_set("lbs / inffut").intervals[0], "-0.015389 0.032149")
    assert_digits([results.test(0.02, "lbs / inffut").stat], "5.106739")
    ends = np.ravel(results.conf_set("inffut / lbs").intervals)
    assert np.isinf(ends[[0, 3]]).all()
    assert_digits(ends[1:3], "-64.9795 31.1056")


@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}])
def test_a_ratio_is_tested_as_its_linear_restriction(options):
    results = plain_fit(**options)
    assert_allclose(results.test(3, "x / (1 - w)").pval, results.test(3, "x + 3*w").pval)
    ((lower, upper),) = results.conf_set("x").intervals
    assert lower > 0
    assert_allclose(results.conf_set("1 / x").intervals, [(1 / upper, 1 / lower)], rtol=1e-7)
    assert_allclose(
        results.conf_set("x / (1 + x)").intervals, [(lower / (1 + lower), upper / (1 + upper))]
    )


def test_a_ratio_stands_wherever_a_combination_can():
    results = plain_fit(target="w / x", beta0=0.5, cov_type="robust")
    accepted = results.conf_set()
    assert_allclose(results.to_frame("w / x").estimate, results.params.w / results.params.x)
    assert_allclose(results.profile(np.ravel(accepted.intervals)).pval, 0.05, rtol=1e-6)
    for report in (results.summary(), compare([results], targets=["w / x"])):
        assert "w / x" in str(report)
    assert "w / x" in results.plot().get_xlabel()
    assert results.test([0.5, 1], ["w / x", "x"]).stat == pytest.approx(
        results.test([0.5, 1], ["w", "x"]).stat
    )
    with pytest.raises(NotAvailableError, match="ratio"):
        results.two_step()


@pytest.mark.slow
@pytest.mark.parametrize("critical_values", ["projection", "conditional"])
def test_a_ratio_set_covers_with_a_weak_denominator(critical_values):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(600):
        z = rng.normal(size=(400, 3))
        u = rng.normal(size=400)
        x = 0.5 * z[:, :2] + 0.5 * u[:, None] + rng.normal(size=(400, 2))
        # The denominator's t-statistic is about one.
        model = WeakIVModel(x @ [1.0, 0.1] + u, np.ones(400), x, z)
        options = {"cov_type": "robust", "critical_values": critical_values}
        covered.append(model.fit("endog.0 / endog.1", beta0=10.0, **options).ar.pval >= 0.05)
    assert np.mean(covered) >= 0.93


def test_a_ratios_set_does_not_end_where_rounding_does():
    """Beside x = 0 a control is tested too, so a level between the two tests' keeps both rays."""
    results = plain_fit(cov_type="robust", small_sample="none")
    alpha = np.sqrt(results.test(0, "x").pval * results.test(0, "x - 1e-6*w").pval)
    ends = np.ravel(results.conf_set("w / x", alpha=alpha).intervals)
    assert np.isinf(ends[[0, -1]]).all()
    assert np.abs(ends[1:-1]).max(initial=0) < 1e6
