"""The skewness of the outcome's residuals, summed while another task goes over the rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Piece, Rows, merge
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

    @property
    def squared(self) -> float:
        """The squared coefficient of skewness; zero for values that do not vary."""
        if not self.count:
            return 0.0
        mean = self.first / self.count
        variance = self.second / self.count - mean**2
        third = self.third / self.count - 3 * mean * variance - mean**3
        return float(third / variance**1.5) ** 2 if variance > 0 else 0.0

    def events(self, effective_count: float) -> float:
        """The count over the squared skewness: about the rare values expected in a small arm."""
        return effective_count / self.squared if self.squared else math.inf


@dataclass(frozen=True)
class ResidualSums:
    """The sums of one residual that the guards need. `a + b` merges two sets of rows.

    Attributes
    ----------
    by_cluster
        2 by G, under one-way clusters: each cluster's weighted sum of the residual, and its weight.
    """

    skewness: Skewness = Skewness()
    by_cluster: Array | None = None

    def __add__(self, other: ResidualSums) -> ResidualSums:
        return ResidualSums(
            self.skewness + other.skewness, merge(self.by_cluster, other.by_cluster)
        )


class _Watched:
    """A row transform that also sums the powers of one combination of what it shows."""

    def __init__(self, transform: RowTransform, combination: Array) -> None:
        self.transform = transform
        self.width = transform.width
        used = np.flatnonzero(combination)
        self.span = slice(used[0], used[-1] + 1)
        self.weights = combination[self.span]
        self.sums = ResidualSums()

    def blocks(self, rows: Rows, width: int = 0, least: int = 0) -> Iterator[tuple[slice, Array]]:
        for span, values in self.transform.blocks(rows, width, least):
            residual = self.weights @ values[self.span]
            skewness = Skewness.of(residual, rows.counts(span))
            self.sums += ResidualSums(skewness, _by_cluster(residual, rows, span))
            yield span, values


def _by_cluster(residual: Array, rows: Rows, span: slice) -> Array | None:
    if len(rows.groups) != 1:
        return None
    codes = rows.groups[0].codes[span]
    weights = None if rows.weights is None else rows.weights[span]
    weighted = residual if weights is None else residual * np.sqrt(weights)
    return np.array([np.bincount(codes, one, rows.groups[0].count) for one in (weighted, weights)])


def beside_task(
    rows: Rows,
    transform: RowTransform,
    combination: Array,
    task: Callable[..., Piece],
    *arguments: object,
) -> tuple[Piece, ResidualSums]:
    """The piece of a `task` that goes over the blocks once, and the combination's sums."""
    watched = _Watched(transform, combination)
    return task(rows, cast("RowTransform", watched), *arguments), watched.sums
