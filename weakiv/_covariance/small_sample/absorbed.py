"""What absorbed effects take from the residuals of the rows, clusters or dates that they cross.

Counting levels against rows is right only if every row loses the same share. In matched pairs, a
cluster loses half. So "cr2" is that of the effects as dummies wherever that can be afforded, and
everything else uses the share that they take in the instruments' own directions.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse

from weakiv._cached import cached_property
from weakiv._covariance.small_sample.cr2 import (
    cheapest_between,
    degrees_of_freedom,
    independent_groups,
    serial_groups,
    sum_over_pairs,
    unbias_scaling,
)
from weakiv._cutoffs import CR2_EFFECTS_CELLS, CR2_EFFECTS_PRODUCTS, CR2_EFFECTS_SPARSE_PRODUCTS
from weakiv._moments.effect_leverage import AdjustedCells, GatheredRows, adjust_cells, gather_rows
from weakiv._moments.effect_projection import (
    EffectProjection,
    rows_explained,
    sums_by_cell,
    weights_by_cell,
)
from weakiv._moments.leverage import (
    AdjustedGroups,
    AdjustedTerms,
    Between,
    group_terms,
    pair_sum,
    row_inflation,
    row_terms,
    tensor_sum,
)
from weakiv._moments.reduction import Reduction
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.scores import group_grams
from weakiv._numerics.arrays import square_root
from weakiv._typing import Array

# Rows are never gathered for effects of up to this many columns.
_FEW_COLUMNS = 150
_FEW_GROUPS = 200

# The adjusted rk by rk covariance of the scores, and nu.
Adjustment = tuple[Array, float]


class CrossingEffects:
    """The absorbed effects that are not nested in one grouping. None stands for single rows."""

    def __init__(self, data: Reduction, which: int | None, effects: Collection[int]) -> None:
        assert data.absorption is not None
        self.data = data
        self.absorption = data.absorption
        self.which = which
        self.effects = sorted(effects)
        self.n_groups = data.reduced_form.nobs if which is None else data.group_counts[which]
        self._shares: dict[bytes, tuple[float, float]] = {}

    @cached_property
    def projection(self) -> EffectProjection:
        return EffectProjection.of(self.absorption, self.effects, self.data.n_nonsingleton)

    def share(self, instruments: Array) -> float:
        """The sum over groups of q_c' H_cc q_c / k, for the effects' projection H."""
        return self._shares_of(instruments)[0]

    def _shares_of(self, instruments: Array) -> tuple[float, float]:
        """`share`, and the same by `projection`. A rough one errs by about one over the groups."""
        key = instruments.tobytes()
        if key not in self._shares:
            k = instruments.shape[1]
            if self.which is None:
                exact = rough = self.data.total(rows_explained, [instruments], self.projection)
            else:
                layout = self.absorption.layout
                sums = self.data.total(sums_by_cell, [instruments], layout, self.which)
                exact = rough = sum(self.projection.squares(cells).sum() for cells in sums)
                few = (
                    self.n_groups <= _FEW_GROUPS
                    and self.n_groups * k * layout.size <= CR2_EFFECTS_CELLS
                )
                if few and not self.projection.is_exact:
                    exact = sum(
                        np.trace(self.absorption.solver.explained(cells.T.tocsr()))
                        for cells in sums
                    )
            self._shares[key] = min(exact / k, 0.99), min(rough / k, 0.99)
        return self._shares[key]

    def _unbiased(self, adjustment: Adjustment, instruments: Array) -> Adjustment:
        """Remove the bias that a rough projection leaves."""
        if self.projection.is_exact:
            return adjustment
        products, nu = adjustment
        exact, rough = self._shares_of(instruments)
        return products * (1 - rough) / (1 - exact), nu

    @cached_property
    def share_bound(self) -> float:
        """A quick bound on `share`: for each effect, the most of a level that one group holds."""
        layout = self.absorption.layout
        if self.which is None or not set(self.effects) <= set(layout.intercepts):
            return 1.0
        tables = self._weights_by_cell(self.which)
        return sum(
            (table.data / self.absorption.weights[layout.edges[j] + table.indices]).max()
            for j, table in zip(self.effects, tables, strict=True)
        )

    def _weights_by_cell(self, which: int) -> Sequence[sparse.csr_array]:
        """Groups by levels, for each effect. If the groups are absorbed too, that is at hand."""
        edges = self.absorption.layout.edges
        for j in set(self.absorption.layout.intercepts) - set(self.effects):
            if edges[j + 1] - edges[j] == self.n_groups and not self.data.n_singletons:
                normal = self.absorption.solver.normal
                groups = slice(edges[j], edges[j + 1])
                return [normal[groups, edges[i] : edges[i + 1]] for i in self.effects]
        return self.data.source.total(weights_by_cell, self.effects, which)

    def adjust_independent(self, instruments: Array) -> Adjustment | None:
        """For independent groups. None if that is too much work."""
        if self._can_gather(instruments):
            room = 1 - self.share(instruments)
            if self.which is None:
                adjustment = _independent_rows(*self._gathered(instruments), room)
            else:
                adjustment = _independent_cells(self._cells(instruments), room)
            return self._unbiased(adjustment, instruments)
        width = self.projection.width + len(self.data.reduced_form.factor)
        too_wide = self.projection.width > _FEW_COLUMNS or not self.projection.is_exact
        if too_wide or (self.which is not None and self.n_groups * width**2 > CR2_EFFECTS_CELLS):
            return None
        transform, instruments = self._widened(self.projection.all_dense(), instruments)
        source = self.data.source
        between = cheapest_between(instruments, self.n_groups, single_rows=self.which is None)
        if self.which is None:

            def of_rows(scaled: Array, between: Between) -> AdjustedTerms:
                return source.total(row_terms, transform, scaled, between)

            return independent_groups(of_rows, instruments, between, single_rows=True)
        grams = source.total(group_grams, transform, self.which)

        def total(scaled: Array, between: Between) -> AdjustedTerms:
            return group_terms(AdjustedGroups.of_grams(grams, scaled), between)

        return independent_groups(total, instruments, between, single_rows=False)

    def adjust_serial(self, instruments: Array, weights: Array) -> Adjustment | None:
        """For consecutive dates under a kernel's lag `weights`. None if that is too much work."""
        k = instruments.shape[1]
        width = min(self.projection.width, self.n_groups * k) + self.data.reduced_form.n_exogenous
        affordable = (
            self.n_groups * (width * k) ** 2 <= CR2_EFFECTS_PRODUCTS
            and (width * k) ** 2 <= CR2_EFFECTS_CELLS
        )
        if not (affordable and self._can_gather(instruments)):
            return None
        cells = self._cells(instruments)
        # Only the inner products of the F'a matter, so a factor of those serves for many levels.
        stacked = sparse.vstack(cells.by_instrument(), format="csr")
        if stacked.shape[1] > stacked.shape[0]:
            factor = square_root((stacked @ stacked.T).toarray()).T
        else:
            factor = stacked.toarray()
        by_level = factor.reshape(k, self.n_groups, -1).transpose(1, 2, 0)
        overlap = np.concatenate([by_level, cells.groups.overlap], axis=1)
        adjustment = serial_groups(replace(cells.groups, overlap=overlap), weights)
        return self._unbiased(adjustment, instruments)

    def _can_gather(self, instruments: Array) -> bool:
        width = self.projection.dense.shape[1] + len(self.data.reduced_form.factor)
        return (
            width * max(self.data.reduced_form.nobs, self.n_groups * instruments.shape[1])
            <= CR2_EFFECTS_CELLS
        )

    def _widened(self, columns: Array, instruments: Array) -> tuple[RowTransform, Array]:
        """The transform to [Q E] with these effects first in Q, and the instruments in that Q."""
        reduced_form = self.data.reduced_form
        transform = self.data.transform(reduced_form.axes(0)).after_effects(columns)
        return transform, np.pad(
            instruments[: reduced_form.n_exogenous], [(columns.shape[1], 0), (0, 0)]
        )

    def _gathered(self, instruments: Array) -> tuple[GatheredRows, Array]:
        transform, instruments = self._widened(self.projection.dense, instruments)
        rows = self.data.source.total(gather_rows, transform, self.projection, self.which)
        return rows, instruments

    def _cells(self, instruments: Array) -> AdjustedCells:
        rows, instruments = self._gathered(instruments)
        n_groups = len(rows.values) if self.which is None else self.n_groups
        return adjust_cells(rows, instruments, n_groups)


def _independent_cells(cells: AdjustedCells, room: float) -> Adjustment:
    """`room` is what the effects leave of the residuals."""
    shared = cells.shared()
    scaling = unbias_scaling((cells.groups.gram - shared).sum(axis=0))
    cells = cells.times(scaling)
    shared = scaling @ shared @ scaling
    own = cells.groups.gram - shared
    all_pairs = _all_pairs(cells.groups.overlap, cells.by_instrument())
    variance = _variance(pair_sum(own, own), pair_sum(shared, shared), all_pairs, room)
    return cells.groups.scores.T @ cells.groups.scores, degrees_of_freedom(variance, len(scaling))


def _independent_rows(rows: GatheredRows, instruments: Array, room: float) -> Adjustment:
    """The same for single rows, each of which stands for its copies.

    Each U_i = B_i a_i' then has rank one, for the row B_i of [F Q], so no stack is needed.
    """
    size, k = instruments.shape
    basis, residuals = np.hsplit(rows.values, [size])
    counts = np.ones(len(basis)) if rows.copies is None else rows.copies
    lengths = np.einsum("ni,ni->n", basis, basis) + rows.effects.power(2).sum(axis=1)
    adjusted = basis @ instruments * row_inflation(lengths - rows.constant**2)[:, None]
    adjusted = adjusted @ unbias_scaling(
        adjusted.T @ (adjusted * (counts * (1 - lengths))[:, None])
    )
    squares = np.einsum("ni,ni->n", adjusted, adjusted)
    adjusted *= np.sqrt(counts)[:, None]
    scores = (residuals[:, :, None] * adjusted[:, None]).reshape(len(basis), -1)
    all_pairs = None
    if _can_pair(rows.effects, size, k):
        all_pairs = _all_row_pairs(basis, rows.effects, adjusted)
    within, shared = (2 * np.square(squares * part) @ counts for part in (1 - lengths, lengths))
    return scores.T @ scores, degrees_of_freedom(_variance(within, shared, all_pairs, room), k)


def _variance(within: float, shared: float, all_pairs: float | None, room: float) -> float:
    """V of `cr2.py`. In balanced designs, the terms between groups come to 1 / `room`."""
    return within / room if all_pairs is None else within + max(all_pairs - shared, 0)


def _all_row_pairs(basis: Array, effects: sparse.csr_array, adjusted: Array) -> float:
    """2 sum over i and j of (B_i'B_j)^2 (a_i'a_j)^2, for the rows B_i of [F Q].

    That is twice the sum over s and t of the squares of B' diag(a_s a_t) B.
    """
    basis = np.ascontiguousarray(basis)
    columns = np.ascontiguousarray(adjusted.T)
    by_level = effects.T.tocsr()
    weighted = by_level.copy()
    total = 0.0
    for s, t in combinations_with_replacement(range(len(columns)), 2):
        weights = columns[s] * columns[t]
        weighted.data = by_level.data * weights[by_level.indices]
        squares = np.square((basis.T * weights) @ basis).sum()
        squares += 2 * np.square(weighted @ basis).sum()
        squares += np.square((weighted @ effects).data).sum()
        total += squares * (1 if s == t else 2)
    return 2 * total


def _products_through(pattern: sparse.csr_array) -> tuple[float, float]:
    """The work of a sparse product that sums over the groups, and over the levels."""
    counts = np.diff(pattern.indptr), np.bincount(pattern.indices)
    through_groups, through_levels = (np.square(one, dtype=float).sum() for one in counts)
    return through_groups, through_levels


def _can_pair(pattern: sparse.csr_array, size: int, k: int) -> bool:
    """Whether the terms between groups are affordable. `pattern` is groups by levels."""
    n_groups = pattern.shape[0]
    dense_work = n_groups * size * k * k * min(size, n_groups)
    sparse_work = k * k * (min(_products_through(pattern)) + pattern.nnz * size / 10 + 1e4)
    return dense_work <= CR2_EFFECTS_PRODUCTS and sparse_work <= CR2_EFFECTS_SPARSE_PRODUCTS


def _all_pairs(overlap: Array, by_level: list[sparse.csr_array]) -> float | None:
    """`sum_over_pairs` for U_c with a dense part, G by size by k, and a sparse one."""
    n_groups, size, k = overlap.shape
    if not _can_pair(by_level[0], size, k):
        return None
    through_groups, through_levels = _products_through(by_level[0])
    flat = overlap.reshape(n_groups, -1)
    fits = size <= n_groups and flat.shape[1] ** 2 <= CR2_EFFECTS_CELLS
    total = tensor_sum(flat.T @ flat, k) if fits else sum_over_pairs(overlap)
    for i, j in product(range(k), repeat=2):
        mixed = by_level[i].T @ overlap[:, :, j]
        total += 2 * np.vdot(mixed, mixed + by_level[j].T @ overlap[:, :, i])
        if through_groups <= through_levels:
            block = by_level[i].T @ by_level[j]
            total += block.multiply(block + block.T).sum()
        else:
            block = by_level[i] @ by_level[j].T
            total += block.multiply(block.T).sum()
    if through_groups > through_levels:
        joined = sparse.hstack(by_level, format="csr")
        total += (joined @ joined.T).power(2).sum()
    return float(total)
