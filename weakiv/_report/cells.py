"""Numbers as table cells."""

from __future__ import annotations

import math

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


def verdict_in_prose(rejects: bool) -> str:
    return "rejects" if rejects else "does not reject"


def stars(value: float) -> str:
    return "*" * sum(value < alpha for alpha in (0.1, 0.05, 0.01))


def interval(low: float, high: float, digits: int | None = None) -> str:
    return "" if math.isnan(low) else confidence_set(ConfidenceSet([(low, high)]), digits)


def confidence_set(accepted: ConfidenceSet | None, digits: int | None = None) -> str:
    if accepted is None:
        return "n/a"
    if accepted.is_empty:
        return "empty"
    return Figure(format(accepted, "" if digits is None else f".{digits}f"))


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"
