"""Absorbed effects: their coefficients in every column, and their degrees of freedom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakiv._moments.effects.layout import (
    EffectLayout,
    Overlap,
    find_singletons,
    group_overlap,
    level_sizes,
    normal_matrix,
    saturated_levels,
)
from weakiv._moments.effects.level_solver import LevelSolver
from weakiv._moments.effects.slopes import centred_layout
from weakiv._moments.rows import PADDING, Rows, Source
from weakiv._numerics.arrays import gram_of_rows
from weakiv._typing import Array


@dataclass(frozen=True)
class Nesting:
    """How absorbed effects lie within the groups of a fit, singletons aside.

    Attributes
    ----------
    counted
        The rank of the effects that are nested in no grouping.
    nested
        Whether any effect is.
    live
        For each grouping, which of its groups hold more than singletons.
    crossing
        For each grouping, the effects that are not nested in it.
    nested_slopes
        What the slopes of the nested effects add to the rank. reghdfe counts those.
    """

    counted: int
    nested: bool
    live: tuple[Array, ...]
    crossing: tuple[frozenset[int], ...] = ()
    nested_slopes: int = 0
    stays = ()


class Absorption:
    """The regression of every column on the absorbed effects.

    Attributes
    ----------
    table
        Each level's coefficient in each column. Rows are net of the effects once it is subtracted.
    noise
        The error that this leaves in each column.
    means, lengths, variation
        Each column's mean before the effects are removed, and its length as it is and about that.
    net_gram
        The columns' products net of the effects, by subtraction. None where that is not at hand.
    spent
        The levels that hold only singletons.
    weights
        Each level's total weight.
    """

    def __init__(self, source: Source, shapes: Sequence[tuple[int, int | None]]) -> None:
        """`shapes` holds each effect's number of levels and its parent."""
        edges = np.cumsum([0, *(count for count, _ in shapes)])
        parents = tuple(parent for _, parent in shapes)
        self.layout = layout = centred_layout(source, edges, parents)
        origin = None if source.partitioned else source.require_in_memory().centre()
        normal, sums, products, sizes = source.total(_level_sums, layout, origin)
        self.solver = LevelSolver(normal, layout, range(len(shapes)))
        self.rank = self.solver.rank
        self.n_singletons, self.spent = _fitted_exactly(source, layout, sizes)

        # The first effect holds the constant. Without the means the tolerance is a fair one.
        first = layout.columns([0])
        weight = sums[first, 0].sum()
        offsets = sums[first, 1:].sum(axis=0) / weight
        means = offsets if origin is None else origin + offsets
        about_origin = (products if origin is None else products.diagonal())[1:]
        variation = np.sqrt(np.maximum(about_origin - weight * offsets**2, 0.0))
        squares = variation**2 + weight * means**2
        centred = sums[:, 1:] - np.outer(sums[:, 0], offsets)
        self.table = self.solver.solve(centred, 0.1 * variation + 1e-4 * np.sqrt(squares))
        self.net_gram: Array | None = None
        if origin is not None and self.solver.is_direct:
            explained = centred.T @ self.table + weight * np.outer(offsets, offsets)
            self.net_gram = products[1:, 1:] - (explained + explained.T) / 2
        self.table[first] += means
        self.noise = (1e-8 if self.solver.rest.size else 1e-10) * variation + 1e-14 * np.sqrt(
            squares
        )
        self.means = means
        self.variation = variation
        self.lengths = np.sqrt(squares)
        self.weights = sums[:, 0].copy()
        self.is_constant = (variation <= 1e-6 * np.sqrt(squares)) & (means != 0)

    def nesting(self, source: Source, n_groupings: int) -> Nesting:
        layout = self.layout
        effects = frozenset(range(len(layout.parents)))
        overlaps = source.total(_overlaps, layout, self.spent, n_groupings) if n_groupings else ()
        crossing = []
        for overlap in overlaps:
            straddles = overlap.first < overlap.last
            inside = {j for j in layout.intercepts if not straddles[layout.columns([j])].any()}
            crossing.append(frozenset(j for j in effects if not {j, layout.parents[j]} & inside))
        counted = effects.intersection(*crossing)
        slopes = effects - counted - set(layout.intercepts)
        without_slopes = self._live_rank(source, effects - slopes)
        return Nesting(
            nested_slopes=self._live_rank(source, effects) - without_slopes,
            counted=self._live_rank(source, counted),
            nested=counted != effects,
            live=tuple(overlap.live for overlap in overlaps),
            crossing=tuple(crossing),
        )

    def _live_rank(self, source: Source, effects: frozenset[int]) -> int:
        """The rank of some of the effects, singletons aside."""
        if len(effects) == len(self.layout.parents):
            return self.rank - self.n_singletons
        if not effects:
            return 0
        normal = self.solver.normal
        if self.n_singletons:
            normal = source.total(normal_matrix, self.layout, self.spent)
        return LevelSolver(normal, self.layout, sorted(effects)).rank


def _fitted_exactly(source: Source, layout: EffectLayout, sizes: Array) -> tuple[int, Array]:
    """How many rows the effects fit exactly, and the levels that hold no other row.

    A level is spent once it has no more rows than coefficients: one, and one for each slope.
    """
    spent = sizes == 0
    most_coefficients = 1 + max(layout.parents.count(j) for j in layout.intercepts)
    if sizes.min() > most_coefficients:
        return 0, spent
    first = layout.columns([0])
    while True:
        counts = source.total(normal_matrix, layout, spent if spent.any() else None, True)
        saturated = saturated_levels(counts, layout)
        if not saturated.any():
            peeled, spent = find_singletons(counts, layout)
            if not peeled or most_coefficients == 1:
                return int(sizes[first].sum() - counts.diagonal()[first].sum()) + peeled, spent
        spent |= saturated


def _overlaps(rows: Rows, layout: EffectLayout, spent: Array, count: int) -> tuple[Overlap, ...]:
    return tuple(group_overlap(rows, layout, spent, which) for which in range(count))


def _level_sums(
    rows: Rows, layout: EffectLayout, origin: Array | None
) -> tuple[sparse.csr_array, Array, Array, Array]:
    """The normal matrix, sums of [1, columns] by level, their products, and the levels' sizes.

    With an `origin` the columns are measured from it, and the products are their Gram matrix.
    Without one, the products are only the sums of squares.
    """
    shift = rows.centre() if origin is None else origin
    sums = np.zeros((shift.size + 1, layout.size))
    products = np.zeros((shift.size + 1,) * (1 if origin is None else 2))
    spans = list(rows.slices(least=min(layout.size, 2**16)))
    buffer = np.empty((shift.size + 1, spans[0].stop + PADDING if spans else 0))
    for span in spans:
        block = buffer[:, : span.stop - span.start]
        block[0] = 1.0
        rows.block(span, block[1:])
        design = layout.matrix(rows, span)
        if origin is None:
            products += np.square(block) @ (
                block[0] if rows.weights is None else rows.weights[span]
            )
        block[1:] -= shift[:, None]
        if rows.weights is not None:
            roots = np.sqrt(rows.weights[span])
            block *= roots
            design.data *= np.repeat(roots, len(rows.effects))
        if origin is not None:
            products += gram_of_rows(block)
        # A column at a time, the sums stay in cache and no block is transposed.
        flipped = design.T
        for total, column in zip(sums, block, strict=True):
            total += flipped @ column
    if origin is None:
        sums[1:] += np.outer(shift, sums[0])
    return normal_matrix(rows, layout), sums.T, products, level_sizes(rows)
