"""What to report for one target, why, and with which caveats. Every report renders this."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.rule import DEFAULT, Choice, recommend, suits_jackknife
from weakiv._findings.sets import RobustSet, robust_set, set_if_any
from weakiv._findings.strength_test import strength_test
from weakiv._fit.fit import Fit
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.records import PointEstimate, StrengthTest
from weakiv._inference.methods.registry import AR, find_method
from weakiv._inference.specification import SpecificationTest
from weakiv._notes import Note, collecting

AUTO = "auto"


@dataclass(frozen=True)
class Findings:
    """What a paper should say of one target. It depends on the fit's inputs alone.

    Attributes
    ----------
    choice, lead
        The test to report, and its set. If none can be trusted, `lead` is None and `obstacle`
        may say why.
    tsls, estimate
        TSLS under the choice's covariance, and the estimate that goes with the set.
    rough_size
        What the data amount to, if that is so little that no correction is sure.
    second_opinion
        The set under another correction, in that case.
    ar_set
        The Anderson-Rubin set, if `lead` assumes that the instruments agree.
    own_set
        That of the user's own fit, if `choice` changes its options.
    notes
        The warnings about the sample, the covariance and these figures, and no others.
    """

    target: str
    choice: Choice
    lead: RobustSet | None
    obstacle: str
    tsls: PointEstimate
    estimate: PointEstimate
    strength: StrengthTest | None
    rough_size: str
    second_opinion: RobustSet | None
    ar_set: RobustSet | None
    own_set: RobustSet | None
    overidentification: SpecificationTest | None
    notes: tuple[Note, ...]

    @property
    def may_be_weak(self) -> bool:
        return self.strength is not None and self.strength.is_weak


def findings(own: Fit, name: str, method: str = AUTO, preferred: Method = AR) -> Findings:
    """Those of the rule, or else those of the named `method` under the fit's own options."""
    names = (name,)
    chosen = recommend(own, names, preferred) if method == AUTO else Choice(find_method(method))
    choice = chosen or DEFAULT
    fit = choice.applied_to(own)
    lead = None if chosen is None else robust_set(own, name, chosen)
    rests_on_moments = lead is not None and choice.method.uses_correction
    with collecting() as notes:
        notes.issue(*(lead.notes if lead else ()))
        conventional = fit.estimates(names)
        tsls = PointEstimate("TSLS", conventional.params[name], conventional.std_errors[name])
        estimate = choice.method.estimate(fit.tester) or tsls
        strength = strength_test(fit, choice.method)
        overidentification = _overidentification(fit) if rests_on_moments else None
    own.tester.issued.issue(*(() if choice.changes else notes))

    rough_size = ""
    second_opinion = None
    with collecting():
        if rests_on_moments and (adequacy := fit.adequacy(names)).is_rough:
            rough_size = fit.covariance.amounts_to(fit.tester.positions(names))
            if adequacy.second_opinion:
                other = Choice(AR, {**choice.changes, **adequacy.second_opinion})
                second_opinion = set_if_any(own, name, other)
        obstacle = "" if lead else _obstacle(own, name)
    ar_choice = Choice(AR, choice.changes) if choice.method.assumes_agreement else None
    return Findings(
        target=name,
        choice=choice,
        lead=lead,
        obstacle=obstacle,
        tsls=tsls,
        estimate=estimate,
        strength=strength,
        rough_size=rough_size,
        second_opinion=second_opinion,
        ar_set=set_if_any(own, name, ar_choice),
        own_set=set_if_any(own, name, DEFAULT if choice.changes else None),
        overidentification=overidentification,
        notes=tuple(dict.fromkeys([*fit.notes, *notes])),
    )


def _overidentification(fit: Fit) -> SpecificationTest | None:
    with suppress(NotAvailableError):
        return fit.overidentification
    return None


def _obstacle(fit: Fit, name: str) -> str:
    if suits_jackknife(fit, (name,)):
        with suppress(NotAvailableError, ConvergenceError):
            return (
                f"{fit.jackknife.n_dropped:,} of {fit.sample.nobs:,} rows have leverage one, so "
                "the instruments are too many for the rows"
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
