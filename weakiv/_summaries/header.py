"""The first table of a summary: the model, the sample and the errors."""

from __future__ import annotations

from weakiv._covariance.base import STATA
from weakiv._fit.fit import Fit
from weakiv._report.records import Block


def header_block(fit: Fit) -> Block:
    sample = fit.sample
    covariance = fit.covariance
    reduced_form = sample.reduced_form
    rows_used = str(sample.nobs)
    if sample.weight_type:
        rows_used += ", by frequency" if sample.weight_type == "frequency" else ", weighted"
    if sample.n_dropped:
        rows_used += f" ({sample.n_dropped} dropped)"
    k = reduced_form.n_instruments
    convention = ", debiased" if covariance.debiased else ""
    if covariance.debiased == STATA:
        convention += " as in Stata"
    rows = [
        ["Dep. variable:", sample.dependent],
        ["Observations:", rows_used],
        [
            "Regressors:",
            f"{reduced_form.n_endog} endogenous, {reduced_form.n_controls} exogenous; {k} "
            f"excluded instrument{'s' if k > 1 else ''}",
        ],
        ["Errors:", covariance.description + convention],
    ]
    if sample.effects:
        rows.append(
            [
                "Absorbed:",
                f"{', '.join(sample.effects)} ({reduced_form.absorbed_df} df)",
            ]
        )
    if fit.has_ar and (fit.ar.small_sample != "none" or not covariance.homoskedastic):
        rows.append(["Small sample:", _correction(fit)])
    return Block(title="", header=[], rows=rows, align="ll")


def _correction(fit: Fit) -> str:
    """Whether the robust tests are corrected, and why."""
    covariance = fit.covariance
    targets = fit.tester.positions(fit.targets)
    form = fit.ar.small_sample
    size = f"the data amount to {covariance.amounts_to(targets)}"
    is_automatic = covariance.options.small_sample == "auto"
    if form == "none" and len(covariance.forms) == 1:
        return f"no correction exists; {size}"
    if form == "none" and is_automatic:
        return f"no correction needed: {size}"
    if form == "none":
        return f"not corrected, as asked; {size}"
    details = [form]
    if (draws := fit.tester.variants(fit.targets)[0].resampled) is not None:
        details.append(f"{draws.count} draws")
    if settings := covariance.settings(covariance.form(targets)):
        details.append(f"with {settings}")
    why = (
        covariance.form(targets).reason(covariance, targets)
        if is_automatic
        else f"as asked; {size}"
    )
    return f"corrected ({', '.join(details)}), {why}"
