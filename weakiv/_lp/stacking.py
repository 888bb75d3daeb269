"""Noticing a panel that was passed as one series."""

from __future__ import annotations

import numpy as np
import pandas as pd

from weakiv._inputs.tables import Table
from weakiv._notes import warn

# The first and last value of the quarters, months and other cycles within one series.
_CYCLES = {(1, last) for last in (2, 4, 5, 7, 12, 24, 30, 31, 52, 53, 365, 366)} | {
    (0, last) for last in (3, 6, 11, 23, 59)
}


def warn_if_stacked(table: Table) -> None:
    """Stacked units show as a column that starts again exactly where another one changes."""
    if isinstance(table.index, (pd.DatetimeIndex, pd.PeriodIndex)) or len(table) < 6:
        return
    units, times = {}, {}
    for position, name in enumerate(table.labels):
        try:
            codes, levels = pd.factorize(table.at(position), sort=True)
        except TypeError:  # a column of lists or the like
            continue
        steps = np.diff(codes)
        if not 1 < len(levels) <= 0.75 * len(codes) or codes.min() < 0:
            continue
        if np.count_nonzero(steps) == len(levels) - 1:
            units[name] = steps != 0
        elif (
            len(levels) > 2 and np.mean(steps > 0) > 0.6 and (levels[0], levels[-1]) not in _CYCLES
        ):
            times[name] = steps <= 0
    for time, restarts in times.items():
        for unit, borders in units.items():
            if not (restarts & ~borders).any():
                warn(
                    f"{time!r} starts again where {unit!r} changes, so data seems to stack several "
                    f"units, and leads and lags would cross them. Pass panel=({unit!r}, {time!r})."
                )
                return
