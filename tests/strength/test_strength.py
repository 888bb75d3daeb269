"""Ganics, Inoue and Rossi's intervals, and Stock and Yogo's values, under homoskedasticity."""

import direct
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, draw
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from weakiv import (
    ConvergenceError,
    WeakIVModel,
    stock_yogo_critical_value,
    tsls_bias,
    wald_size_distortion,
)

BIAS = {
    (1.65, 2, 3): 0.1408,
    (3.44, 2, 4): 0.0874,
    (13.72, 2, 10): 0.0495,
    (5.88, 3, 10): 0.0982,
    (1.36, 3, 6): 0.2909,
}
SIZE = {
    (25.53, 1, 1): 0.0155,
    (6.16, 1, 1): 0.0485,
    (10.63, 1, 2): 0.0500,
    (15.52, 1, 10): 0.1001,
    (0.6, 2, 2): 0.0999,
    (12.33, 2, 5): 0.0493,
    (3.59, 3, 5): 0.0941,
}
STOCK_YOGO = {
    3: (13.91, 9.08, 22.30, 12.83),
    4: (16.85, 10.27, 24.58, 13.96),
    28: (21.42, 11.34, 81.40, 42.37),
}
CENSUS_CONTROLS = "1 + age + I(age**2) + black + smsa + married + C(division)"


def assert_published(res, method, bias, size):
    np.testing.assert_allclose(res.bias_interval(method=method).intervals, [bias], atol=0.002)
    found = res.size_distortion_interval(method=method)
    np.testing.assert_allclose(found.intervals, [size], atol=0.008)


@pytest.fixture(scope="module")
def census(data_file):
    return pd.read_csv(data_file("angrist_krueger.csv.gz"))


@pytest.mark.parametrize(
    ("outcome", "regressor", "figures", "bias", "size"),
    [
        ("dc", "rrf", ".0597 15.53", (0.021, 0.058), (0.033, 0.089)),
        ("rrf", "dc", ".6833 2.93", (0.069, 0.786), (0.105, 0.822)),
    ],
)
def test_yogo(yogo, outcome, regressor, figures, bias, size):
    formula = f"{outcome} ~ 1 + [{regressor} ~ z1 + z2 + z3 + z4]"
    res = WeakIVModel.from_formula(formula, yogo).fit()
    assert_digits([res.params[regressor], res.diagnostics.stat["cragg_donald_f"]], figures)
    assert_published(res, None, bias, size)


def test_angrist_krueger_three_instruments(census):
    formula = f"lwage ~ {CENSUS_CONTROLS} + [education ~ C(qob)]"
    res = WeakIVModel.from_formula(formula, census).fit()
    assert (res.nobs, res.n_instruments) == (329_509, 3)
    assert_digits([res.params["education"], res.diagnostics.stat.iloc[0]], ".142157 13.4856")
    assert_published(res, "noncentral", (0.014, 0.054), (0.030, 0.097))
    assert_published(res, "projection", (0.012, 0.087), (0.024, 0.140))


def test_angrist_krueger_many_instruments(census):
    formula = f"lwage ~ {CENSUS_CONTROLS} + C(yob) + [education ~ C(qob):C(yob)]"
    with pytest.warns(UserWarning, match="collinear instruments"):
        res = WeakIVModel.from_formula(formula, census).fit()
    assert (res.nobs, res.n_instruments, res.ar.df) == (329_509, 28, 28)
    assert_digits([res.params["education"], res.diagnostics.stat.iloc[0]], ".059954 1.6131")
    assert_published(res, "noncentral", (0.223, 0.914), (0.777, 0.950))
    assert_published(res, "projection", (0.132, 0.997), (0.532, 0.950))


@pytest.mark.parametrize(("function", "table"), [(tsls_bias, BIAS), (wald_size_distortion, SIZE)])
def test_simulated_values(function, table):
    np.testing.assert_allclose(
        function(*np.transpose(list(table))), list(table.values()), atol=0.002
    )


@pytest.mark.parametrize("k", STOCK_YOGO)
def test_stock_yogo_table(k):
    bias = stock_yogo_critical_value(1, k, bias=[0.05, 0.1])
    size = stock_yogo_critical_value(1, k, size_distortion=[0.05, 0.1])
    np.testing.assert_allclose(bias, STOCK_YOGO[k][:2], rtol=0.02)
    np.testing.assert_allclose(size, STOCK_YOGO[k][2:], rtol=0.05 if k == 28 else 0.02)


def test_limits_and_random_state():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert tsls_bias([0, np.inf], 2, 5).tolist() == [1, 0]
    assert wald_size_distortion([0, np.inf], 2, 7, 0.1).tolist() == [0.9, 0]
    assert wald_size_distortion(3, 2, 7) == wald_size_distortion(3, 2, 7)
    np.testing.assert_array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@given(st.integers(1, 400), st.floats(-3, 6))
def test_one_regressor_curves_fall(spare, log_concentration):
    points = 10**log_concentration * np.array([1, 2])
    for values in (tsls_bias(points, 1, spare + 2), wald_size_distortion(points, 1, spare + 1)):
        assert 0 <= values[1] <= values[0] + 1e-9 <= 1


@pytest.mark.parametrize("noncentrality", [0.5, 30.0])
def test_noncentral_interval_covers_at_its_level(noncentrality):
    from weakiv._strength.gir.concentration import noncentral_interval

    roots = stats.ncx2.ppf((np.arange(400) + 0.5) / 400, 3, noncentrality)
    low, high = np.transpose([noncentral_interval(root, 3, 0.1) for root in roots])
    assert np.mean((low <= noncentrality / 3) & (noncentrality / 3 <= high)) == pytest.approx(
        0.9, abs=0.005
    )


@pytest.mark.parametrize("m", [1, 2, 3])
def test_intervals_hold_the_estimate_and_joint_is_widest(m):
    d = draw(7, n=2000, m=m, k=4, strength=12)
    res = d.model().fit()
    estimate = direct.roots(d.Y, d.Z, d.X)[-1] / 4
    assert res.diagnostics.stat["cragg_donald_f"] == pytest.approx(estimate)
    projection, joint = (
        res.concentration_interval(method=name) for name in ("projection", "joint")
    )
    assert joint.lower < projection.lower < estimate < projection.upper < joint.upper < np.inf


def test_sanderson_windmeijer_matches_stata(mroz):
    formula = "lwage ~ 1 + [educ + exper ~ age + kidslt6 + kidsge6]"
    table = WeakIVModel.from_formula(formula, mroz).fit().diagnostics
    assert_digits(table.stat["cragg_donald_f"], "4.463")
    rows = ["sanderson_windmeijer_f[educ]", "sanderson_windmeijer_f[exper]"]
    np.testing.assert_allclose(table.stat[rows], [6.69425, 81.81237], rtol=1e-5)


def test_refusals():
    exact = draw(0, m=2, k=2).model().fit()
    with pytest.raises(ValueError, match="not defined"):
        exact.bias_interval()
    assert "TSLS bias [" not in " ".join(str(exact.summary).split())
    with pytest.raises(ValueError, match="one endogenous"):
        exact.concentration_interval(method="noncentral")
    with pytest.raises(ValueError, match="Did you mean 'projection'"):
        exact.size_distortion_interval(method="projecton")
    with pytest.raises(ValueError, match="exactly one"):
        stock_yogo_critical_value(1, 3)


def test_a_failed_search_says_so(monkeypatch):
    monkeypatch.setattr("weakiv._strength.gir.eigenvalue_range.MAX_ITERATIONS", 1)
    with pytest.raises(ConvergenceError):
        draw(7, n=2000, strength=12).model().fit().concentration_interval(method="joint")
