"""The leads, lags and states of a local projection, built before any row is dropped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from weakiv._data.arguments import read_argument
from weakiv._data.columns import Columns
from weakiv._data.dataset import Dataset
from weakiv._data.frames import Table, check_aligned, check_length
from weakiv._data.label_checks import check_labels
from weakiv._data.labels import Labels, interact
from weakiv._data.missing import Screen
from weakiv._data.text_numbers import require_numbers
from weakiv._data.time.calendar import calendar_positions
from weakiv._data.time.panel import Panel
from weakiv._data.time.stacking import warn_unless_one_series
from weakiv._data.weights_and_effects import list_effects, read_weights_and_effects
from weakiv._limits import check_design_size
from weakiv._notes import warn
from weakiv._typing import Array


@dataclass(frozen=True)
class Specification:
    """The arguments of `LPIV` that say which regression each horizon runs."""

    outcome: str
    endog: str
    instruments: tuple[str, ...]
    controls: tuple[str, ...]
    current_controls: tuple[str, ...]
    lags: int | Mapping[str, int]
    response: str
    cumulative: bool
    state: str | None
    panel: tuple[str, str] | None

    @property
    def lag_counts(self) -> dict[str, int]:
        lags = self.lags
        return {name: lags if isinstance(lags, int) else lags[name] for name in self.controls}

    def regression(self, horizon: int | str) -> str:
        """What is regressed on what, at a horizon that is a number or a letter."""
        date = f"t+{horizon}".replace("+-", "-").removesuffix("+0")
        summed = f"summed from t to {date}"
        if self.cumulative:
            return f"{self.outcome} {summed} on {self.endog} {summed}"
        outcomes = {
            "level": f"{self.outcome} at {date}",
            "difference": f"the change in {self.outcome} from t-1 to {date}",
            "sum": f"{self.outcome} {summed}",
        }
        return f"{outcomes[self.response]} on {self.endog} at t"

    def described_controls(self, effects: Sequence[str]) -> list[str]:
        by_count: dict[int, list[str]] = {}
        for name, count in self.lag_counts.items():
            by_count.setdefault(count, []).append(name)
        controls = [f"lags 1 to {count} of {', '.join(names)}" for count, names in by_count.items()]
        if self.current_controls:
            controls.append(f"{', '.join(self.current_controls)} at t")
        return [*controls, f"effects for {', '.join(effects)}" if effects else "a constant"]


class ProjectionDesign:
    """Builds each horizon's dataset. One series is a panel of one unit."""

    def __init__(
        self, table: Table, spec: Specification, absorb: object, weights: object, sample: object
    ) -> None:
        self.spec = spec
        self.index = table.index
        count = len(table)
        roles = {
            "outcome": [spec.outcome],
            "endog": [spec.endog],
            "instruments": spec.instruments,
            "controls": spec.controls,
            "current_controls": spec.current_controls,
            "state": [] if spec.state is None else [spec.state],
        }
        self.series = {
            name: require_numbers(table.column(name, role), name, role)
            for role in roles
            for name in roles[role]
        }
        self.panel = _read_panel(table, spec)
        self._check_lags()
        self.order = np.lexsort([self.panel.periods, self.panel.units.codes])
        self._ahead: dict[int, Array] = {}
        absorb = spec.panel[0] if spec.panel and absorb is None else absorb
        self.weights_and_effects = read_weights_and_effects(
            weights, False, list_effects(absorb, table, count), table, count
        )
        check_aligned({"data": table.index} | self.weights_and_effects.indexes)
        self.eligible = self._screen() & _read_sample(sample, table)

        lags = [(name, lag) for name, most in spec.lag_counts.items() for lag in range(1, most + 1)]
        controls = {} if self.weights_and_effects.effects else {"Intercept": np.ones(count)}
        controls |= {name: self.series[name] for name in spec.current_controls}
        controls |= {f"{name}.L{lag}": self.shifted(name, -lag) for name, lag in lags}
        self.exog = Columns.of(
            tuple(controls), np.column_stack([np.empty((count, 0)), *controls.values()])
        )
        self.states: Sequence[int | None] = (None,)
        if spec.state is not None:
            self.states = (0, 1)
            _check_state(spec.state, self.series[spec.state])

    def _check_lags(self) -> None:
        spec = self.spec
        length = int(self.panel.periods.max(initial=-1)) + 1
        width = sum(spec.lag_counts.values())
        longest = max(spec.lag_counts.values(), default=0)
        if width and (longest >= length or (not spec.panel and longest + width >= length)):
            raise ValueError(
                f"lags={longest:,} of {len(spec.controls)} control(s) leaves too few of the "
                f"{length:,} periods. Lower lags."
            )
        check_design_size(len(self.index), {"lags": width}, width, "Lower lags.")

    def _screen(self) -> Array:
        """The rows that have their labels and a weight. Other gaps matter horizon by horizon."""
        series = Screen(len(self.index))
        rows = Screen(len(self.index))
        for name, values in self.series.items():
            series.numbers((name,), values[:, None])
        series.audit.refuse_faults()
        if series.audit.missing:
            where = ", ".join(f"{name!r} ({count})" for name, count in series.audit.missing.items())
            warn(
                "missing-periods",
                f"There are missing values in {where}. Each horizon drops the periods that need "
                "one.",
            )
        for labels in (self.panel.units, self.panel.times):
            rows.labels(labels)
        for labels in (
            self.panel.units,
            *(effect.labels for effect in self.weights_and_effects.effects),
        ):
            check_labels(labels.levels, labels.name)
        self.weights_and_effects.screen(rows)
        rows.audit.report()
        return np.ones(len(self.index), dtype=bool) if rows.kept is None else rows.kept

    def shifted(self, name: str, lead: int) -> Array:
        """The unit's value `lead` periods later; earlier if it is negative."""
        if lead not in self._ahead:
            self._ahead[lead] = self.panel.rows_ahead(lead)
        return np.append(self.series[name], np.nan)[self._ahead[lead]]

    def _summed(self, name: str, horizon: int) -> Array:
        return np.sum([self.shifted(name, lead) for lead in range(horizon + 1)], axis=0)

    def _outcome(self, horizon: int) -> Array:
        spec = self.spec
        if spec.cumulative or spec.response == "sum":
            return self._summed(spec.outcome, horizon)
        base = self.shifted(spec.outcome, -1) if spec.response == "difference" else 0.0
        return self.shifted(spec.outcome, horizon) - base

    def dataset(self, horizon: int, state: int | None) -> tuple[Dataset, Array]:
        """A horizon's rows in the order of time, and where they stand in the data."""
        spec = self.spec
        length = int(self.panel.periods.max(initial=-1)) + 1
        if abs(horizon) >= length:
            raise ValueError(f"it is beyond the sample of {length} periods. Lower horizons.")
        parts = [
            Columns.of((spec.outcome,), self._outcome(horizon)[:, None]),
            self.exog,
            Columns.of((spec.endog,), self._summed(spec.endog, horizon * spec.cumulative)[:, None]),
            Columns.of(
                spec.instruments, np.column_stack([self.series[z] for z in spec.instruments])
            ),
        ]
        usable = self.eligible & ~np.isnan(sum(part.parts[0].sum(axis=1) for part in parts))
        if spec.state is not None:
            usable &= np.isin(self.shifted(spec.state, -1), (0, 1) if state is None else state)
        rows = self.order[usable[self.order]]
        if not rows.size:
            raise ValueError(
                "it is beyond the sample: no period has every lead and lag. Lower horizons."
            )
        periods = self.panel.periods[rows] - self.panel.periods[rows].min()
        dates = None
        if spec.panel or periods[-1] >= rows.size:
            dates = Labels("period", periods, pd.RangeIndex(periods.max() + 1))
        dependent, exog, endog, instruments = (Columns.of(p.names, p.values[rows]) for p in parts)
        return Dataset(
            dependent=dependent,
            exog=exog,
            endog=endog,
            instruments=instruments,
            **self.weights_and_effects.on(rows),
            index=self.index[rows],
            dates=dates,
            is_panel=bool(spec.panel),
        ), rows

    def both_states(self, horizon: int) -> tuple[Dataset, Array]:
        """The rows of both states in one model, with everything interacted.

        The last endogenous regressor's coefficient is that of state 1 less that of state 0.
        """
        assert self.spec.state is not None
        data, rows = self.dataset(horizon, None)
        state = self.shifted(self.spec.state, -1)[rows]

        def interacted(columns: Columns) -> Columns:
            names = tuple(f"{name}:{self.spec.state}" for name in columns.names)
            return Columns.of(
                columns.names + names, np.hstack([columns.values, columns.values * state[:, None]])
            )

        def by_state(columns: Columns) -> Columns:
            """The same span. A column that is constant in one state is dropped in that alone."""
            names = tuple(f"{name}:{self.spec.state}={s}" for s in (0, 1) for name in columns.names)
            return Columns.of(
                names, np.hstack([columns.values * (state == s)[:, None] for s in (0, 1)])
            )

        states = Labels(self.spec.state, state.astype(int), pd.RangeIndex(2))
        effects = tuple(
            replace(effect, labels=interact([effect.labels, states], effect.name))
            for effect in data.effects
        )
        return replace(
            data,
            exog=by_state(data.exog),
            endog=interacted(data.endog),
            instruments=by_state(data.instruments),
            effects=effects,
        ), rows


def _read_panel(table: Table, spec: Specification) -> Panel:
    if spec.panel:
        return Panel.of(table, spec.panel)
    periods = calendar_positions(table.index)
    if (
        not isinstance(table.index, (pd.DatetimeIndex, pd.PeriodIndex))
        and table.index.inferred_type != "date"
    ):
        warn_unless_one_series(table, "a lead or lag", "leads and lags would cross them")
    unit = Labels("unit", np.zeros(len(table), dtype=int), pd.RangeIndex(1))
    return Panel(unit, Labels("period", periods, pd.RangeIndex(periods.max(initial=-1) + 1)))


def _read_sample(sample: object, table: Table) -> Array | bool:
    if sample is None:
        return True
    columns = read_argument(sample, table, "sample", len(table))
    check_length("sample", len(columns[0].values), len(table))
    check_aligned({"data": table.index, "sample": columns[0].index})
    values = require_numbers(columns[0].values, columns[0].name, "sample")
    if len(columns) > 1 or not np.isin(values, (0, 1)).all() or not values.any():
        raise ValueError(
            "sample must be one logical column that is True at some dates and missing at none; "
            f"{columns[0].name!r} is not."
        )
    return values == 1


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
