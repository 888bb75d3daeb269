"""Labels that are probably not what they seem: blanks and near-duplicates."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn

_FEW_MARKS = 3
_MIXED_CASE = re.compile(r"\S*([a-z][A-Z]|\d[a-z]\S*[A-Z]|[A-Z]\S*\d[a-z])\S*")
_BLANK = re.compile(
    r"|\.[a-z]?|nan|<na>|#?n/a|null|#[a-z][a-z/0]*[!?]"
)  # the last are Excel's errors
# Stata's value labels often name the code 0 alone.
_WORDS_FOR_ZERO = ("none", "zero")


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
    texts = list(map(str, labels))
    joined = "|".join(["", *texts, ""])
    # One look at all of them shows that most sets of labels are already in their normal form.
    if not (joined.isascii() and joined.isprintable()) or any(
        gap in joined for gap in ("  ", "| ", " |")
    ):
        texts = list(map(_normalised, texts))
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
    n_numbers = sum(map(str.isdigit, texts)) + sum(text.endswith(".0") for text in texts)
    n_others = len(texts) - n_numbers
    among_numbers = n_others <= min(_FEW_MARKS, n_numbers / 2)
    for label, text in zip(labels, texts, strict=True):
        if len(text) > 4 and not among_numbers and text[0] != "#":
            continue
        # NA is a country and a continent, unless the other labels are numbers.
        is_stray = among_numbers or (text == "NA" and n_others == 1)
        is_number = text.isdigit() or text in _WORDS_FOR_ZERO
        if not is_number and (
            _BLANK.fullmatch(text.lower()) or (is_stray and not re.search(r"\d", text))
        ):
            warn(
                "blank-label",
                f"The label {label!r} in {name!r} looks like a missing value, but counts as a "
                "group of its own.",
                "If it is missing, replace it with None.",
                about=name,
            )


def _warn_of_twins(labels: list[object], texts: list[str], name: str) -> None:
    coarsest = {text.casefold().removesuffix(".0").lstrip("0") for text in texts}
    if len(coarsest) == len(texts):
        return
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
