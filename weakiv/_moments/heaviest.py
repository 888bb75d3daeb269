"""The observations or clusters that hold most of some instruments' variation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from weakiv._moments.reduction import Reduction
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows
from weakiv._typing import Array

_MOST_LISTED = 20


@dataclass(frozen=True)
class HeaviestUnits:
    """The units of highest leverage, in descending order. `a + b` merges two sets of rows.

    Attributes
    ----------
    shares
        Each unit's share of the instruments' sum of squares.
    labels
        What the user calls each unit.
    """

    shares: tuple[float, ...]
    labels: tuple[object, ...]

    def __add__(self, other: HeaviestUnits) -> HeaviestUnits:
        shares = self.shares + other.shares
        labels = self.labels + other.labels
        order = _heaviest(np.array(shares))
        return HeaviestUnits(tuple(shares[j] for j in order), tuple(labels[j] for j in order))


@dataclass(frozen=True)
class _GroupShares:
    """Every group's share, and the groups' labels. `a + b` merges two sets of rows."""

    shares: Array
    labels: Any

    def __add__(self, other: _GroupShares) -> _GroupShares:
        return _GroupShares(self.shares + other.shares, self.labels)


def heaviest_units(data: Reduction, instruments: Array, grouping: int | None) -> HeaviestUnits:
    """For orthonormal `instruments`: the heaviest groups of one grouping, or rows for None."""
    if grouping is None:
        return data.total(_heaviest_rows, [instruments])
    groups = data.total(_group_shares, [instruments], grouping)
    return _listed(groups.shares, groups.labels)


def _row_shares(rows: Rows, transform: RowTransform) -> Array:
    squares = [np.square(values).mean(axis=0) for _, values in transform.blocks(rows)]
    return np.concatenate(squares)


def _heaviest_rows(rows: Rows, transform: RowTransform) -> HeaviestUnits:
    return _listed(_row_shares(rows, transform), rows.labels)


def _group_shares(rows: Rows, transform: RowTransform, grouping: int) -> _GroupShares:
    groups = rows.groups[grouping]
    shares = np.bincount(groups.codes, _row_shares(rows, transform), groups.count)
    return _GroupShares(shares, groups.labels)


def _listed(shares: Array, labels: Any) -> HeaviestUnits:
    order = _heaviest(shares)
    order = order[shares[order] > 0]
    names = order if labels is None else labels[order]
    return HeaviestUnits(tuple(shares[order].tolist()), tuple(names.tolist()))


def _heaviest(shares: Array) -> Array:
    """Shares that differ by rounding alone keep the order of the data."""
    return np.argsort(-shares.round(10), kind="stable")[:_MOST_LISTED]
