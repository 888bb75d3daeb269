"""A line of progress for long work, shown only where a person is watching."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 2.0
_WIDTH = 20


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share of the work done. Quick work shows nothing."""
    stream = sys.stderr
    start = time.monotonic()
    shown = ""
    watched = "ipykernel" in sys.modules or bool(stream and stream.isatty())

    def report(share: float) -> None:
        nonlocal shown
        if watched and time.monotonic() - start >= _PATIENCE:
            line = f"{label} [{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%}"
            if line != shown:
                print(f"\r{line}", end="", file=stream, flush=True)
            shown = line

    try:
        yield report
    finally:
        if shown:
            print(f"\r{' ' * len(shown)}\r", end="", file=stream, flush=True)
