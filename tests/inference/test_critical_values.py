"""Conditional critical values, against GKM's printed tables and quadrature."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest
from designs import REFERENCE
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from weakiv import conditional_critical_value, conditional_pvalue


@pytest.fixture(scope="module")
def printed():
    return pd.read_csv(resources.files("weakiv._inference") / "gkm_critical_values.csv")


def test_pvalues_match_forty_digit_values():
    table = pd.read_csv(REFERENCE / "conditional_pvalues.csv")
    found = conditional_pvalue(table.x, table.kappa, table.df)
    np.testing.assert_allclose(found, table.pvalue, rtol=1e-7)


def test_printed_tables_are_the_exact_quantile_rounded_up(printed):
    excess = printed.cv - conditional_critical_value(printed.kappa, printed.df, printed.alpha)
    assert set(printed.df) == set(range(1, 21))
    assert excess.between(-0.001, 0.12).all()
    # Inversion looks only inside a slightly widened chi-squared set.
    assert (printed.cv < 1.001 * stats.chi2.isf(printed.alpha, printed.df)).all()


@given(st.floats(-6, 12), st.integers(1, 40), st.floats(0, 1))
def test_the_plain_rule_equals_the_one_in_logs(log_kappa, df, share):
    from weakiv._inference.gkm import upper_tail

    kappa = 10**log_kappa
    stat = share * min(kappa, 150)
    plain = upper_tail(np.array([stat]), np.array([kappa]), df)[0]
    assert plain == pytest.approx(conditional_pvalue(stat, kappa, df), rel=1e-9, abs=0)


def test_tabulated_values_interpolate_the_tables(printed):
    rows = printed[(printed.df == 4) & (printed.alpha == 0.05) & np.isfinite(printed.kappa)]
    kappa, cv = np.append(0, rows.kappa), np.append(0, rows.cv)
    found = conditional_critical_value((kappa[1:] + kappa[:-1]) / 2, 4, tabulated=True)
    np.testing.assert_allclose(found, (cv[1:] + cv[:-1]) / 2)
    far = conditional_critical_value([1e4, np.inf], 4, tabulated=True)
    assert cv[-1] < far[0] < far[1] == pytest.approx(stats.chi2.isf(0.05, 4))


@given(st.floats(-3, 7), st.integers(1, 2000), st.floats(-10, -0.01))
def test_pvalue_inverts_critical_value(log_kappa, df, log_alpha):
    kappa, alpha = df * 10**log_kappa, 10**log_alpha
    value = conditional_critical_value(kappa, df, alpha)
    assert 0 < value <= min(kappa, stats.chi2.isf(alpha, df) * (1 + 1e-12))
    assert conditional_pvalue(value, kappa, df) == pytest.approx(alpha, rel=1e-4)


def test_limits_and_broadcasting():
    assert conditional_pvalue(3.0, np.inf, 2) == pytest.approx(stats.chi2.sf(3, 2), rel=1e-12)
    assert conditional_pvalue([0, 5, 6], 5.0, 2).tolist() == [1, 0, 0]
    values = conditional_critical_value(np.geomspace(0.1, 1e4, 30)[:, None], [1, 5, 50])
    assert values.shape == (30, 3)
    assert (np.diff(values, axis=0) > 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kappa": -1, "df": 2}, "kappa"),
        ({"kappa": np.nan, "df": 2}, "kappa"),
        ({"kappa": 1, "df": 0}, "df"),
        ({"kappa": 1, "df": 2.5}, "df"),
        ({"kappa": 1, "df": 2, "alpha": 1}, "alpha"),
        ({"kappa": 1, "df": 21, "tabulated": True}, "df=21"),
        ({"kappa": 1, "df": 2, "alpha": 0.2, "tabulated": True}, "alpha=0.2"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        conditional_critical_value(**arguments)
