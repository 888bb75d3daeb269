"""Worst-case bias of TSLS, relative to that of OLS."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from weakiv._caveats.words import plural
from weakiv._errors import NotAvailableError, check_counts, check_nonnegative
from weakiv._numerics.arrays import elementwise, transpose
from weakiv._strength.gir.draws import limit_draws

# The integrand is smooth, so a part of the fixed sample is enough.
_DRAWS = 2**14


def tsls_bias(concentration: ArrayLike, n_endog: ArrayLike, n_instruments: ArrayLike) -> Any:
    r"""
    Worst-case asymptotic bias of TSLS relative to OLS, under homoskedastic errors.

    For one regressor it is :math:`{}_1F_1(1; K/2; -K\ell/2)`. For several it is a mean over
    a fixed Sobol sample, accurate to 0.002 and the same in every run. Arguments broadcast.

    Parameters
    ----------
    concentration : array_like
        Smallest eigenvalue of the concentration matrix, per instrument.
    n_endog, n_instruments : array_like of int
        Numbers of endogenous regressors and of excluded instruments.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If there are no more instruments than regressors: TSLS then has no mean.

    References
    ----------
    Stock and Yogo (2005), in Identification and Inference for Econometric Models.

    Ganics, Inoue and Rossi (2021), Journal of Business & Economic Statistics.

    Examples
    --------
    >>> round(tsls_bias(10.0, 1, 4), 4)
    0.05
    """
    return elementwise(
        relative_bias,
        check_nonnegative("concentration", concentration),
        check_counts("n_endog", n_endog),
        check_counts("n_instruments", n_instruments),
    )


def check_bias_exists(n_endog: int, n_instruments: int) -> None:
    """Refuse an exactly identified model, in which TSLS has no mean."""
    if n_instruments <= n_endog:
        raise NotAvailableError(
            f"The bias of TSLS is not defined with {plural(n_instruments, 'instrument')} for "
            f"{plural(n_endog, 'endogenous regressor')}: TSLS has a mean only with more "
            "instruments than "
            "regressors. Use the size distortion instead."
        )


def relative_bias(concentration: float, n_endog: int, n_instruments: int) -> float:
    """The worst-case relative bias: the mean of 1F1(1; (K - n + 1) / 2; -K l u / 2) over u.

    K is `n_instruments`, n is `n_endog` and l is `concentration`. In the weak-instrument limit the
    first stage is the K by n matrix X = sqrt(K l) [I; 0] + noise, and u (`unexplained`) is one
    minus the leverage of X's first row in its other n - 1 columns. With one regressor, u = 1.
    """
    check_bias_exists(n_endog, n_instruments)
    if concentration in (0, np.inf):
        return float(concentration == 0)
    strength = n_instruments * concentration
    unexplained = np.ones(1)
    if n_endog > 1:
        draws = limit_draws(n_endog, n_instruments)
        first_row = draws.top[:_DRAWS, 0, 1:, None]
        others = draws.top[:_DRAWS, 1:, 1:] + np.sqrt(strength) * np.eye(n_endog - 1)
        gram = transpose(others) @ others + draws.rest[:_DRAWS, 1:, 1:]
        unexplained = 1 / (1 + (first_row * np.linalg.solve(gram, first_row)).sum(axis=(1, 2)))
    order = (n_instruments - n_endog + 1) / 2
    argument = strength * unexplained / 2
    if argument.min() > 1e4 * order:  # three terms of the expansion are exact to 1e-12 here
        series = 1 - (order - 2) / argument * (1 - (order - 3) / argument)
        return float(np.mean((order - 1) / argument * series))
    return float(np.mean(special.hyp1f1(1, order, -argument)))
