"""Labels that are probably not what they seem: numbers as text, blanks and near-duplicates."""

from __future__ import annotations

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from weakiv._data.dtypes import as_numbers, is_categorical
from weakiv._data.labels import Tally, encode
from weakiv._notes import warn
from weakiv._typing import Array

_NUMBER_LIKE = re.compile(
    r"\s*[-+\u2212(]?\s?[$\u20ac\u00a3]?\s?[-+]?[.,]?\d[\d.,'_ \u00a0\u202f]*([eE][-+]?\d+)?"
    r"\s?[%$\u20ac\u00a3)]?\s*"
)
_BLANK = re.compile(r"|\.[a-z]?|nan|<na>|#?n/a|null")
STATA_REMEDY = "If it comes from Stata with value labels, read it with convert_categoricals=False."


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
    numeric = np.array([bool(_NUMBER_LIKE.fullmatch(value)) for value in values])
    if not values or (
        numeric.mean() < 0.5 and tally.counts[numeric].sum() < tally.counts.sum() / 2
    ):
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
        culprit = values[0]
        remedy = f"convert it with pd.to_numeric(data[{name!r}])"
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


def check_labels(levels: pd.Index, name: str) -> None:
    """Warn of a label that stands for a missing value, and of two that stand for one group."""
    if isinstance(levels, pd.MultiIndex):
        names = (
            name.split("^") if name.count("^") == levels.nlevels - 1 else [name] * levels.nlevels
        )
        for part_name, level in zip(names, levels.levels, strict=True):
            check_labels(level, part_name.strip())
        return
    if levels.dtype.kind == "f" and len(levels) and np.abs(np.asarray(levels)).max() >= 2**53:
        warn(
            "inexact-labels",
            f"The labels in {name!r} are floats too long to be exact, so some may have merged.",
            'Read them as text or as dtype="Int64".',
            about=name,
        )
    if levels.dtype.kind not in "OUS":
        return
    labels = levels.tolist()
    texts = [str(label).strip() for label in labels]
    # NA is a country and a continent, unless the other labels are numbers.
    coded = "NA" in texts and all(text.isdigit() or text == "NA" for text in texts)
    first_spelling: dict[str, object] = {}
    for label, text in zip(labels, texts, strict=True):
        if len(text) <= 4 and (_BLANK.fullmatch(text.lower()) or (coded and text == "NA")):
            warn(
                "blank-label",
                f"The label {label!r} in {name!r} looks like a missing value, but counts as a "
                "group of its own.",
                "If it is missing, replace it with None.",
                about=name,
            )
        # Case tells apart short or generated codes, but not words.
        key = text.lower() if len(text) > 1 and text.isalpha() and len(texts) < 1000 else text
        if (twin := first_spelling.setdefault(key.removesuffix(".0"), label)) is not label:
            warn(
                "twin-labels",
                f"The labels {twin!r} and {label!r} in {name!r} count as different groups.",
                "If they are one, give them one type and spelling, as with "
                ".astype(str).str.strip().",
                about=name,
            )
            return
