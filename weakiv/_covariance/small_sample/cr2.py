"""The leverage-adjusted covariance and its degrees of freedom (Pustejovsky and Tipton 2018).

With B_c = M[:, c] a_c and C_cd = B_c'B_d, the adjusted instruments are scaled so that the C_cc
sum to the identity, and nu = k (k + 1) / sum of tr(C_cd^2) + tr(C_cd)^2. Under a kernel K = F'F,
the rows of F play the groups.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakiv._errors import NotAvailableError
from weakiv._moments.leverage import (
    AdjustedGroups,
    AdjustedTerms,
    Between,
    pair_sum,
    row_inflation,
    tensor_sum,
)
from weakiv._numerics.arrays import matrix_power, transpose
from weakiv._numerics.lags import lagged_gram, smooth
from weakiv._typing import Array

# Beyond these numbers of products and of stored values, terms between groups are left out.
_MOST_WORK = 5e9
_MOST_CELLS = 2e7
_MOST_SMOOTHED = 4e6
_HEAVIEST = 1000
_PANEL = 128

Smoother = Callable[[Array, int], Array]


class SingularBiasError(NotAvailableError):
    """The residuals hold nothing of some direction of the instruments."""


def independent_groups(
    total: Callable[[Array, Between], AdjustedTerms],
    instruments: Array,
    between: Between,
    single_rows: bool,
) -> tuple[Array, float]:
    """The adjusted rk by rk covariance of the scores, and nu, for independent rows or clusters.

    `total(instruments, between)` sums the groups' terms, for instruments with these coordinates.
    """
    size, k = instruments.shape
    terms = total(instruments, between)
    if np.abs(terms.bias - np.eye(k)).max() > 1e-9:
        terms = total(instruments @ unbias_scaling(terms.bias), between)
    if terms.tensor is not None:
        all_pairs = tensor_sum(terms.tensor, k)
    elif terms.kept and single_rows:
        all_pairs = _row_pairs(np.hstack(terms.kept), size)
    elif terms.kept:
        all_pairs = sum_over_pairs(np.vstack(terms.kept))
    else:
        all_pairs = 0.0
    return terms.products, degrees_of_freedom(terms.within + max(all_pairs - terms.shared, 0), k)


def cheapest_between(instruments: Array, n_groups: int, single_rows: bool) -> Between:
    """How to find the terms between groups, or "none" if either way is too much work."""
    size, k = instruments.shape
    work: dict[Between, float] = {
        "tensor": n_groups * (size * k) ** 2 if (size * k) ** 2 <= _MOST_CELLS else np.inf,
        "pairs": n_groups**2 * (size + k if single_rows else size * k * k),
        "none": _MOST_WORK,
    }
    if work["tensor"] <= _MOST_WORK and single_rows:
        return "tensor"  # pieces that add are preferred to keeping rows
    return min(work, key=work.__getitem__)


def unbias_scaling(bias: Array, least: float = 1e-10) -> Array:
    """What the adjusted instruments are multiplied by, so that the C_cc sum to the identity."""
    if np.linalg.eigvalsh(bias)[0] < least:
        raise SingularBiasError(
            "The covariance of the scores is not positive definite, so the test does not exist. "
            "An instrument or a tested control is probably non-zero in only one row or cluster; "
            "drop it, or merge small categories."
        )
    return matrix_power(bias, -0.5)


def degrees_of_freedom(variance: float, k: int) -> float:
    """nu, from the sum in its denominator."""
    return float(max(k, k * (k + 1) / variance))


def sum_over_pairs(overlaps: Array) -> float:
    """`pair_sum` of U_c'U_d with itself over all pairs of groups, from the stack of the U_c."""
    _, size, k = overlaps.shape
    joined = overlaps.swapaxes(0, 1).reshape(size, -1)
    crossed = ((overlap.T @ joined).reshape(k, -1, k).swapaxes(0, 1) for overlap in overlaps)
    return sum(pair_sum(stack, stack) for stack in crossed)


def _row_pairs(values: Array, size: int) -> float:
    """2 sum of (Q_i'Q_j a_i'a_j)^2, from the blocks on and above the diagonal."""
    total = 0.0
    for start in range(0, values.shape[1], _PANEL):
        panel = values[:, start : start + _PANEL].T
        products = panel[:, :size] @ values[:size, start:]
        products *= panel[:, size:] @ values[size:, start:]
        diagonal = products[:, :_PANEL]
        total += 2 * np.vdot(products, products) - np.vdot(diagonal, diagonal)
    return 2 * total


def serial_groups(dates: AdjustedGroups, weights: Array) -> tuple[Array, float]:
    """The same for consecutive dates under a kernel's lag `weights`."""
    scaling, variance = _serial_terms(dates.gram, dates.overlap, _by_lag(weights), unbias_scaling)
    k = len(scaling)
    scores = (dates.scores.reshape(len(dates.gram), -1, k) @ scaling).reshape(len(dates.gram), -1)
    return lagged_gram(scores.T, weights), degrees_of_freedom(variance, k)


def serial_rows(values: Array, instruments: Array, weights: Array) -> tuple[Array, float]:
    """The same for single rows, from [Q E] with a column for each date.

    In a long series, only the rows with the largest instruments are treated exactly; the
    others' residuals count as uncorrelated.
    """
    size, k = instruments.shape
    length = values.shape[1]
    basis = values[:size]
    inflation = row_inflation(np.einsum("in,in->n", basis, basis))
    plain = instruments.T @ basis * (inflation > 0)
    adjusted = plain * inflation
    if length * size * k <= _MOST_SMOOTHED and _affordable(size * k) >= length:
        scaling, variance = _serial_terms(
            *_outer(basis, adjusted), _by_lag(weights), unbias_scaling
        )
    else:
        count = min(_HEAVIEST, _affordable(size * k), length)
        heavy = np.argsort(np.einsum("in,in->n", plain, plain))[length - count :]
        lags = np.minimum(np.abs(heavy[:, None] - heavy), weights.size)
        links = np.append(weights, 0.0)[lags]

        def among_heavy(series: Array, power: int) -> Array:
            return np.tensordot(links**power, series, 1)

        others = plain @ plain.T - plain[:, heavy] @ plain[:, heavy].T
        scaling = unbias_scaling(plain @ plain.T)
        variance = 0.0
        if count:
            exact = _outer(basis[:, heavy], adjusted[:, heavy])
            scaling, variance = _serial_terms(
                *exact, among_heavy, lambda bias: unbias_scaling(bias + others)
            )
            rough = _outer(basis[:0, heavy], scaling @ plain[:, heavy])[0]
            variance -= pair_sum(rough, among_heavy(rough, 2))
        plain = scaling @ plain
        variance += lagged_gram(np.einsum("in,in->n", plain, plain)[None], weights**2).item()
        for j in range(k):
            squares = lagged_gram(plain[j:] * plain[j], weights**2)
            variance += 2 * np.trace(squares) - squares[0, 0]
    scores = (values[size:, None] * (scaling @ adjusted)).reshape(-1, length)
    return lagged_gram(scores, weights), degrees_of_freedom(variance, k)


def _affordable(width: int) -> int:
    """How many dates can be treated exactly."""
    return int(_MOST_WORK / width**2) if width**2 <= _MOST_CELLS else 0


def _outer(basis: Array, adjusted: Array) -> tuple[Array, Array]:
    return adjusted.T[:, :, None] * adjusted.T[:, None], basis.T[:, :, None] * adjusted.T[:, None]


def _by_lag(weights: Array) -> Smoother:
    def apply(series: Array, power: int) -> Array:
        flat = np.ascontiguousarray(series.reshape(len(series), -1).T)
        return smooth(flat, weights**power).T.reshape(series.shape)

    return apply


def _serial_terms(
    grams: Array, overlap: Array, smoother: Smoother, unbias: Callable[[Array], Array]
) -> tuple[Array, float]:
    return linked_terms(grams, smoother(grams, 2), overlap, smoother(overlap, 1), unbias)


def linked_terms(
    grams: Array,
    smoothed_grams: Array,
    overlap: Array,
    smoothed: Array,
    unbias: Callable[[Array], Array],
) -> tuple[Array, float]:
    """The scaling of the adjusted instruments, and the sum in the denominator of nu.

    Each group has a'a in `grams` and Q'a in `overlap`. The first are smoothed by the squares of the
    kernel's weights, and the second by the weights.
    """
    length, _, k = overlap.shape
    scaling = unbias(grams.sum(axis=0) - overlap.reshape(-1, k).T @ smoothed.reshape(-1, k))
    overlap, smoothed = (
        np.dot(part.reshape(-1, k), scaling).reshape(part.shape) for part in (overlap, smoothed)
    )
    grams, smoothed_grams = (scaling @ part @ scaling for part in (grams, smoothed_grams))
    variance = pair_sum(grams, smoothed_grams - 2 * transpose(smoothed) @ smoothed)
    products = overlap.reshape(length, -1).T @ smoothed.reshape(length, -1)
    return scaling, variance + tensor_sum(products, k)
