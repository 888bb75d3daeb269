"""Stock and Yogo's (2005) critical values, computed for any design."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from weakiv._errors import check_counts, check_probabilities
from weakiv._numerics.arrays import elementwise
from weakiv._strength.gir.bias import relative_bias
from weakiv._strength.gir.size import size_distortion as distortion_at

_WALD_ALPHA = 0.05


def stock_yogo_critical_value(
    n_endog: ArrayLike,
    n_instruments: ArrayLike,
    *,
    bias: ArrayLike | None = None,
    size_distortion: ArrayLike | None = None,
    alpha: ArrayLike = 0.05,
) -> Any:
    """
    Critical value of the Cragg-Donald F for the hypothesis that instruments are weak.

    Give exactly one of `bias` and `size_distortion`. Arguments broadcast.

    Parameters
    ----------
    n_endog, n_instruments : array_like of int
        Numbers of endogenous regressors and of excluded instruments.
    bias : array_like, optional
        The largest tolerated bias of TSLS relative to OLS, such as 0.1.
    size_distortion : array_like, optional
        The largest tolerated excess size of a 5% Wald test. Stock and Yogo's "10% maximal
        size" is 0.05 here.
    alpha : array_like, default 0.05
        Level of the test for weak instruments.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If neither or both tolerances are given, or one is out of range.

    References
    ----------
    Stock and Yogo (2005), in Identification and Inference for Econometric Models.

    Examples
    --------
    >>> round(stock_yogo_critical_value(1, 4, bias=0.1), 1)
    10.2
    """
    if (bias is None) == (size_distortion is None):
        raise ValueError("Give exactly one of bias= and size_distortion=, such as bias=0.1.")
    option = "size_distortion" if bias is None else "bias"
    tolerance = check_probabilities(option, size_distortion if bias is None else bias)  # type: ignore[arg-type]
    if bias is None and (tolerance >= 1 - _WALD_ALPHA).any():
        raise ValueError("size_distortion must be below 0.95, the most that a 5% test can have.")
    return elementwise(
        lambda *case: _critical_value(bias is None, *case),
        check_counts("n_endog", n_endog),
        check_counts("n_instruments", n_instruments),
        tolerance,
        check_probabilities("alpha", alpha),
    )


@lru_cache(maxsize=256)
def _critical_value(
    for_size: bool, n_endog: int, n_instruments: int, tolerance: float, alpha: float
) -> float:
    """The upper alpha quantile of a noncentral chi2(K, K l), divided by K (Stock and Yogo 2005).

    l (`boundary`) is the concentration per instrument at which the worst-case bias, or size
    distortion, equals the tolerance. They simulate those curves, where `gir/` integrates them.
    """
    from scipy.optimize import brentq
    from scipy.stats import ncx2

    def excess(log_concentration: float) -> float:
        case = np.exp(log_concentration), n_endog, n_instruments
        return (distortion_at(*case, _WALD_ALPHA) if for_size else relative_bias(*case)) - tolerance

    low = -1.0
    high = 1.0
    while excess(high) > 0:
        low = high
        high = high + 2
    while excess(low) < 0:
        low, high = low - 4, low
    # The simulated curves are no finer than this.
    boundary = np.exp(brentq(excess, low, high, xtol=1e-10 if n_endog == 1 else 1e-4))
    return float(ncx2.isf(alpha, n_instruments, n_instruments * boundary)) / n_instruments
