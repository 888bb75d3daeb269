"""What stands in for row-sized parts once a result has dropped its data."""

from __future__ import annotations

from typing import NoReturn

from weakiv._errors import rows_removed


class RemovedPart:
    """Every use of it is refused."""

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # pickle and copy look for optional hooks
            raise AttributeError(name)
        raise rows_removed("This result")
