"""All that a method may know of a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from weakiv._covariance.base import Covariance
from weakiv._covariance.form import Form, Variant
from weakiv._moments.reduced_form import Targets
from weakiv._notes import Notes
from weakiv._typing import Array, Matrix

Result = TypeVar("Result")
# Each holds a copy of the scores' covariance, so only this many are kept.
_REMEMBERED_TARGETS = 16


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


@dataclass(frozen=True, eq=False)
class Setup:
    """A fit's covariance and options, with what its methods have computed from them so far.

    Attributes
    ----------
    raw_columns
        Gives the rows, or refuses with an error that starts with its argument.
    method_options
        The options of methods that the user gave to `fit`.
    """

    covariance: Covariance
    critical_values: str
    tabulated: bool
    notes: Notes
    raw_columns: Callable[[str], RawColumns]
    method_options: Mapping[str, object] = field(default_factory=dict)
    _variants: dict[Targets, Sequence[Variant]] = field(default_factory=dict, init=False)
    _computed: dict[Callable[[Setup], object], Any] = field(default_factory=dict, init=False)
    stays = ("covariance", "notes", "_variants", "_computed")

    def form(self, targets: Targets) -> Form:
        """The small-sample form in use for these targets."""
        return self.covariance.form(targets)

    def variants(self, targets: Targets) -> Sequence[Variant]:
        """The moments that test these targets. The first call warns if the sample is small."""
        if targets not in self._variants:
            if len(self._variants) >= _REMEMBERED_TARGETS:
                self._variants.clear()
            form = self.form(targets)
            with self.notes.recording():
                variants = self.covariance.variants(targets, form)
                self.covariance.adequacy(targets, form)
            self._variants[targets] = variants
        return self._variants[targets]

    def once(self, compute: Callable[[Setup], Result]) -> Result:
        """`compute(self)`, which is run on first use only."""
        if compute not in self._computed:
            with self.notes.recording():
                self._computed[compute] = compute(self)
        return self._computed[compute]
