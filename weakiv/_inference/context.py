"""All that a method may know of a fit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from weakiv._covariance.base import Covariance
from weakiv._covariance.small_sample.correction import CalibratedMoments
from weakiv._moments.reduced_form import Targets
from weakiv._typing import Array, Matrix

Result = TypeVar("Result")


@dataclass(frozen=True)
class RawColumns:
    """The kept rows as the user gave them, for a method that needs more than sums.

    Attributes
    ----------
    controls, instruments
        Dense or sparse matrices, side by side. The controls include the absorbed effects.
    outcomes
        n by (m + 1): the m endogenous regressors, then y.
    """

    controls: Sequence[Matrix]
    instruments: Sequence[Matrix]
    outcomes: Array
    weights: Array | None


class FitContext(Protocol):
    """A fit's covariance and options, and its memory of what methods have computed."""

    covariance: Covariance
    critical_values: str
    tabulated: bool

    def raw_columns(self, purpose: str) -> RawColumns:
        """The rows, or an error that starts with `purpose`."""

    def variants(self, targets: Targets) -> Sequence[CalibratedMoments]:
        """The moments that test these targets. It warns if the sample is small."""

    def once(self, key: Hashable, compute: Callable[[], Result], stays: bool = False) -> Result:
        """`compute()`, remembered with its notes. `stays` promises that it holds no row."""
