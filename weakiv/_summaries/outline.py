"""What a prompt shows of a fit that is too large to be summarised unasked."""

from __future__ import annotations

from weakiv._fit.fit import Fit
from weakiv._report import cells


def outline(fit: Fit) -> str:
    """What is known of a fit with no further work."""
    reduced_form = fit.sample.reduced_form
    endog = fit.sample.endog
    estimates = zip(endog, fit.sample.tsls.params[-len(endog) :], strict=True)
    observations = f"{reduced_form.nobs:,} observations, " if fit.sample.has_rows else ""
    return (
        f"IV fit of {fit.sample.dependent}: {observations}"
        f"{reduced_form.n_instruments:,} instruments, {fit.covariance.description} covariance\n"
        f"{fit.covariance.estimator}: "
        f"{', '.join(f'{name} = {cells.number(value)}' for name, value in estimates)}\n"
        "Its summary takes a while. Call .summary() for the robust tests and sets."
    )
