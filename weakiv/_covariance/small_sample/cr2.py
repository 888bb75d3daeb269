"""The CR2 covariance and its degrees of freedom.

They are those of Bell and McCaffrey (2002) and of Pustejovsky and Tipton (2018).

Q is an orthonormal basis of the controls and instruments, q its k columns for the instruments,
M = I - QQ', and E an orthonormal basis of the r residuals. A group c is a cluster, an observation
or a date, and a subscript c takes its rows.

    a_c  = (I - Q_c Q_c')^(-1/2) q_c A      the adjusted instruments, by a generalised inverse
    C_cd = a_c' M_cd a_d = [c = d] a_c'a_c - U_c'U_d,   with U_c = Q_c'a_c
    S    = sum_c s_c s_c',   with s_c = vec(a_c'E_c)
    nu   = max(k, k (k + 1) / V),   V = sum_cd tr(C_cd^2) + tr(C_cd)^2

The k by k matrix A makes the C_cc sum to the identity, so that S is unbiased under
homoskedasticity. A Wald statistic under S is then compared with Hotelling's T^2(k, nu): its
product with (nu - k + 1) / (nu k) is F(k, nu - k + 1). `absorbed.py` adds absorbed effects to Q.

================  ========================================================
instruments       The coordinates of q in the basis Q
bias, scaling     The sum of the C_cc before scaling, and A = bias^(-1/2)
gram, overlap     a_c'a_c and U_c
products          S
variance          V
pair_sum(L, R)    The sum over a stack of tr(L R) + tr(L) tr(R)
tensor_sum(T, k)  sum_cd tr((U_c'U_d)^2) + tr(U_c'U_d)^2,
                  from T = sum_c vec(U_c) vec(U_c)'
================  ========================================================

Under a kernel with weights K_cd, S = sum_cd K_cd s_c s_d'. Writing K = F'F, the rows of F play
the groups, so that group g has the instruments F_gc a_c; `linked_terms` has the formulas.
`_moments/leverage.py` makes the sums over rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakiv._cutoffs import CR2_CELLS, CR2_EXACT_DATES, CR2_PRODUCTS, CR2_SERIES_CELLS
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
    """S and nu for independent observations or clusters.

    `total(instruments, between)` sums the groups' terms, for instruments with these coordinates.
    The terms of V with c = d are `within`. Those with c != d are the sum over all pairs of
    `pair_sum` of U_c'U_d with itself, less its terms with c = d, which are `shared`.

    `between` says how that sum is found: from the sum T (`tensor`), from the U_c themselves
    (`kept`), or not at all ("none"), which overstates nu a little.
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
        "tensor": n_groups * (size * k) ** 2 if (size * k) ** 2 <= CR2_CELLS else np.inf,
        "pairs": n_groups**2 * (size + k if single_rows else size * k * k),
        "none": CR2_PRODUCTS,
    }
    if work["tensor"] <= CR2_PRODUCTS and single_rows:
        return "tensor"  # pieces that add are preferred to keeping rows
    return min(work, key=work.__getitem__)


def unbias_scaling(bias: Array, least: float = 1e-10) -> Array:
    """A = bias^(-1/2). Multiplied by it, the adjusted instruments make the C_cc sum to I."""
    if np.linalg.eigvalsh(bias)[0] < least:
        raise SingularBiasError(
            "The covariance of the scores is not positive definite, so the test does not exist. "
            "An instrument or a tested control is probably non-zero in only one observation or "
            "cluster; "
            "drop it, or merge small categories."
        )
    return matrix_power(bias, -0.5)


def degrees_of_freedom(variance: float, k: int) -> float:
    """Degrees of freedom: nu = max(k, k (k + 1) / V), where V is `variance`."""
    return float(max(k, k * (k + 1) / variance))


def sum_over_pairs(overlaps: Array) -> float:
    """The sum over all c and d of tr((U_c'U_d)^2) + tr(U_c'U_d)^2, from the stack of the U_c."""
    _, size, k = overlaps.shape
    joined = overlaps.swapaxes(0, 1).reshape(size, -1)
    crossed = ((overlap.T @ joined).reshape(k, -1, k).swapaxes(0, 1) for overlap in overlaps)
    return sum(pair_sum(stack, stack) for stack in crossed)


def _row_pairs(values: Array, size: int) -> float:
    """`sum_over_pairs` for single observations: 2 sum_ij (Q_i'Q_j a_i'a_j)^2.

    Column i of `values` holds Q_i in its first `size` entries, and then a_i. By symmetry, only the
    blocks on and above the diagonal are formed.
    """
    total = 0.0
    for start in range(0, values.shape[1], _PANEL):
        panel = values[:, start : start + _PANEL].T
        products = panel[:, :size] @ values[:size, start:]
        products *= panel[:, size:] @ values[size:, start:]
        diagonal = products[:, :_PANEL]
        total += 2 * np.vdot(products, products) - np.vdot(diagonal, diagonal)
    return 2 * total


def serial_groups(dates: AdjustedGroups, weights: Array) -> tuple[Array, float]:
    """S and nu for a panel's consecutive dates, under a kernel with these lag `weights`."""
    scaling, variance = _serial_terms(dates.gram, dates.overlap, _by_lag(weights), unbias_scaling)
    k = len(scaling)
    scores = (dates.scores.reshape(len(dates.gram), -1, k) @ scaling).reshape(len(dates.gram), -1)
    return lagged_gram(scores.T, weights), degrees_of_freedom(variance, k)


def serial_rows(values: Array, instruments: Array, weights: Array) -> tuple[Array, float]:
    """S and nu for one time series, from `values`, which is [Q E] with a column for each date.

    Here a_t = q_t A / sqrt(M_tt). In a long series, M is exact only among the dates with the
    largest instruments, and is taken as the identity for the others. V is then its value with
    M = I at all dates, less that of the `heavy` dates (`rough`), plus their exact one. `plain`
    holds the unadjusted q_t, and `others` the light dates' part of the bias.
    """
    size, k = instruments.shape
    length = values.shape[1]
    basis = values[:size]
    inflation = row_inflation(np.einsum("in,in->n", basis, basis))
    plain = instruments.T @ basis * (inflation > 0)
    adjusted = plain * inflation
    if length * size * k <= CR2_SERIES_CELLS and _affordable(size * k) >= length:
        scaling, variance = _serial_terms(
            *_outer(basis, adjusted), _by_lag(weights), unbias_scaling
        )
    else:
        count = min(CR2_EXACT_DATES, _affordable(size * k), length)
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
    return int(CR2_PRODUCTS / width**2) if width**2 <= CR2_CELLS else 0


def _outer(basis: Array, adjusted: Array) -> tuple[Array, Array]:
    """The stacks of a_t a_t' and U_t = Q_t a_t', for single dates."""
    return adjusted.T[:, :, None] * adjusted.T[:, None], basis.T[:, :, None] * adjusted.T[:, None]


def _by_lag(weights: Array) -> Smoother:
    """The function that maps a stack X to sum_d K_cd^power X_d, where K_cd = weights[|c - d|]."""

    def apply(series: Array, power: int) -> Array:
        flat = np.ascontiguousarray(series.reshape(len(series), -1).T)
        return smooth(flat, weights**power).T.reshape(series.shape)

    return apply


def _serial_terms(
    grams: Array, overlap: Array, smoother: Smoother, unbias: Callable[[Array], Array]
) -> tuple[Array, float]:
    """`linked_terms`, with the smoothing done by `smoother`."""
    return linked_terms(grams, smoother(grams, 2), overlap, smoother(overlap, 1), unbias)


def linked_terms(
    grams: Array,
    smoothed_grams: Array,
    overlap: Array,
    smoothed: Array,
    unbias: Callable[[Array], Array],
) -> tuple[Array, float]:
    """A and V under a kernel K.

    With G_c = a_c'a_c in `grams` and U_c in `overlap`, `smoothed_grams` holds H_c = sum_d K_cd^2
    G_d and `smoothed` holds W_c = sum_d K_cd U_d. Then bias = sum_c (G_c - U_c'W_c) and, after
    scaling,

        V = pair_sum(G, H - 2 W'W) + tensor_sum(sum_c vec(U_c) vec(W_c)').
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
