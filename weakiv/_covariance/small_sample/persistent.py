"""The bias and degrees of freedom of a kernel covariance, if the errors are autoregressive.

"cr2" finds both as if the errors were independent. This does the same for V_st = rho^|s - t|, as
Imbens and Kolesar (2016) do for a random effect. With K the lag weights, G = M V M, and o for the
product of entries:

    a_t = q_t / sqrt(M_tt), then a (a'(G o K) a)^(-1/2)
    nu  = k (k + 1) / (f(a a') + sum over i, j of f(a_i a_j')),   f(X) = tr((K (G o X))^2)
    S   = (q'Vq)^(1/2) [sum over s, t of K_st (a_s r_s)(a_t r_t)'] (q'Vq)^(1/2)

Series run along the last axis, with zeros at the dates that have no row.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from weakiv._cached import cached_property
from weakiv._covariance.small_sample.cr2 import unbias_scaling
from weakiv._cutoffs import PERSISTENT_DATES
from weakiv._moments.leverage import row_inflation
from weakiv._numerics.arrays import matrix_power
from weakiv._numerics.lags import lagged_gram, smooth
from weakiv._typing import Array

_MOST_PERSISTENT = 0.98
# Everything is smooth in -log(1 - rho). It is computed at the first grid and read at the second.
_COMPUTED = np.linspace(0, -np.log1p(-_MOST_PERSISTENT), 13)
_TABULATED = np.linspace(0, _COMPUTED[-1], 37)
N_TABULATED = _TABULATED.size
# nu needs matrices of dates by dates. Beyond these many dates it gets fewer rhos, then a sample.
_SHORT = 300
_BLOCK = 32


@dataclass(frozen=True)
class PersistenceTable:
    """The correction at N_TABULATED values of rho, from 0 to 0.98.

    Attributes
    ----------
    autocorrelations
        The first autocorrelation that residuals are expected to have, which rises with rho.
    mixes
        k by k each. The statistic is that of ``mix @ g``, with the covariance of the unscaled a.
    degrees
        nu.
    """

    autocorrelations: Array
    mixes: Array
    degrees: Array


class AutoregressiveErrors:
    """The working model, for the orthonormal controls and instruments `basis`: size by dates."""

    def __init__(self, basis: Array, present: Array, weights: Array) -> None:
        self.basis = basis
        self.present = present
        self.weights = weights
        self.inflation = row_inflation(np.einsum("in,in->n", basis, basis))
        self.rhos = -np.expm1(-_COMPUTED)

    def adjusted(self, instruments: Array) -> Array:
        """a, before its scaling: k by dates. `instruments` are coordinates in the basis."""
        return instruments.T @ self.basis * self.inflation

    def table(self, instruments: Array) -> PersistenceTable:
        from scipy import interpolate

        adjusted = self.adjusted(instruments)
        k, length = adjusted.shape
        smoothed = smooth(self.basis[:, None] * adjusted, self.weights)
        autocorrelations = []
        mixes = []
        scaled = []
        for rho in self.rhos:
            lagged = self._times_v(self.basis, rho)
            inner = self.basis @ lagged.T
            # G = V - basis' rest - rest' basis
            rest = lagged - inner @ self.basis / 2
            cross = np.einsum("cin,cjn->ij", smoothed, rest[:, None] * adjusted, optimize=True)
            damped = self.weights * rho ** np.arange(self.weights.size)
            bias = lagged_gram(adjusted, damped) - cross - cross.T
            scaling = unbias_scaling(bias)
            variance = instruments.T @ inner @ instruments
            mixes.append(bias @ scaling @ matrix_power(variance, -0.5))
            autocorrelations.append(self._autocorrelation(rho, rest, np.trace(inner)))
            scaled.append((rho, rest, scaling @ adjusted))
        step = 1 if length <= _SHORT else 3
        logs = np.log([self._variance(*terms) for terms in scaled[::step]])
        variances = np.exp(interpolate.CubicSpline(_COMPUTED[::step], logs)(_TABULATED))
        expected = interpolate.CubicSpline(_COMPUTED, autocorrelations)(_TABULATED)
        return PersistenceTable(
            autocorrelations=np.maximum.accumulate(expected),
            mixes=interpolate.CubicSpline(_COMPUTED, mixes)(_TABULATED),
            degrees=np.maximum(k * (k + 1) / variances, k),
        )

    def _times_v(self, series: Array, rho: float) -> Array:
        """``series @ V``: a filter forwards, and one backwards."""
        from scipy import signal  # slow to import

        forwards = signal.lfilter([1.0], [1.0, -rho], series)
        backwards = signal.lfilter([1.0], [1.0, -rho], series[:, ::-1])[:, ::-1]
        return (forwards + backwards - series) * self.present

    def _autocorrelation(self, rho: float, rest: Array, explained: float) -> float:
        """The sum of G_(t, t+1), over the trace of G."""
        neighbours = self.present[1:] @ self.present[:-1]
        fitted = np.vdot(self.basis[:, 1:], rest[:, :-1]) + np.vdot(self.basis[:, :-1], rest[:, 1:])
        return float((rho * neighbours - fitted) / (self.present.sum() - explained))

    def _variance(self, rho: float, rest: Array, adjusted: Array) -> float:
        """The denominator of nu. A long series is scaled up from its heaviest stretches."""
        length = adjusted.shape[1]
        if length <= PERSISTENT_DATES:
            return self._variance_within(slice(None), rho, rest, adjusted)
        size = PERSISTENT_DATES // 2
        heft = np.square(np.square(adjusted).sum(axis=0))
        starts = np.arange(0, length - size + 1, size)
        heaviest = starts[np.argsort(-np.add.reduceat(heft[: starts[-1] + size], starts))[:3]]
        stretches = [slice(start, start + size) for start in heaviest]
        total = sum(self._variance_within(stretch, rho, rest, adjusted) for stretch in stretches)
        return total * heft.sum() / sum(heft[stretch].sum() for stretch in stretches)

    def _variance_within(self, dates: slice, rho: float, rest: Array, adjusted: Array) -> float:
        basis = self.basis[:, dates]
        rest = rest[:, dates]
        adjusted = adjusted[:, dates]
        residual, scaled, product = self._work
        np.matmul(np.vstack([basis, rest]).T, np.vstack([rest, basis]), out=residual)
        np.subtract(_symmetric_toeplitz(rho ** np.arange(len(residual))), residual, out=residual)
        total = 0.0
        for column in adjusted:
            self._kernel_times(np.multiply(column[:, None], residual, out=scaled), product)
            total += np.vdot(adjusted @ np.multiply(product, product.T, out=scaled), adjusted)
        if len(adjusted) == 1:
            return 2 * total
        self._kernel_times(residual * (adjusted.T @ adjusted), product)
        return float(total + np.vdot(product, product.T))

    @cached_property
    def _work(self) -> Array:
        """Three square matrices. To allocate them anew would take as long as to fill them."""
        size = self.present.size if self.present.size <= PERSISTENT_DATES else PERSISTENT_DATES // 2
        return np.empty((3, size, size))

    def _kernel_times(self, matrix: Array, out: Array) -> None:
        """K @ matrix, by blocks of rows that skip the zeros outside the band."""
        kernel = _symmetric_toeplitz(np.pad(self.weights, (0, len(matrix)))[: len(matrix)])
        reach = self.weights.size - 1
        for start in range(0, len(matrix), _BLOCK):
            rows = slice(start, start + _BLOCK)
            band = slice(max(start - reach, 0), start + _BLOCK + reach)
            np.matmul(kernel[rows, band].copy(), matrix[band], out=out[rows])


def _symmetric_toeplitz(first_row: Array) -> Array:
    """A view, which takes no memory."""
    return sliding_window_view(np.append(first_row[:0:-1], first_row), first_row.size)[::-1]


def persistence(series: Array) -> float:
    """The largest first autocorrelation of any combination of orthonormal series."""
    return float(np.linalg.eigvalsh(lag_products(series))[-1])


def lag_products(series: Array) -> Array:
    """The symmetric part of the sum over t of s_t s_(t+1)'."""
    products = series[:, 1:] @ series[:, :-1].T
    return (products + products.T) / 2
