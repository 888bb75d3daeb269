"""When the jackknife applies to a fit, and its sums."""

from __future__ import annotations

import numpy as np

from weakiv._covariance.base import Covariance
from weakiv._errors import NotAvailableError
from weakiv._fit.sample import Sample
from weakiv._moments.jackknife import JackknifeSums, check_jackknife_size, jackknife_sums
from weakiv._notes import warn

MANY_INSTRUMENTS = 30
_PURPOSE = "The jackknife"


def jackknife_of(sample: Sample, covariance: Covariance) -> JackknifeSums:
    reduced_form = sample.reduced_form
    absorption = sample.reduction.absorption
    covariance.require_independent_rows(_PURPOSE, 'Use method="ar" or "clr", and fuller().')
    if reduced_form.n_endog > 1:
        raise NotAvailableError(
            f"{_PURPOSE} is for one endogenous regressor; there are {reduced_form.n_endog}. Use "
            'method="ar" or "lc", and fuller().'
        )
    if sample.dataset.frequency:
        raise NotAvailableError(
            f"{_PURPOSE} leaves out one observation, not all copies of a row. Repeat the rows in "
            "place of frequency weights."
        )
    check_jackknife_size(
        reduced_form.n_instruments, reduced_form.n_controls + reduced_form.absorbed_df
    )
    data = sample.local(_PURPOSE)
    controls = [np.ones((data.n_rows, 1))] * sample.has_constant + list(data.exog.parts)
    if absorption is not None:
        controls = controls[1:] if not data.exog else controls
        controls.append(absorption.layout.matrix(sample.reduction.source.local(_PURPOSE)))
    outcomes = np.hstack([data.endog.values, data.dependent.values])
    sums = jackknife_sums(controls, data.instruments.parts, outcomes, data.weights)
    if sums.n_dropped:
        warn(
            "jackknife-drops-rows",
            f"The jackknife and UJIVE drop {sums.n_dropped:,} of {reduced_form.nobs:,} rows that "
            f"have leverage one, which leaves {sums.n_instruments:,} instruments.",
        )
    if sums.n_instruments < 10:
        warn(
            "jackknife-few-instruments",
            f"With only {sums.n_instruments} instrument(s) the jackknife test rejects somewhat "
            "too often.",
            'Use method="ar" under cov_type="robust".',
        )
    return sums
