"""The exact joint density of the two roots with one nuisance regressor: GKM's (S-21)."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from weakiv._numerics.arrays import gauss_legendre
from weakiv._typing import Array

_ANGLE_NODES = 24


def joint_density(large: Array, small: Array, kappas: tuple[float, float], k: int) -> Array:
    """Density at the roots (`large`, `small`), given the noncentrality's descending roots.

    The two-matrix 0F1 is the mean over a rotation angle of the one-matrix 0F1, which for a
    2 by 2 argument is a series in its determinant.
    """
    order = k / 2
    aligned = (kappas[0] * large + kappas[1] * small) / 4
    drop = (kappas[0] - kappas[1]) * (large - small) / 4
    # For large roots only angles near zero carry mass.
    share = np.minimum(30 * (order + 20 + np.sqrt(aligned)) / (drop + 1e-100), 1.0)
    reach = np.arcsin(np.sqrt(share))
    nodes, weights = gauss_legendre(_ANGLE_NODES)
    traces = aligned[..., None] - drop[..., None] * np.sin(reach[..., None] * nodes) ** 2
    trace_roots = np.sqrt(np.maximum(traces, 0.0))

    log_term = (
        np.log(np.pi) / 2
        - k * np.log(2)
        - special.gammaln([order, order - 0.5]).sum()
        + (k - 3) / 2 * np.log(large * small)
        - (large + small + sum(kappas)) / 2
    )
    total = np.zeros(log_term.shape)
    for j in range(10_000):
        logs = log_term[..., None] + _log_0f1(order + 2 * j, trace_roots)
        term = np.exp(logs) @ weights
        total += term
        if not kappas[1] or (term <= 1e-12 * total).all():
            break
        divisor = 16 * (j + 1) * (order - 0.5 + j) * (order + 2 * j) * (order + 2 * j + 1)
        log_term = log_term + np.log(kappas[0] * kappas[1] * large * small / divisor)
    return total * (large - small) * reach / (np.pi / 2)


def _log_0f1(order: float, roots: Array) -> Array:
    """log 0F1(order; roots^2), through a spline because Bessel functions are slow."""
    low, high = np.arcsinh([max(roots.min() - 0.01, 0.0), roots.max() + 0.01])
    knots = np.sinh(np.linspace(low, high, 1200))
    values = np.empty(knots.size)
    near = knots < max(order, 20.0)
    values[near] = np.log(special.hyp0f1(order, knots[near] ** 2)) - 2 * knots[near]
    far = knots[~near]
    values[~near] = (
        special.gammaln(order) + (1 - order) * np.log(far) + np.log(special.ive(order - 1, 2 * far))
    )
    return CubicSpline(knots, values)(roots) + 2 * roots
