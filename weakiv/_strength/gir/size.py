"""Worst-case size distortion of the TSLS Wald test."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from weakiv._errors import check_counts, check_nonnegative, check_probabilities
from weakiv._numerics.arrays import elementwise
from weakiv._strength.gir.draws import limit_draws
from weakiv._typing import Array

# A tanh-sinh rule on [0, 1]: the integrand turns sharply near the ends of each piece.
_STEPS = np.linspace(-2.8, 2.8, 161)
_NODES = (1 + np.tanh(np.pi / 2 * np.sinh(_STEPS))) / 2
_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * (1 - _NODES) * (_STEPS[1] - _STEPS[0])
_NO_DISTORTION = 1e10


def wald_size_distortion(
    concentration: ArrayLike,
    n_endog: ArrayLike,
    n_instruments: ArrayLike,
    wald_alpha: ArrayLike = 0.05,
) -> Any:
    """
    Worst-case rejection rate of the TSLS Wald test, less its level, under homoskedasticity.

    The test is of all endogenous coefficients, and the errors are perfectly correlated. For
    one regressor the rate is an integral. For several it is a mean over a fixed Sobol sample,
    accurate to 0.002 and the same in every run. Arguments broadcast.

    Parameters
    ----------
    concentration : array_like
        Smallest eigenvalue of the concentration matrix, per instrument.
    n_endog, n_instruments : array_like of int
        Numbers of endogenous regressors and of excluded instruments.
    wald_alpha : array_like, default 0.05
        Nominal level of the Wald test.

    Returns
    -------
    float or ndarray
        Between 0 and ``1 - wald_alpha``.

    Raises
    ------
    ValueError
        If there are fewer instruments than regressors, or an argument is out of range.

    References
    ----------
    Stock and Yogo (2005), in Identification and Inference for Econometric Models.

    Ganics, Inoue and Rossi (2021), Journal of Business & Economic Statistics.

    Examples
    --------
    >>> round(wald_size_distortion(10.63, 1, 2), 2)
    0.05
    """
    return elementwise(
        size_distortion,
        check_nonnegative("concentration", concentration),
        check_counts("n_endog", n_endog),
        check_counts("n_instruments", n_instruments),
        check_probabilities("wald_alpha", wald_alpha),
    )


def size_distortion(
    concentration: float, n_endog: int, n_instruments: int, wald_alpha: float
) -> float:
    """The rejection rate of the Wald test in Stock and Yogo's worst case, less its level."""
    if n_instruments < n_endog:
        raise ValueError(f"n_instruments ({n_instruments}) must be at least n_endog ({n_endog}).")
    if concentration == 0:
        return 1 - wald_alpha
    if concentration > _NO_DISTORTION:
        return 0.0
    mean = np.sqrt(n_instruments * concentration)
    bound = float(special.chdtri(n_endog, wald_alpha))
    if n_endog == 1:
        rate = _integrated_rate(mean, n_instruments, np.sqrt(bound))
    else:
        rate = _simulated_rate(mean, n_endog, n_instruments, bound)
    return float(np.clip(rate - wald_alpha, 0.0, 1 - wald_alpha))


def _simulated_rate(mean: float, n_endog: int, n_instruments: int, bound: float) -> float:
    """The rejection rate for n regressors, as a mean over fixed draws of the limit.

    With X = mean [I; 0] + noise and u the first column of the noise, the error of TSLS is
    b = (X'X)^-1 X'u. The Wald statistic is b'X'u / |b - e_1|^2, and `bound` is its critical value.
    """
    system, error = limit_draws(n_endog, n_instruments).normal_equations(mean)
    explained = np.zeros(error.shape[1])
    # Elimination by hand, across all draws at once, is ten times as fast as a stack of solves.
    for j in range(n_endog):
        explained += error[j] ** 2 / system[j, j]
        for i in range(j + 1, n_endog):
            ratio = system[j, i] / system[j, j]
            system[i, i:] -= ratio * system[j, i:]
            error[i] -= ratio * error[j]
    for j in reversed(range(n_endog)):
        error[j] = (error[j] - (system[j, j + 1 :] * error[j + 1 :]).sum(axis=0)) / system[j, j]
    error[0] -= 1
    return float(np.mean(explained > bound * np.square(error).sum(axis=0)))


def _integrated_rate(mean: float, n_instruments: int, bound: float) -> float:
    """The rejection rate for one regressor, as an integral over x ~ N(mean, 1).

    x is the first stage along its own mean, r^2 = x^2 + chi2(K - 1) its squared length, and y =
    mean x. With perfectly correlated errors, the t test accepts if |r^3 - y r| <= bound |y|. Given
    x, that holds between the roots of two cubics in r, which have trigonometric solutions, so its
    probability is a difference of chi-squared distribution functions.
    """
    width = np.sqrt(mean**2 / 4 + bound * mean)
    inner = np.sqrt(max(mean**2 / 4 - bound * mean, 0.0))
    kinks = [0.0, 6.75 * bound**2 / mean, *(mean / 2 + np.array([-width, -inner, inner, width]))]
    edges = np.unique(np.clip([mean - 8.5, mean, mean + 8.5, *kinks], mean - 8.5, mean + 8.5))
    x = (edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel()
    weights = (np.diff(edges)[:, None] * _WEIGHTS).ravel()

    # r = unit * w turns both cubics into 4 w^3 -+ 3 w = +-shape.
    unit = 2 * np.sqrt(np.abs(mean * x) / 3) + 1e-150
    shape = 3 * bound / unit
    third = np.arccos(np.minimum(shape, 1.0)) / 3
    outer = np.where(shape < 1, np.cos(third), np.cosh(np.arccosh(np.maximum(shape, 1.0)) / 3))
    outer = np.where(x > 0, outer, np.sinh(np.arcsinh(shape) / 3))

    def below(root: Array) -> Array:
        room = (unit * root) ** 2 - x**2
        if n_instruments == 1:
            return (room > 0).astype(float)
        return special.chdtr(n_instruments - 1, np.maximum(room, 0.0))

    gap = below(np.cos(np.pi / 3 - third)) - below(np.cos(np.pi / 3 + third))
    accepted = below(outer) - np.where(x > 0, gap, 0.0)
    return float(1 - (accepted * np.exp(-((x - mean) ** 2) / 2)) @ weights / np.sqrt(2 * np.pi))
