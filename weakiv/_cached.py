"""A cached property that takes no lock."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.12's ``cached_property``. Two threads may both compute the same value.

        Earlier versions share one lock between all instances. Two reports, in two threads, could
        take two such locks in opposite orders and wait for ever.
        """

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


__all__ = ["cached_property"]
