"""The sentences with which a summary ends."""

from __future__ import annotations

import math

from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import find_method
from weakiv._report import cells
from weakiv._summaries.instrument_blocks import InstrumentBlocks

_HETEROSKEDASTIC_BELOW = 0.05


def heteroskedasticity_notes(fit: Fit, digits: int | None, remarks: list[str]) -> bool:
    """Whether the residuals reject homoskedasticity. If so, the note shows the robust set."""
    if not fit.covariance.homoskedastic:
        return False
    try:
        pval = fit.heteroskedasticity_pval
    except NotAvailableError as error:
        remarks.append(f"Homoskedasticity was not tested. {error}")
        return False
    if math.isnan(pval):
        remarks.append(
            "Homoskedasticity was not tested: there are too many columns or levels for the rows."
        )
    if not pval < _HETEROSKEDASTIC_BELOW:
        return False
    shown = cells.p_equals(pval)
    name = fit.targets[0]
    note = f'The residuals reject homoskedasticity ({shown}): use cov_type="robust".'
    try:
        if fit.scores_are_cheap:
            robust_set = cells.confidence_set(fit.robust.conf_set((name,), "ar", fit.alpha), digits)
            note += f" Its {cells.percent(1 - fit.alpha)} AR set for {name} is {robust_set}."
    except (NotAvailableError, ConvergenceError):
        note += " It has no AR set on these data."
    remarks.append(note)
    return True


def advise(
    fit: Fit,
    method: str | None,
    instruments: InstrumentBlocks,
    heteroskedastic: bool,
    digits: int | None,
) -> str:
    """One or two plain sentences on what to report."""
    coverage = cells.percent(1 - fit.alpha)
    name = fit.targets[0]
    if instruments.jackknife_set is not None:
        return (
            f"Report UJIVE and the {coverage} jackknife set, with the jackknife F. With many "
            "instruments TSLS leans towards OLS."
        )
    if method is None:
        return (
            "Report no Wald interval as if it were robust to weak instruments: no robust test is "
            "shown for this fit."
        )
    if heteroskedastic:
        return (
            f'Report the {coverage} AR set for {name} under cov_type="robust", with that fit\'s '
            "strength test."
        )
    beside = (
        f"the TSLS estimate and the {instruments.statistic}"
        if instruments.statistic
        else "the TSLS estimate"
    )
    if len(fit.targets) > 1:
        return f"Report the joint AR test, and each coefficient's {coverage} set with {beside}."
    try:
        robust_set = fit.conf_set(fit.targets, method, fit.alpha)
    except NotAvailableError:
        method = "ar"
        robust_set = fit.conf_set(fit.targets, "ar", fit.alpha)
    label = find_method(method).label
    if (
        method == "ar"
        and fit.tester.setup.critical_values == "conditional"
        and fit.sample.reduced_form.n_endog > 1
    ):
        label = f"conditional {label}"
    subject = f"the {coverage} {label} set for {name}"
    if robust_set.is_empty:
        return (
            f"Report that {subject} is empty, with the overidentification test. The data reject "
            "the model."
        )
    advice = f"Report {subject}, {cells.confidence_set(robust_set, digits)}, with {beside}."
    if instruments.is_weak:
        advice += " The instruments may be weak, so do not rely on the Wald interval."
    return advice


def conditional_remark(fit: Fit, shown: bool) -> str:
    """What the conditional test is, for a robust fit with other endogenous regressors."""
    origin = "It is weakiv's own test, and has not been refereed."
    if fit.tester.setup.critical_values == "conditional":
        return f"conditional allows any strength too, and is less cautious. {origin}"
    if shown:
        return (
            "The AR set uses projection, which is published but cautious. The conditional set "
            f'(critical_values="conditional") also allows any strength, and is narrower. '
            f"{origin}"
        )
    if fit.offers_conditional:
        return f'critical_values="conditional" also allows any strength, with more power. {origin}'
    return ""
