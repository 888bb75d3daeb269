"""Checks for dependence that a fit's covariance ignores: across a panel's units, or over time."""

from __future__ import annotations

import numpy as np

from weakiv._caveats.record import Caveat
from weakiv._covariance.base import Covariance
from weakiv._covariance.small_sample.persistent import persistence
from weakiv._data.dataset import Dataset
from weakiv._data.labels import compact
from weakiv._moments.rows import indicators

_BATCH_CELLS = 10_000_000
# Above this first autocorrelation of the instruments, errors that ignore time get a warning.
_PREDICTABLE = 0.35


def shared_shocks(covariance: Covariance, data: Dataset) -> Caveat | None:
    """A warning, if the units move together more than the covariance allows for.

    For orthonormal instruments q, it divides the sum over dates of |sum over units of q|^2 by what
    that would be if the covariance's groups were independent. Period effects make it zero.
    """
    if not data.is_panel or data.dates is None or not covariance.ignores_dates:
        return None
    rows = covariance.data.source.require_in_memory()
    dates, used = compact(data.dates.codes, len(data.dates.levels))
    cells = [
        compact(group.codes * used.size + dates, group.count * used.size)[0]
        for group in rows.groups[:2]
    ]
    adders = [indicators(codes, codes.max() + 1).T for codes in (dates, *cells)]
    squares = np.zeros(len(adders) + 1)
    instruments = covariance.reduced_form.instruments()
    step = max(_BATCH_CELLS // len(rows), 1)
    for start in range(0, instruments.shape[1], step):
        q = covariance.data.columns("This result", instruments[:, start : start + step]).T
        if rows.weights is not None:  # a shock enters each row with the root of its weight
            q = q * np.sqrt(rows.weights)[:, None]
        sums = [np.square(adder @ q).sum() for adder in adders]
        squares += [covariance.linked_squares(q, dates), *sums]
    by_row, by_date, *by_cell = squares
    shared = by_date / (max(by_cell, default=by_row) + 1e-9 * by_row)
    if shared <= 1 + max(0.5, 3 * np.sqrt(2 / used.size)):
        return None
    return Caveat(
        "shared-shocks",
        f"The units share their instruments: sums by date vary {shared:.1f} times as much as "
        "this covariance allows for, so tests over-reject if the units share shocks too.",
        'Use cov_type="driscoll-kraay", or cluster by both unit and time.',
        for_reader="the units share their instruments, so the tests over-reject if they also share "
        "shocks to the outcome",
    )


def predictable_instruments(covariance: Covariance, data: Dataset) -> Caveat | None:
    """A warning, if errors that ignore time meet instruments that their own past predicts."""
    if not covariance.independent_rows:
        return None
    series = covariance.data.columns("A local projection", covariance.reduced_form.instruments())
    if (dates := data.dates) is not None:
        on_calendar = np.zeros((len(series), len(dates.levels)))
        on_calendar[:, dates.codes] = series
        series = on_calendar
    if (autocorrelation := persistence(series)) <= _PREDICTABLE:
        return None
    return Caveat(
        "predictable-instruments",
        f"Net of the controls, the instruments have an autocorrelation of {autocorrelation:.2f}, "
        "so under this covariance the sets can be far too short.",
        'Put them among the controls, so that their lags enter, or use cov_type="kernel".',
        for_reader="the instruments are autocorrelated, which the standard errors ignore, so the "
        "sets may be too short",
    )
