"""A bar for long loops, shown after a delay and only where a person is watching."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Item = TypeVar("Item")
_DELAY = 2.0


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share of the work done."""
    shown_from = time.monotonic() + _DELAY
    bar = None

    def report(share: float) -> None:
        nonlocal bar
        if time.monotonic() < shown_from:
            return
        with suppress(Exception):  # stderr may be any object, and must never stop a computation
            if bar is None and _is_watched():
                bar = _new_bar(label, share)
            if bar is not None:
                bar.update(share - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            with suppress(Exception):
                bar.close()


def counted(items: Collection[Item], label: str) -> Iterator[Item]:
    """The items, with a bar for the loop over them."""
    with progress(label) as report:
        for done, item in enumerate(items):
            report(done / len(items))
            yield item


def _is_watched() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()


def _new_bar(label: str, share: float) -> Any:
    from tqdm import tqdm

    # By default tqdm starts a thread to watch its bars, and takes a lock between processes.
    unthreaded: Any = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
    layout = "{l_bar}{bar}| {remaining} left"
    return unthreaded(desc=label, total=1.0, initial=share, leave=False, bar_format=layout)
