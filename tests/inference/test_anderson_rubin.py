"""The homoskedastic AR test, against the papers and a direct eigenproblem on the rows."""

import direct
import numpy as np
import pandas as pd
import pytest
from designs import Draw, assert_inverts, assert_same_set, draw, is_subset, weak_draw
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IVLIML
from scipy import stats

from weakiv import ConfidenceSet, conditional_critical_value

seeds = st.integers(0, 10**6)
KINDS = ("hw", "gkm", "chi2", "projection")
PROCEDURES = [
    ("unadjusted", "ar"),
    ("unadjusted", "clr"),
    ("unadjusted", "lm"),
    ("kronecker", "ar"),
    ("robust", "ar"),
]


@given(seeds, st.floats(-3, 3))
def test_roots_equal_the_direct_formula(seed, beta):
    d = weak_draw(seed)
    D = np.column_stack([d.y - beta * d.Y[:, 0], d.Y[:, 1:]])
    found = d.model().fit(beta0=beta).ar.roots
    np.testing.assert_allclose(found, direct.roots(D, d.Z, d.X), rtol=1e-7, atol=1e-10)


def test_joint_target_with_a_control():
    d = draw(1, m=3, k=5)
    test = d.model().fit(["endog.2", "exog.1"], [0.4, 0.9]).ar
    D = np.column_stack([d.y - 0.4 * d.Y[:, 2] - 0.9 * d.X[:, 1], d.Y[:, :2]])
    expected = direct.roots(D, np.column_stack([d.Z, d.X[:, 1]]), d.X[:, [0, 2]])
    np.testing.assert_allclose(test.roots, expected)
    assert test.df == 4
    by_name = pd.Series({"exog.1": 0.9, "endog.2": 0.4})
    assert d.model().fit(["endog.2", "exog.1"], by_name).ar.stat == test.stat


def test_without_nuisance_every_kind_is_chi_squared():
    res = draw(2, m=1, k=3).model().fit()
    np.testing.assert_allclose(res.critical_value_table.pval, stats.chi2.sf(res.ar.stat, 3))


@given(seeds, st.floats(-3, 3))
def test_statistic_equals_linearmodels_restricted_liml(seed, beta):
    d = weak_draw(seed)
    res = d.model().fit(beta0=beta)
    nuisance = d.Y[:, 1:] if d.Y.shape[1] > 1 else None
    liml = IVLIML(d.y - beta * d.Y[:, 0], d.X, nuisance, d.Z).fit(cov_type="unadjusted")
    dof = len(d.y) - d.Z.shape[1] - d.X.shape[1]
    assert res.ar.stat == pytest.approx((liml.kappa - 1) * dof, rel=1e-7, abs=1e-8)
    np.testing.assert_allclose(res.restricted_liml.params, liml.params, rtol=1e-6)
    np.testing.assert_allclose(res._fit.restricted_estimates()[0], liml.params[3:], rtol=1e-6)


@pytest.mark.parametrize("target", ["educ", "expersq", "black"])
def test_liml_with_a_singular_first_stage(card_model, target):
    res = card_model.fit(target)
    assert (res.restricted_liml.kappa - 1) * 3002 == pytest.approx(res.ar.stat)
    estimates = res._fit.restricted_estimates()[0]
    np.testing.assert_allclose(estimates, res.restricted_liml.params[estimates.index], rtol=1e-6)
    # LIML minimises the statistic.
    best = res.liml.params[target]
    around = res.profile(best * np.array([0.999, 1, 1.001])).stat.to_numpy()
    assert around.argmin() == 1
    assert around[1] == pytest.approx((res.liml.kappa - 1) * 3002)


@given(seeds, st.sampled_from(KINDS), st.sampled_from([0.01, 0.05, 0.1]), st.booleans())
def test_set_inverts_the_test(seed, kind, alpha, tabulated):
    model = weak_draw(seed).model()
    assert_inverts(model.fit(critical_values=kind, alpha=alpha, tabulated=tabulated))


@given(seeds)
def test_sets_are_nested(seed):
    model = weak_draw(seed).model()
    sets = [model.fit(critical_values=kind).conf_set() for kind in KINDS]
    assert all(is_subset(sets[j], sets[j + 1]) for j in range(3)), sets


@pytest.mark.parametrize(("cov_type", "method"), PROCEDURES)
@pytest.mark.parametrize("seed", range(6))
def test_units_origins_and_instrument_mixes_do_not_matter(seed, cov_type, method):
    d, rng = weak_draw(seed), np.random.default_rng(seed)
    y_unit, X_unit, Y_unit, Z_unit = (10.0 ** rng.choice([-8, 8], a.shape[1:]) for a in d.arrays)
    mix = rng.normal(size=(d.Z.shape[1],) * 2)
    moved = Draw(
        (d.y + 1e4) * y_unit,
        (d.X + np.array([0, 1e5, -1e3])) * X_unit,
        (d.Y - 1e4) * Y_unit,
        (d.Z @ mix + 1e4) * Z_unit,
    )
    before, after = (one.model().fit(cov_type=cov_type) for one in (d, moved))
    assert after.test(method=method).pval == pytest.approx(
        before.test(method=method).pval, rel=1e-6
    )
    back = np.array(after.conf_set(method=method).intervals) * Y_unit[0] / y_unit
    assert_same_set(ConfidenceSet(back), before.conf_set(method=method), atol=1e-7)
    np.testing.assert_allclose(after.diagnostics.stat, before.diagnostics.stat, rtol=1e-6)


def test_year_and_its_powers_are_as_good_as_centred_ones():
    d = draw(3, n=400)
    year = np.random.default_rng(0).integers(1980, 2020, 400).astype(float)
    raw, centred = (Draw(d.y, np.vander(t, 4), d.Y, d.Z).model().fit() for t in (year, year - 2000))
    assert raw.ar.stat == pytest.approx(centred.ar.stat, rel=1e-8)


def test_a_very_narrow_set_is_found():
    res = draw(4, strength=1e6).model().fit()
    found = res.conf_set()
    assert 0 < found.upper - found.lower < 1e-4
    np.testing.assert_allclose(res.profile([found.lower, found.upper]).pval, 0.05, rtol=1e-4)


def test_tabulated_values_decide():
    model = draw(5, strength=1).model()
    exact, printed = model.fit(), model.fit(tabulated=True)
    expected = conditional_critical_value(exact.ar.conditioning_stat, 3, tabulated=True)
    assert printed.ar.critical_value == expected > exact.ar.critical_value
    with pytest.raises(ValueError, match=r"alpha=0\.2"):
        model.fit(tabulated=True, alpha=0.2)


def test_tests_and_sets_never_read_the_rows(monkeypatch):
    fits = [draw(6).model().fit(cov_type=kind) for kind in ("unadjusted", "kronecker", "robust")]
    for res in fits:  # the scores of a target, and of TSLS, are summed on first use
        res.to_frame(["exog.1", "endog.1"])
    monkeypatch.delattr("weakiv._moments.rows.Rows.block")
    for res in fits:
        assert res.test(0.3, "exog.1").stat > 0
        assert res.conf_set("endog.1", alpha=0.1).is_bounded
        assert len(res.profile()) == 201
        assert res.concentration_interval().upper > 0
    with pytest.raises(AttributeError, match="block"):
        draw(6).model()
