"""What a method gives a report beside its test: its description, an estimate, and a strength."""

from __future__ import annotations

import math
from dataclasses import dataclass

from weakiv._display import strength_verdict


@dataclass(frozen=True)
class Nuisance:
    """What a test assumes of the endogenous regressors that it leaves free.

    Attributes
    ----------
    may_be_weak
        Whether they may be weakly identified.
    device, sources
        What allows that, as a noun phrase, and the keys of its citations.
    short_name
        That device in a word or two, if the test's name does not tell it.
    """

    may_be_weak: bool
    device: str = ""
    sources: tuple[str, ...] = ()
    short_name: str = ""


@dataclass(frozen=True)
class MethodDescription:
    """A test as one fit applies it to some targets.

    Attributes
    ----------
    name, label
        As in "the conditional Anderson-Rubin test", and its short form for a table.
    sources
        Keys in ``references.bib``.
    nuisance
        None if the test leaves no endogenous regressor free.
    assumes_constant_effect, allows_heterogeneity
        Whether its set misleads where effects are heterogeneous, or is designed for that.
    extension
        The part of it that is weakiv's own, as a noun phrase; empty if all of it is published.
    """

    name: str
    label: str
    sources: tuple[str, ...] = ()
    nuisance: Nuisance | None = None
    assumes_constant_effect: bool = False
    allows_heterogeneity: bool = False
    extension: str = ""


@dataclass(frozen=True)
class PointEstimate:
    """The estimate that goes with a set.

    Attributes
    ----------
    description, sources
        For an estimator other than the fit's own: how a paper ends "We estimate ... by", and the
        keys of its citations.
    """

    estimator: str
    value: float
    std_error: float
    description: str = ""
    sources: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class StrengthTest:
    """A test of the hypothesis that the instruments are weak.

    Attributes
    ----------
    name, stat
        The statistic.
    critical_value
        NaN if none is established.
    criterion
        What counts as weak, as a noun phrase: "a TSLS bias of 10%".
    source
        The key in ``references.bib`` of the criterion.
    is_computed
        Whether the critical value is computed, and may differ a little from the source's table.
    has_fixed_level
        Whether it is one published number, which does not follow the fit's level.
    """

    name: str
    stat: float
    critical_value: float
    source: str
    criterion: str = ""
    is_computed: bool = False
    has_fixed_level: bool = False

    @property
    def is_weak(self) -> bool:
        """Whether it leaves weak instruments possible."""
        return bool(self.stat < self.critical_value)

    @property
    def verdict(self) -> str:
        """What follows from it, as a clause."""
        if math.isnan(self.critical_value):
            return "no critical value is established"
        return strength_verdict(self.is_weak)

    def __repr__(self) -> str:
        figures = f"{self.name} {self.stat:.2f}"
        if not math.isnan(self.critical_value):
            figures += f", critical value {self.critical_value:.2f} for {self.criterion}"
        return f"{figures}: {self.verdict}"
