"""Rejection probabilities, against the papers' figures and simulation."""

import numpy as np
import pytest
from scipy import stats

from weakiv import conditional_critical_value, rejection_probability


def simulate(kappas, k, column, tabulated=False, draws=200_000):
    noise = np.random.default_rng(1).normal(size=(draws, k, len(kappas)))
    roots = np.linalg.svd(noise + np.eye(k, len(kappas)) * np.sqrt(kappas), compute_uv=False) ** 2
    knots = np.geomspace(1e-3, 1e4, 1500)
    values = conditional_critical_value(knots, k - len(kappas) + 1, tabulated=tabulated)
    return np.mean(roots[:, -1] > np.interp(roots[:, column], knots, values))


@pytest.mark.parametrize(
    ("kappas", "k", "kind", "tabulated"),
    [
        ([0, 0], 2, "hw", False),
        ([8, 0], 5, "hw", True),
        ([20, 9], 5, "gkm", False),
        ([400, 12], 10, "hw", False),
        ([60, 4, 2], 6, "hw", False),
        ([60, 4, 2], 6, "gkm", False),
    ],
)
def test_agrees_with_a_plain_simulation(kappas, k, kind, tabulated):
    expected = simulate(kappas, k, -2 if kind == "hw" else 0, tabulated)
    found = rejection_probability(kappas, k, critical_values=kind, tabulated=tabulated)
    assert found == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / 130_000))


@pytest.mark.parametrize("kappas", [(0, 0), (10, 0), (30, 25), (3000, 5)])
@pytest.mark.parametrize("k", [2, 5, 21])
def test_the_density_integrates_to_one(kappas, k):
    from weakiv._inference.power import integrate_rejection

    never = integrate_rejection(
        kappas, k, lambda large: np.full(large.shape, 250.0), np.array([250.0])
    )
    assert never < 1e-6


def test_limits():
    power = stats.ncx2.sf(stats.chi2.isf(0.05, 4), 4, 6)
    np.testing.assert_allclose(rejection_probability([[np.inf, 6], [1e6, 6]], 5), power, atol=1e-4)
    assert rejection_probability([0], 3) == pytest.approx(0.05)
    assert rejection_probability([np.inf, 7, 0], 6) == rejection_probability([0, 7], 5)


def test_worst_size_of_exact_and_tabulated_values():
    null = np.column_stack([np.geomspace(0.5, 100, 25), np.zeros(25)])
    assert 0.0516 < rejection_probability(null, 5).max() < 0.0523
    # Table S.21's 0.0500 for k = 5 is the limit at an infinite root.
    assert 0.049 < rejection_probability(null, 5, tabulated=True).max() < 0.05
    assert rejection_probability(null, 5, critical_values="chi2").max() < 0.05


@pytest.mark.parametrize("kappas", [3.0, [-1, 0], [1, 1, 1, 0]])
def test_bad_roots(kappas):
    with pytest.raises(ValueError, match="kappas"):
        rejection_probability(kappas, 3)
