"""Bell and McCaffrey's adjustment where absorbed effects cross the groups.

The effects' sparse basis F joins Q, so a_c = (I - F_c F_c' - Q_c Q_c')^(-1/2) q_c. That is the
adjustment of the same effects as dummies. It needs all of a group's rows at once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from weakiv._moments.effect_projection import EffectProjection, split_by_group, weighted_dummies
from weakiv._moments.leverage import FITTED_EXACTLY, AdjustedGroups, row_inflation
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows, indicators
from weakiv._numerics.arrays import transpose
from weakiv._numerics.lanczos import blockwise_inverse_root
from weakiv._typing import Array


@dataclass(frozen=True)
class GatheredRows:
    """Weighted rows of [Q E] and of F, with each one's group.

    Where every observation is a group, a row shows one of its `copies`. The outer product of
    `constant` is what F F' counts too often.
    """

    values: Array
    effects: sparse.csr_array
    constant: Array
    codes: Array | None
    copies: Array | None

    def __add__(self, other: GatheredRows) -> GatheredRows:
        def joined(first: Array | None, second: Array | None) -> Array | None:
            return None if first is None or second is None else np.concatenate([first, second])

        return GatheredRows(
            values=np.vstack([self.values, other.values]),
            effects=sparse.vstack([self.effects, other.effects], format="csr"),
            constant=np.append(self.constant, other.constant),
            codes=joined(self.codes, other.codes),
            copies=joined(self.copies, other.copies),
        )


def gather_rows(
    rows: Rows, transform: RowTransform, projection: EffectProjection, which: int | None
) -> GatheredRows:
    """The rows, grouped by the grouping `which`, or each alone if that is None."""
    values = np.ascontiguousarray(transform.whole(rows).T)
    effects = weighted_dummies(rows, projection.layout)
    effects.data *= projection.scale[effects.indices]
    constant = np.sqrt(
        projection.excess * (np.ones(len(rows)) if rows.weights is None else rows.weights)
    )
    copies = rows.counts(slice(None)) if which is None else None
    if copies is not None:
        values /= np.sqrt(copies)[:, None]
        constant /= np.sqrt(copies)
        effects.data /= np.sqrt(copies).repeat(len(rows.effects))
    effects.eliminate_zeros()
    codes = None if which is None else rows.groups[which].codes
    return GatheredRows(
        values=values, effects=effects, constant=constant, codes=codes, copies=copies
    )


@dataclass(frozen=True)
class AdjustedCells:
    """`AdjustedGroups`, with F'a beside their Q'a.

    Attributes
    ----------
    sums
        Cells by k: F'a within each cell, the rows that a group and a level share.
    cell_groups, cell_levels
        The group and the level of each cell.
    """

    groups: AdjustedGroups
    sums: Array
    cell_groups: Array
    cell_levels: Array

    def times(self, scaling: Array) -> AdjustedCells:
        """The same for the adjusted instruments a @ scaling."""
        groups = self.groups
        scores = groups.scores.reshape(len(groups.gram), -1, len(scaling)) @ scaling
        scaled = AdjustedGroups(
            gram=scaling.T @ groups.gram @ scaling,
            overlap=groups.overlap @ scaling,
            scores=scores.reshape(groups.scores.shape),
        )
        return replace(self, groups=scaled, sums=self.sums @ scaling)

    def shared(self) -> Array:
        """U_c'U_c of each group, for U_c = [F Q]'a_c."""
        overlap = self.groups.overlap
        members = indicators(self.cell_groups, len(overlap)).T
        by_level = [members @ (self.sums * column[:, None]) for column in self.sums.T]
        return transpose(overlap) @ overlap + np.stack(by_level, axis=1)

    def by_instrument(self) -> list[sparse.csr_array]:
        """Groups by levels: F'a, for each instrument."""
        levels, places = np.unique(self.cell_levels, return_inverse=True)
        shape = len(self.groups.gram), levels.size
        return [
            sparse.csr_array((column, (self.cell_groups, places)), shape=shape)
            for column in self.sums.T
        ]


def adjust_cells(rows: GatheredRows, instruments: Array, n_groups: int) -> AdjustedCells:
    """`instruments` are coordinates in Q."""
    size = len(instruments)
    basis = rows.values[:, :size]
    codes = np.arange(len(basis)) if rows.codes is None else rows.codes
    split, cell_groups, cell_levels = split_by_group(rows.effects, codes)
    if np.bincount(codes).max() == 1:
        leverages = np.einsum("ni,ni->n", basis, basis) + split.power(2).sum(axis=1)
        leverages -= rows.constant**2
        adjusted = basis @ instruments * row_inflation(leverages)[:, None]
    else:
        adjusted = _inflate_groups(basis, split, rows.constant, codes, basis @ instruments)
    members = [indicators(codes, n_groups, column).T for column in adjusted.T]
    products = np.stack([member @ rows.values for member in members], axis=2)
    groups = AdjustedGroups(
        gram=np.stack([member @ adjusted for member in members], axis=2),
        overlap=products[:, :size],
        scores=products[:, size:].reshape(n_groups, -1),
    )
    return AdjustedCells(
        groups=groups, sums=split.T @ adjusted, cell_groups=cell_groups, cell_levels=cell_levels
    )


def _inflate_groups(
    basis: Array, split: sparse.csr_array, constant: Array, codes: Array, columns: Array
) -> Array:
    """(I - H_cc)^(-1/2) @ columns. A group may be too large for a square matrix."""

    def residual(vector: Array) -> Array:
        by_group = indicators(codes, codes.max() + 1, vector).T @ basis
        explained = np.einsum("ni,ni->n", basis, by_group[codes]) + split @ (split.T @ vector)
        return vector - explained + constant * np.bincount(codes, constant * vector)[codes]

    return np.column_stack(
        [blockwise_inverse_root(residual, column, codes, FITTED_EXACTLY) for column in columns.T]
    )
