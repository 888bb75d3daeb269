"""The sentences with which a summary ends."""

from __future__ import annotations

import math
from contextlib import suppress

from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.rule import (
    Recommendation,
    is_conditional,
    is_rough,
    rejects_homoskedasticity,
    second_opinion,
    to_report,
)
from weakiv._findings.strength_test import strength_test
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import find_method
from weakiv._report import cells


def heteroskedasticity_remarks(fit: Fit, digits: int | None) -> list[str]:
    """If the residuals reject homoskedasticity, the remark shows the robust set."""
    if not fit.covariance.homoskedastic:
        return []
    try:
        pval = fit.heteroskedasticity_pval
    except NotAvailableError as error:
        return [f"Homoskedasticity was not tested. {error}"]
    if math.isnan(pval):
        return [
            "Homoskedasticity was not tested: there are too many columns or levels for the rows."
        ]
    if not rejects_homoskedasticity(fit):
        return []
    name = fit.targets[0]
    note = f'The residuals reject homoskedasticity ({cells.p_equals(pval)}): use cov_type="robust".'
    try:
        if fit.scores_are_cheap:
            robust_set = cells.confidence_set(fit.robust.conf_set((name,), "ar", fit.alpha), digits)
            note += f" Its {cells.percent(1 - fit.alpha)} AR set for {name} is {robust_set}."
    except (NotAvailableError, ConvergenceError):
        note += " It has no AR set on these data."
    return [note]


def advise(fit: Fit, asked: str, digits: int | None) -> str:
    """A few plain sentences on what to report. `asked` is the first method of the summary."""
    coverage = cells.percent(1 - fit.alpha)
    chosen = to_report(fit, asked)
    if chosen is None:
        return _nothing_to_report(fit)
    if chosen.method == "jackknife":
        return (
            f"Report UJIVE and the {coverage} jackknife set, with the jackknife F. With many "
            "instruments TSLS leans towards OLS."
        )
    strength = strength_test(chosen.fit)
    beside = "the TSLS estimate"
    if strength is not None:
        owner = "the" if chosen.fit.covariance.name == fit.covariance.name else "that fit's"
        beside += f" and {owner} {strength.name}"
    under = f" under {chosen.option}" if chosen.option else ""
    if len(fit.targets) > 1:
        return (
            f"Report the joint AR test{under}, and each coefficient's {coverage} set with {beside}."
        )
    accepted = chosen.fit.conf_set(fit.targets, chosen.method, fit.alpha)
    label = find_method(chosen.method).label
    if chosen.method == "ar" and is_conditional(chosen.fit):
        label = f"conditional {label}"
    subject = f"the {coverage} {label} set for {fit.targets[0]}{under}"
    if accepted.is_empty:
        sentences = [f"Report that {subject} is empty, with the overidentification test."]
    else:
        sentences = [f"Report {subject}, {cells.confidence_set(accepted, digits)}, with {beside}."]
    sentences += _caveats(chosen, digits)
    if is_rough(chosen.fit) or not accepted.is_bounded:
        sentences.append("Do not rely on the Wald interval.")
    elif strength is not None and strength.is_weak and not accepted.is_empty:
        sentences.append("The instruments may be weak, so do not rely on the Wald interval.")
    return " ".join(sentences)


def _caveats(chosen: Recommendation, digits: int | None) -> list[str]:
    """What a reader needs beside the set: a second opinion, or that the instruments disagree."""
    fit = chosen.fit
    if is_rough(fit):
        if (opinion := second_opinion(fit)) is None:
            return ["The sample is small for any test, so say that the set is rough."]
        other, second = opinion
        return [
            f'The sample is small for any form, so give the set under small_sample="{other}" '
            f"too: {cells.confidence_set(second, digits)}."
        ]
    if (
        chosen.method not in ("ar", "clr", "lm", "lc")
        or not fit.conf_set(fit.targets, "ar", fit.alpha).is_empty
    ):
        return []
    if chosen.method == "ar":
        return ["The data reject the model."]
    label = find_method(chosen.method).label
    return [
        f"Say too that the AR set is empty: the instruments disagree, and {label} assumes that "
        "they do not."
    ]


def _nothing_to_report(fit: Fit) -> str:
    if fit.jackknife_applies:
        with suppress(NotAvailableError, ConvergenceError):
            return (
                f"Report no set or estimate from this fit: {fit.jackknife.n_dropped:,} of "
                f"{fit.sample.nobs:,} rows have leverage one, so the instruments are too many for "
                "the rows. Use fewer, chosen without looking at these data."
            )
    return (
        "Report no Wald interval as if it were robust to weak instruments: no robust test is "
        "shown for this fit."
    )


def conditional_remark(fit: Fit, shown: bool) -> str:
    """What the conditional test is, for a robust fit with other endogenous regressors."""
    origin = "It is weakiv's own test, and has not been refereed."
    if fit.tester.setup.critical_values == "conditional":
        return f"The conditional test allows the other regressors to be weakly identified. {origin}"
    if shown:
        return (
            "The AR set uses projection, which is published but cautious. The conditional set "
            '(critical_values="conditional") lies within it, and also allows weak instruments. '
            f"{origin}"
        )
    if fit.offers_conditional:
        return f'critical_values="conditional" allows that too, with more power. {origin}'
    return ""
