"""Size and power of the subvector Anderson-Rubin test, with a known error covariance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from weakiv._errors import check_choice, check_count, check_nonnegative, check_probability
from weakiv._inference.distributions import (
    CRITICAL_VALUES,
    NullDistribution,
    anderson_rubin_distribution,
    conditioning_root,
)
from weakiv._inference.gkm import table_knots
from weakiv._numerics.arrays import gauss_legendre, panel_rule, scalar_or_array, transpose
from weakiv._typing import Array

# Past this a root's effect differs from that of an infinite one by under 1e-6.
_AS_INFINITE = 1e8
_DRAWS_AT_ONCE = 50_000


def rejection_probability(
    kappas: ArrayLike,
    n_instruments: int,
    alpha: float = 0.05,
    critical_values: str = "hw",
    *,
    tabulated: bool = False,
    draws: int = 400_000,
    seed: int = 0,
) -> Any:
    """
    Probability that the subvector Anderson-Rubin test rejects.

    The roots are those of a noncentral Wishart matrix, as under normal errors with a known
    covariance. With one nuisance regressor the probability comes from quadrature of their
    exact density; with more, from a seeded simulation.

    Parameters
    ----------
    kappas : array_like
        All roots of the noncentrality matrix along the last axis, in any order: one for each
        nuisance regressor, and one more, which is 0 under the null. So ``[8, 0]`` gives a
        size and ``[8, 3]`` a power. Roots may be ``inf``. Other axes are separate cases.
    n_instruments : int
        Number of excluded instruments.
    alpha : float, default 0.05
        Nominal level.
    critical_values : {"hw", "gkm", "chi2", "projection"}, default "hw"
        As in `WeakIVModel.fit`.
    tabulated : bool, default False
        Use the printed tables in place of the exact conditional quantile.
    draws, seed : int
        Size and seed of the simulation. The default's standard error is 0.0003 at 5%.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If `kappas` is a scalar, has a negative root, or has more roots than instruments.

    References
    ----------
    Guggenberger, Kleibergen and Mavroeidis (2019), Quantitative Economics 10, 487-526.

    Hoekstra and Windmeijer (2026), working paper.

    Examples
    --------
    >>> round(rejection_probability([8, 0], 5), 3)
    0.049
    """
    roots = check_nonnegative("kappas", kappas)
    k = check_count("n_instruments", n_instruments)
    alpha = check_probability("alpha", alpha)
    critical_values = check_choice("critical_values", critical_values, CRITICAL_VALUES)
    if critical_values == "conditional":  # as it is in a fit with homoskedastic errors
        critical_values = "hw"
    draws = check_count("draws", draws)
    if not roots.ndim or not 1 <= roots.shape[-1] <= k:
        raise ValueError(
            "kappas must list one root for each nuisance regressor and one more (0 under the "
            f"null), such as [8, 0], and at most n_instruments={k} in all; got {kappas!r}."
        )
    distribution = anderson_rubin_distribution(critical_values, k, roots.shape[-1] - 1, tabulated)
    kinks = (
        table_knots(distribution.df, alpha)[0]
        if getattr(distribution, "tabulated", False)
        else np.empty(0)
    )

    def probability(case: Array) -> float:
        # An infinite root removes itself and one instrument (HW, Proposition 1).
        finite = np.sort(case[case < _AS_INFINITE])[::-1]
        spare = k - (case.size - finite.size)
        if not finite.size:
            return 1.0
        unconditional = finite.size == 1 or (critical_values == "gkm" and finite.size < case.size)

        def cutoff(conditioning_stat: Array) -> Array:
            return _cutoff(
                distribution,
                conditioning_stat + np.inf if unconditional else conditioning_stat,
                alpha,
            )

        limit = float(cutoff(np.array([np.inf]))[0])
        if finite.size == 1:
            from scipy.stats import ncx2

            return float(ncx2.sf(limit, spare, finite[0]))
        if finite.size == 2:
            return integrate_rejection(
                (finite[0], finite[1]), spare, cutoff, np.append(kinks, limit)
            )
        return _simulate(finite, spare, critical_values, cutoff, draws, seed)

    cases = roots.reshape(-1, roots.shape[-1])
    return scalar_or_array(
        np.array([probability(case) for case in cases]).reshape(roots.shape[:-1])
    )


def integrate_rejection(
    kappas: tuple[float, float], k: int, cutoff: Callable[[Array], Array], kinks: Array
) -> float:
    """P(small root > cutoff(large root)). `kinks` are where the integrand is not smooth."""
    from weakiv._inference.root_density import joint_density

    low = max(np.sqrt(kappas[0]) - 6.5, 0.0)
    high = np.sqrt(kappas[0] + k) + 7.5
    edges = np.append(np.linspace(low, high, int(high - low) + 2), np.sqrt(kinks))
    large, large_weights = panel_rule(np.unique(np.clip(edges, low, high)), 6)
    top = np.sqrt(np.minimum(cutoff(large**2), large**2))[:, None]
    if top.max() < np.sqrt(kappas[1]) - 9:  # the small root is surely beyond every cutoff
        return 1.0
    nodes, weights = gauss_legendre(16 + 2 * int(top.max()))
    small = top * nodes
    density = joint_density(large[:, None] ** 2, small**2, kappas, k)
    accepted = ((4 * large[:, None] * small * top * density) @ weights) @ large_weights
    return float(np.clip(1 - accepted, 0.0, 1.0))


def _cutoff(distribution: NullDistribution, conditioning_stat: Array, alpha: float) -> Array:
    """Critical values; for many roots, interpolated between 2,000 of their quantiles."""
    if conditioning_stat.size <= 2000 or np.isinf(conditioning_stat).all():
        return distribution.critical_value(conditioning_stat, alpha)
    knots = np.sort(conditioning_stat)[np.linspace(0, conditioning_stat.size - 1, 2000).astype(int)]
    return np.interp(conditioning_stat, knots, distribution.critical_value(knots, alpha))


def _simulate(
    kappas: Array,
    k: int,
    critical_values: str,
    cutoff: Callable[[Array], Array],
    draws: int,
    seed: int,
) -> float:
    roots = simulate_roots(kappas, k, draws, np.random.default_rng(seed))
    return float(np.mean(roots[:, -1] > cutoff(conditioning_root(roots, critical_values))))


def simulate_roots(kappas: Array, k: int, draws: int, generator: np.random.Generator) -> Array:
    """Descending roots of noncentral Wishart matrices with `k` degrees of freedom."""
    mean = np.eye(k, kappas.size) * np.sqrt(kappas)
    batches = []
    for start in range(0, draws, _DRAWS_AT_ONCE):
        sample = mean + generator.standard_normal((min(_DRAWS_AT_ONCE, draws - start), *mean.shape))
        batches.append(np.linalg.eigvalsh(transpose(sample) @ sample)[:, ::-1])
    return np.concatenate(batches)
