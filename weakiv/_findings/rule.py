"""Which test to report. docs/which-test.md states the same rule.

The rule reads the design and the first stage, never the outcome, so it is no pre-test.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._fit.fit import Fit
from weakiv._sets import ConfidenceSet

# With more of its rows fitted exactly, the jackknife describes another sample than the user's.
_MOST_DROPPED = 0.25
_HETEROSKEDASTIC_BELOW = 0.05
# The warnings against a fit's own small-sample form, each with the form that mends it.
_BETTER_FORMS = {
    "small-sample-chi2": "f",
    "small-sample-uncorrected": "auto",
    "small-sample-crowded": "auto",
}
FORM_WARNINGS = (*_BETTER_FORMS, "small-sample-kronecker")


@dataclass(frozen=True)
class Recommendation:
    """A method, and the fit to take it from. `option` gives that fit, if it is not the user's."""

    fit: Fit
    method: str
    option: str = ""


def recommend(fit: Fit) -> Recommendation | None:
    """The test for the fit's own targets, or None if no test is to be trusted."""
    if fit.jackknife_applies and _jackknife_is_sound(fit):
        return Recommendation(fit, "jackknife")
    if not fit.has_ar:
        return None
    codes = {note.code for note in fit.notes}
    if "small-sample-kronecker" in codes:
        return under_robust_errors(fit)
    for code, form in _BETTER_FORMS.items():
        if code in codes and (form == "f" or len(fit.covariance.forms) > 1):
            better = fit.corrected(form)
            if better.has_ar:
                return Recommendation(better, _best_method(better), f'small_sample="{form}"')
    return Recommendation(fit, _best_method(fit))


def under_robust_errors(fit: Fit) -> Recommendation | None:
    if not fit.robust.has_ar:
        return None
    return Recommendation(fit.robust, _best_method(fit.robust), 'cov_type="robust"')


def is_rough(fit: Fit) -> bool:
    """Whether so few rows or clusters carry the instruments that no correction is sure."""
    return fit.has_ar and any(
        note.code in ("small-sample-rough", "small-sample-score") for note in fit.notes
    )


def _best_method(fit: Fit) -> str:
    """CLR, where spare instruments would cost AR its power and nothing speaks against CLR."""
    reduced_form = fit.sample.reduced_form
    alone = reduced_form.n_endog == 1 and fit.targets == fit.sample.endog
    if not alone or reduced_form.n_instruments == 1 or is_rough(fit):
        return "ar"
    try:
        fit.tester.rules(fit.targets, "clr", fit.alpha)
    except NotAvailableError:
        return "ar"
    return "clr"


def _jackknife_is_sound(fit: Fit) -> bool:
    try:
        return fit.jackknife.n_dropped <= _MOST_DROPPED * fit.sample.nobs
    except (NotAvailableError, ConvergenceError):
        return False


def rejects_homoskedasticity(fit: Fit) -> bool:
    """Whether the fit assumes homoskedastic errors, and its residuals speak against that."""
    try:
        return fit.covariance.homoskedastic and fit.heteroskedasticity_pval < _HETEROSKEDASTIC_BELOW
    except NotAvailableError:
        return False


def to_report(fit: Fit, asked: str = "ar") -> Recommendation | None:
    """`recommend`, under robust errors if need be. A method that was `asked` for comes first."""
    chosen = recommend(fit)
    if chosen is None or chosen.method == "jackknife":
        return chosen
    if rejects_homoskedasticity(fit):
        return under_robust_errors(fit)
    if asked != "ar" and len(fit.targets) == 1:
        with suppress(NotAvailableError):
            chosen.fit.tester.rules(fit.targets, asked, fit.alpha)
            return replace(chosen, method=asked)
    return chosen


def is_conditional(fit: Fit) -> bool:
    """Whether the fit's AR test is the conditional one of robust errors."""
    moments = fit.sample.reduced_form.moments(fit.tester.positions(fit.targets))
    return fit.tester.setup.critical_values == "conditional" and moments.n_nuisance > 0


def second_opinion(fit: Fit) -> tuple[str, ConfidenceSet] | None:
    """For a rough fit: another small-sample form, and its AR set."""
    other = "cr2" if fit.ar.small_sample == "score" else "score"
    if other in [form.name for form in fit.covariance.forms]:
        with suppress(NotAvailableError):
            return other, fit.corrected(other).conf_set(fit.targets, "ar", fit.alpha)
    return None
