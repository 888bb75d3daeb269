"""Refusing a design that could not be held in memory, before it is built."""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from weakiv._errors import NotAvailableError

MAX_COLUMNS = 10_000
_ABSORB = (
    "If it is a fixed effect, pass it as absorb=... instead. If it is continuous, do not treat "
    "it as a category."
)


def memory_budget() -> float:
    """Half of the memory that this process may still use, in bytes."""
    return min(_machine_memory(), _address_space_left()) / 2


@lru_cache(maxsize=1)
def _machine_memory() -> float:
    """The machine's memory, or the least limit of the control groups that hold the process."""
    total = 16e9
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    groups = ["/"]
    with suppress(OSError):
        groups += [
            line.rpartition(":")[2] for line in Path("/proc/self/cgroup").read_text().splitlines()
        ]
    for group in {folder for path in groups for folder in (Path(path), *Path(path).parents)}:
        for limit in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with suppress(ValueError, OSError):
                total = min(total, int(Path(f"/sys/fs/cgroup{limit}").read_text()))
    return total


def _address_space_left() -> float:
    """What ``ulimit -v`` and ``ulimit -d`` leave."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for limit, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        allowed = resource.getrlimit(limit)[0]
        if allowed != resource.RLIM_INFINITY:
            used = 0
            with suppress(OSError):
                used = (
                    int(Path("/proc/self/statm").read_text().split()[field])
                    * resource.getpagesize()
                )
            left = min(left, allowed - used)
    return left


def check_design_size(
    nobs: int, widths: dict[str, int], dense: int = 0, remedy: str = _ABSORB
) -> None:
    """`widths` holds the number of columns of each term, and `dense` how many are held in full."""
    columns = sum(widths.values())
    needed = 8.0 * (2 * nobs * dense + 10 * columns**2)
    if columns > MAX_COLUMNS or needed > memory_budget() or columns >= max(nobs, 500):
        widest = max(widths, key=widths.__getitem__)
        raise ValueError(
            f"The design is too large: {columns:,} columns for {nobs:,} rows would take about "
            f"{needed / 1e9:.2g} GB of memory, and {widths[widest]:,} of them come from "
            f"{widest!r}. {remedy}"
        )


def check_score_size(width: int) -> None:
    needed = 8.0 * 4 * width**2
    if needed > memory_budget():
        raise NotAvailableError(
            f"A robust covariance of {width:,} scores would take about {needed / 1e9:.2g} GB of "
            "memory. Pass the largest fixed effects as absorb=... instead of as dummies, or "
            'use method="jackknife" for many instruments.'
        )
