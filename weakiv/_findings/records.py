"""What a fit has found about one target, as plain records. Reports lay these out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Protocol, TypeVar

import pandas as pd

from weakiv._cached import cached_property
from weakiv._caveats.record import Caveat
from weakiv._covariance.small_sample.correction import Reason, SmallSampleCorrection
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.records import MethodDescription, PointEstimate, StrengthTest
from weakiv._inference.methods.registry import AR
from weakiv._sets import ConfidenceSet

Refitted = TypeVar("Refitted", bound="Refittable")


class Refittable(Protocol):
    """A fit that can be had under other options."""

    def under(self: Refitted, **changes: str) -> Refitted: ...


@dataclass(frozen=True)
class Choice:
    """A method, and the options of `fit` under which to take it where they are not the user's."""

    method: Method = AR
    changes: Mapping[str, str] = field(default_factory=dict)

    def applied_to(self, fit: Refitted) -> Refitted:
        """The fit under those options."""
        return fit.under(**self.changes)

    @property
    def changes_covariance(self) -> bool:
        """Whether its standard errors are not the fit's own."""
        return "cov_type" in self.changes or "bandwidth" in self.changes


DEFAULT = Choice()


@dataclass(frozen=True)
class StandardErrors:
    """A covariance estimator, as a report describes it.

    Attributes
    ----------
    description, prose
        For a table, and as the end of "Standard errors ...". Both lack clusters and the bandwidth.
    cluster_names
        Empty if the clusters were given as values with no name.
    bandwidth
        That of a kernel over time.
    convention
        The value of ``debiased``; None for another package's fit.
    """

    description: str
    prose: str = ""
    sources: tuple[str, ...] = ()
    cluster_names: tuple[str, ...] = ()
    n_clusters: tuple[int, ...] = ()
    bandwidth: float | None = None
    convention: bool | str | None = None
    ignores_time: bool = False


@dataclass(frozen=True)
class SmallSample:
    """How a test allows for the size of the sample.

    Attributes
    ----------
    effective_count, units
        Such as 21.9 and "clusters". The count is NaN where a report gives none.
    reason
        Why the correction was applied; None if the user chose it, or there is none.
    is_needless
        Whether there is no correction because the sample is large.
    is_guarded
        Whether the test has a guard against skewed residuals.
    settings
        Anything that the correction sets otherwise than the standard errors do, in words.
    """

    correction: SmallSampleCorrection
    effective_count: float
    units: str
    reason: Reason | None = None
    is_needless: bool = False
    is_unreliable: bool = False
    is_guarded: bool = False
    settings: str = ""


@dataclass(frozen=True)
class RobustSet:
    """A confidence set that is robust to weak instruments, and how it was made.

    Attributes
    ----------
    pval
        For a zero coefficient; NaN if the method has none.
    small_sample
        None if the method follows no small-sample correction.
    extensions
        The parts of it that are weakiv's own, as noun phrases.
    warnings, shape
        The caveats of its test, and those on what it means that it is empty or unbounded.
    """

    target: str
    choice: Choice
    test: MethodDescription
    accepted: ConfidenceSet
    pval: float
    small_sample: SmallSample | None = None
    is_corrected: bool = False
    extensions: tuple[str, ...] = ()
    warnings: tuple[Caveat, ...] = ()
    shape: tuple[Caveat, ...] = ()

    @property
    def correction(self) -> SmallSampleCorrection | None:
        """The small-sample correction, if one was applied."""
        used = self.small_sample and self.small_sample.correction
        return used if used and used.is_correction else None


class Role(Enum):
    """Why a set is shown beside the recommended one."""

    PROJECTION = auto()
    HETEROGENEOUS_EFFECTS = auto()
    CONSTANT_EFFECT = auto()
    SECOND_OPINION = auto()
    ASYMPTOTIC = auto()
    AS_FITTED = auto()


@dataclass(frozen=True)
class OtherSet:
    """A set beside the recommended one. `key` names it in `Recommendation.beside`."""

    role: Role
    key: str
    shown: RobustSet


@dataclass(frozen=True)
class Findings:
    """What a paper should say of one target. It depends on the fit's inputs alone.

    Attributes
    ----------
    choice, lead
        The test to report, and its set. If none can be trusted, `lead` is None.
    estimate, wald
        The estimate that goes with the set, and its Wald interval.
    tsls, standard_errors
        The fit's own estimator, under the covariance of `choice`, and that covariance.
    rejects_restrictions
        Whether the rule found that the overidentifying restrictions are rejected.
    caveats
        Those of the sample, the covariance and these figures, and no others.
    find_other_sets
        Computes `other_sets`, which can be expensive.
    """

    target: str
    is_coefficient: bool
    choice: Choice
    lead: RobustSet | None
    estimate: PointEstimate
    wald: tuple[float, float]
    tsls: PointEstimate
    standard_errors: StandardErrors
    strength: StrengthTest | None
    rejects_restrictions: bool
    caveats: tuple[Caveat, ...]
    find_other_sets: Callable[[], Sequence[OtherSet]]

    @cached_property
    def other_sets(self) -> Sequence[OtherSet]:
        """The sets that the rule shows beside the recommended one."""
        return self.find_other_sets()

    @property
    def may_be_weak(self) -> bool:
        """Whether the test of strength leaves weak instruments possible."""
        return self.strength is not None and self.strength.is_weak

    @property
    def is_unreliable(self) -> bool:
        """Whether the sample is too small even for the corrected test."""
        return bool(self.lead and self.lead.small_sample and self.lead.small_sample.is_unreliable)

    @property
    def rejects_model(self) -> bool:
        """Whether the overidentifying restrictions are rejected, and the set assumes them."""
        return self.rejects_restrictions and not self.choice.method.allows_heterogeneity


@dataclass(frozen=True)
class Coefficients:
    """The frame of ``to_frame``, those of its sets that exist, and the warnings about both.

    `found` has the findings of the rows whose estimate goes with their set, as under "auto".
    """

    frame: pd.DataFrame
    sets: dict[str, RobustSet] = field(default_factory=dict)
    warnings: tuple[Caveat, ...] = ()
    found: dict[str, Findings] = field(default_factory=dict)


@dataclass(frozen=True)
class Statistic:
    """A figure about the instruments, which every report can show.

    Attributes
    ----------
    key
        Its entry in the ``stats`` of `compare`.
    regressor
        The endogenous regressor that it is for, if there is one for each.
    meaning
        A few words for the summary.
    extension
        Its name as a noun phrase, if it is weakiv's own.
    """

    key: str
    label: str
    value: float | ConfidenceSet
    regressor: str = ""
    meaning: str = ""
    extension: str = ""


@dataclass(frozen=True)
class NullTest:
    """The robust test of a fit's own hypothesis, where that is joint or not a zero."""

    null: str
    test: MethodDescription
    pval: float
    reject: bool
    extensions: tuple[str, ...]
