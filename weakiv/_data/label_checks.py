"""Labels that are probably not what they seem: blanks and near-duplicates."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

from weakiv._notes import warn

_FEW_MARKS = 3
_MIXED_CASE = re.compile(r"\S*([a-z][A-Z]|\d[a-z]\S*[A-Z]|[A-Z]\S*\d[a-z])\S*")
_BLANK = re.compile(r"|\.[a-z]?|nan|<na>|#?n/a|null")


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
    texts = [_normalised(str(label)) for label in labels]
    _warn_of_blanks(labels, texts, name)
    _warn_of_twins(labels, texts, name)


def _normalised(text: str) -> str:
    """The text as it looks: one form of each character, none invisible, and single spaces."""
    if not text.isascii():
        composed = unicodedata.normalize("NFKC", text)
        text = "".join(char for char in composed if unicodedata.category(char) != "Cf")
    return " ".join(text.split())


def _warn_of_blanks(labels: list[object], texts: list[str], name: str) -> None:
    """Known marks for a missing value, and the odd label with no digit among numbers."""
    others = [j for j, text in enumerate(texts) if not text.removesuffix(".0").isdigit()]
    n_numbers = len(texts) - len(others)
    among_numbers = len(others) <= min(_FEW_MARKS, n_numbers / 2)
    for j in others:
        text = texts[j]
        is_mark = len(text) <= 4 and _BLANK.fullmatch(text.lower())
        # NA is a country and a continent, unless the other labels are numbers.
        is_stray = (among_numbers or (text == "NA" and len(others) == 1)) and not re.search(
            r"\d", text
        )
        if is_mark or is_stray:
            warn(
                "blank-label",
                f"The label {labels[j]!r} in {name!r} looks like a missing value, but counts as a "
                "group of its own.",
                "If it is missing, replace it with None.",
                about=name,
            )


def _warn_of_twins(labels: list[object], texts: list[str], name: str) -> None:
    # Case tells apart single letters and generated codes, such as aB3 and Ab3, but not names.
    sample = texts[:: len(texts) // 200 + 1]
    generated = sum(bool(_MIXED_CASE.fullmatch(text)) for text in sample) > max(
        0.3 * len(sample), 5
    )
    first_spelling: dict[str, object] = {}
    for label, text in zip(labels, texts, strict=True):
        key = text.removesuffix(".0")
        if key.isdigit():
            key = key.lstrip("0") or "0"
        elif len(key) > 1 and not generated:
            key = key.casefold()
        if (twin := first_spelling.setdefault(key, label)) is not label:
            warn(
                "twin-labels",
                f"The labels {twin!a} and {label!a} in {name!r} count as different groups.",
                "If they are one, give them one type and spelling, as with "
                '.astype(str).str.normalize("NFKC").str.strip().str.lower().',
                about=name,
            )
            return
