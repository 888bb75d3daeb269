"""Whether a column holds numbers or categories, and its conversion to one or the other."""

from __future__ import annotations

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from weakiv._typing import Array

_NUMBER_LIKE = re.compile(
    r"\s*[-+\u2212(]?\s?[$\u20ac\u00a3]?\s?[-+]?[.,]?\d[\d.,'_ \u00a0\u202f]*([eE][-+]?\d+)?"
    r"\s?[%$\u20ac\u00a3)]?\s*"
)
_NUMBER_TYPES = (Real, Decimal, np.bool_)


def is_categorical(column: pd.Series) -> bool:
    dictionary = str(column.dtype).startswith("dictionary<")
    return dictionary or isinstance(column.dtype, pd.CategoricalDtype)


def as_numbers(column: pd.Series) -> Array | None:
    """The column as floats with NaN for missing, or None if it does not hold numbers."""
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


def as_categories(column: pd.Series) -> pd.Categorical:
    """Sorted levels, or the column's own order if it has one."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
        column = column.astype(object).where(column.notna(), None)
    return pd.Categorical(column)


def check_is_text(column: pd.Series, name: str, category_remedy: str) -> None:
    """Let a column become dummies only if it is declared categorical or is plainly text."""
    if is_categorical(column):
        return
    kind = types.infer_dtype(column, skipna=True)
    if kind not in ("string", "bytes", "mixed", "mixed-integer"):
        raise ValueError(
            f"Column {name!r} has type {column.dtype}, which is neither a real number nor text. "
            f"Convert it to a number or, if it is a category, {category_remedy}."
        )
    check_not_numbers_as_text(column, name, category_remedy)


def check_not_numbers_as_text(column: pd.Series, name: str, category_remedy: str) -> None:
    if is_categorical(column) or as_numbers(column) is not None:
        return
    counts = column.value_counts(sort=False)
    values = [str(value) for value in counts.index]
    numeric = np.array([bool(_NUMBER_LIKE.fullmatch(value)) for value in values])
    if numeric.mean() < 0.5 and counts.to_numpy()[numeric].sum() < counts.sum() / 2:
        return
    unreadable = [value for value in values if not _is_float(value)]
    separated = [value for value in unreadable if _NUMBER_LIKE.fullmatch(value)]
    if separated:
        culprit = separated[0]
        remedy = (
            "it has a decimal comma, a thousands separator or a unit sign. Read the file with "
            'decimal="," or thousands="," as fits, or strip the signs and use pd.to_numeric'
        )
    elif unreadable:
        culprit = unreadable[0]
        remedy = (
            f"if it marks a missing value, read the file with na_values=[{culprit!r}] or use "
            f'pd.to_numeric(data[{name!r}], errors="coerce")'
        )
    else:
        culprit, remedy = values[0], f"convert it with pd.to_numeric(data[{name!r}])"
    raise ValueError(
        f"Column {name!r} is text but mostly holds numbers, and would become {len(values)} "
        f"dummies. See the value {culprit!r}: {remedy}. If a category is meant, {category_remedy}."
    )


def _is_float(text: Any) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
