"""The skewness of the outcome's residuals, summed while another task goes over the rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Piece, Rows
from weakiv._typing import Array

# With fewer events than this, a robust variance may have missed the outcome's long tail.
FEW_EVENTS = 20


@dataclass(frozen=True)
class Skewness:
    """The count of some values, and the sums of their first three powers. `a + b` merges two."""

    count: float = 0.0
    first: float = 0.0
    second: float = 0.0
    third: float = 0.0

    @classmethod
    def of(cls, values: Array, copies: Array | None = None) -> Skewness:
        """With `copies`, each value has been multiplied by the root of its number of them."""
        cubes = values * values * values
        squares = float(values @ values)
        if copies is None:
            return cls(values.size, values.sum(), squares, cubes.sum())
        roots = np.sqrt(copies)
        return cls(copies.sum(), float(values @ roots), squares, (cubes / roots).sum())

    def __add__(self, other: Skewness) -> Skewness:
        return Skewness(
            count=self.count + other.count,
            first=self.first + other.first,
            second=self.second + other.second,
            third=self.third + other.third,
        )

    def events(self, effective_count: float) -> float:
        """The count over the squared skewness: about the rare values expected in a small arm."""
        if not self.count:
            return math.inf
        mean = self.first / self.count
        variance = self.second / self.count - mean**2
        third = self.third / self.count - 3 * mean * variance - mean**3
        if variance <= 0 or not third:
            return math.inf
        return float(effective_count / (third / variance**1.5) ** 2)


class _Watched:
    """A row transform that also sums the powers of one combination of what it shows."""

    def __init__(self, transform: RowTransform, combination: Array) -> None:
        self.transform = transform
        self.width = transform.width
        used = np.flatnonzero(combination)
        self.span = slice(used[0], used[-1] + 1)
        self.weights = combination[self.span]
        self.sums = Skewness()

    def blocks(self, rows: Rows, width: int = 0, least: int = 0) -> Iterator[tuple[slice, Array]]:
        for span, values in self.transform.blocks(rows, width, least):
            self.sums += Skewness.of(self.weights @ values[self.span], rows.counts(span))
            yield span, values


def beside_task(
    rows: Rows,
    transform: RowTransform,
    combination: Array,
    task: Callable[..., Piece],
    *arguments: object,
) -> tuple[Piece, Skewness]:
    """The piece of a `task` that goes over the blocks once, and the combination's sums."""
    watched = _Watched(transform, combination)
    return task(rows, cast("RowTransform", watched), *arguments), watched.sums
