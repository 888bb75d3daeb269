"""Leads and lags within units, by the calendar."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd

from weakiv._cached import cached_property
from weakiv._data.frames import Table, to_series
from weakiv._data.labels import Labels, encode, interact
from weakiv._data.time.calendar import period_numbers
from weakiv._typing import Array


def read_panel_names(panel: object) -> tuple[str, str] | None:
    if panel is None:
        return None
    if (
        not isinstance(panel, (list, tuple))
        or len(panel) != 2
        or np.ndim(panel[0])
        or np.ndim(panel[1])
    ):
        raise ValueError(
            f'panel must name the unit and the time, as ("firm", "year"); got {panel!r}.'
        )
    return str(panel[0]), str(panel[1])


class Panel:
    """Each row's unit and time, from which its leads and lags are found."""

    def __init__(self, units: Labels, times: Labels) -> None:
        self.units = units
        self.times = times

    @classmethod
    def of(cls, table: Table, names: tuple[str, str]) -> Panel:
        units, times = (encode(table.column(name, "panel"), name) for name in names)
        for labels in (units, times):
            if not len(labels.levels):
                raise ValueError(f"Column {labels.name!r} in panel has no values. Name another.")
        cells = interact([units, times], "")
        if (repeated := np.flatnonzero(cells.counts > 1)).size:
            unit, time = cells.levels[repeated[0]]
            raise ValueError(
                f"Several rows have {units.name} = {unit} and {times.name} = {time}. Drop the "
                "duplicates, or name a finer unit in panel."
            )
        return cls(units, times)

    @cached_property
    def periods(self) -> Array:
        """Each row's place on the calendar; -1 if its unit or time is missing."""
        places = np.append(period_numbers(self.times.levels, self.times.name), -1)
        return np.where(self.units.codes < 0, -1, places[self.times.codes])

    @cached_property
    def _sorted(self) -> tuple[Array, Array, Array]:
        keys = self.units.codes.astype(np.int64) * (self.periods.max() + 1) + self.periods
        order = np.flatnonzero(self.periods >= 0)
        order = order[np.argsort(keys[order], kind="stable")]
        return keys, order, keys[order]

    def rows_ahead(self, steps: int) -> Array:
        """The row of the same unit `steps` periods later; -1 where there is none."""
        keys, order, ordered = self._sorted
        places = np.minimum(ordered.searchsorted(keys + steps), order.size - 1)
        target = self.periods + steps
        inside = (self.periods >= 0) & (target >= 0) & (target <= self.periods.max())
        return np.where(inside & (ordered[places] == keys + steps), order[places], -1)

    def lead(self, values: pd.Series | Array, periods: int = 1) -> pd.Series:
        return self._moved(values, periods, 1)

    def lag(self, values: pd.Series | Array, periods: int = 1) -> pd.Series:
        return self._moved(values, periods, -1)

    def diff(self, values: pd.Series | Array, periods: int = 1) -> pd.Series:
        return to_series(values) - self.lag(values, periods)

    def _moved(self, values: pd.Series | Array, periods: object, direction: int) -> pd.Series:
        if not isinstance(periods, Real) or periods % 1:
            raise ValueError(
                f"The number of periods must be one whole number; got {periods!r}. Write a term "
                "for each lag."
            )
        if np.shape(values) != self.periods.shape:
            raise ValueError("lag, lead and diff take one column. Write C(lag(x)), not lag(C(x)).")
        column = to_series(values)
        if column.dtype.kind in "iub":
            column = column.convert_dtypes()
        rows = self.rows_ahead(direction * int(float(periods)))
        return pd.Series(column.array.take(rows, allow_fill=True), column.index)
