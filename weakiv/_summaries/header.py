"""The first table of a summary: the model, the sample and the errors."""

from __future__ import annotations

from weakiv._covariance.base import AUTO, STATA
from weakiv._covariance.small_sample.correction import SmallSampleCorrection
from weakiv._fit.fit import Fit
from weakiv._inference.methods.base import Method
from weakiv._report.records import Block


def header_block(fit: Fit, method: Method) -> Block:
    """`method` is the first whose sets are shown."""
    sample = fit.sample
    covariance = fit.covariance
    reduced_form = sample.reduced_form
    rows_used = str(reduced_form.n_observations)
    if sample.weight_type:
        rows_used += ", by frequency" if sample.weight_type == "frequency" else ", weighted"
    if sample.n_dropped:
        rows_used += f" ({sample.n_dropped} dropped)"
    exogenous = f", {reduced_form.n_controls} exogenous"
    if not sample.has_rows:
        rows_used = "none: from a reduced form and first stage that were estimated elsewhere"
        exogenous = ""
    k = reduced_form.n_instruments
    convention = ", debiased" if covariance.debiased else ""
    if covariance.debiased == STATA:
        convention += " as in Stata"
    rows = [
        ["Dep. variable:", sample.dependent],
        ["Observations:", rows_used],
        [
            "Regressors:",
            f"{reduced_form.n_endog} endogenous{exogenous}; {k} "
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
    form = fit.tester.form(fit.targets) if fit.has_ar(fit.targets) else None
    if form is not None and (
        form.is_correction or (sample.has_rows and not covariance.homoskedastic)
    ):
        correction = _correction(fit, form)
        if form.is_correction and not method.uses_correction:
            correction = f"the {method.label} test has no correction; the AR test is {correction}"
        rows.append(["Small sample:", correction])
    return Block(title="", header=[], rows=rows, align="ll")


def _correction(fit: Fit, form: SmallSampleCorrection) -> str:
    """Whether the robust tests are corrected, and why."""
    covariance = fit.covariance
    targets = fit.tester.positions(fit.targets)
    size = f"the data amount to {covariance.amounts_to(targets)}"
    is_automatic = covariance.options.small_sample == AUTO
    if len(covariance.forms) == 1:
        return f"no correction exists; {size}"
    if fit.tester.uses_skewness_guard(fit.targets) and not form.is_correction:
        return "corrected, as the outcome is very skewed"
    if not form.is_correction:
        return (
            f"no correction needed: {size}" if is_automatic else f"not corrected, as asked; {size}"
        )
    details = [form.name]
    if (draws := fit.tester.variants(targets)[0].resampled) is not None:
        details.append(f"{draws.count} draws")
    if settings := covariance.settings(form):
        details.append(f"with {settings}")
    why = form.reason(covariance, targets) if is_automatic else f"as asked; {size}"
    return f"corrected ({', '.join(details)}), {why}"
