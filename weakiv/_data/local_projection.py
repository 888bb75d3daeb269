"""The leads, lags and states of a local projection, built before any row is dropped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn
from weakiv._caveats.words import in_words, plural
from weakiv._data.arguments import read_argument
from weakiv._data.columns import Columns
from weakiv._data.dataset import Dataset
from weakiv._data.frames import Table, check_aligned, check_length
from weakiv._data.label_checks import check_labels
from weakiv._data.labels import Labels, interact
from weakiv._data.missing import Screen
from weakiv._data.shared_rows import SharedRows, select_rows
from weakiv._data.text_numbers import require_numbers
from weakiv._data.time.calendar import calendar_positions
from weakiv._data.time.panel import Panel
from weakiv._data.time.stacking import warn_unless_one_series
from weakiv._data.weights_and_effects import (
    WeightsAndEffects,
    list_effects,
    read_weights_and_effects,
)
from weakiv._limits import check_design_size, check_memory
from weakiv._typing import Array, Label

# A horizon's outcome and regressor, and its rows' positions, labels, dates, units and clusters.
_OWN_COLUMNS = 7
_SERIES_COLUMNS = 3


@dataclass(frozen=True)
class Specification:
    """The arguments of `LPIV` that say which regression each horizon runs.

    `sample` and `weights` describe those options in words, once they have been read.
    """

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
    sample: str = ""
    weights: str = ""

    @property
    def lag_counts(self) -> dict[str, int]:
        lags = self.lags
        return {name: lags if isinstance(lags, int) else lags[name] for name in self.controls}

    def regression(self, horizon: int | str, label: Label = str) -> str:
        """What is regressed on what, at a horizon that is a number or a letter."""
        date = f"t+{horizon}".replace("+-", "-").removesuffix("+0")
        summed = f"summed from t to {date}"
        outcome = label(self.outcome)
        if self.cumulative:
            return f"{outcome} {summed} on {label(self.endog)} {summed}"
        outcomes = {
            "level": f"{outcome} at {date}",
            "difference": f"the change in {outcome} from t-1 to {date}",
            "sum": f"{outcome} {summed}",
        }
        return f"{outcomes[self.response]} on {label(self.endog)} at t"

    @property
    def is_ols(self) -> bool:
        """Whether the regressor is its own instrument at every horizon."""
        return self.instruments == (self.endog,) and not self.cumulative

    def described_controls(self, effects: Sequence[str], label: Label = str) -> list[str]:
        """The controls in words: first the constant or the effects, and then the lags."""
        by_count: dict[int, list[str]] = {}
        for name, count in self.lag_counts.items():
            by_count.setdefault(count, []).append(label(name))
        fixed = f"fixed effects for {in_words(list(map(label, effects)))}"
        controls = [fixed if effects else "a constant"]
        controls += [f"{plural(n, 'lag')} of {in_words(names)}" for n, names in by_count.items()]
        if self.current_controls:
            controls.append(f"{in_words(list(map(label, self.current_controls)))} at t")
        return controls


@dataclass(frozen=True)
class HorizonRegression:
    """One regression of a local projection. `state` is 0, 1, "difference" or None."""

    spec: Specification
    horizon: int | str
    state: int | str | None = None

    def in_words(self, label: Label = str) -> str:
        """Such as "y at t+4 on x at t, where s = 1 at t-1"."""
        regression = self.spec.regression(self.horizon, label)
        if self.spec.state is None:
            return regression
        if self.state == "difference":
            return f"{regression}, all interacted with {label(self.spec.state)} at t-1"
        return f"{regression}, where {label(self.spec.state)} = {self.state} at t-1"


class ProjectionDesign:
    """Builds each horizon's dataset. One series is a panel of one unit.

    It holds its own copy of the data, so a dataset may be built at any later time.
    """

    def __init__(
        self, table: Table, spec: Specification, absorb: object, weights: object, sample: object
    ) -> None:
        self.spec = spec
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
            name: require_numbers(table.column(name, role), name, role).copy()
            for role in roles
            for name in roles[role]
        }
        self.panel = _read_panel(table, spec)
        self.length = int(self.panel.periods.max(initial=-1)) + 1
        is_dated = spec.panel or not table.index.equals(pd.RangeIndex(count))
        # What the user calls each row's date; None if the rows are only numbered.
        self.date_labels: pd.Index | None = None
        if is_dated:
            times = self.panel.times
            self.date_labels = times.levels[times.codes] if spec.panel else table.index
        self._check_lags()
        self._ahead: dict[int, Array] = {}
        self._latest_sums: dict[str, tuple[int, Array]] = {}
        absorb = spec.panel[0] if spec.panel and absorb is None else absorb
        weights_and_effects = read_weights_and_effects(
            weights, False, list_effects(absorb, table, count), table, count
        )
        check_aligned({"data": table.index} | weights_and_effects.indexes)
        self.effects = tuple(effect.name for effect in weights_and_effects.effects)
        eligible = self._screen(weights_and_effects) & _read_sample(sample, table)
        if sample is not None:
            named = (
                f"those where {sample} holds" if isinstance(sample, str) else "a chosen subsample"
            )
            self.spec = replace(self.spec, sample=named)
        if weights is not None:
            named = weights if isinstance(weights, str) else "the given weights"
            self.spec = replace(self.spec, weights=named)
        self.states: Sequence[int | None] = (None,)
        if spec.state is not None:
            self.states = (0, 1)
            _check_state(spec.state, self.series[spec.state])
            eligible &= ~np.isnan(self.shifted(spec.state, -1))
        every = self._complete_rows(eligible, weights_and_effects, table.index)
        self._shared: dict[int | None, SharedRows] = {None: every}
        if spec.state is not None:
            state = self.shifted(spec.state, -1)[every.positions]
            self._shared |= {one: every.on(state == one) for one in (0, 1)}

    def _complete_rows(
        self, eligible: Array, weights_and_effects: WeightsAndEffects, index: pd.Index
    ) -> SharedRows:
        """The `eligible` rows that have every control and instrument."""
        spec = self.spec
        lags = [(name, lag) for name, most in spec.lag_counts.items() for lag in range(1, most + 1)]
        controls = {} if self.effects else {"Intercept": np.ones(len(index))}
        controls |= {name: self.series[name] for name in spec.current_controls}
        controls |= {f"{name}.L{lag}": self.shifted(name, -lag) for name, lag in lags}
        values = np.array([*controls.values(), *(self.series[z] for z in spec.instruments)]).T
        is_complete = eligible & ~np.isnan(values).any(axis=1)
        order = np.lexsort([self.panel.periods, self.panel.units.codes])
        positions = order[is_complete[order]]
        exog, instruments = np.hsplit(select_rows(values, positions), [len(controls)])
        return SharedRows(
            positions=positions,
            exog=Columns.of(tuple(controls), exog),
            instruments=Columns.of(spec.instruments, instruments),
            weights_and_effects=weights_and_effects.among(positions),
            periods=self.panel.periods[positions],
            index=index[positions],
        )

    def _check_lags(self) -> None:
        spec = self.spec
        length = self.length
        width = sum(spec.lag_counts.values())
        longest = max(spec.lag_counts.values(), default=0)
        if width and (longest >= length or (not spec.panel and longest + width >= length)):
            raise ValueError(
                f"lags={longest:,} of {plural(len(spec.controls), 'control')} leaves too few of "
                "the "
                f"{length:,} periods. Lower lags."
            )
        check_design_size(self.panel.periods.size, {"lags": width}, width, "Lower lags.")

    def check_horizons_fit(self, horizons: Sequence[int]) -> None:
        """Each horizon holds its own columns. In a panel it holds a copy of the shared ones too."""
        every = self._shared[None]
        copies = np.maximum(1 - np.abs(horizons) / self.length, 0).sum()
        width = _SERIES_COLUMNS
        if self.spec.panel:
            width = len(every.exog) + len(every.instruments) + _OWN_COLUMNS
        check_memory(
            8.0 * copies * every.positions.size * width,
            f"{len(horizons):,} horizons of {every.positions.size:,} rows",
            "Fit fewer horizons at a time, or lower lags.",
        )

    def _screen(self, weights_and_effects: WeightsAndEffects) -> Array:
        """The rows that have their labels and a weight. Other gaps matter horizon by horizon."""
        count = self.panel.periods.size
        series = Screen(count)
        rows = Screen(count)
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
            *(effect.labels for effect in weights_and_effects.effects),
        ):
            check_labels(labels.levels, labels.name)
        weights_and_effects.screen(rows)
        rows.audit.report()
        return np.ones(count, dtype=bool) if rows.kept is None else rows.kept

    def shifted(self, name: str, lead: int) -> Array:
        """The unit's value `lead` periods later; earlier if it is negative."""
        if lead not in self._ahead:
            self._ahead[lead] = self.panel.rows_ahead(lead)
        return np.append(self.series[name], np.nan)[self._ahead[lead]]

    def _summed(self, name: str, horizon: int) -> Array:
        """The sum from t to t + `horizon`. It goes on from the last one, as horizons ascend."""
        reached, total = self._latest_sums.get(name, (0, self.series[name]))
        if reached > horizon:
            reached, total = 0, self.series[name]
        for lead in range(reached + 1, horizon + 1):
            total = total + self.shifted(name, lead)
        self._latest_sums[name] = horizon, total
        return total

    def _outcome(self, horizon: int) -> Array:
        spec = self.spec
        if spec.cumulative or spec.response == "sum":
            return self._summed(spec.outcome, horizon)
        base = self.shifted(spec.outcome, -1) if spec.response == "difference" else 0.0
        return self.shifted(spec.outcome, horizon) - base

    def dataset(self, horizon: int, state: int | None) -> tuple[Dataset, Array]:
        """A horizon's rows in the order of time, and where they stand in the data."""
        spec = self.spec
        if abs(horizon) >= self.length:
            raise ValueError(f"it is beyond the sample of {self.length} periods. Lower horizons.")
        outcome = self._outcome(horizon)
        regressor = self._summed(spec.endog, horizon if spec.cumulative else 0)
        shared = self._shared[state]
        if not shared.positions.size and self._shared[None].positions.size:
            raise ValueError(
                "that state occurs at no date that has its lags and is in the sample. Widen "
                "sample=, or leave state= out."
            )
        shared = shared.on(~np.isnan(outcome + regressor)[shared.positions])
        rows = shared.positions
        if not rows.size:
            raise ValueError(
                "it is beyond the sample: no period has every lead and lag. Lower horizons."
            )
        periods = shared.periods - shared.periods.min()
        dates = None
        if spec.panel or periods[-1] >= rows.size:
            dates = Labels("period", periods, pd.RangeIndex(periods.max() + 1))
        return Dataset(
            dependent=Columns.of((spec.outcome,), outcome[rows, None]),
            exog=shared.exog,
            endog=Columns.of((spec.endog,), regressor[rows, None]),
            instruments=shared.instruments,
            weights=shared.weights_and_effects.weights,
            effects=shared.weights_and_effects.effects,
            index=shared.index,
            dates=dates,
            is_panel=bool(spec.panel),
            is_in_order=True,
            owns_arrays=True,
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
