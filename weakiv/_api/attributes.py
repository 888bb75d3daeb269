"""Attributes that a result may lack."""

from __future__ import annotations

from typing import TYPE_CHECKING

from weakiv._errors import AbsentAttributeError, NotAvailableError


class MayLackAttributes:
    """A property that does not exist for the model counts as absent, so ``hasattr`` is false.

    Its error is still a `NotAvailableError`, with the reason. Any other error passes through.
    """

    def _forwarded(self, name: str) -> object:
        """An attribute that the class does not define."""
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    if not TYPE_CHECKING:  # a checker would take every name for an attribute

        def __getattribute__(self, name: str) -> object:
            find = super().__getattribute__
            try:
                is_own = name.startswith("_") or hasattr(type(self), name) or name in vars(self)
                return find(name) if is_own else self._forwarded(name)
            except NotAvailableError as error:
                raise AbsentAttributeError(str(error)) from error
