"""Weights, effects, clusters and samples, given by name or by value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from weakiv._data.frames import (
    Table,
    is_foreign,
    is_frame,
    library_of,
    native_frame,
    row_labels,
    to_series,
)
from weakiv._moments.projections import as_dense


@dataclass(frozen=True)
class ArgumentColumn:
    """One column. `index` is None if it came with no row labels."""

    name: str
    values: pd.Series
    index: pd.Index | None


def split_argument(argument: object, n_rows: int) -> list[object]:
    """The entries of a list of names or of columns. A long list of strings holds labels."""
    if isinstance(argument, (list, tuple)):
        columns = (
            any(np.ndim(item) and len(item) > 2 for item in argument[:2]) and len(argument) < n_rows
        )
        names = len(argument) < min(n_rows, 20) and all(
            isinstance(item, (str, int)) for item in argument
        )
        if columns or names or not argument:
            return list(argument)
    return [argument]


def is_name(item: object) -> bool:
    return isinstance(item, (str, int, np.integer))


def read_argument(
    argument: object, table: Table | None, option: str, n_rows: int
) -> list[ArgumentColumn]:
    return [
        one
        for item in split_argument(argument, n_rows)
        for one in read_columns(item, table, option)
    ]


def read_columns(item: Any, table: Table | None, option: str) -> list[ArgumentColumn]:
    """The column of this name, or those of any kind of array or frame."""
    if is_name(item):
        if table is None:
            raise ValueError(
                f"{option}={item!r} names a column, but the model has no data frame: it was built "
                "from arrays, or its frame is gone. Pass the values themselves."
            )
        return [ArgumentColumn(name=str(item), values=table.column(item, option), index=None)]
    if library_of(item) == "linearmodels":
        item = item.pandas
    elif library_of(item) not in ("pandas", "numpy", "builtins"):
        item = as_dense(item) if library_of(item) == "scipy" else native_frame(item)
    if isinstance(item, pd.MultiIndex):
        return [
            ArgumentColumn(name=one.name, values=one.values, index=None)
            for one in read_columns(item.to_frame(), None, option)
        ]
    if is_frame(item):
        frame = Table(item)
        return [
            ArgumentColumn(name=str(name), values=frame.at(j), index=row_labels(item))
            for j, name in enumerate(frame.labels)
        ]
    if isinstance(item, (list, tuple)) and item and np.ndim(item[0]):
        item = np.array(item, dtype=object)
    ndim = 1 if is_foreign(item) or isinstance(item, list) else np.ndim(item)
    if ndim == 2:
        columns = np.asanyarray(item).T
        names = [option] if len(columns) == 1 else [f"{option}.{j}" for j in range(len(columns))]
        return [
            ArgumentColumn(name=name, values=to_series(c), index=None)
            for name, c in zip(names, columns, strict=True)
        ]
    if ndim != 1:
        raise ValueError(f"{option} must be a column name or have one value for each row.")
    values = to_series(item)
    return [
        ArgumentColumn(
            name=option if values.name in (None, "") else str(values.name),
            values=values,
            index=row_labels(item),
        )
    ]
