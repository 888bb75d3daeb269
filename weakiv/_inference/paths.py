"""The level of each horizon's test that covers a whole path. See docs/reference/extensions.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._numerics.arrays import matrix_power
from weakiv._numerics.search import find_roots
from weakiv._typing import Array

_DRAWS = 40_000
_ROUNDS = 5
# A quantile with fewer draws beyond it is too noisy to use.
_LEAST_TAIL = 20


@dataclass(frozen=True)
class Bonferroni:
    """An equal share of alpha for each of `count` tests. It holds whenever each of them does."""

    count: int

    def level(self, alpha: float) -> float:
        return alpha / self.count

    def pvalue(self, least: float) -> float:
        """The least alpha whose `level` reaches the `least` pointwise p-value."""
        return min(self.count * least, 1.0)


@dataclass(frozen=True)
class HorizonScores:
    """One instrument's scores by date at one horizon, for the error at TSLS and for the regressor.

    `first_stage` is on their scale, and `df` is that of the test's t distribution.
    """

    error: Array
    regressor: Array
    first_stage: float
    df: float


class SimulatedLevel:
    """The sup-t level at its worst over the band itself, for scores that are uncorrelated in time.

    An AR set is an arc around TSLS. Each round takes the largest simulated statistic on those arcs.

    Attributes
    ----------
    sine_per_t
        By horizon, the sine of the arc's half-width for a critical value of one.
    along, across
        Horizons by draws: the size of each draw along the error's scores, and along the part of
        the regressor's scores that is orthogonal to them.
    """

    def __init__(self, horizons: Sequence[HorizonScores], seed: int) -> None:
        self.count = len(horizons)
        self.df = np.array([one.df for one in horizons])
        errors = np.array([one.error / np.linalg.norm(one.error) for one in horizons])
        regressors = np.array([one.regressor for one in horizons])
        orthogonal = regressors - (regressors * errors).sum(axis=1, keepdims=True) * errors
        spreads = np.linalg.norm(orthogonal, axis=1)
        self.sine_per_t = spreads / np.abs([one.first_stage for one in horizons])
        axes = np.vstack([errors, orthogonal / (spreads[:, None] + 1e-300)])
        # Only the draws' products with these axes matter, so they are drawn in that span.
        root = matrix_power(axes @ axes.T, 0.5)
        draws = np.random.default_rng(seed).standard_normal((len(root), _DRAWS), np.float32)
        products = root.astype(np.float32) @ draws
        self.along, self.across = np.split(np.abs(products, out=products), 2)

    def level(self, alpha: float) -> float:
        level = 1 - (1 - alpha) ** (1 / self.count)  # Sidak's
        for _ in range(_ROUNDS if alpha * _DRAWS >= _LEAST_TAIL else 0):
            critical_values = -special.stdtrit(np.minimum(self.df, 1e12), level / 2)
            sines = np.minimum(critical_values * self.sine_per_t, 1.0)
            largest = self._largest(sines.astype(np.float32))
            raised = 2 * special.ndtr(-np.quantile(largest, 1 - alpha))
            if raised <= level:
                break
            level = raised
        return float(min(level, alpha))

    def _largest(self, sines: Array) -> Array:
        """Each draw's largest statistic on the arcs whose half-widths have these sines."""
        largest = np.zeros(_DRAWS, np.float32)
        for along, across, sine in zip(self.along, self.across, sines, strict=True):
            cosine = np.sqrt(1 - sine**2)
            at_end = along * cosine + across * sine
            # Where the draw points into the arc, the statistic is the draw's whole length.
            inside = np.minimum(across * cosine - along * sine, 0)
            np.maximum(largest, at_end**2 + inside**2, out=largest)
        return np.sqrt(largest, dtype=float)

    def pvalue(self, least: float) -> float:
        """The least alpha whose `level` reaches the `least` pointwise p-value."""
        sidak = -np.expm1(self.count * np.log1p(-least)) if least < 1 else 1.0
        if sidak * _DRAWS < _LEAST_TAIL or self.count == 1 or least >= 1:
            return float(sidak)

        def excess(alphas: Array, _: Array) -> Array:
            return np.array([self.level(alphas.item()) - least])

        ends = np.array([0.999 * least]), np.array([min(1.001 * sidak, 1.0)])
        return find_roots(excess, ends, tolerance=1e-7).item()
