"""What every test provides, and the inversion that they share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from weakiv._inference.inversion import scan_arcs
from weakiv._inference.laws import Law
from weakiv._inference.pencil import HALF_TURN, Pencil, on_circle
from weakiv._typing import Array, Intervals


@dataclass(frozen=True)
class Evaluation:
    """A statistic at several directions, with what its law conditions on."""

    stat: Array
    given: Array
    roots: Array

    @classmethod
    def unconditional(cls, stat: Array) -> Evaluation:
        return cls(stat, np.full(stat.size, np.inf), np.empty((stat.size, 0)))


@dataclass(frozen=True)
class Settings:
    """The choices of a fit that a procedure may need."""

    kind: str = "projection"
    tabulated: bool = False
    whiten: bool = True


class Procedure(ABC):
    """A test of the targets' coefficients."""

    pencil: Pencil
    law: Law

    @abstractmethod
    def evaluate(self, directions: Array) -> Evaluation: ...

    def margin(self, angles: Array, alpha: float) -> Array:
        found = self.evaluate(on_circle(angles))
        return self.law.margin(found.stat, found.given, alpha)

    def envelope(self, alpha: float) -> Intervals:
        """Arcs that hold every accepted angle."""
        return [(-HALF_TURN, HALF_TURN)]

    def landmarks(self) -> Array:
        """Angles that a scan must visit so as not to step over a narrow piece or gap."""
        return self.pencil.landmarks()

    def arcs(self, alpha: float) -> Intervals:
        """The angles that the test accepts, for a single target."""
        return scan_arcs(
            lambda angles: self.margin(angles, alpha), self.landmarks(), self.envelope(alpha)
        )

    def invert(self, alpha: float) -> Intervals:
        return self.pencil.betas(self.arcs(alpha))
