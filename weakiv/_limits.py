"""Refusing a design that could not be held in memory, before it is built."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from weakiv._errors import NotAvailableError

MAX_COLUMNS = 10_000
_ASSUMED_MEMORY = 16e9
_ABSORB = (
    "If it is a fixed effect, pass it as absorb=... instead. If it is continuous, do not treat "
    "it as a category."
)
_FEWER_LEVELS = (
    "An instrument or endogenous regressor cannot be absorbed: pool its rarest levels, or fit "
    "parts of the data that share none of them, such as courts."
)


def check_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse `work`, the subject of a sentence, if it needs more bytes than the budget."""
    if needed > memory_budget():
        raise NotAvailableError(
            f"{work} would take about {needed / 1e9:.2g} GB of memory. {remedy}"
        )


def memory_budget() -> float:
    """Half of the memory that this process may still use, in bytes."""
    return min(_machine_memory(), _address_space_left()) / 2


@lru_cache(maxsize=1)
def _machine_memory() -> float:
    """The machine's memory, or the least limit of the control groups that hold the process."""
    total = _windows_memory() if sys.platform == "win32" else _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    groups = ["/"]
    with suppress(OSError):
        groups += [
            line.split(":", 2)[-1] for line in Path("/proc/self/cgroup").read_text().splitlines()
        ]
    for group in {folder for path in groups for folder in (Path(path), *Path(path).parents)}:
        for limit in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with suppress(ValueError, OSError):
                total = min(total, int(Path(f"/sys/fs/cgroup{limit}").read_text()))
    return total


def _windows_memory() -> float:
    import ctypes

    kilobytes = ctypes.c_ulonglong()
    with suppress(AttributeError, OSError):
        system = getattr(ctypes, "windll").kernel32  # noqa: B009  (only Windows has it)
        system.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
    return 1024 * kilobytes.value or _ASSUMED_MEMORY


def _address_space_left() -> float:
    """What ``ulimit -v`` and ``ulimit -d`` leave."""
    try:
        import resource
    except ImportError:  # Windows and browsers
        return math.inf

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
    nobs: int,
    widths: dict[str, int],
    dense: int = 0,
    remedy: str = _ABSORB,
    excluded: Collection[str] = (),
) -> None:
    """`widths` holds the number of columns of each term, and `dense` how many are held in full.

    The terms in `excluded` are not controls.
    """
    columns = sum(widths.values())
    needed = 8.0 * (2 * nobs * dense + 10 * columns**2)
    if columns > MAX_COLUMNS or needed > memory_budget() or columns >= max(nobs, 500):
        widest = max(widths, key=widths.__getitem__)
        raise ValueError(
            f"The design is too large: {columns:,} columns for {nobs:,} observations would take "
            "about "
            f"{needed / 1e9:.2g} GB of memory, and {widths[widest]:,} of them come from "
            f"{widest!r}. {_FEWER_LEVELS if widest in excluded else remedy}"
        )


def check_score_size(width: int) -> None:
    check_memory(
        8.0 * 4 * width**2,
        f"A robust covariance of {width:,} scores",
        "Pass the largest fixed effects as absorb=... instead of as dummies, or use "
        'method="jackknife" for many instruments.',
    )
