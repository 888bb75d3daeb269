"""The bootstrap's statistics at any hypothesis, and their upper quantile."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from weakiv._covariance.small_sample.correction import Resampled
from weakiv._inference.pencil import angles_of, on_circle
from weakiv._typing import Array

# From this many instruments LAPACK is quicker than elimination, and a series saves time.
FACTORED_INSTRUMENTS = 8
_BATCH_CELLS = 200_000
_HARMONICS = 12
# The error of a series is taken to be at most this many times its last three terms.
_SAFETY = 10.0


def draw_statistics(draws: Resampled, residual: Array, chosen: Array | None = None) -> Array:
    """g' V^-1 g of the `chosen` draws, or of all, for a residual with these coordinates."""
    r, total, k = draws.fitted.shape
    pairs = np.outer(residual, residual).ravel()
    count = total if chosen is None else chosen.size
    step = max(_BATCH_CELLS // k**2, 1)
    statistics = np.empty(count)
    for start in range(0, count, step):
        span = slice(start, start + step)
        batch = span if chosen is None else chosen[span]
        moments = (residual @ draws.fitted[:, batch].reshape(r, -1)).reshape(-1, k)
        covariances = (pairs @ draws.blocks[:, :, batch].reshape(r * r, -1)).reshape(-1, k, k)
        statistics[span] = _wald(moments, covariances)
    return statistics


def _wald(moments: Array, covariances: Array) -> Array:
    count, k = moments.shape
    if k >= FACTORED_INSTRUMENTS:
        # The last row of the factor of [V g; g' huge] holds the whitened g.
        bordered = np.full((count, k + 1, k + 1), 1e200)
        bordered[:, :k, :k] = covariances
        bordered[:, k, :k] = moments
        with suppress(np.linalg.LinAlgError):
            return np.square(np.linalg.cholesky(bordered)[:, k, :k]).sum(axis=1)
    moment = np.ascontiguousarray(moments.T)
    covariance = np.ascontiguousarray(covariances.transpose(1, 2, 0))
    total = np.zeros(count)
    for j in range(k):
        pivot = np.maximum(covariance[j, j], 1e-100)
        total += moment[j] ** 2 / pivot
        ratios = covariance[j + 1 :, j] / pivot
        moment[j + 1 :] -= ratios * moment[j]
        covariance[j + 1 :, j + 1 :] -= ratios[:, None] * covariance[j, j + 1 :]
    return total


def nth_largest(values: Array, rank: int) -> float:
    return float(np.partition(values, -rank)[-rank])


class DrawSeries:
    """Each draw's statistic as a Fourier series in the angle of a residual with two coordinates.

    The series only sorts the draws into those far above a quantile, far below it, and near it. The
    last are computed in full. A draw whose series converges slowly is near every quantile.
    """

    def __init__(self, draws: Resampled) -> None:
        self.draws = draws
        angles = np.linspace(0, np.pi, 2 * _HARMONICS + 1, endpoint=False)
        values = np.array([draw_statistics(draws, one) for one in on_circle(angles)])
        self.coefficients = np.fft.rfft(values, axis=0) / angles.size
        self.coefficients[1:] *= 2
        self.errors = _SAFETY * np.abs(self.coefficients[-3:]).sum(axis=0) + 1e-9 * values.max(
            axis=0
        )

    def nth_largest(self, residual: Array, rank: int) -> float:
        angle = angles_of(residual[None])[0]
        rough = (np.exp(2j * angle * np.arange(_HARMONICS + 1)) @ self.coefficients).real
        lower = rough - self.errors
        upper = rough + self.errors
        above = lower > nth_largest(upper, rank)
        near = np.flatnonzero(~above & (upper >= nth_largest(lower, rank)))
        return nth_largest(draw_statistics(self.draws, residual, near), rank - int(above.sum()))
