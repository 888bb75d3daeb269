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
from functools import cached_property

import numpy as np
from scipy import linalg

from weakiv._covariance.corrections.cr2 import unbias_scaling
from weakiv._moments.leverage import row_inflation
from weakiv._numerics.arrays import matrix_power
from weakiv._numerics.lags import lagged_gram, smooth
from weakiv._typing import Array

_MOST_PERSISTENT = 0.98
# Everything is smooth in -log(1 - rho). It is computed at the first grid and read at the second.
_COMPUTED = np.linspace(0, -np.log1p(-_MOST_PERSISTENT), 13)
_TABULATED = np.linspace(0, _COMPUTED[-1], 37)
N_TABULATED = _TABULATED.size
# nu needs matrices of dates by dates. Beyond these many dates it gets fewer points, then a formula.
_SHORT = 300
_LONG = 1200
_BLOCK = 64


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
        variance_of = self._variance if length <= _LONG else self._rough_variance
        logs = np.log([variance_of(*terms) for terms in scaled[::step]])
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
        """The denominator of nu."""
        length = adjusted.shape[1]
        factors = np.vstack([self.basis, rest])
        residual = linalg.toeplitz(rho ** np.arange(length))
        residual -= factors.T @ np.vstack([rest, self.basis])
        total = 0.0
        for column in adjusted:
            half = self._kernel_times(column[:, None] * residual)
            total += np.vdot(adjusted @ (half * half.T), adjusted)
        if len(adjusted) == 1:
            return 2 * total
        whole = self._kernel_times(residual * (adjusted.T @ adjusted))
        return float(total + np.vdot(whole, whole.T))

    @cached_property
    def _kernel(self) -> Array:
        return linalg.toeplitz(np.pad(self.weights, (0, self.present.size))[: self.present.size])

    def _kernel_times(self, matrix: Array) -> Array:
        """K @ matrix, by blocks of rows that skip the zeros outside the band."""
        reach = self.weights.size - 1
        product = np.empty(matrix.shape)
        for start in range(0, len(matrix), _BLOCK):
            rows = slice(start, start + _BLOCK)
            band = slice(max(start - reach, 0), start + _BLOCK + reach)
            np.matmul(self._kernel[rows, band], matrix[band], out=product[rows])
        return product

    def _rough_variance(self, rho: float, rest: Array, adjusted: Array) -> float:
        """The same in a long series: its value for independent errors, times a stationary ratio."""
        from scipy import fft

        k, length = adjusted.shape
        size = fft.next_fast_len(2 * length, real=True)
        products = fft.irfft(np.square(np.abs(fft.rfft(adjusted, size))).sum(axis=0), size)[:length]
        memory = rho ** np.arange(length) * products / products[0]
        spectrum = 2 * fft.rfft(memory, size).real - 1
        window = 2 * fft.rfft(self.weights, size).real - self.weights[0]
        # The scores' autocovariances correlate the lags of the estimate with each other.
        ratio = np.mean((window * spectrum) ** 2) / np.mean(window**2)
        squares = (adjusted[:, None] * adjusted).reshape(k * k, length)
        lengths = np.square(adjusted).sum(axis=0)[None]
        independent = sum(
            np.trace(lagged_gram(part, self.weights**2)) for part in (squares, lengths)
        )
        return float(independent * ratio)


def persistence(series: Array) -> float:
    """The largest first autocorrelation of any combination of orthonormal series."""
    return float(np.linalg.eigvalsh(lag_products(series))[-1])


def lag_products(series: Array) -> Array:
    """The symmetric part of the sum over t of s_t s_(t+1)'."""
    products = series[:, 1:] @ series[:, :-1].T
    return (products + products.T) / 2
