"""Refusing a design that could not be held in memory, before it is built."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from weakiv._errors import NotAvailableError

MAX_COLUMNS = 10_000
_ABSORB = (
    "If it is a fixed effect, pass it as absorb=... instead. If it is continuous, do not treat "
    "it as a category."
)


@lru_cache(maxsize=1)
def memory_budget() -> float:
    """Half of the machine's memory, or of its container's, in bytes."""
    total = 16e9
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total / 2


def check_design_size(nobs: int, widths: dict[str, int], dense: int = 0) -> None:
    """`widths` holds the number of columns of each term, and `dense` how many are held in full."""
    columns = sum(widths.values())
    needed = 8.0 * (2 * nobs * dense + 10 * columns**2)
    if columns > MAX_COLUMNS or needed > memory_budget() or columns >= max(nobs, 500):
        widest = max(widths, key=widths.__getitem__)
        raise ValueError(
            f"The design is too large: {columns:,} columns for {nobs:,} rows would take about "
            f"{needed / 1e9:.2g} GB of memory, and {widths[widest]:,} of them come from "
            f"{widest!r}. {_ABSORB}"
        )


def check_score_size(width: int) -> None:
    needed = 8.0 * 4 * width**2
    if needed > memory_budget():
        raise NotAvailableError(
            f"A robust covariance of {width:,} scores would take about {needed / 1e9:.2g} GB of "
            "memory. Pass the largest fixed effects as absorb=... instead of as dummies, or "
            'use method="jackknife" for many instruments.'
        )
