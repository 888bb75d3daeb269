"""The homoskedastic CLR and LM tests, against ivmodels and direct formulas."""

import direct
import numpy as np
import pytest
from designs import assert_digits, assert_inverts, draw, weak_draw
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from weakiv import WeakIVModel

peer = pytest.importorskip("ivmodels.tests", exc_type=ImportError)  # it needs a recent narwhals


def peer_arguments(d, n_targets=1):
    return {"Z": d.Z, "X": d.Y[:, :n_targets], "y": d.y, "W": d.Y[:, n_targets:], "C": d.X[:, 1:]}


def test_card_matches_r(card):
    regions = " + ".join(f"reg66{j}" for j in range(1, 9))
    controls = f"1 + exper + expersq + black + south + smsa + smsa66 + {regions}"
    res = WeakIVModel.from_formula(f"lwage ~ {controls} + [educ ~ nearc2 + nearc4]", card).fit()
    test = res.test(method="clr")
    np.testing.assert_allclose([res.ar.stat / 2, test.stat], [5.243935, 9.262454], rtol=1e-5)
    assert_digits([test.pval, *res.conf_set(method="clr").intervals[0]], ".003463 .06212 .33618")


@pytest.mark.parametrize(("m", "n_targets"), [(1, 1), (2, 1), (3, 1), (2, 2), (3, 2)])
@pytest.mark.parametrize("seed", range(4))
def test_pvalues_match_ivmodels(seed, m, n_targets):
    d, beta = draw(seed, m=m, k=m + 2), np.full(n_targets, 0.4)
    res = d.model().fit(d.model().exog_names[3 : 3 + n_targets], beta)
    arguments = peer_arguments(d, n_targets) | {"beta": beta}
    clr = peer.conditional_likelihood_ratio_test(
        **arguments, critical_values="kleibergen2007generalizing"
    )
    test = res.test(beta, method="clr")
    np.testing.assert_allclose([test.stat, test.pval], clr, atol=1e-5)

    test, lm = res.test(beta, method="lm"), peer.lagrange_multiplier_test(**arguments)
    if test.stat < lm[0] - 1e-5:  # ivmodels has stopped at a local minimum
        y, Y, Z = direct.partialled(d)
        e, W = y - Y[:, :n_targets] @ beta, Y[:, n_targets:]
        searches = (
            optimize.minimize(lambda g: direct.lm_statistic(e - W @ g, Y, Z, 145 - m), start)
            for start in 3 * np.random.default_rng(0).normal(size=(20, W.shape[1]))
        )
        assert test.stat == pytest.approx(min(search.fun for search in searches), abs=1e-6)
    else:
        np.testing.assert_allclose([test.stat, test.pval], lm, atol=1e-5)


@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.skipif(
    np.iscomplexobj(np.linalg.eigvals(np.eye(2))),
    reason="ivmodels 0.10 fails where numpy gives real eigenvalues as complex numbers",
)
def test_sets_match_ivmodels_or_the_raw_rows(seed, m):
    d = draw(seed, m=m, k=m + 2, strength=6)
    res, arguments = d.model().fit(), peer_arguments(d)
    clr = peer.inverse_conditional_likelihood_ratio_test(**arguments, tol=1e-8)
    np.testing.assert_allclose(res.conf_set(method="clr").intervals, clr.boundaries, atol=1e-4)

    ours = np.ravel(res.conf_set(method="lm").intervals)
    for end in np.ravel(peer.inverse_lagrange_multiplier_test(**arguments, tol=1e-8).boundaries):
        shared = np.isinf(end) or np.abs(ours - end).min() < 1e-4 * (1 + abs(end))
        # Where an end differs, the rows accept the point at which ivmodels' set stops.
        assert shared or (m > 1 and lm_by_scan(d, end) < 3.8)
    for end in ours[np.isfinite(ours)]:
        assert lm_by_scan(d, end) == pytest.approx(3.8414588, rel=1e-5)


def lm_by_scan(d, beta):
    y, Y, Z = direct.partialled(d)
    e, dof = y - beta * Y[:, 0], len(y) - Z.shape[1] - 3
    if Y.shape[1] == 1:
        return direct.lm_statistic(e, Y, Z, dof)
    e = e / np.linalg.norm(e) * np.linalg.norm(Y[:, 1])
    return direct.scan_minimum(
        lambda a: direct.lm_statistic(e - np.tan(a) * Y[:, 1], Y, Z, dof), 1000
    )


@pytest.mark.parametrize("seed", range(10))
def test_lm_is_the_global_minimum(seed):
    d = weak_draw(seed, m=2)
    found = d.model().fit().test(-1.0, method="lm").stat
    assert found == pytest.approx(lm_by_scan(d, -1.0), rel=1e-6, abs=1e-8)


@given(st.integers(0, 10**6), st.sampled_from(["clr", "lm"]))
def test_set_inverts_the_test(seed, method):
    assert not assert_inverts(weak_draw(seed).model().fit(), 201, method).is_empty


@pytest.mark.parametrize("method", ["clr", "lm"])
def test_singular_residuals_and_controls_as_targets(card_model, method):
    for target in ("educ", "expersq", "black"):
        res = card_model.fit(target)
        assert res.liml.params[target] in assert_inverts(res, 201, method)
