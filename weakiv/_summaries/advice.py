"""The sentences with which a summary ends."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from weakiv._findings.findings import Findings, companions, why_homoskedasticity_is_untested
from weakiv._findings.rule import DEFAULT, Choice, rejects_homoskedasticity
from weakiv._findings.sets import RobustSet, set_if_any
from weakiv._fit.fit import Fit
from weakiv._report import cells
from weakiv._summaries.qualifications import qualifications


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


def as_arguments(options: Mapping[str, str]) -> str:
    """Options as a user would type them."""
    return ", ".join(f'{name}="{value}"' for name, value in options.items())


def under_options(choice: Choice) -> str:
    """Such as ' under cov_type="robust"'. A set's label already tells its critical values."""
    others = {name: value for name, value in choice.changes.items() if name != "critical_values"}
    return f" under {as_arguments(others)}" if others else ""


def advise(fit: Fit, found: Findings, digits: int | None) -> str:
    """A few plain sentences on what to report. `found` is for the fit's first target."""
    lead = found.lead
    if lead is None and found.obstacle:
        return f"Report no set or estimate from this fit: {found.obstacle}."
    if lead is None:
        return (
            "Report no Wald interval as if it were robust to weak instruments: no robust test is "
            "shown for this fit."
        )
    if len(fit.targets) > 1:
        return (
            'Report the joint test and the sets that method="auto" gives, as in write_up(), with '
            f"{_figures(found)}."
        )
    function = "fit" if fit.sample.has_rows else "from_estimates"
    changes = found.choice.changes
    refit = f"{function}(..., {as_arguments(changes)})." if changes else ""
    call = f'{refit}conf_set("{found.target}", method="{lead.method.name}")'
    sentences = [_opening(fit, found, lead, digits), *_caveats(fit, found, lead, digits)]
    return " ".join([*sentences, f"The call is {call}."])


def _figures(found: Findings) -> str:
    """What goes with the set, as in "the TSLS estimate and the effective F"."""
    figures = [] if found.estimate.preference else [f"the {found.estimate.estimator} estimate"]
    if found.strength is not None:
        owner = "that fit's" if "cov_type" in found.choice.changes else "the"
        figures.append(f"{owner} {found.strength.name}")
    return " and ".join(figures) or "its standard error"


def _opening(fit: Fit, found: Findings, lead: RobustSet, digits: int | None) -> str:
    coverage = cells.percent(1 - fit.alpha)
    subject = f"the {coverage} {lead.label} set for {found.target}{under_options(found.choice)}"
    shown = cells.confidence_set(lead.accepted, digits)
    if lead.accepted.is_empty:
        return f"Report that {subject} is empty, with the overidentification test."
    if found.rejects_model:
        return f"Report that the data reject the model, although {subject} is {shown}."
    estimator = f"{found.estimate.estimator} and " if found.estimate.preference else ""
    return f"Report {estimator}{subject}, {shown}, with {_figures(found)}."


def _caveats(fit: Fit, found: Findings, lead: RobustSet, digits: int | None) -> Iterator[str]:
    if found.estimate.preference:
        yield f"{found.estimate.preference}."
    yield from qualifications(found)
    if lead.method.assumes_constant_effect and not found.rejects_model:
        yield f"{lead.label} assumes one effect for all."
    for companion, shown in companions(fit, found):
        accepted = cells.confidence_set(shown.accepted, digits)
        yield f"Give beside it the {companion.label} set, {companion.role}: {accepted}."
    if second := set_if_any(fit, found.target, found.second_opinion):
        yield (
            f'The sample is small for any form, so give the set under small_sample="'
            f'{second.form.name}" too: {cells.confidence_set(second.accepted, digits)}.'
        )
    elif found.rough_size:
        yield "The sample is small for any test, so say that the set is rough."
    elif lead.accepted.is_empty and not found.rejects_model:
        yield "The data reject the model."
    if found.rough_size or not lead.accepted.is_bounded:
        yield "Do not rely on the Wald interval."
    elif found.may_be_weak and not lead.accepted.is_empty:
        yield "The instruments may be weak, so do not rely on the Wald interval."


def conditional_remark(fit: Fit, shown: bool) -> str:
    """What the conditional test is, for a robust fit with other endogenous regressors."""
    origin = "It is weakiv's own test, and has not been refereed."
    if fit.tester.critical_values == "conditional":
        return f"The conditional test allows the other regressors to be weakly identified. {origin}"
    if shown and fit.tester.critical_values != "projection":
        return f"The conditional set allows the other regressors to be weakly identified. {origin}"
    if shown:
        return (
            "The AR set uses projection, which is published but cautious. The conditional set "
            '(critical_values="conditional") lies within it, and also allows weak instruments. '
            f"{origin}"
        )
    if fit.offers_conditional(fit.targets):
        return f'critical_values="conditional" allows that too, with more power. {origin}'
    return ""
