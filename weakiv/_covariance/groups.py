"""Sums within the clusters or dates of a fit, by whichever route is cheaper."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from weakiv._errors import NotAvailableError
from weakiv._limits import memory_budget
from weakiv._moments.held_groups import HeldGroups, held_sums
from weakiv._moments.leverage import AdjustedGroups
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import Scores, group_grams, group_stacks, group_sums, sums_from_grams
from weakiv._typing import Array

_GRAM_CELLS = 2e7
_BATCH_CELLS = 200_000
_HELD_CELLS = 2e7


class Groups:
    """A grouping's Gram matrices, once they are at hand, give every sum with no further pass."""

    def __init__(self, data: Reduction) -> None:
        self.data = data
        self.width = len(data.reduced_form.factor)
        self.cached_grams: dict[int, Array] = {}
        self._held: dict[int, list[HeldGroups]] | None = None

    @contextmanager
    def holding_rows(self) -> Iterator[None]:
        """Within this the rows are kept by group, for the tests of many controls to share."""
        is_small = self.width * self.data.reduced_form.nobs <= _HELD_CELLS
        self._held = {} if is_small and not self.data.source.partitioned else None
        try:
            yield
        finally:
            self._held = None

    def _held_groups(self, which: int) -> list[HeldGroups] | None:
        held = self._held
        if held is None or self.suits_grams(which):
            return None
        if which not in held:
            size = self.data.reduced_form.n_exogenous
            stacks = self._stacks(which, _HELD_CELLS * self.width)
            held[which] = [HeldGroups(codes, stack, size) for codes, stack in stacks]
        return held[which]

    def _stacks(self, which: int, cells: float) -> Iterator[tuple[Array, Array]]:
        rows = self.data.source.require_in_memory()
        values = self.data.transform(self.data.reduced_form.axes(0)).whole(rows)
        return group_stacks(np.ascontiguousarray(values.T), rows.groups[which].codes, cells)

    def suits_grams(self, which: int) -> bool:
        count = self.data.group_counts[which]
        return count * self.width <= min(self.data.reduced_form.nobs, _GRAM_CELLS / self.width)

    def grams(self, which: int) -> Array:
        if which not in self.cached_grams:
            count = self.data.group_counts[which]
            if 8 * count * self.width**2 > memory_budget() / 8:
                raise NotAvailableError(
                    f'small_sample="cr2" on partitioned data keeps a matrix for each of {count:,} '
                    'clusters, which is too much memory. Use small_sample="score".'
                )
            self.cached_grams[which] = self.data.total_and_skewness(
                group_grams, [self.data.reduced_form.axes(0)], which
            )
        return self.cached_grams[which]

    def sums(self, residuals: Array, instruments: Array, which: Sequence[int]) -> list[Scores]:
        """The scores' sums in each of these groupings."""
        from_rows = {
            j: held_sums(held, residuals, instruments, self.data.group_counts[j])
            for j in which
            if instruments.size and (held := self._held_groups(j))
        }
        known = {*from_rows, *(self.cached_grams if instruments.size else ())}
        unknown = tuple(j for j in which if j not in known)
        if unknown:
            sums = self.data.total_and_skewness(
                group_sums, [residuals, instruments], residuals.shape[1], unknown
            )
            from_rows |= dict(zip(unknown, sums, strict=True))
        return [
            from_rows[j]
            if j in from_rows
            else sums_from_grams(self.cached_grams[j], residuals, instruments)
            for j in which
        ]

    def adjusted(self, which: int, instruments: Array) -> Iterator[tuple[Array, AdjustedGroups]]:
        """Batches of groups, by their codes, with their leverage-adjusted instruments."""
        if self.suits_grams(which) or self.data.source.partitioned:
            grams = self.grams(which)
            step = max(_BATCH_CELLS // self.width**2, 1)
            for start in range(0, len(grams), step):
                batch = grams[start : start + step]
                yield start + np.arange(len(batch)), AdjustedGroups.of_grams(batch, instruments)
        elif held := self._held_groups(which):
            for groups in held:
                yield groups.codes, groups.adjusted(instruments)
        else:
            for codes, stack in self._stacks(which, _BATCH_CELLS):
                yield codes, AdjustedGroups.of_stack(stack, instruments)
