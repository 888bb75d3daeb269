"""Intervals for the concentration parameter under homoskedasticity (GIR 3.1)."""

from __future__ import annotations

import numpy as np
from scipy import special

from weakiv._numerics.search import find_roots
from weakiv._typing import Array

# Beyond this the root of a noncentral chi-squared variable is normal to 1e-7.
_NORMAL_BEYOND = 1e7


def noncentral_interval(root: float, n_instruments: int, alpha: float) -> tuple[float, float]:
    """Kent and Hainsworth's interval for the concentration per instrument (GIR, section 3.1.1).

    `root` is K times the F statistic, so its square root, `length`, is a noncentral chi variable
    with some `centre` lambda. The interval holds the lambda^2 / K for which `length` lies in the
    range [max(lambda - d, 0), lambda + d] that has probability 1 - alpha. At an end of the
    interval, |length - lambda| is that `distance` d.
    """
    if np.isinf(root):
        return np.inf, np.inf
    length = np.sqrt(root)
    central = np.sqrt(special.chdtri(n_instruments, alpha))
    sides = np.array([1.0, -1.0] if length > central else [1.0])

    def surplus(distance: Array, live: Array) -> Array:
        centre = length + sides[live] * distance
        ends = np.array([np.maximum(centre - distance, 0.0), centre + distance])
        low, high = _chi_cdf(ends, n_instruments, centre)
        return high - low - (1 - alpha)

    farthest = np.array([central + 1, min(length, central + 1)])[: sides.size]
    distances = find_roots(surplus, (np.zeros(sides.size), farthest), tolerance=1e-11)
    ends = (length + sides * distances) ** 2 / n_instruments
    return float(ends[1]) if ends.size > 1 else 0.0, float(ends[0])


def _chi_cdf(length: Array, df: int, centre: Array) -> Array:
    """The distribution function of the root of a noncentral chi2(df, centre^2)."""
    if centre.min() ** 2 > _NORMAL_BEYOND:
        return special.ndtr(length - np.sqrt(centre**2 + df - 1))
    return special.chndtr(length**2, df, centre**2)


def projection_interval(roots: Array, n_instruments: int, alpha: float) -> tuple[float, float]:
    """The range of the concentration over a Wald set for the first stage: GIR's (31).

    `roots` are those of K times the Cragg-Donald matrix. Their square roots s_i are the `singular`
    values of the whitened first stage, and the Wald set is a ball around it whose squared radius,
    `budget`, is the chi2(n K) quantile. So the ends are max(min s_i - sqrt(budget), 0)^2 / K and
    t^2 / K, where sum_i max(t - s_i, 0)^2 = budget.
    """
    singular = np.sqrt(np.sort(roots))
    if np.isinf(singular[0]):
        return np.inf, np.inf
    budget = special.chdtri(roots.size * n_instruments, alpha)
    # Raise the smallest singular values together until the budget is spent.
    for count in range(1, singular.size + 1):
        raised = singular[:count]
        top = raised.mean() + np.sqrt(budget / count - raised.var())
        if count == singular.size or top <= singular[count]:
            break
    bottom = max(singular[0] - np.sqrt(budget), 0.0)
    return float(bottom**2 / n_instruments), float(top**2 / n_instruments)
