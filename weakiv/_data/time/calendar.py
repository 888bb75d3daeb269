"""Placing times on an evenly spaced calendar."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandas.api import types

from weakiv._caveats.record import warn
from weakiv._caveats.words import plural
from weakiv._typing import Array

_PANEL = "If data stacks several units, name them with panel=(unit, time)."
_IN_ORDER = f"{_PANEL} If it is one series of consecutive periods, use reset_index(drop=True)."
_INDEX = "The index of data"


def calendar_positions(index: pd.Index) -> Array:
    """Each row's period, counted from the first. Periods that no row has are gaps."""
    index = _as_times(index, _INDEX, _IN_ORDER)
    if index.hasnans:
        raise ValueError("The index of data has a missing date. Drop that row, or date it.")
    if index.has_duplicates:
        raise ValueError(
            f"The index of data has the repeated period {index[index.duplicated()][0]}. One "
            f"series has one row for each period. {_PANEL}"
        )
    if types.is_numeric_dtype(index.dtype) and not index.is_monotonic_increasing:
        # Such an index may be stale row numbers, by which sorting would scramble the dates.
        raise ValueError(
            f"The numeric index of data is unsorted. If it holds time, use sort_index(). "
            f"{_IN_ORDER}"
        )
    if len(index) < 2:
        return np.arange(len(index))
    order = np.argsort(index)
    steps = np.ones(len(index) - 1, dtype=np.int64)
    if not (isinstance(index, pd.DatetimeIndex) and index.freq):  # a declared one has no gaps
        steps = _steps(index[order], _INDEX, _IN_ORDER)
    positions = np.empty(len(index), dtype=np.int64)
    positions[order] = np.append(0, np.cumsum(steps))
    if steps.max() > 1:
        before_gap = index[order][int(np.argmax(steps > 1))]
        warn(
            "calendar-gaps",
            f"The index of data has gaps: it lacks {plural((steps - 1).sum(), 'period')}, the "
            "first "
            f"after {before_gap}. They count as missing values, so leads "
            "and lags keep their true distance.",
        )
    return positions


def period_numbers(times: pd.Index, name: str) -> Array:
    """The same for a panel's distinct times, in any order."""
    what = f"The time column {name!r}"
    remedy = "Or number the periods 1, 2, 3 and so on."
    times = _as_times(
        pd.Index(times.tolist()) if isinstance(times, pd.CategoricalIndex) else times, what, remedy
    )
    order = np.argsort(times)
    positions = np.zeros(len(times), dtype=np.int64)
    if len(times) > 1:
        steps = _steps(times[order], what, remedy)
        positions[order[1:]] = np.cumsum(steps)
        if steps.max() > 1 and not _are_date_codes(times):
            gap = int(np.argmax(steps > 1))
            warn(
                "periods-absent",
                f"{what} leaves {plural((steps - 1).sum(), 'period')} that no unit has, the first "
                f"between {times[order][gap]} and {times[order][gap + 1]}. Leads, lags and kernels "
                "count them as gaps.",
                "If they are not, the dates are misread: convert them with pd.to_datetime(..., "
                "format=...), or number the periods 1, 2, 3 and so on.",
                about=name,
            )
    return positions


def _as_times(index: pd.Index, what: str, remedy: str) -> pd.Index:
    if isinstance(index, (pd.DatetimeIndex, pd.PeriodIndex)):
        return index
    if not isinstance(index, pd.MultiIndex):
        if types.is_numeric_dtype(index.dtype):
            return index
        if index.inferred_type in ("date", "datetime", "datetime64"):
            return pd.DatetimeIndex(list(index))
    raise ValueError(
        f"{what} must hold dates, periods or numbers, in one level; convert it with "
        f"pd.to_datetime or pd.PeriodIndex. {remedy}"
    )


def _steps(times: pd.Index, what: str, remedy: str) -> Array:
    """The number of periods from each sorted time to the next."""
    if isinstance(times, pd.DatetimeIndex):
        clock = _clock(times)
    else:
        clock = times.asi8 if isinstance(times, pd.PeriodIndex) else times.to_numpy(dtype=float)
    if _are_date_codes(times):
        warn(
            "dates-as-digits",
            f"{what} seems to hold dates as digits, such as {times[0]}, so each new year counts "
            "as a gap.",
            "Convert it with pd.PeriodIndex.",
            about=what,
        )
    distances = np.diff(clock).astype(float)
    ratios = distances / np.median(distances[distances < 1.3 * distances.min()])
    steps = np.rint(ratios).astype(np.int64)
    # Fractional years, such as 1990.08 and 1990.17 for months, are rounded.
    uneven = np.abs(ratios - steps) > (0.15 if (clock % 1).any() else 1e-9)
    if uneven.any() or np.mean(steps == 1) < 0.5 or steps.sum() > 20 * steps.size:
        culprit = times[int(np.argmax(uneven) if uneven.any() else np.argmin(distances))]
        raise ValueError(
            f"{what} is not evenly spaced, as after {culprit}, so its gaps cannot be "
            f"told from its frequency. Give it a regular PeriodIndex. {remedy}"
        )
    return steps


def _are_date_codes(times: pd.Index) -> bool:
    """Numbers such as 200112 and 20014 jump at the end of each year."""
    if types.is_numeric_dtype(times.dtype):
        for base, last in ((100, 12), (10, 4)):
            years, parts = np.divmod(times.to_numpy(dtype=float), base)
            plausible = np.isin(parts, np.arange(1, last + 1)) & (years > 1500) & (years < 2200)
            if plausible.all() and np.ptp(years):
                return True
    return False


def _clock(dates: pd.DatetimeIndex) -> Array:
    """Dates as counts of months, business days, days or seconds, whichever fits."""
    months = np.asarray(12 * dates.year + dates.month)
    if (np.diff(months) > 0).all():
        return months
    days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    if (np.diff(days) > np.timedelta64(0, "D")).all():
        weekdays = np.is_busday(days).all()
        return np.busday_count(days[0], days) if weekdays else days.astype(np.int64)
    return np.asarray((dates - dates[0]).total_seconds())
