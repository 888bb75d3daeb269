"""The sentences with which a summary ends."""

from __future__ import annotations

from collections.abc import Iterator

from weakiv._findings.findings import Findings, why_homoskedasticity_is_untested
from weakiv._findings.rule import DEFAULT, Choice, rejects_homoskedasticity
from weakiv._findings.sets import RobustSet, set_if_any
from weakiv._fit.fit import Fit
from weakiv._report import cells


def heteroskedasticity_remarks(fit: Fit, digits: int | None) -> list[str]:
    """If the residuals reject homoskedasticity, the remark shows the robust set."""
    if reason := why_homoskedasticity_is_untested(fit):
        return [f"Homoskedasticity was not tested. {reason}"]
    if not rejects_homoskedasticity(fit):
        return []
    pval = cells.p_equals(fit.heteroskedasticity_pval)
    remark = f'The residuals reject homoskedasticity ({pval}): use cov_type="robust".'
    if not fit.scores_are_cheap:
        return [remark]
    if (robust := set_if_any(fit.robust, fit.targets[0], DEFAULT)) is None:
        return [f"{remark} It has no {DEFAULT.method.label} set on these data."]
    subject = f"{cells.percent(1 - fit.alpha)} {robust.label} set for {robust.target}"
    return [f"{remark} Its {subject} is {cells.confidence_set(robust.accepted, digits)}."]


def under_options(choice: Choice) -> str:
    """Such as ' under cov_type="robust"'; nothing if the choice keeps the user's options."""
    changes = ", ".join(f'{name}="{value}"' for name, value in choice.changes.items())
    return f" under {changes}" if changes else ""


def advise(fit: Fit, found: Findings, digits: int | None) -> str:
    """A few plain sentences on what to report. `found` is for the fit's first target."""
    coverage = cells.percent(1 - fit.alpha)
    lead = found.lead
    if lead is None and found.obstacle:
        return (
            f"Report no set or estimate from this fit: {found.obstacle}. Use fewer, chosen "
            "without looking at these data."
        )
    if lead is None:
        return (
            "Report no Wald interval as if it were robust to weak instruments: no robust test is "
            "shown for this fit."
        )
    figures = []
    if not found.estimate.preference:
        figures.append(f"the {found.estimate.estimator} estimate")
    if found.strength is not None:
        owner = "that fit's" if "cov_type" in found.choice.changes else "the"
        figures.append(f"{owner} {found.strength.name}")
    beside = " and ".join(figures) or "its standard error"
    under = under_options(found.choice)
    if len(fit.targets) > 1:
        joint = f"the joint {DEFAULT.method.label} test{under}"
        return f"Report {joint}, and each coefficient's {coverage} set with {beside}."
    subject = f"the {coverage} {lead.label} set for {found.target}{under}"
    report = f"Report {found.estimate.estimator} and" if found.estimate.preference else "Report"
    opening = f"{report} {subject}, {cells.confidence_set(lead.accepted, digits)}, with {beside}."
    if lead.accepted.is_empty:
        beside = beside if lead.method.if_empty else "the overidentification test"
        opening = f"{report} that {subject} is empty, with {beside}."
    return " ".join([opening, *_caveats(found, lead, digits)])


def _caveats(found: Findings, lead: RobustSet, digits: int | None) -> Iterator[str]:
    if found.estimate.preference:
        yield f"{found.estimate.preference}."
    if second := found.second_opinion:
        yield (
            f'The sample is small for any form, so give the set under small_sample="'
            f'{second.form.name}" too: {cells.confidence_set(second.accepted, digits)}.'
        )
    elif found.rough_size:
        yield "The sample is small for any test, so say that the set is rough."
    elif lead.accepted.is_empty and not lead.method.if_empty:
        yield "The data reject the model."
    elif found.ar_set and found.ar_set.accepted.is_empty:
        yield (
            f"Say too that the {found.ar_set.label} set is empty: the instruments disagree, and "
            f"{lead.label} assumes that they do not."
        )
    if found.rough_size or not lead.accepted.is_bounded:
        yield "Do not rely on the Wald interval."
    elif found.may_be_weak and not lead.accepted.is_empty:
        yield "The instruments may be weak, so do not rely on the Wald interval."


def conditional_remark(fit: Fit, shown: bool) -> str:
    """What the conditional test is, for a robust fit with other endogenous regressors."""
    origin = "It is weakiv's own test, and has not been refereed."
    if fit.tester.critical_values == "conditional":
        return f"The conditional test allows the other regressors to be weakly identified. {origin}"
    if shown:
        return (
            "The AR set uses projection, which is published but cautious. The conditional set "
            '(critical_values="conditional") lies within it, and also allows weak instruments. '
            f"{origin}"
        )
    if fit.offers_conditional(fit.targets):
        return f'critical_values="conditional" allows that too, with more power. {origin}'
    return ""
