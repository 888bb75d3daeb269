"""What a column holds, and its one working type for each kind of value."""

from __future__ import annotations

from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from weakiv._typing import Array

_NUMBER_TYPES = (Real, Decimal, np.bool_)


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) or (
        isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith("dictionary<")
    )


def as_numbers(column: pd.Series) -> Array | None:
    """The column as floats with NaN for missing, or None if it does not hold numbers."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return np.asarray(column, dtype=float)
    if is_categorical(column) or types.is_complex_dtype(column.dtype):
        return None
    if types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    present = column.notna().to_numpy()
    if column.dtype == object or not present.any():
        values = column.to_numpy(dtype=object)[present]
        if all(isinstance(value, _NUMBER_TYPES) for value in values):
            numbers = np.full(len(column), np.nan)
            numbers[present] = values.astype(float)
            return numbers
    return None


def working_column(column: pd.Series) -> pd.Series:
    """Logicals and whole numbers stay so, nullable if they have gaps. Other numbers are float64."""
    if column.dtype in (np.float64, np.int64, np.bool_) or isinstance(
        column.dtype, pd.CategoricalDtype
    ):
        return column
    if is_categorical(column):
        return column.astype(object).where(column.notna(), None).astype("category")
    type_code = (
        types.infer_dtype(column, skipna=True) if column.dtype == object else column.dtype.kind
    )
    if type_code in ("b", "boolean"):
        return column.astype("boolean" if column.hasnans else bool)
    if type_code in ("i", "u", "integer"):
        present = column.dropna() if type_code != "i" else column[:0]
        if len(present) and max(int(present.max()), -int(present.min())) >= 2**63:
            return column
        return column.astype("Int64" if column.hasnans else np.int64)
    numbers = as_numbers(column)
    return column if numbers is None else pd.Series(numbers, column.index, name=column.name)
