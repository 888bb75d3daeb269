"""The first table of a summary: the model, the sample and the covariance."""

from __future__ import annotations

import math

from weakiv._caveats.words import effective_size, plural
from weakiv._covariance.base import STATA
from weakiv._covariance.small_sample.correction import Reason
from weakiv._findings.records import SmallSample
from weakiv._findings.report_records import ResultFindings
from weakiv._moments.sample import Sample
from weakiv._report.records import Block
from weakiv._summaries.phrases import effects_in_words, errors_in_a_cell

# A small effective count needs no words, since the count itself is shown.
_REASONS = {
    Reason.MANY_CONTROLS: "for the many controls",
    Reason.THIN_INSTRUMENTS: "as some instruments rest on very few observations",
    Reason.PERSISTENT_INSTRUMENTS: "as the instruments are persistent",
    Reason.BARTLETT_KERNEL: "as the test over-rejects with Bartlett's kernel",
    Reason.INDEFINITE_COVARIANCE: "as the uncorrected covariance is indefinite",
}
_WEIGHTS = {"frequency": ", by frequency weights", "analytic": ", weighted", "": ""}


def header_block(result: ResultFindings) -> Block:
    """It describes the recommended result, which may not be under the fit's own covariance."""
    sample = result.sample
    main = result.main
    levels, slopes = effects_in_words(sample)
    small_sample = main.lead and main.lead.small_sample
    entries = {
        "Dep. variable": sample.dependent,
        "Regression": result.regression.in_words() if result.regression else "",
        "Estimator": f"{main.estimate.estimator}, with {_variables(sample)}",
        "Observations": _observations(sample),
        "Fixed effects": ", ".join(levels + slopes),
        "Covariance": _covariance(result),
        "Small sample": _correction(small_sample) if small_sample else "",
    }
    rows = [[f"{name}:", text] for name, text in entries.items() if text]
    return Block(title="", header=[], rows=rows, align="ll")


def _variables(sample: Sample) -> str:
    regressors = plural(len(sample.endog), "endogenous regressor")
    return f"{regressors} and {plural(len(sample.instruments), 'excluded instrument')}"


def _observations(sample: Sample) -> str:
    if not sample.has_rows:
        return "none: the reduced form and the first stage were estimated elsewhere"
    dropped = f" ({sample.n_dropped:,} dropped)" if sample.n_dropped else ""
    return f"{sample.nobs:,}{_WEIGHTS[sample.weight_type]}{dropped}"


def _covariance(result: ResultFindings) -> str:
    errors = result.main.standard_errors
    text = errors_in_a_cell(errors)
    if errors.n_clusters:
        text += f" ({' and '.join(f'{count:,}' for count in errors.n_clusters)} clusters)"
    if errors.convention:
        text += ", debiased as in Stata" if errors.convention == STATA else ", debiased"
    if (own := errors_in_a_cell(result.own_errors)) != errors_in_a_cell(errors):
        text += f" (recommended; the fit's own is {own})"
    return text


def _correction(small_sample: SmallSample) -> str:
    has_count = not math.isnan(small_sample.effective_count)
    size = ""
    if has_count:
        size = f" ({effective_size(small_sample.effective_count, small_sample.units)})"
    if not small_sample.correction.is_correction:
        if small_sample.is_guarded:
            return f"a guard against skewed residuals{size}"
        if small_sample.is_needless:
            return f"no correction needed{size}" if has_count else ""
        return f"not corrected{size}"
    settings = f"with {small_sample.settings}" if small_sample.settings else ""
    reason = _REASONS.get(small_sample.reason, "") if small_sample.reason else ""
    parts = f"{small_sample.correction.label} correction{size}", settings, reason
    return ", ".join(filter(None, parts))
