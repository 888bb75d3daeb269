"""What stands in for rows, and for whatever grows with them, in a result that has none."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

from weakiv._errors import NotAvailableError


@dataclass(frozen=True)
class NoRows:
    """Every use of it is refused. `why` ends the error's sentence."""

    why: str = "which remove_data() has dropped. Fit the model again."
    partitioned = False

    def require_in_memory(self, purpose: str = "This result") -> NoReturn:
        raise NotAvailableError(f"{purpose} needs the observations, {self.why}")

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        self.require_in_memory()

    __array__ = __call__ = __getitem__ = __iter__ = __len__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # pickle and copy look for optional hooks
            raise AttributeError(name)
        self.require_in_memory()
