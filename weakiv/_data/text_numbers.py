"""Numbers that were stored as text, and would become dummies."""

from __future__ import annotations

import re
import unicodedata
from itertools import compress
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from weakiv._caveats.record import warn
from weakiv._data.dtypes import as_numbers, is_categorical
from weakiv._data.labels import Tally, encode
from weakiv._typing import Array

STATA_REMEDY = "If it comes from Stata with value labels, read it with convert_categoricals=False."
# One number with any separators, and whatever stands before and after it.
_ONE_NUMBER = re.compile(r"(\D*?)([.,]?\d(?:[\d.,'\u2019_ ]*\d)?(?:[eE][-+]?\d+)?)(\D*)")
_LETTERED = re.compile(r"\d+[A-Za-z]")
_SIGNS = "+-\u2212\u2013"
_PUNCTUATION = _SIGNS + "()%\u2030.*<>~ "
_ORDINAL_ENDINGS = ("st", "nd", "rd", "th")
# Whole numbers with a unit, such as "4 cyl", are taken for categories up to this many.
_MOST_CATEGORIES = 20


def check_undeclared(tally: Tally, name: str, category_remedy: str) -> None:
    """Let a column become dummies unasked only if it is declared categorical or is plainly text."""
    if isinstance(tally.levels, pd.CategoricalIndex):
        numeric = [isinstance(level, Real) for level in tally.levels]
        if any(numeric) and not all(numeric):
            warn(
                "mixed-labels",
                f"Column {name!r} mixes numbers and labels, and became {len(numeric)} categories.",
                f"{STATA_REMEDY} If categories are meant, {category_remedy}.",
                about=name,
            )
        return
    if types.infer_dtype(tally.levels) not in (
        "string",
        "bytes",
        "mixed",
        "mixed-integer",
        "empty",
    ):
        raise ValueError(
            f"Column {name!r} has type {tally.levels.dtype}, which is neither a real number nor "
            f"text. Convert it to a number or, if it is a category, {category_remedy}."
        )
    _refuse_numeric_text(tally, name, category_remedy)


def check_not_numbers_as_text(column: pd.Series, name: str, category_remedy: str) -> None:
    if column.dtype.kind in "OUS" and not is_categorical(column) and as_numbers(column) is None:
        _refuse_numeric_text(Tally.of(encode(column, name)), name, category_remedy)


def require_numbers(column: pd.Series, name: str, role: str) -> Array:
    """The column as floats, for a role that takes nothing else."""
    numbers = as_numbers(column.astype(object) if is_categorical(column) else column)
    if numbers is None:
        check_not_numbers_as_text(column, name, "make a 0/1 column of it")
        remedy = STATA_REMEDY if is_categorical(column) else "Convert it first."
        raise ValueError(
            f"Column {name!r} in {role} must be numeric; it has type {column.dtype}. {remedy}"
        )
    return numbers


def _refuse_numeric_text(tally: Tally, name: str, category_remedy: str) -> None:
    values = [str(value) for value in tally.levels]
    bare, with_unit = _hold_numbers(values)

    def is_most(chosen: Array) -> bool:
        return chosen.mean() >= 0.5 or tally.counts[chosen].sum() >= tally.counts.sum() / 2

    numeric = bare | with_unit
    if not values or not is_most(numeric):
        return
    # A few doses are categories as often as not, and 7A is more often a label than an amount.
    is_lettered = all(_LETTERED.fullmatch(value) for value in compress(values, with_unit))
    if not is_most(bare) and (len(values) <= _MOST_CATEGORIES or is_lettered):
        warn(
            "numbers-with-units",
            f"Column {name!r} is text such as {values[with_unit.argmax()]!r}, and became "
            f"{len(values)} categories.",
            f"For amounts, remove the unit and use pd.to_numeric. Otherwise, {category_remedy}.",
            about=name,
        )
        return
    raise ValueError(
        f"Column {name!r} is text but mostly holds numbers, and would become {len(values)} "
        f"dummies. {_remedy(values, numeric, name)}. If a category is meant, {category_remedy}."
    )


def _hold_numbers(values: list[str]) -> tuple[Array, Array]:
    """Which values are a number or a sum of money, and which have a unit. "Firm 7" is neither."""
    matches = [
        _ONE_NUMBER.fullmatch(unicodedata.normalize("NFKC", value).strip()) for value in values
    ]
    bare = np.zeros(len(values), dtype=bool)
    with_unit = np.zeros(len(values), dtype=bool)
    endings = set()
    fractions = 0
    for j, match in enumerate(matches):
        if match is None:
            continue
        before, after = (part.strip(_PUNCTUATION) for part in (match[1], match[3]))
        is_fraction = bool(re.search(r"\d[.,]\d", match[2]))
        is_money = len(before + after) <= 4 and "Sc" in map(unicodedata.category, before + after)
        bare[j] = is_money or not (before or after)
        if not bare[j] and (is_fraction or not before) and after not in _ORDINAL_ENDINGS:
            with_unit[j] = (
                len(before) <= 3 and len(after) <= 12 and (not before or match[1][-1] == " ")
            )
            endings.add(before + after)
            fractions += is_fraction
    measured = with_unit.sum() > _MOST_CATEGORIES or fractions > with_unit.sum() / 2
    return bare, with_unit & measured & (len(endings) <= 4)


def _remedy(values: list[str], numeric: Array, name: str) -> str:
    """What to do, told by the value that most needs it."""
    dressed = [
        value
        for value, holds in zip(values, numeric, strict=True)
        if holds and not _is_float(value)
    ]
    others = [
        value
        for value, holds in zip(values, numeric, strict=True)
        if not (holds or _is_float(value))
    ]
    signed = [value for value in dressed if re.search(r"[\u2212\u2013(]|\d\s*-\s*$", value)]
    if signed:
        return (
            f"See the value {signed[0]!r}: its sign is not an ASCII minus in front. Rewrite such "
            "values as -0.5 is written, or the sign will be lost, and then use pd.to_numeric"
        )
    if len(dressed) > len(others):
        return (
            f"See the value {dressed[0]!r}: it has a decimal comma, a thousands separator or a "
            'unit. Read the file with decimal="," or thousands="," as fits, or convert all values '
            "to one unit, remove its name and use pd.to_numeric"
        )
    if others or dressed:
        culprit = (others or dressed)[0]
        return (
            f"See the value {culprit!r}: if it marks a missing value, read the file with "
            f'na_values=[{culprit!r}] or use pd.to_numeric(data[{name!r}], errors="coerce"). If it '
            "is from a row of units, skip that row with skiprows=[1]"
        )
    return f"Every value is a number: convert it with pd.to_numeric(data[{name!r}])"


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
