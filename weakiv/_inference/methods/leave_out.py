"""The sums of a fit that rest on its rows' leverages, for the methods that leave rows out."""

from __future__ import annotations

import numpy as np

from weakiv._caveats.record import warn
from weakiv._caveats.words import plural
from weakiv._covariance.base import Covariance
from weakiv._cutoffs import MANY_INSTRUMENTS
from weakiv._errors import NotAvailableError
from weakiv._inference.context import FitContext, RawColumns
from weakiv._inference.methods.records import PointEstimate
from weakiv._limits import check_memory
from weakiv._moments.jackknife.average_effect import AverageEffect
from weakiv._moments.jackknife.by_cluster import sums_by_cluster
from weakiv._moments.jackknife.by_row import sums_by_row
from weakiv._moments.jackknife.sums import BOTH_METHODS, JackknifeSums, check_jackknife_size
from weakiv._moments.reduced_form import Targets

_FEW_CLUSTERS = 40
_WORKING_COLUMNS = 20


def leave_out_sums(
    context: FitContext, purpose: str, with_test: bool = False, targets: Targets | None = None
) -> JackknifeSums:
    """They are refused, by an error that starts with `purpose`, where they do not exist."""
    covariance = context.covariance
    reduced_form = covariance.reduced_form
    _check_applies(covariance, purpose)
    if targets not in (None, reduced_form.endog_positions):
        raise NotAvailableError(
            f"{purpose} tests the endogenous regressor alone. For a control or a combination, use "
            'method="ar".'
        )
    # With many instruments every report shows the jackknife test, so one pass serves both.
    with_test = with_test or reduced_form.n_instruments >= MANY_INSTRUMENTS
    return context.once(("leave out", with_test), lambda: _sum_rows(context, with_test), stays=True)


def _sum_rows(context: FitContext, with_test: bool) -> JackknifeSums:
    covariance = context.covariance
    reduced_form = covariance.reduced_form
    check_jackknife_size(
        reduced_form.n_instruments, reduced_form.n_controls + reduced_form.absorbed_df
    )
    raw = context.raw_columns(BOTH_METHODS)
    if covariance.data.frequency and covariance.independent_rows:
        raw = _with_copies(raw)
    columns = raw.controls, raw.instruments, raw.outcomes, raw.weights
    if covariance.independent_rows:
        return sums_by_row(*columns, with_test)
    return sums_by_cluster(
        *columns, covariance.data.source.require_in_memory().groups[0].codes, with_test
    )


def _with_copies(raw: RawColumns) -> RawColumns:
    """Each row as often as its frequency weight says, so that one copy can be left out."""
    assert raw.weights is not None
    counts = np.rint(raw.weights).astype(int)
    dense = (one for one in (*raw.controls, *raw.instruments) if isinstance(one, np.ndarray))
    width = sum(one.shape[1] for one in dense) + _WORKING_COLUMNS
    check_memory(
        8.0 * 4 * width * counts.sum(),
        f"Leaving out each of {counts.sum():,} observations",
        'Use method="ar" or "clr", which do not repeat the rows.',
    )
    rows = np.repeat(np.arange(counts.size), counts)
    return RawColumns(
        controls=[part[rows] for part in raw.controls],
        instruments=[part[rows] for part in raw.instruments],
        outcomes=raw.outcomes[rows],
        weights=None,
    )


def _check_applies(covariance: Covariance, purpose: str) -> None:
    n_endog = covariance.reduced_form.n_endog
    if not covariance.has_independent_groups:
        is_two_way = len(covariance.n_clusters) > 1
        errors = "two-way clusters" if is_two_way else f'cov_type="{covariance.name}"'
        raise NotAvailableError(
            f"{purpose} needs independent observations or one-way clusters, and this fit has "
            f"{errors}. "
            'Use method="ar" or "clr", and fuller().'
        )
    if n_endog > 1:
        raise NotAvailableError(
            f"{purpose} is for one endogenous regressor; there are {n_endog}. Use "
            'method="ar" or "lc", and fuller().'
        )


def warn_of_losses(context: FitContext, sums: JackknifeSums, is_many: bool = True) -> None:
    """Of the rows and instruments that they lack. `is_many` says that they give UJIVE."""
    reduced_form = context.covariance.reduced_form
    k = reduced_form.n_instruments
    who = "The jackknife and UJIVE drop" if is_many else "The LATE set drops"
    # Observations that the controls or effects fit exactly carry no information for any method.
    if sums.n_instruments < k or (is_many and sums.n_dropped):
        lost = (
            f"{sums.n_dropped:,} of {reduced_form.nobs:,} observations that have leverage one, "
            f"which leaves {plural(sums.n_instruments, 'instrument')}"
        )
        if sums.n_clusters:
            lost = (
                f"what one cluster fits exactly: {plural(sums.n_dropped, 'observation')}, and "
                f"{k - sums.n_instruments:,} of {k:,} instruments"
            )
        warn("jackknife-drops-rows", f"{who} {lost}.")
    if is_many and 0 < sums.n_clusters < _FEW_CLUSTERS:
        warn(
            "jackknife-few-clusters",
            f"With only {sums.n_clusters} clusters, the jackknife test and UJIVE's standard error "
            "may be unreliable.",
            'Also report method="ar".',
            for_reader="with so few clusters the jackknife standard errors may be unreliable",
        )


def warn_of_bias(effect: AverageEffect) -> None:
    """Warn if the equations for UJIVE's weights had no solution."""
    if effect.may_be_biased:
        warn(
            "ujive-may-be-biased",
            "UJIVE and the LATE set may be biased: the sample has too few independent "
            "observations or clusters to leave each one out exactly.",
            'Use fewer controls or instruments, or report method="ar".',
            for_reader="the clusters are too few to remove all of the many-instrument bias",
        )


def as_ujive(context: FitContext, effect: AverageEffect | None) -> PointEstimate:
    """UJIVE as a report shows it. It warns if a bias may remain."""
    assert effect is not None
    context.once("UJIVE's warnings", lambda: warn_of_bias(effect), stays=True)
    by_cluster = () if context.covariance.independent_rows else ("frandsen2025",)
    return PointEstimate(
        estimator="UJIVE",
        value=effect.estimate,
        std_error=effect.std_error,
        description="a version of the unbiased jackknife IV estimator (UJIVE) that is invariant to "
        "the controls",
        sources=("kolesar2013", *by_cluster),
    )
