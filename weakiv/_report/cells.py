"""Numbers as table cells."""

from __future__ import annotations

import math
from collections.abc import Sequence

from weakiv._sets import ConfidenceSet, unsigned_zero


class Figure(str):
    """A cell that holds numbers. Any other string is text, and is escaped as such."""


def number(value: float, decimals: int = 4, digits: int | None = None) -> Figure:
    """`decimals` places, or more where that would leave under three significant digits.

    `digits` fixes the number of places.
    """
    if math.isnan(value):
        return Figure("")
    if digits is not None or value == 0 or math.isinf(value):
        return Figure(unsigned_zero(f"{value:.{decimals if digits is None else digits}f}"))
    magnitude = math.floor(math.log10(abs(value)))
    if not -5 <= magnitude < 7:
        return Figure(f"{value:.3e}")
    return Figure(f"{value:.{max(min(decimals, 5 - magnitude), 2 - magnitude, 0)}f}")


def in_parentheses(cell: Figure) -> Figure:
    return Figure(f"({cell})" if cell else "")


def pvalue(value: float, digits: int | None = None) -> Figure:
    if math.isnan(value):
        return Figure("")
    places = 4 if digits is None else max(digits, 3)
    return Figure(f"<{10**-places:.{places}f}" if value < 10**-places else f"{value:.{places}f}")


def p_equals(value: float) -> str:
    shown = pvalue(value)
    return f"p{shown}" if shown.startswith("<") else f"p={shown}"


def p_in_prose(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def verdict_in_prose(rejects: bool) -> str:
    return "rejects" if rejects else "does not reject"


def stars(value: float) -> str:
    return "*" * sum(value < alpha for alpha in (0.1, 0.05, 0.01))


def interval(low: float, high: float, digits: int | None = None) -> str:
    return "" if math.isnan(low) else confidence_set(ConfidenceSet([(low, high)]), digits)


def confidence_set(accepted: ConfidenceSet | None, digits: int | None = None) -> str:
    if accepted is None:
        return "n/a"
    return (
        "empty"
        if accepted.is_empty
        else Figure(format(accepted, "" if digits is None else f".{digits}f"))
    )


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def in_words(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
