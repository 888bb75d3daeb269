"""What to report for one target, why, and with which caveats. Every report renders this."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, cast

from weakiv._caveats.record import Caveat, collecting
from weakiv._covariance.base import AUTO
from weakiv._covariance.small_sample.correction import Adequacy
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.rule import (
    DEFAULT,
    Choice,
    Companion,
    Ruling,
    as_asked,
    recommend,
    suits_jackknife,
)
from weakiv._findings.sets import RobustSet, robust_set, set_if_any
from weakiv._findings.strength_test import strength_test
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.records import PointEstimate, StrengthTest
from weakiv._inference.methods.registry import AR, find_method
from weakiv._inference.specification import SpecificationTest
from weakiv._typing import Default

UNSPECIFIED = cast("Literal['ar']", Default(AR.name))


@dataclass(frozen=True)
class Findings:
    """What a paper should say of one target. It depends on the fit's inputs alone.

    Attributes
    ----------
    ruling, choice, lead
        What the rule says, the test to report, and its set. If none can be trusted, `lead` is
        None, `choice` is the default, and `obstacle` may say why.
    tsls, estimate
        TSLS under the choice's covariance, and the estimate that goes with the set.
    rough_size, second_opinion
        What the data amount to, if that is so little that no correction is sure, and another
        correction to try.
    notes
        The warnings about the sample, the covariance and these figures, and no others.
    """

    target: str
    ruling: Ruling
    choice: Choice
    lead: RobustSet | None
    obstacle: str
    tsls: PointEstimate
    estimate: PointEstimate
    strength: StrengthTest | None
    rough_size: str
    second_opinion: Choice | None
    overidentification: SpecificationTest | None
    notes: tuple[Caveat, ...]

    @property
    def readers_notes(self) -> tuple[Caveat, ...]:
        """`notes`, less those of a guard that left the set as it was."""
        idle = self.lead.idle_notes if self.lead else ()
        return tuple(note for note in self.notes if note not in idle)

    @property
    def may_be_weak(self) -> bool:
        return self.strength is not None and self.strength.is_weak

    @property
    def rejects_model(self) -> bool:
        """Whether the instruments disagree, and the set does not allow for that."""
        return bool(self.ruling.disagreement) and not self.choice.method.allows_heterogeneity


def findings(own: Fit, name: str, method: str = AUTO, preferred: Method = AR) -> Findings:
    """Those of the rule, or else those of the named `method` under the fit's own options."""
    names = (name,)
    if is_auto(method):
        ruling = recommend(own, names, preferred)
    else:
        ruling = as_asked(own, names, Choice(find_method(method)))
    choice = ruling.choice or DEFAULT
    fit = choice.applied_to(own)
    lead = (
        set_if_any(own, name, ruling.choice) if is_auto(method) else robust_set(own, name, choice)
    )
    rests_on_moments = lead is not None and choice.method.uses_correction
    with collecting() as notes:
        notes.issue(*(lead.notes if lead else ()))
        conventional = fit.estimates(names)
        tsls = PointEstimate(
            fit.covariance.estimator, conventional.params[name], conventional.std_errors[name]
        )
        estimate = choice.method.estimate(fit.tester) or tsls
        strength = strength_test(fit, choice.method)
        is_tested = rests_on_moments or (lead is not None and not fit.has_many_instruments)
        overidentification = _overidentification(fit) if is_tested else None
    own.tester.issued.issue(*(lead.notes if lead and not choice.changes else ()))

    with collecting():
        adequacy = fit.adequacy(names) if rests_on_moments else Adequacy()
        size = (
            fit.covariance.amounts_to(fit.tester.positions(names)) if adequacy.is_unreliable else ""
        )
        obstacle = "" if lead else _obstacle(own, name)
    other = adequacy.second_opinion
    return Findings(
        target=name,
        ruling=ruling,
        choice=choice,
        lead=lead,
        obstacle=obstacle,
        tsls=tsls,
        estimate=estimate,
        strength=strength,
        rough_size=size,
        second_opinion=Choice(AR, {**choice.changes, **other}) if other else None,
        overidentification=overidentification,
        notes=tuple(dict.fromkeys([*fit.notes, *notes])),
    )


def is_auto(method: object) -> bool:
    return isinstance(method, str) and method == AUTO


def resolve(fit: Fit, names: Names, method: str) -> Choice:
    """The named method under the fit's own options, or the rule's choice for "auto"."""
    if not is_auto(method):
        return Choice(find_method(method))
    if (choice := recommend(fit, names).choice) is None:
        raise NotAvailableError(why_nothing_is_recommended(fit, names[0]))
    return choice


def why_nothing_is_recommended(fit: Fit, name: str) -> str:
    obstacle = _obstacle(fit, name)
    reason = f": {obstacle}" if obstacle else ""
    return f"No test of {name} can be recommended{reason}. Name a method, or see summary()."


def companions(fit: Fit, found: Findings) -> list[tuple[Companion, RobustSet]]:
    """Those of the sets to show beside the recommended one that exist."""
    pairs = ((one, set_if_any(fit, found.target, one.choice)) for one in found.ruling.beside)
    return [(one, shown) for one, shown in pairs if shown]


def _overidentification(fit: Fit) -> SpecificationTest | None:
    with suppress(NotAvailableError):
        return fit.adjusted_overid_test
    return None


def _obstacle(fit: Fit, name: str) -> str:
    if fit.shares_shocks:
        return "the units share their instruments, and the dates are too few to allow for that"
    if suits_jackknife(fit, (name,)):
        with collecting(), suppress(NotAvailableError, ConvergenceError):
            return (
                f"{fit.jackknife.n_dropped:,} of {fit.sample.nobs:,} rows have leverage one, so "
                "the instruments are too many for the rows, and fewer should be chosen without "
                "looking at these data"
            )
    return ""


def why_homoskedasticity_is_untested(fit: Fit) -> str:
    """A sentence, or nothing if it was tested or is not assumed."""
    try:
        if fit.covariance.homoskedastic and math.isnan(fit.heteroskedasticity_pval):
            return "There are too many columns or levels for the rows."
    except NotAvailableError as error:
        return str(error)
    return ""
