"""Columns by name from pandas, polars and Arrow, for every role, with no value changed."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from weakiv._cached import cached_property
from weakiv._errors import unknown_name

_COPIED_CELLS = 1_000_000
_WITNESS_ROWS = 64


def library_of(data: object) -> str:
    return type(data).__module__.partition(".")[0]


def is_foreign(data: object) -> bool:
    return library_of(data) in ("polars", "pyarrow", "narwhals")


def copies_on_write() -> bool:
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True


def to_series(values: Any) -> pd.Series:
    """One column of any library. Whole numbers and logicals with gaps become nullable."""
    if library_of(values) == "narwhals":
        values = values.to_native()
    library = library_of(values)
    if library == "polars":
        type_name = type(values.dtype).__name__
        gaps = values.null_count()
        if type_name in ("Categorical", "Enum"):
            levels = values.dtype.categories.to_list() if type_name == "Enum" else None
            return pd.Series(pd.Categorical(values.to_numpy(), levels), name=values.name)
        if type_name.endswith("Int128"):
            return pd.Series(values.to_list(), dtype=object, name=values.name)
        if gaps and (values.dtype.is_integer() or type_name == "Boolean"):
            filled = values.fill_null(strategy="zero").to_numpy()
            return to_series(np.ma.array(filled, mask=values.is_null().to_numpy())).rename(
                values.name
            )
        # Through numpy, because polars' own conversion needs pyarrow.
        return pd.Series(values.to_numpy(), name=values.name, copy=False)
    if library == "pyarrow":
        whole = values.null_count and str(values.type).startswith(("int", "uint", "bool"))
        return values.to_pandas(types_mapper=pd.ArrowDtype if whole else None).reset_index(
            drop=True
        )
    if np.ma.isMA(values):
        data = np.ma.getdata(values)
        column = pd.Series(pd.array(data) if data.dtype.kind in "iub" else data)
        return column.mask(np.ma.getmaskarray(values))
    if isinstance(values, (list, tuple)):
        return pd.Series(values, dtype=object)
    return values if isinstance(values, pd.Series) else pd.Series(values, copy=False)


def is_frame(data: object) -> bool:
    return isinstance(data, pd.DataFrame) or (
        library_of(data) in ("polars", "pyarrow") and hasattr(type(data), "schema")
    )


def native_frame(data: Any) -> Any:
    """A frame of any library that narwhals knows, as one of pandas, polars, Arrow or Dask.

    Their columns are then read by `to_series`: narwhals would turn whole numbers with gaps into
    floats, and so merge long labels.
    """
    if isinstance(data, (pd.DataFrame, Mapping, np.ndarray)) or data is None:
        return data
    import narwhals

    data = narwhals.to_native(data, pass_through=True)
    if "duckdb" in library_of(data) and hasattr(data, "arrow"):
        data = data.arrow()
    for read in ("to_table", "read_all"):  # a dataset, or a reader of batches
        if library_of(data) == "pyarrow" and hasattr(data, read):
            return getattr(data, read)()
    if library_of(data) in ("pandas", "polars", "pyarrow", "dask"):
        return data
    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    return frame.to_arrow() if isinstance(frame, narwhals.DataFrame) else data


class Table:
    """A frame's columns and index levels by name. Only those asked for are converted."""

    def __init__(self, data: Any, mentioned: str | None = None) -> None:
        """Of a lazy frame, the columns whose names are in `mentioned` are collected at once."""
        data = native_frame(data)
        if isinstance(data, Mapping):
            data = pd.DataFrame({name: _exact(values) for name, values in data.items()})
        self.lazy = data if library_of(data) == "polars" and hasattr(data, "collect") else None
        if self.lazy is not None:
            everything = data.collect_schema().names()
            used = [name for name in everything if mentioned is not None and name in mentioned]
            data = data.select(used or everything).collect()
        if library_of(data) == "dask":
            raise TypeError(
                "Only WeakIVModel.from_formula takes a Dask frame; this call needs all rows in "
                "order. Call .compute() on the columns that it uses."
            )
        if not is_frame(data):
            raise TypeError(
                f"data must be a pandas or polars DataFrame, or another that narwhals reads; got "
                f"{type(data).__name__}."
            )
        self.data = data
        self.library = "pandas" if isinstance(data, pd.DataFrame) else library_of(data)
        self.labels = list(data.column_names if self.library == "pyarrow" else data.columns)
        if self.lazy is not None:
            self.labels += [name for name in everything if name not in self.labels]
        self.index = data.index if self.library == "pandas" else pd.RangeIndex(len(data))
        stored = self.library == "pyarrow" and data.schema.pandas_metadata
        if stored and len(index := _stored_index(data, stored)) == len(data):
            self.index = index
        self._witness: pd.DataFrame | None = None
        # pandas copies a column before it writes to it only while some other object holds it.
        self.pinned_columns: list[pd.Series] = []

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def names(self) -> list[str]:
        levels = [name for name in self.index.names if name is not None]
        return [str(label) for label in (*self.labels, *levels)]

    def __contains__(self, name: object) -> bool:
        return str(name) in self.names

    def column(self, name: object, option: str) -> pd.Series:
        """A column, or else an index level. A label that is not text may be given as text."""
        matches = [j for j, label in enumerate(self.labels) if label == name] or [
            j for j, label in enumerate(self.labels) if str(label) == str(name)
        ]
        if len(matches) > 1:
            raise ValueError(
                f"The data has several columns named {name!r}. Rename or drop the others."
            )
        if matches:
            return self.at(matches[0])
        for j, level in enumerate(self.index.names):
            if level is not None and str(level) == str(name):
                return pd.Series(self.index.get_level_values(j).array, self.index, name=level)
        raise unknown_name(f"column in {option}", name, self.names)

    def at(self, position: int) -> pd.Series:
        label = self.labels[position]
        if self.lazy is not None and label not in self.data.columns:
            return to_series(self._collected_later(label)).rename(label)
        if self.library != "pandas":
            column_at = self.data.to_series if self.library == "polars" else self.data.column
            return to_series(column_at(position)).set_axis(self.index).rename(label)
        column = self.data.iloc[:, position]
        if self._witness is not None and not _unchanged(column, self._witness.iloc[:, position]):
            raise ValueError(
                f"Column {label!r} was changed after the model was built. Build the model again, "
                "or pass the values themselves."
            )
        self.pinned_columns.append(column)
        return column if copies_on_write() else column.copy()

    def _collected_later(self, label: str) -> Any:
        """A lazy query may give its rows in another order each time that it is run."""
        assert self.lazy is not None
        again = self.lazy.select(*self.data.columns, label).collect()
        if not again.drop(label).equals(self.data):
            raise ValueError(
                f"Column {label!r} cannot be read, as the LazyFrame now gives other rows, or "
                "another order. Call .collect() on it before building the model."
            )
        return again[label]

    def kept(self) -> KeptTable:
        return KeptTable(self)

    def _watching(self, data: object, witness: pd.DataFrame | None) -> Table:
        table = copy.copy(self)
        table.data = data
        table._witness = witness
        table.pinned_columns = []
        return table


class KeptTable:
    """The data as it was when a model was built, from which `fit` reads cluster labels.

    A small frame is copied. A large one is shared, and a sample of its rows shows a change.
    """

    def __init__(self, table: Table) -> None:
        data = table.data
        self._witness = None
        self._lazy = table.lazy
        self._labels = table.labels
        self._original: Any = weakref.ref(data)
        if table.library == "pandas":
            self._witness = data.iloc[:: len(data) // _WITNESS_ROWS + 1].copy()
            data = data.copy(deep=data.size <= _COPIED_CELLS)
        elif table.library == "polars":
            data = data.clone()
        self._data = data

    def open(self) -> Table | None:
        data = self._data if self._data is not None else self._original and self._original()
        if data is None:
            return None
        table = Table(data)
        if self._lazy is not None:
            table.lazy = self._lazy
            table.labels = self._labels
        if self._witness is not None and table.labels != list(self._witness.columns):
            table = Table(data[[label for label in self._witness.columns if label in data]])
            return table._watching(table.data, self._witness[table.labels])
        return table._watching(data, self._witness)

    def without_frame(self) -> KeptTable:
        """One that does not keep the data alive, and leaves all of it out of a pickle."""
        loose = copy.copy(self)
        vars(loose).update(vars(self), _data=None, _lazy=None)
        return loose

    def __getstate__(self) -> dict[str, object]:
        return {"_data": self._data, "_original": None, "_witness": None, "_lazy": None}


def _unchanged(column: pd.Series, witness: pd.Series) -> bool:
    return bool(column.iloc[:: len(column) // _WITNESS_ROWS + 1].equals(witness))


def _exact(values: object) -> object:
    foreign = is_foreign(values)
    return (
        to_series(values).array
        if foreign or isinstance(values, (list, np.ma.MaskedArray))
        else values
    )


def _stored_index(data: Any, metadata: dict[str, Any]) -> pd.Index:
    """The index of the pandas frame that an Arrow table came from."""
    names = [name for name in metadata["index_columns"] if name in data.column_names]
    return data.select(names).to_pandas().index


def row_labels(data: object) -> pd.Index | None:
    return data.index if isinstance(data, (pd.Series, pd.DataFrame)) else None


def check_aligned(labels: Mapping[str, pd.Index | None]) -> pd.Index | None:
    """The index that all labelled inputs share."""
    labelled = [(role, index) for role, index in labels.items() if index is not None]
    for role, index in labelled[1:]:
        if not index.equals(labelled[0][1]):
            raise ValueError(
                f"The index of {role} differs from that of {labelled[0][0]}, and rows are never "
                "matched by position. Align them with .reindex(...) or .loc[...], or pass "
                ".to_numpy() if they are already in the same order."
            )
    return labelled[0][1] if labelled else None


def check_length(role: str, length: int, expected: int) -> None:
    if length != expected:
        raise ValueError(
            f"{role} has {length} rows, but the dependent variable has {expected}. "
            "All inputs must have the same length."
        )
