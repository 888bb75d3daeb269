"""What a method gives a report beside its test: an estimate, and a measure of strength."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class PointEstimate:
    """The estimate that goes with a set.

    Attributes
    ----------
    preference, source
        Why a paper prefers it to TSLS, as a sentence's opening, and the key of its citation.
    """

    estimator: str
    value: float
    std_error: float
    preference: str = ""
    source: str = ""


@dataclass(frozen=True)
class StrengthTest:
    """A statistic and its critical value, which is NaN if none is established.

    Attributes
    ----------
    source
        Its key in ``references.bib``.
    guarantee
        What a statistic above the critical value indicates, as a clause; empty if nothing firm.
    """

    name: str
    stat: float
    critical_value: float
    source: str
    guarantee: str = ""

    @property
    def is_weak(self) -> bool:
        """Whether it leaves weak instruments possible."""
        return bool(self.stat < self.critical_value)
