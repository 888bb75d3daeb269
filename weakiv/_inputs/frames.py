"""Frames and columns from other libraries, and the agreement of their row labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from weakiv._errors import unknown_name


def is_polars(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def to_pandas(data: Any) -> Any:
    """A polars or Arrow object as its pandas twin; anything else unchanged."""
    if type(data).__module__.partition(".")[0] == "pyarrow":
        return data.to_pandas()
    if not is_polars(data):
        return data
    if hasattr(data, "collect"):
        raise TypeError("A polars LazyFrame has no rows yet. Call .collect() on it first.")
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: to_pandas(column) for column in data.get_columns()})
    # Through numpy, because polars' own conversion needs pyarrow.
    kind, values = type(data.dtype).__name__, data.to_numpy()
    if kind in ("Categorical", "Enum"):
        levels = data.dtype.categories.to_list() if kind == "Enum" else None
        values = pd.Categorical(values, categories=levels)
    return pd.Series(values, name=data.name)


def as_frame(data: Any) -> pd.DataFrame:
    data = pd.DataFrame(data) if isinstance(data, Mapping) else to_pandas(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas or polars DataFrame; got {type(data).__name__}.")
    return data


def get_column(frame: pd.DataFrame | None, name: Any, option: str) -> pd.Series:
    if frame is None:
        raise ValueError(
            f"{option}={name!r} names a column, but the model was not built from a formula and "
            "a data frame. Pass the values themselves."
        )
    if name not in frame.columns:
        raise unknown_name(f"column in {option}", name, [str(label) for label in frame.columns])
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"The data has several columns named {name!r}. Rename or drop the others.")
    return column


def row_labels(data: Any) -> pd.Index | None:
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


def label_columns(given: Any, frame: pd.DataFrame | None, option: str) -> list[tuple[str, Any]]:
    """Split weights, clusters or effects into named one-dimensional columns."""
    if isinstance(given, str):
        return [(given, get_column(frame, given, option))]
    if isinstance(given, (list, tuple)) and given:
        # A long list of strings holds labels, and a short one names.
        names = all(isinstance(item, str) for item in given)
        rows = len(frame) if frame is not None else 4
        arrays = any(hasattr(item, "shape") and np.ndim(item) for item in given[:2])
        if arrays or (names and len(given) < min(rows, 20)):
            return [pair for item in given for pair in label_columns(item, frame, option)]
    unlabelled, given = is_polars(given), to_pandas(given)
    if isinstance(given, pd.DataFrame):
        pairs = [(str(name), given.iloc[:, j]) for j, name in enumerate(given.columns)]
    elif isinstance(given, (pd.Series, pd.Index, pd.api.extensions.ExtensionArray)):
        pairs = [(str(getattr(given, "name", None) or option), given)]
    else:
        values = np.asarray(given, dtype=object if isinstance(given, (list, tuple)) else None)
        if values.ndim not in (1, 2):
            raise ValueError(f"{option} must be a column name or have one value for each row.")
        columns = values.reshape(len(values), -1).T
        pairs = [
            (option if len(columns) == 1 else f"{option}.{j}", c) for j, c in enumerate(columns)
        ]
    return [(name, column.array if unlabelled else column) for name, column in pairs]
