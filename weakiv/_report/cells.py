"""Numbers as table cells."""

from __future__ import annotations

import math

from weakiv._sets import ConfidenceSet


class Figure(str):
    """A cell that holds numbers. Any other string is text, and is escaped as such."""


def number(value: float, decimals: int = 4) -> Figure:
    """`decimals` places, or more where that would leave under three significant digits."""
    if math.isnan(value):
        return Figure("")
    if value == 0 or math.isinf(value):
        return Figure(f"{value:.{decimals}f}")
    magnitude = math.floor(math.log10(abs(value)))
    if not -5 <= magnitude < 7:
        return Figure(f"{value:.3e}")
    return Figure(f"{value:.{max(min(decimals, 5 - magnitude), 2 - magnitude, 0)}f}")


def pvalue(value: float) -> Figure:
    if math.isnan(value):
        return Figure("")
    return Figure("<0.0001" if value < 1e-4 else f"{value:.4f}")


def interval(low: float, high: float) -> str:
    return "" if math.isnan(low) else confidence_set(ConfidenceSet([(low, high)]))


def confidence_set(found: ConfidenceSet | None) -> str:
    if found is None:
        return "n/a"
    return "empty" if found.is_empty else Figure(found)


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"
