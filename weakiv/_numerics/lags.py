"""Products with a symmetric Toeplitz matrix of lag weights, by the fast Fourier transform.

Series run along the last axis, and weights start at lag 0.
"""

from __future__ import annotations

import numpy as np

from weakiv._typing import Array

_CHUNK = 2**14


def lagged_gram(series: Array, weights: Array) -> Array:
    """``series @ K @ series.T``. Short kernels go chunk by chunk, each with its recent past."""
    length = series.shape[1]
    reach = weights.size - 1
    step = max(_CHUNK, 8 * reach)
    total = _spectral_gram(series[:, :step], weights)
    for start in range(step, length, step):
        total += _spectral_gram(series[:, start - reach : start + step], weights)
        total -= _spectral_gram(series[:, start - reach : start], weights) if reach else 0.0
    return total


def smooth(series: Array, weights: Array) -> Array:
    """``series @ K``."""
    from scipy import fft

    length = series.shape[-1]
    size, window = _window(weights, length)
    return fft.irfft(fft.rfft(series, size) * window, size)[..., :length]


def _spectral_gram(series: Array, weights: Array) -> Array:
    from scipy import fft

    size, window = _window(weights, series.shape[1])
    window[1 : (size + 1) // 2] *= 2
    spectrum = fft.rfft(np.ascontiguousarray(series), size, workers=-1 if size > _CHUNK else 1)
    total = np.zeros((len(series), len(series)))
    for start in range(0, window.size, 2048):
        part = spectrum[:, start : start + 2048]
        heights = window[start : start + 2048]
        total += (part * heights).view(float) @ part.view(float).T
    return (total + total.T) / (2 * size)


def _window(weights: Array, length: int) -> tuple[int, Array]:
    """A period long enough that nothing wraps around, and the weights' transform on it."""
    from scipy import fft

    weights = weights[:length]
    size = fft.next_fast_len(length + weights.size - 1, real=True)
    return size, 2 * fft.rfft(weights, size).real - weights[0]
