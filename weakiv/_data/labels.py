"""Categories, effects and clusters as codes into their exact labels."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from weakiv._data.dtypes import working_column
from weakiv._typing import Array

# Partitions share their levels, and pandas builds an index's table with no lock of its own.
_LOOKUP = threading.Lock()


@dataclass(frozen=True)
class Labels:
    """A missing label has the code -1."""

    name: str
    codes: Array
    levels: pd.Index

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def on(self, kept: Array | None) -> Labels:
        """The `kept` rows, and only the levels that they have."""
        if kept is None:
            return self
        codes, used = compact(self.codes[kept], len(self.levels))
        return Labels(self.name, codes, self.levels[used])

    def among(self, levels: pd.Index) -> Labels:
        """The same rows coded by other levels. A label that is not among them is missing."""
        if levels is self.levels:
            return self
        with _LOOKUP:
            places = _plain(levels).get_indexer(_plain(self.levels))
        return Labels(self.name, np.append(places, -1)[self.codes], levels)


def _plain(levels: pd.Index) -> pd.Index:
    if isinstance(levels, pd.CategoricalIndex) or levels.dtype == bool:
        return pd.Index(levels.tolist(), dtype=object, tupleize_cols=False)
    return levels


def encode(column: pd.Series, name: str) -> Labels:
    """Sorted levels, or the column's own order if it has one."""
    column = working_column(column)
    if column.dtype == np.int64 and len(column):
        values = np.asarray(column)
        low = int(values.min())
        high = int(values.max())
        if high - low < 2 * len(values):
            codes, used = compact(values - low, high - low + 1)
            return Labels(name, codes, pd.Index(used + low))
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:  # labels of types that cannot be compared
        codes, levels = _factorize_unsorted(column, name)
    return Labels(name, codes, levels)


def _factorize_unsorted(column: pd.Series, name: str) -> tuple[Array, pd.Index]:
    try:
        return pd.factorize(column)
    except TypeError:
        odd = next(type(value).__name__ for value in column if not isinstance(value, Hashable))
    remedy = "Convert it to numbers or text."
    if odd == "StataMissingValue":
        remedy = "Read the file with convert_missing=False, which makes them NaN."
    raise ValueError(f"Column {name!r} holds values of type {odd}, which cannot be used. {remedy}")


def compact(codes: Array, count: int) -> tuple[Array, Array]:
    """Codes below `count` renumbered without gaps, and the old codes of the new ones."""
    if count > 4 * codes.size + 1000:
        used, inverse = np.unique(np.append(-1, codes), return_inverse=True)
        return inverse[1:] - 1, used[1:]
    occurs = np.zeros(count + 1, dtype=bool)
    occurs[codes] = True
    used = np.flatnonzero(occurs[:-1])
    if used.size == count:
        return codes, used
    return np.append(occurs[:-1].cumsum(dtype=np.int64) - 1, -1)[codes], used


def interact(parts: Sequence[Labels], name: str) -> Labels:
    """A level for each combination of labels that occurs."""
    if len(parts) == 1:
        return parts[0]
    codes = parts[0].codes
    count = len(parts[0].levels)
    for part in parts[1:]:
        codes = codes.astype(np.int64, copy=False)  # the default is 32 bits on some platforms
        joint = np.where((codes < 0) | (part.codes < 0), -1, codes * len(part.levels) + part.codes)
        codes, used = compact(joint, count * len(part.levels))
        count = used.size
    example = np.empty(count + 1, dtype=int)
    example[codes] = np.arange(codes.size)
    columns = [part.codes[example[:-1]] for part in parts]
    levels = [_plain(part.levels.to_flat_index()) for part in parts]
    return Labels(name, codes, pd.MultiIndex(levels, columns, verify_integrity=False))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Tally:
    """How often each label occurs. Those of two sets of rows add."""

    levels: pd.Index
    counts: Array

    @classmethod
    def of(cls, labels: Labels) -> Tally:
        return cls(labels.levels, labels.counts)

    def __add__(self, other: Tally) -> Tally:
        if not len(self.levels) or not len(other.levels):
            return self if len(self.levels) else other
        joined = self.levels.append(other.levels)
        if isinstance(self.levels, pd.CategoricalIndex) and isinstance(
            other.levels, pd.CategoricalIndex
        ):
            # Partitions may each have their own categories. Dask joins them in this way.
            with suppress(TypeError):
                joined = pd.CategoricalIndex(types.union_categoricals([self.levels, other.levels]))
        columns = [pd.Series(joined.get_level_values(j)) for j in range(joined.nlevels)]
        labels = interact([encode(column, "") for column in columns], "")
        return Tally(labels.levels, np.bincount(labels.codes, np.append(self.counts, other.counts)))
