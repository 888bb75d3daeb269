"""What a user is warned of: recorded once, and read by both `warnings` and the summary."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from weakiv._errors import WeakIVWarning

_RECORD: ContextVar[Notes | None] = ContextVar("notes", default=None)
_OWN_FRAMES = ("weakiv", "functools", "contextlib")


class Notes:
    """The notes of one model or fit. A `quiet` record leaves the warning to its owner."""

    def __init__(self, inherited: Iterable[str] = (), quiet: bool = False) -> None:
        self._texts, self.quiet = dict.fromkeys(inherited), quiet

    def __iter__(self) -> Iterator[str]:
        return iter(tuple(self._texts))

    def add(self, text: str) -> None:
        if text not in self._texts:
            if not self.quiet:
                _issue(text)
            self._texts[text] = None

    @contextmanager
    def recording(self) -> Iterator[Notes]:
        """Make this the record that `warn` writes to."""
        token = _RECORD.set(self)
        try:
            yield self
        finally:
            _RECORD.reset(token)


def warn(text: str) -> None:
    """Warn, and note it in the record of the model or fit that is being made."""
    (_RECORD.get() or Notes()).add(text)


def _issue(text: str) -> None:
    """Issue a warning that points at the first caller outside the package."""
    depth, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _OWN_FRAMES:
        depth, frame = depth + 1, frame.f_back
    warnings.warn(text, WeakIVWarning, stacklevel=depth)
