"""The conditional critical values of Guggenberger, Kleibergen and Mavroeidis (GKM).

Given a larger root kappa, the subvector Anderson-Rubin statistic is compared with the density
proportional to x^(df/2 - 1) exp(-x/2) (kappa - x)^(1/2) on [0, kappa], which is their (2.12).
`df` is their k - m_W. GKM condition on the largest root, and Hoekstra and Windmeijer (2026) on the
second-smallest. Equation numbers are those of GKM's 2017 working paper.
"""

from __future__ import annotations

from functools import lru_cache
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from weakiv._errors import check_counts, check_nonnegative, check_probabilities
from weakiv._numerics.arrays import gauss_legendre, in_batches, scalar_or_array
from weakiv._numerics.search import find_roots
from weakiv._typing import Array

_NODES = 48
# The integrand is cut where it has fallen by this many powers of e.
_DEPTH = 42.0
# Beyond this the conditional distribution equals the chi-squared distribution to machine precision.
_HUGE = 1e30


def conditional_pvalue(stat: ArrayLike, kappa: ArrayLike, df: ArrayLike) -> Any:
    r"""
    P-value of the subvector Anderson-Rubin statistic, given a conditioning root.

    The upper tail of the density proportional to
    :math:`x^{df/2-1} e^{-x/2} (\kappa - x)^{1/2}` on :math:`[0, \kappa]`
    (Guggenberger, Kleibergen and Mavroeidis 2017, equation 2.12). Arguments broadcast.

    Parameters
    ----------
    stat : array_like
        The statistic, on the chi-squared scale.
    kappa : array_like
        The conditioning root. ``inf`` gives the chi-squared p-value.
    df : array_like of int
        Instruments less nuisance regressors.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If `stat` or `kappa` is negative or missing, or `df` is not a positive integer.

    References
    ----------
    Guggenberger, Kleibergen and Mavroeidis (2019), Quantitative Economics 10, 487-526.

    Examples
    --------
    >>> round(conditional_pvalue(2.9, 6.0, 1), 4)
    0.0464
    """
    arrays = np.broadcast_arrays(
        check_nonnegative("stat", stat), check_nonnegative("kappa", kappa), check_counts("df", df)
    )
    pvalues = in_batches(upper_tail, *(a.ravel() for a in arrays), cells=10 * _NODES)
    return scalar_or_array(pvalues.reshape(arrays[0].shape))


def conditional_critical_value(
    kappa: ArrayLike, df: ArrayLike, alpha: ArrayLike = 0.05, *, tabulated: bool = False
) -> Any:
    """
    Critical value of the subvector Anderson-Rubin statistic, given a conditioning root.

    The upper `alpha` quantile of the distribution in `conditional_pvalue`. Arguments broadcast.

    Parameters
    ----------
    kappa : array_like
        The conditioning root. ``inf`` gives the chi-squared critical value.
    df : array_like of int
        Instruments less nuisance regressors.
    alpha : array_like, default 0.05
        Significance level.
    tabulated : bool, default False
        Interpolate the tables of Guggenberger, Kleibergen and Mavroeidis, which are rounded
        up, in place of the exact quantile. They cover `df` 1 to 20 at 10%, 5% and 1%.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range, or outside the tables when `tabulated` is set.

    References
    ----------
    Guggenberger, Kleibergen and Mavroeidis (2019), Quantitative Economics 10, 487-526.

    Examples
    --------
    >>> round(conditional_critical_value(9.4, 4), 3)
    6.801
    >>> conditional_critical_value(9.4, 4, tabulated=True)
    6.9
    """
    arrays = np.broadcast_arrays(
        check_nonnegative("kappa", kappa),
        check_counts("df", df),
        check_probabilities("alpha", alpha),
    )
    roots, dfs, alphas = (a.ravel() for a in arrays)
    if tabulated:
        values = np.empty(roots.size)
        for one_df, one_alpha in set(zip(dfs.tolist(), alphas.tolist(), strict=True)):
            chosen = (dfs == one_df) & (alphas == one_alpha)
            values[chosen] = interpolate_table(roots[chosen], one_df, one_alpha)
    else:
        values = in_batches(_upper_quantile, roots, dfs, alphas, cells=10 * _NODES)
    return scalar_or_array(values.reshape(arrays[0].shape))


def upper_tail(stat: Array, kappa: Array, df: Array | int) -> Array:
    """`conditional_pvalue` without its checks, for one-dimensional arrays."""
    kappa = np.minimum(np.maximum(kappa, 1e-290), _HUGE)
    cut = np.minimum(stat, kappa)
    lower, upper = _log_mass(np.array([0 * cut, cut]), np.array([cut, kappa]), kappa, df)
    return special.expit(upper - lower)


def _log_mass(start: Array, stop: Array, kappa: Array, df: Array | int) -> Array:
    """The logarithm of the density's integral from `start` to `stop`, up to a constant.

    With x = kappa sin^2 t, the integrand is sin^(df - 1)(t) exp(-kappa sin^2(t) / 2) cos^2(t),
    which is smooth. Gauss-Legendre nodes are put on the part of the range that holds any mass.
    """
    nodes, weights = gauss_legendre(_NODES)
    power = df - 1.0
    # In r = sqrt(x) the log of r^power exp(-r^2/2) has curvature below -1, which bounds how
    # far from its peak any mass can lie.
    peak = np.sqrt(np.minimum(np.maximum(power, start), stop)) + 1e-300
    slope = np.abs(power - peak * peak) / (peak + 1e-150)
    # The distance d at which the logarithm has fallen by _DEPTH: slope d + d^2 / 2 = _DEPTH.
    reach = 2 * _DEPTH / (slope + np.hypot(slope, (2 * _DEPTH) ** 0.5))
    ends = np.array(
        [np.maximum(start, np.maximum(peak - reach, 0) ** 2), np.minimum(stop, (peak + reach) ** 2)]
    )
    first, last = np.arctan2(np.sqrt(ends), np.sqrt(np.maximum(kappa - ends, 0)))
    width = np.maximum(last - first, 0)
    sine = np.sin(first[..., None] + width[..., None] * nodes) + 1e-300
    square = sine * sine
    logs = np.asarray(power)[..., None] * np.log(sine) - (kappa / 2)[:, None] * square
    top = logs.max(axis=-1)
    mass = (np.exp(logs - top[..., None]) * (1 - square)) @ weights * width
    with np.errstate(divide="ignore"):
        # Far in the tail the window is too thin to resolve and the mass rounds to zero.
        return top + np.log(mass)


def _upper_quantile(kappa: Array, df: Array, alpha: Array) -> Array:
    """The x at which `upper_tail` is alpha. It lies below kappa and the chi-squared quantile."""
    limit = special.chdtri(df, alpha)
    values = np.where(kappa > 0, limit, 0.0)
    solve = np.flatnonzero((kappa > 0) & (kappa < _HUGE))
    kappa = kappa[solve]
    df = df[solve]
    alpha = alpha[solve]
    ceiling = np.minimum(kappa, limit[solve] * (1 + 1e-9))

    def excess(share: Array, live: Array) -> Array:
        tail = upper_tail(share * ceiling[live], kappa[live], df[live])
        return np.cbrt(tail) - np.cbrt(alpha[live])

    shares = find_roots(excess, (np.zeros(solve.size), np.ones(solve.size)), tolerance=1e-14)
    values[solve] = np.minimum(shares * ceiling, limit[solve])
    return values


def interpolate_table(kappa: Array, df: int, alpha: float) -> Array:
    """GKM's (2.13), and past the last knot their footnote 4.

    Its weight F(x), for x = kappa - kappa_J, is our choice: x / (x + kappa_J).
    """
    knots, values = table_knots(df, alpha)
    share = 1 - knots[-1] / np.maximum(kappa, knots[-1])
    return (1 - share) * np.interp(kappa, knots, values) + share * special.chdtri(df, alpha)


@lru_cache(maxsize=64)
def table_knots(df: int, alpha: float) -> tuple[Array, Array]:
    """The roots and critical values of one printed table, from the origin on."""
    table = _printed_tables()
    rows = table[(table[:, 0] == df) & (np.abs(table[:, 1] - alpha) < 1e-12)]
    if not rows.size:
        raise ValueError(
            "tabulated=True covers df 1 to 20 and alpha 0.10, 0.05 and 0.01; got "
            f"df={df} and alpha={alpha:g}. Use tabulated=False for the exact quantile."
        )
    rows = rows[np.isfinite(rows[:, 2])]
    return np.append(0.0, rows[:, 2]), np.append(0.0, rows[:, 3])


@lru_cache(maxsize=1)
def _printed_tables() -> Array:
    """GKM's tables, with the columns df, alpha, root and critical value."""
    with (resources.files("weakiv._inference") / "gkm_critical_values.csv").open() as file:
        return np.loadtxt(file, delimiter=",", skiprows=1)
