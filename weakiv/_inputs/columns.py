"""Named float columns from arrays, Series and DataFrames."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from weakiv._inputs.dtypes import as_categories, as_numbers, check_is_text
from weakiv._inputs.frames import to_pandas
from weakiv._limits import check_design_size
from weakiv._typing import Array

_AS_CATEGORY = 'use .astype("category")'


@dataclass(frozen=True)
class Columns:
    names: tuple[str, ...]
    values: Array

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class PendingColumns:
    """Columns whose categories become dummies only once the sample is known."""

    numbers: Columns
    categories: dict[int, pd.Categorical]

    def missing_categories(self) -> dict[str, Array]:
        return {self.numbers.names[j]: labels.codes < 0 for j, labels in self.categories.items()}

    def finish(self, kept: Array | None) -> Columns:
        """The `kept` rows. Dummies omit the first level and are named as in linearmodels."""
        rows = slice(None) if kept is None else kept
        values = self.numbers.values[rows]
        if not self.categories:
            return Columns(self.numbers.names, values)
        used = {j: labels[rows].remove_unused_categories() for j, labels in self.categories.items()}
        widths = dict.fromkeys(self.numbers.names, 1)
        widths |= {self.numbers.names[j]: len(labels.categories) for j, labels in used.items()}
        check_design_size(len(values), widths)
        names, blocks = [], []
        for j, name in enumerate(self.numbers.names):
            if j in used:
                names += [f"{name}.{level}" for level in used[j].categories[1:]]
                blocks.append(used[j].codes[:, None] == np.arange(1, len(used[j].categories)))
            else:
                names.append(name)
                blocks.append(values[:, j : j + 1])
        return Columns(tuple(names), np.hstack(blocks).astype(float, copy=False))


def read_columns(data: Any, role: str) -> PendingColumns:
    """Float input is not copied."""
    if not isinstance(data, np.ndarray):
        data = to_pandas(getattr(data, "pandas", data))  # linearmodels' IVData has .pandas
    if isinstance(data, pd.Series):
        data = data.to_frame(role if data.name in (None, "") else data.name)
    if isinstance(data, pd.DataFrame):
        return _read_frame(data)
    if isinstance(data, str):
        raise TypeError(
            f"{role} must hold data, not the text {data!r}. For column names, use "
            "WeakIVModel.from_formula(formula, data)."
        )

    values = np.asarray(np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else data)
    if values.ndim not in (1, 2):
        raise ValueError(f"{role} must have one or two dimensions; it has {values.ndim}.")
    values = values[:, None] if values.ndim == 1 else values
    names = _default_names(role, values.shape[1])
    if values.dtype.kind not in "fiub":
        return _read_frame(pd.DataFrame(values, columns=names))
    return PendingColumns(Columns(names, values.astype(float, copy=False)), {})


@lru_cache(maxsize=32)
def _default_names(role: str, width: int) -> tuple[str, ...]:
    return (role,) if width == 1 else tuple(f"{role}.{j}" for j in range(width))


def _read_frame(frame: pd.DataFrame) -> PendingColumns:
    names = tuple(str(name) for name in frame.columns)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return PendingColumns(Columns(names, frame.to_numpy(dtype=float)), {})
    values, categories = np.zeros(frame.shape, order="F"), {}
    for j, name in enumerate(names):
        column = frame.iloc[:, j]
        numbers = as_numbers(column)
        if numbers is None:
            check_is_text(column, name, _AS_CATEGORY)
            categories[j] = as_categories(column)
        else:
            values[:, j] = numbers
    return PendingColumns(Columns(names, values), categories)


def find_missing(columns: Columns) -> dict[str, Array]:
    """Each incomplete column's missing rows. An infinite value is an error."""
    # A finite sum clears every value at once, and needs no mask as large as the data.
    if math.isfinite(np.einsum("ij->", columns.values)):
        return {}
    missing = {}
    for j in np.flatnonzero(~np.isfinite(np.einsum("ij->j", columns.values))):
        name, column = columns.names[j], columns.values[:, j]
        infinite = np.flatnonzero(np.isinf(column))
        if infinite.size:
            raise ValueError(
                f"Column {name!r} has {infinite.size} non-finite (infinite) value(s), the first "
                f"at position {infinite[0]}; a log of zero is a common cause. Drop those rows, "
                "or set the values to NaN."
            )
        missing[name] = np.isnan(column)
    return missing
