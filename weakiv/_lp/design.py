"""The leads, lags and states of a local projection, built before any row is dropped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from weakiv._inputs.columns import Columns, find_missing
from weakiv._inputs.dataset import Dataset
from weakiv._inputs.dtypes import as_numbers, check_not_numbers_as_text
from weakiv._inputs.frames import get_column
from weakiv._lp.calendar import calendar_positions
from weakiv._notes import warn
from weakiv._typing import Array


@dataclass(frozen=True)
class Specification:
    outcome: str
    endog: str
    instruments: tuple[str, ...]
    controls: tuple[str, ...]
    lags: int
    cumulative: bool
    state: str | None


class Design:
    def __init__(self, frame: pd.DataFrame, spec: Specification) -> None:
        self.spec = spec
        roles = {
            "outcome": [spec.outcome],
            "endog": [spec.endog],
            "instruments": spec.instruments,
            "controls": spec.controls,
            "state": [] if spec.state is None else [spec.state],
        }
        values = {name: _numbers(frame, name, role) for role in roles for name in roles[role]}
        positions = calendar_positions(frame.index)
        self.length = int(positions.max(initial=-1)) + 1
        self.series = {name: np.full(self.length, np.nan) for name in values}
        for name, column in values.items():
            self.series[name][positions] = column
        self.rows_by_period = np.full(self.length, -1)
        self.rows_by_period[positions] = np.arange(positions.size)
        self.index = frame.index
        _warn_of_missing(values)

        lags = [(name, lag) for name in spec.controls for lag in range(1, spec.lags + 1)]
        lagged = [_shift(self.series[name], -lag) for name, lag in lags]
        self.exog = Columns(
            ("Intercept", *(f"{name}.L{lag}" for name, lag in lags)),
            np.column_stack([np.ones(self.length), *lagged]),
        )
        self.states: Sequence[int | None] = (None,)
        if spec.state is not None:
            self.states = (0, 1)
            _check_state(spec.state, values[spec.state])

    def dataset(self, horizon: int, state: int | None) -> Dataset:
        """Unusable periods inside the sample stay as zero rows, which keep dates apart."""
        spec = self.spec
        if horizon >= self.length:
            raise ValueError(f"it is beyond the sample of {self.length} periods. Lower horizons.")
        endog = self._ahead(spec.endog, horizon if spec.cumulative else 0)
        parts = [
            Columns((spec.outcome,), self._ahead(spec.outcome, horizon)[:, None]),
            self.exog,
            Columns((spec.endog,), endog[:, None]),
            Columns(spec.instruments, np.column_stack([self.series[z] for z in spec.instruments])),
        ]
        usable = ~np.isnan(sum(part.values.sum(axis=1) for part in parts))
        if spec.state is not None:
            usable &= _shift(self.series[spec.state], -1) == state
        periods = np.flatnonzero(usable)
        if not periods.size:
            raise ValueError(
                "it is beyond the sample: no period has every lead and lag. Lower horizons."
            )
        span = slice(periods[0], periods[-1] + 1)
        dependent, exog, regressor, instruments = (
            Columns(part.names, np.where(usable[span, None], part.values[span], 0.0))
            for part in parts
        )
        rows = self.rows_by_period[span]
        return Dataset(
            dependent,
            exog,
            regressor,
            instruments,
            index=self.index[rows] if (rows >= 0).all() else None,
            placeholders=rows.size - periods.size,
        )

    def _ahead(self, name: str, horizon: int) -> Array:
        leads = range(horizon + 1) if self.spec.cumulative else [horizon]
        return np.sum([_shift(self.series[name], lead) for lead in leads], axis=0)


def _shift(series: Array, lead: int) -> Array:
    """The value `lead` periods later; earlier if it is negative."""
    padding = np.full(abs(lead), np.nan)
    if lead < 0:
        return np.concatenate([padding, series])[: series.size]
    return np.concatenate([series, padding])[lead:]


def _numbers(frame: pd.DataFrame, name: str, role: str) -> Array:
    column = get_column(frame, name, role)
    numbers = as_numbers(column.astype(object) if column.dtype == "category" else column)
    if numbers is None:
        check_not_numbers_as_text(column, name, "make a 0/1 column of it")
        raise ValueError(f"Column {name!r} in {role} must be numeric; it has type {column.dtype}.")
    find_missing(Columns((name,), numbers[:, None]))
    return numbers


def _warn_of_missing(values: dict[str, Array]) -> None:
    counts = {name: int(np.isnan(column).sum()) for name, column in values.items()}
    where = ", ".join(f"{name!r} ({count})" for name, count in counts.items() if count)
    if where:
        warn(f"There are missing values in {where}. Each horizon drops the periods that need one.")


def _check_state(name: str, values: Array) -> None:
    present = values[~np.isnan(values)]
    stray = present[(present != 0) & (present != 1)]
    if stray.size:
        raise ValueError(
            f"The state column {name!r} must hold only 0 and 1; it has {stray[0]:g}. Turn it into "
            "an indicator first."
        )
    for state in (0, 1):
        if state not in present:
            raise ValueError(f"The state {name} = {state} never occurs. Leave state= out.")
