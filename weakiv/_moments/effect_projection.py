"""The projection on absorbed effects, as a basis that needs no matrix of rows by levels."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakiv._cutoffs import JOINT_EFFECT_LEVELS, JOINT_EFFECT_PRODUCTS
from weakiv._moments.effects.absorption import Absorption
from weakiv._moments.effects.layout import EffectLayout, cross_table
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows
from weakiv._typing import Array


@dataclass(frozen=True)
class EffectProjection:
    """F = D [diag(scale), dense], for the weighted dummies D. F F' projects on the effects.

    The largest effect's dummies are orthogonal already, so they only need scaling. If the others
    are too many to make orthogonal, they are scaled too, and F F' is roughly the sum of their own
    projections. Each of those holds the constant, so it is then too large by `excess` times the
    product of two rows' root weights. Effects that are nested in the groups may be left out.
    """

    layout: EffectLayout
    scale: Array
    dense: Array
    is_exact: bool
    excess: float = 0.0

    @classmethod
    def of(cls, absorption: Absorption, crossing: Collection[int], nobs: int) -> EffectProjection:
        """`crossing` are the effects that are not nested in the groups."""
        solver = absorption.solver
        layout = absorption.layout
        counted = np.isin(np.arange(layout.size), layout.columns(sorted(crossing)))
        scale = np.zeros(layout.size)
        scale[solver.first] = solver.scale[solver.first]
        if (
            solver.rest.size <= JOINT_EFFECT_LEVELS
            and nobs * solver.rest.size**2 <= JOINT_EFFECT_PRODUCTS
        ):
            return cls(
                layout=layout, scale=scale * counted, dense=solver.rest_basis(), is_exact=True
            )
        independent_share = (solver.rank - solver.first.size) / solver.rest.size
        scale[solver.rest] = solver.scale[solver.rest] * np.sqrt(independent_share)
        intercepts = layout.columns(layout.intercepts)
        total_weight = absorption.weights[layout.columns([0])].sum()
        repeats = (
            np.square(scale * counted)[intercepts]
            @ absorption.weights[intercepts] ** 2
            / total_weight
        )
        return cls(
            layout=layout,
            scale=scale * counted,
            dense=np.empty((layout.size, 0)),
            is_exact=False,
            excess=max(repeats - 1, 0.0) / total_weight,
        )

    def all_dense(self) -> Array:
        """Levels by columns: the whole basis."""
        levels = np.flatnonzero(self.scale)
        scaled = np.zeros((self.scale.size, levels.size))
        scaled[levels, np.arange(levels.size)] = self.scale[levels]
        return np.hstack([scaled, self.dense])

    @property
    def width(self) -> int:
        return int(np.count_nonzero(self.scale)) + self.dense.shape[1]

    def squares(self, sums: sparse.csr_array) -> Array:
        """|F'v|^2 for each row of `sums`, which holds D'v."""
        return sums.power(2) @ self.scale**2 + np.square(sums @ self.dense).sum(axis=1)


def weighted_dummies(rows: Rows, layout: EffectLayout) -> sparse.csr_array:
    """D: n by levels."""
    dummies = layout.matrix(rows)
    if rows.weights is not None:
        dummies.data *= np.sqrt(rows.weights).repeat(len(rows.effects))
    return dummies


def split_by_group(matrix: sparse.csr_array, codes: Array) -> tuple[sparse.csr_array, Array, Array]:
    """The columns cut into cells, one for each group; and each cell's group and column."""
    width = matrix.shape[1]
    keys = codes.astype(np.int64).repeat(np.diff(matrix.indptr)) * width + matrix.indices
    cells, places = np.unique(keys, return_inverse=True)
    split = sparse.csr_array((matrix.data, places, matrix.indptr), shape=(codes.size, cells.size))
    return split, cells // width, cells % width


def rows_explained(rows: Rows, transform: RowTransform, projection: EffectProjection) -> float:
    """The sum over observations of their leverage in the effects, times |q_i|^2."""
    leverages = projection.squares(weighted_dummies(rows, projection.layout))
    if (copies := rows.counts(slice(None))) is not None:
        leverages /= copies
    return sum(
        float(np.einsum("in,in->n", q, q) @ leverages[span]) for span, q in transform.blocks(rows)
    )


def sums_by_cell(
    rows: Rows, transform: RowTransform, layout: EffectLayout, which: int
) -> tuple[sparse.csr_array, ...]:
    """D_c'q_c: groups by levels, for each instrument."""
    group = rows.groups[which]
    split, groups, levels = split_by_group(weighted_dummies(rows, layout), group.codes)
    starts = np.append(0, np.bincount(groups, minlength=group.count).cumsum())
    return tuple(
        sparse.csr_array((split.T @ instrument, levels, starts), shape=(group.count, layout.size))
        for instrument in transform.whole(rows)
    )


def weights_by_cell(rows: Rows, effects: Sequence[int], which: int) -> tuple[sparse.csr_array, ...]:
    """Groups by levels: each cell's weight, for each of the `effects`."""
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    return tuple(cross_table(rows.groups[which], rows.effects[j], weights) for j in effects)
