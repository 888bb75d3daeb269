"""One operation on columns, which neither overflows nor turns a missing value into data.

No function is known by name. What an operation does with a missing value is found by filling
the gaps with other values and looking at what changes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from weakiv._data.dtypes import as_numbers, working_column
from weakiv._data.frames import to_series
from weakiv._typing import Array

# The values of one variable or expression, on all rows.
Operand = pd.Series | Array
Operation = Callable[[Sequence[Operand]], Any]
COLUMN_TYPES = (pd.Series, np.ndarray, pd.api.extensions.ExtensionArray)
_REFUSALS = (TypeError, ValueError, LookupError, OverflowError)
_NO_LABEL = "\uffff"
_ALIKE = [(j, j) for j in range(5)]
_UNLIKE = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 3)]


def is_column(value: object, length: int) -> bool:
    return isinstance(value, COLUMN_TYPES) and value.shape == (length,)


def same_rows(left: Operand, right: Operand, tolerance: float = 0.0) -> Array:
    """Where two columns are equal, or both missing."""
    left = to_series(left)
    right = to_series(right)
    numbers = as_numbers(left), as_numbers(right)
    if numbers[0] is not None and numbers[1] is not None:
        return np.isclose(numbers[0], numbers[1], rtol=tolerance, atol=0, equal_nan=True)
    return np.equal(
        *(np.where(one.isna(), np.array(None), one.astype(object)) for one in (left, right))
    )


def apply(
    operation: Operation,
    operands: Sequence[Operand],
    index: pd.Index,
    opaque: bool,
    fills_gaps: bool = False,
) -> Any:
    """Whole numbers and logicals stay exact, unless floats show that their arithmetic went wrong.

    A logical beside other columns is a mask. An `opaque` operation is the caller's own function.
    One that `fills_gaps` was told what to do with missing values, and is believed.
    """
    if fills_gaps:
        return _tidy(operation(operands), index)
    type_codes = [operand.dtype.kind for operand in operands]
    widened = "b" if set(type_codes) == {"b"} else "iu"
    if not set(type_codes) & set(widened):
        return _guarded(operation, operands, index, opaque)
    floats = [_as_floats(o) if o.dtype.kind in widened else o for o in operands]
    try:
        exact = _guarded(operation, operands, index, opaque)
    except _REFUSALS:
        return _guarded(operation, floats, index, opaque)
    if not (is_column(exact, len(index)) and exact.dtype.kind in "biuf"):
        return exact
    with suppress(*_REFUSALS):
        wide = _guarded(operation, floats, index, opaque)
        if not is_column(wide, len(index)) or wide.dtype.kind not in "biuf":
            return exact
        # As a float, a missing condition would count as true.
        stays_missing = np.asarray(pd.isna(exact)) & (widened == "b")
        if (same_rows(exact, wide, 1e-12) | stays_missing).all():
            return exact
        long_ids = any(
            _largest(f) >= 2**53 for f, k in zip(floats, type_codes, strict=True) if k in "iu"
        )
        return exact if long_ids and _largest(wide) < 2**63 else wide
    return exact


def _as_floats(column: Operand) -> Operand:
    return column.astype(float) if isinstance(column, (pd.Series, np.ndarray)) else column


def _largest(column: Operand) -> float:
    return float(np.fmax.reduce(np.abs(as_numbers(to_series(column))), initial=0.0))  # type: ignore[arg-type]


def _tidy(value: object, index: pd.Index) -> Any:
    """A column in its working type. Plain arrays of numbers stay arrays."""
    if not is_column(value, len(index)) or (
        type(value) is np.ndarray and value.dtype.kind in "bif"
    ):
        return value
    return working_column(
        value if isinstance(value, pd.Series) else to_series(value).set_axis(index)
    )


def _guarded(
    operation: Operation, operands: Sequence[Operand], index: pd.Index, opaque: bool
) -> Any:
    """The result, missing wherever it depends on a missing value that the operation overlooked."""
    gaps = [np.asarray(pd.isna(operand)) for operand in operands]
    if not any(gap.any() for gap in gaps):
        return _tidy(operation(operands), index)
    try:
        result = _tidy(operation(operands), index)
    except _REFUSALS:  # it cannot take a missing value at all
        probes = _probes(operation, operands, index)[0]
        if len(probes) < 2:
            raise
        return _masked(probes[0], _varies(probes), index)
    if not is_column(result, len(index)):
        return result
    suspect = np.logical_or.reduce(gaps) & ~np.asarray(pd.isna(result))
    logical = result.dtype.kind == "b"
    conditions = all(
        o.dtype.kind == "b" for o, gap in zip(operands, gaps, strict=True) if gap.any()
    )
    if not suspect.any() or (logical and conditions):  # nullable logicals look after themselves
        return result

    # An operation that answers as it does for some number has taken the gap for one. One that
    # fills or detects gaps answers otherwise.
    ordinary, extreme = _probes(operation, operands, index)
    alike = extreme + ordinary if logical or conditions else extreme
    suspect &= np.any([same_rows(result, probe) for probe in alike], axis=0)
    if not logical:
        suspect &= _varies(ordinary + extreme)
    if opaque and suspect.any():
        with suppress(*_REFUSALS):
            nullable = [_nullable(to_series(operand)) for operand in operands]
            second = operation(nullable)
            if getattr(second.dtype, "na_value", None) is pd.NA:
                return _tidy(second, index)
    return _masked(result, suspect, index)


def _nullable(column: pd.Series) -> pd.Series:
    """Whole floats stay floats, and plain integers have no gaps to mark."""
    if column.dtype.kind == "f":
        return column.astype("Float64")
    return column if column.dtype.kind in "iu" else column.convert_dtypes()


def _varies(probes: Sequence[Operand]) -> Array:
    return np.any([~same_rows(probes[0], probe) for probe in probes[1:]], axis=0)


def _masked(column: Operand, rows: Array, index: pd.Index) -> Operand:
    if not rows.any():
        return column
    column = to_series(column).set_axis(index)
    return (column.convert_dtypes() if column.dtype.kind in "iub" else column).mask(rows)


def _probes(
    operation: Operation, operands: Sequence[Operand], index: pd.Index
) -> tuple[list[Operand], list[Operand]]:
    """The results with the gaps filled by values that the data has, and by values far beyond."""
    results: tuple[list[Operand], list[Operand]] = [], []
    places = np.cumsum([pd.isna(operand).any() for operand in operands])
    # Gaps in one row must also be filled with different values, or a >= b could never fail.
    for trial, other in _ALIKE + _UNLIKE * bool(places[-1] > 1):
        with suppress(*_REFUSALS):
            trials = np.where(places % 2, trial, other).tolist()
            result = _tidy(operation(list(map(_filled, operands, trials))), index)
            if is_column(result, len(index)):
                results[trial > 2].append(result)
    return results


def _filled(operand: Operand, trial: int) -> Operand:
    """Trials 0 to 2 take the least, a middle and the greatest value; 3 and 4 go beyond them."""
    column = to_series(operand)
    if not column.hasnans:
        return operand
    type_code = column.dtype.kind
    present = column.dropna()
    filler: Any = _NO_LABEL
    if type_code == "b":
        filler = bool(trial % 2)
    elif trial < 3:
        ordered = present.sort_values() if type_code != "O" else present
        filler = ordered.iloc[trial * (len(ordered) - 1) // 2] if len(ordered) else float(trial)
    elif type_code in "fiu":
        filler = (-1) ** trial * (1e300 if type_code == "f" else 2**62)
    elif type_code in "mM":
        filler = (present.max(), present.min())[trial % 2] + (-1) ** trial * pd.Timedelta(
            days=36500
        )
    elif isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.add_categories([filler])
    filled = working_column(column.fillna(filler))
    return filled if isinstance(operand, pd.Series) else filled.to_numpy()
