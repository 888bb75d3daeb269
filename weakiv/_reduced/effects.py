"""The columns that absorbed effects stand for, and the rows that those fit exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakiv._reduced.rows import Rows, indicators
from weakiv._typing import Array


@dataclass(frozen=True)
class EffectLayout:
    """All effects side by side, with a column for each level.

    Attributes
    ----------
    edges
        Where each effect's columns start, and where the last one's end.
    parents
        For a slope, the effect with the same levels; otherwise None.
    centres
        What is subtracted from a slope's values in each level, which makes it orthogonal to
        its parent.
    """

    edges: Array
    parents: tuple[int | None, ...]
    centres: Array

    @property
    def size(self) -> int:
        return int(self.edges[-1])

    @property
    def intercepts(self) -> list[int]:
        return [j for j, parent in enumerate(self.parents) if parent is None]

    def columns(self, effects: Sequence[int]) -> Array:
        spans = [np.arange(self.edges[j], self.edges[j + 1]) for j in effects]
        return np.concatenate([np.empty(0, dtype=int), *spans])

    def positions(self, rows: Rows, span: slice) -> Array:
        """The column that each row has in each effect."""
        return np.column_stack([effect.codes[span] for effect in rows.effects]) + self.edges[:-1]

    def matrix(self, rows: Rows, span: slice = slice(None)) -> sparse.csr_array:
        positions = self.positions(rows, span)
        values = np.ones(positions.shape)
        for j, effect in enumerate(rows.effects):
            if effect.values is not None:
                values[:, j] = effect.values[span] - self.centres[positions[:, j]]
        return indicators(positions, self.size, values)


def slope_sums(rows: Rows) -> Array:
    """Each level's weight and weighted sum of its slope's values."""
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    sums = [
        np.zeros((2, effect.count))
        if effect.values is None
        else [
            np.bincount(effect.codes, w, effect.count) for w in (weights, weights * effect.values)
        ]
        for effect in rows.effects
    ]
    return np.concatenate(sums, axis=1)


def normal_matrix(rows: Rows, layout: EffectLayout, spent: Array | None = None) -> sparse.csr_array:
    """D'WD as the real part and the counts of observations as the imaginary, in one product."""
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    both = weights + 1j * (weights if rows.frequency else 1.0)
    if spent is not None:
        both *= live_rows(rows, layout, spent)
    if len(rows.effects) == 1:
        sums = [np.bincount(rows.effects[0].codes, w, layout.size) for w in (both.real, both.imag)]
        return sparse.diags_array(sums[0] + 1j * sums[1], format="csr")
    design = layout.matrix(rows)
    weighted = design.astype(complex)
    weighted.data *= np.repeat(both, len(rows.effects))
    return design.T.tocsr() @ weighted


def find_singletons(counts: sparse.csr_array, layout: EffectLayout) -> tuple[int, Array]:
    """How many rows are alone in a level, once such rows are gone, and the levels left empty.

    The row of `counts` for a level with one observation is that observation's row of dummies,
    so the peeling needs no pass over the data.
    """
    columns, spent = layout.columns(layout.intercepts), np.zeros(layout.size, dtype=bool)
    sizes, found = counts.diagonal()[columns], 0
    if (sizes == 1).any():
        counts = counts[columns][:, columns]
    while (alone := np.flatnonzero(sizes == 1)).size:
        peeled = counts[alone]
        peeled.eliminate_zeros()
        peeled.sort_indices()
        levels = np.unique(peeled.indices.reshape(alone.size, -1), axis=0)
        peeled = indicators(levels, columns.size)
        counts, found = counts - peeled.T @ peeled, found + len(levels)
        sizes = counts.diagonal()
    spent[columns] = sizes == 0
    return found, spent


def live_rows(rows: Rows, layout: EffectLayout, spent: Array, span: slice = slice(None)) -> Array:
    """Which rows are not singletons."""
    return np.logical_not(spent[layout.positions(rows, span)].any(axis=1))


def group_overlap(rows: Rows, layout: EffectLayout, spent: Array, which: int) -> sparse.csr_array:
    """Which of the effects' levels meet which groups, singletons aside."""
    group, live = rows.groups[which], live_rows(rows, layout, spent) if spent.any() else slice(None)
    positions = layout.positions(rows, slice(None))[live][:, layout.intercepts]
    return indicators(positions, layout.size).T.tocsr() @ indicators(group.codes[live], group.count)
