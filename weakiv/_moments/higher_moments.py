"""Fourth moments of the rows, which only optional results need."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from weakiv._moments.effects.layout import live_rows
from weakiv._moments.reduction import Reduction
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows
from weakiv._typing import Array

# Squared residuals of rows with high leverage are small and correlated, which looks like
# heteroskedasticity. Beyond these limits a 5% test would reject over a tenth of the time.
_MOST_SHIFT = 0.4
_MOST_ABSORBED = 0.3
_MOST_SPARSE_CELLS = 2e8


def _observations(
    rows: Rows, transform: RowTransform, width: int
) -> Iterator[tuple[slice, Array, Array]]:
    """Each block's values for one copy of each row, and the roots of the numbers of copies."""
    for span, values in transform.blocks(rows, width):
        copies = rows.counts(span)
        roots = np.ones(values.shape[1]) if copies is None else np.sqrt(copies)
        yield span, values if copies is None else values / roots, roots


def lower_products(values: Array, off_diagonal: float = 1.0) -> Array:
    """The lower triangle of each column's outer product with itself."""
    left, right = np.tril_indices(len(values))
    return values[left] * values[right] * np.where(left == right, 1.0, off_diagonal)[:, None]


def product_moments(
    rows: Rows, transform: RowTransform, split: int, off_diagonal: float
) -> tuple[Array, Array]:
    """Sums and cross-products of the `lower_products` of the columns before and after `split`."""
    sums = 0.0
    total = 0.0
    for _, values, roots in _observations(rows, transform, len(transform.matrix) ** 2 // 2):  # type: ignore[arg-type]
        products = np.vstack([lower_products(v, off_diagonal) for v in np.split(values, [split])])
        products *= roots
        sums = sums + products @ roots
        total = total + products @ products.T
    return np.asarray(sums), np.asarray(total)


def crossed_moments(
    rows: Rows, transform: RowTransform, split: int, left: Array, right: Array
) -> tuple[Array, Array]:
    """The same for each combination `left` of the first products times each `right` of the rest."""
    sums = 0.0
    total = 0.0
    for _, values, roots in _observations(rows, transform, len(left) * len(right) + right.shape[1]):
        first, second = (lower_products(v, np.sqrt(2)) for v in np.split(values, [split]))
        products = ((left @ first * roots)[:, None] * (right @ second)).reshape(-1, roots.size)
        sums = sums + products @ roots
        total = total + products @ products.T
    return np.asarray(sums), np.asarray(total)


def product_covariance(data: Reduction, vectors: Array) -> Array:
    """Sampling covariance of the lower triangle of B'B, for B with these coordinates."""
    sums, total = data.total(product_moments, [vectors], 0, 1.0)
    return total - np.outer(sums, sums) / data.reduced_form.nobs


def heteroskedasticity_statistic(data: Reduction) -> tuple[float, int]:
    """Koenker's n R^2 and its degrees of freedom, or NaN where it would not hold its level.

    The squared TSLS residual, net of the instruments, is regressed on the controls and
    instruments, on the sum of squares of each of those two groups once orthonormal, and on the
    squared first-stage fits.
    """
    reduced_form = data.reduced_form
    absorption = data.absorption
    controls = reduced_form.n_controls
    size = reduced_form.n_exogenous
    absorbed = (reduced_form.absorbed_df - data.n_singletons) / data.n_nonsingleton
    huge = (
        data.decomposition.is_sparse is not None and reduced_form.nobs * size > _MOST_SPARSE_CELLS
    )
    if (
        huge
        or absorbed > _MOST_ABSORBED
        or size**2 / data.n_nonsingleton > _MOST_SHIFT * np.sqrt(2 * size + 20)
    ):
        return np.nan, 1
    first_stage = reduced_form.factor[controls:size, size:-1]
    residual = data.tsls.residual * (np.arange(len(reduced_form.factor)) >= size)
    levels = None if absorption is None else (absorption.spent, absorption.weights)
    cross, extra_gram = data.total(
        _koenker_sums,
        [reduced_form.axes(0, size), residual[:, None]],
        controls,
        first_stage / np.linalg.norm(first_stage, axis=0),
        levels,
    )
    squared_leverages = extra_gram[1:3, 1:3].sum()
    scale = np.sqrt(extra_gram.diagonal()) + 1e-300
    cross = cross / scale
    extra_gram = extra_gram / scale / scale[:, None]
    total = extra_gram[-1, -1] - extra_gram[0, -1] ** 2
    rest = extra_gram - cross.T @ cross
    values, vectors = np.linalg.eigh(rest[:-1, :-1])
    kept = values > 1e-10
    unexplained = rest[-1, -1] - (np.square(rest[-1, :-1] @ vectors[:, kept]) / values[kept]).sum()
    explained = 1 - unexplained / total if total > 1e-12 else 0.0
    df = size + int(kept.sum()) - 1
    if squared_leverages > _MOST_SHIFT * np.sqrt(2 * max(df, 1)) + 1:  # one outlier does no harm
        return np.nan, 1
    return float(data.n_nonsingleton * max(explained, 0.0)), df


def _koenker_sums(
    rows: Rows,
    transform: RowTransform,
    controls: int,
    first_stage: Array,
    levels: tuple[Array, Array] | None,
) -> tuple[Array, Array]:
    cross = 0.0
    extra_gram = 0.0
    for span, columns, roots in _observations(rows, transform, 0):
        basis = columns[:-1]
        instruments = columns[controls:-1]
        squares = np.square(columns[-1])
        if levels is not None and transform.layout is not None:
            spent, totals = levels
            # A residual in a small level is smaller, by about its share of the level's weight.
            own_weight = (1.0 if rows.weights is None else rows.weights[span]) / roots**2
            positions = transform.layout.positions(rows, span)[:, transform.layout.intercepts]
            room = (1 - np.reshape(own_weight, (-1, 1)) / totals[positions]).prod(axis=1)
            squares /= np.maximum(room, 1e-12)
            roots = roots * live_rows(rows, transform.layout, spent, span)
        extra = np.vstack(
            [
                np.ones(columns.shape[1]),
                np.einsum("in,in->n", basis[:controls], basis[:controls]),
                np.einsum("in,in->n", instruments, instruments),
                np.square(first_stage.T @ instruments),
                squares,
            ]
        )
        weighted = extra * roots**2
        cross = cross + basis @ weighted.T
        extra_gram = extra_gram + extra @ weighted.T
    return np.asarray(cross), np.asarray(extra_gram)
