"""Noticing rows that are not one series in order: a stacked panel, or a shuffled file."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn
from weakiv._data.frames import Table
from weakiv._data.labels import Labels, encode, interact
from weakiv._typing import Array

# The first and last value of the quarters, months and other cycles within one series.
_CYCLES = {(1, last) for last in (2, 4, 5, 7, 12, 24, 30, 31, 52, 53, 365, 366)} | {
    (0, last) for last in (3, 6, 11, 23, 59)
}
_DATE_WORDS = {"year", "yr", "fyear", "date", "datadate", "qdate", "mdate"}
_DATE_NAMES = _DATE_WORDS | {"t", "time", "period", "wave", "yq", "ym", "yearmon", "yearqtr"}
# Parts of a year, each with the most values that it has.
_SEASONS = dict.fromkeys(("q", "qq", "qtr", "quarter", "half", "season"), 4) | {
    **dict.fromkeys(("m", "mm", "mo", "mon", "mth", "month"), 12),
    **{"week": 54, "day": 366, "hour": 24},
}


@dataclass(frozen=True)
class _Column:
    """A column that could be a unit or a time, and what its name and type suggest."""

    labels: Labels
    is_date: bool
    is_season: bool


def warn_unless_one_series(table: Table, user: str, harm: str, trust_names: bool = True) -> None:
    """`user` takes the rows for consecutive periods, and `harm` says what it would do to a panel.

    With `trust_names`, a date that repeats is proof enough of a panel.
    """
    if len(table) < 6:
        return
    if _holds_dates(table.index) and table.index.is_unique:
        dates = [encode(pd.Series(table.index), str(table.index.name or "index"))]
    else:
        columns = _discrete_columns(table)
        if _warn_if_stacked(columns, harm, trust_names):
            return
        dates = [column.labels for column in columns if column.is_date]
        if dates and not trust_names and not any(labels.counts.max() == 1 for labels in dates):
            return
    _warn_if_out_of_order(dates, user)


def _warn_if_stacked(columns: list[_Column], harm: str, trust_names: bool) -> bool:
    dates = [column.labels for column in columns if column.is_date]
    if panel := _unit_and_time(columns):
        time = panel[1]
        remedy = f"panel={panel!r}"
    elif dates and trust_names:
        calendar = interact(dates + [column.labels for column in columns if column.is_season], "")
        if calendar.counts.max(initial=0) <= 1:
            return False
        time = dates[0].name
        remedy = f"panel=(unit, {time!r}), or index one series by its dates"
    else:
        return False
    warn(
        "stacked-units",
        f"{time!r} repeats, so data seems to stack several units, and {harm}.",
        f"Pass {remedy}.",
        about=time,
    )
    return True


def _warn_if_out_of_order(dates: list[Labels], user: str) -> None:
    """One column of dates that never falls is enough to clear the rows."""
    falling = []
    for labels in dates:
        for ranks in _chronologies(labels.levels):
            steps = np.diff(ranks[labels.codes[labels.codes >= 0]])
            if (steps >= 0).all():
                return
            falling.append((labels.name, (steps <= 0).all()))
    if falling:
        name, is_reversed = max(falling, key=lambda entry: entry[1])
        how = "from the newest to the oldest" if is_reversed else "out of order"
        warn(
            "rows-out-of-order",
            f"By {name!r}, the rows run {how}, but {user} takes each to follow the one before.",
            f"Sort them by {name!r}, oldest first.",
            about=name,
        )


def _chronologies(levels: pd.Index) -> list[Array]:
    """The levels' places in time, for each way in which they can be read."""
    if isinstance(levels, pd.CategoricalIndex):
        levels = pd.Index(levels.tolist())
    if levels.inferred_type != "string":
        return [np.argsort(np.argsort(levels))] if levels.inferred_type != "mixed" else []
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for dayfirst in (False, True):
            with suppress(ValueError, OverflowError):
                readings.append(pd.to_datetime(levels, dayfirst=dayfirst).argsort().argsort())
    # Stata writes 1990m1 and 1990q1, which pandas does not read alike.
    numbers = [tuple(map(int, re.findall(r"\d+", str(level)))) for level in levels]
    if all(parts and 1500 < parts[0] < 2200 for parts in numbers):
        readings.append(np.argsort(sorted(range(len(numbers)), key=numbers.__getitem__)))
    return readings


def _holds_dates(values: pd.Index | pd.Series) -> bool:
    if isinstance(values, pd.MultiIndex):
        return False
    inferred = pd.api.types.infer_dtype(values.array[:20], skipna=True)
    return inferred in ("date", "datetime", "datetime64", "period")


def _discrete_columns(table: Table) -> list[_Column]:
    """Columns and index levels that could be a unit or a time."""
    columns = []
    for name in table.names:
        with suppress(TypeError, ValueError):  # lists and the like, or a column since changed
            columns.append(_classify(name, table.column(name, "data")))
    for j, level_name in enumerate(table.index.names):
        if level_name is None and _holds_dates(level := table.index.get_level_values(j)):
            columns.append(_classify("index", pd.Series(level)))
    return [column for column in columns if column is not None]


def _classify(name: str, column: pd.Series) -> _Column | None:
    spelling = name.lower()
    words = set(re.split("[^a-z]+", spelling))
    continuous = column.dtype.kind == "f" and (column.iloc[:50].dropna() % 1 != 0).any()
    if continuous and not words & {*_DATE_WORDS, "time", "quarter", "month"}:
        return None
    labels = encode(column, name)
    count = len(labels.levels)
    if count < 2:
        return None
    is_season = count <= _SEASONS.get(spelling, 0)
    named = spelling in _DATE_NAMES or (count > 2 and bool(words & _DATE_WORDS))
    named |= spelling in ("quarter", "month") and not is_season
    return _Column(labels=labels, is_date=named or _holds_dates(labels.levels), is_season=is_season)


def _unit_and_time(columns: list[_Column]) -> tuple[str, str] | None:
    """Stacked units show as a column that starts again exactly where another one changes."""
    slow = []
    fast = []
    for column in columns:
        codes = column.labels.codes
        levels = column.labels.levels
        if len(levels) > 0.75 * len(codes) or codes.min() < 0 or column.is_season:
            continue
        steps = np.diff(codes)
        is_cycle = not column.is_date and (levels[0], levels[-1]) in _CYCLES
        if np.count_nonzero(steps) == len(levels) - 1:
            slow.append((column, steps != 0))
        elif len(levels) > 2 and np.mean(steps > 0) > 0.6 and not is_cycle:
            fast.append((column, steps <= 0))
    for inner, restarts in fast:
        for outer, borders in slow:
            if not (restarts & ~borders).any() and not (inner.is_date and outer.is_date):
                unit, time = (inner, outer) if outer.is_date else (outer, inner)
                return unit.labels.name, time.labels.name
    return None
