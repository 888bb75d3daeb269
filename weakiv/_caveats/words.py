"""Counts and lists in plain English."""

from __future__ import annotations

from collections.abc import Sequence


def plural(count: int, noun: str) -> str:
    """Such as "1 instrument" or "1,200 observations"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_words(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def effective_size(count: float, units: str) -> str:
    """Such as "21.9 effective clusters". `units` is a plural noun."""
    if count < 1:  # only overlapping periods can do that
        return f"less than one effective {units[:-1]}"
    return f"{count:.1f} effective {units}" if count < 100 else f"{count:,.0f} effective {units}"


def p_in_prose(pval: float, alpha: float = 0.05) -> str:
    """Such as "p = 0.041", with more digits where three would hide its side of `alpha`."""
    if pval < 0.001:
        return "p < 0.001"
    digits = next((n for n in range(3, 7) if round(pval, n) != alpha), 3)
    return f"p = {pval:.{digits}f}"
