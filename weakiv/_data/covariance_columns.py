"""What a covariance needs to know of each row, read and put on a dataset's rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from weakiv._covariance.base import Covariance, CovarianceOptions
from weakiv._covariance.needs import (
    ClusterLabels,
    NumericColumns,
    PairedLabels,
    PanelCells,
    PanelDates,
    RowOrder,
    SharesAndShocks,
)
from weakiv._data.clusters import read_clusters, read_numbers
from weakiv._data.dataset import Dataset
from weakiv._data.exposure import read_exposure
from weakiv._data.frames import KeptTable, Table
from weakiv._data.labels import Labels, interact
from weakiv._data.missing import Screen
from weakiv._data.time.calendar import period_numbers
from weakiv._data.time.stacking import warn_unless_one_series
from weakiv._moments.rows import Exposure, Levels, Rows
from weakiv._typing import Array


@dataclass(frozen=True)
class CovarianceColumns:
    """What a covariance needs, on the `kept` rows of a dataset. None stands for all of them."""

    kept: Array | None
    groups: Sequence[Levels]
    numbers: Mapping[str, Array]
    exposure: Exposure | None
    clusterings: Sequence[Labels]


def read_covariance_columns(
    dataset: Dataset,
    covariance_class: type[Covariance],
    arguments: Mapping[str, object],
    kept_table: KeptTable | None,
    options: CovarianceOptions,
) -> CovarianceColumns:
    """`arguments` holds the names or values of the columns, by option."""
    if dataset.frequency and not covariance_class.takes_frequencies:
        raise ValueError(
            f'cov_type="{covariance_class.name}" takes no frequency weights. Repeat the rows, or '
            'use weight_type="analytic".'
        )
    needs = covariance_class.needs
    table = kept_table.open() if kept_table else None
    screen = Screen(dataset.n_rows)
    clusterings: list[Labels] = []
    numbers: dict[str, Array] = {}
    for need in needs:
        if isinstance(need, (ClusterLabels, PairedLabels)):
            clusterings = read_clusters(arguments[need.option], dataset, table, screen)
        elif isinstance(need, NumericColumns):
            argument = arguments[need.option]
            numbers[need.option] = read_numbers(argument, need, dataset, table, screen)
            if need.complete and (lacking := np.isnan(numbers[need.option]).any(axis=1).sum()):
                raise ValueError(
                    f"{need.option} is missing in {lacking:,} of the model's rows. Fill those in, "
                    "or drop the rows from the data."
                )
        elif isinstance(need, PanelCells) and options.specific[need.when] is not None:
            numbers["panel"] = _panel_cells(dataset, covariance_class, need)
    screen.audit.report()
    if screen.kept is not None:
        dataset = dataset.subset(screen.kept)
        clusterings = [labels.on(screen.kept) for labels in clusterings]
        numbers = {option: values[screen.kept] for option, values in numbers.items()}

    if paired := [need.option for need in needs if isinstance(need, PairedLabels)]:
        clusterings = _in_one_list(clusterings, paired[0])
    elif len(clusterings) == 2:
        clusterings.append(interact(clusterings, ""))
    groups = [
        Levels(labels.codes, len(labels.levels), labels=labels.levels) for labels in clusterings
    ]
    if PanelDates() in needs or RowOrder() in needs:
        groups += _dates(dataset, covariance_class, table)
    exposure = read_exposure(arguments, dataset) if SharesAndShocks() in needs else None
    return CovarianceColumns(screen.kept, groups, numbers, exposure, clusterings[:2])


def arguments_on(kept: Array, rows: Rows, covariance_class: type[Covariance]) -> dict[str, object]:
    """The options that would give what `rows` holds for this covariance, on the `kept` rows."""
    arguments: dict[str, object] = {}
    for need in covariance_class.needs:
        if isinstance(need, (ClusterLabels, PairedLabels)):
            arguments[need.option] = np.column_stack([one.codes[kept] for one in rows.groups[:2]])
        elif isinstance(need, NumericColumns):
            arguments[need.option] = rows.numbers[need.option][kept]
    if (exposure := rows.exposure) is not None:
        arguments |= {
            "shares": exposure.shares[np.flatnonzero(kept)],
            "shocks": exposure.shocks,
            "shock_controls": pd.DataFrame(exposure.controls[:, 1:]),
            "shock_clusters": exposure.clusters and exposure.clusters.codes,
        }
    return arguments


def _in_one_list(columns: list[Labels], option: str) -> list[Labels]:
    if len(columns) != 2:
        raise ValueError(f"{option} must have two columns; got {len(columns)}.")
    either = dict.fromkeys(label for column in columns for label in column.levels)
    levels = pd.Index(list(either), dtype=object, tupleize_cols=False)
    return [column.among(levels) for column in columns]


def _panel_cells(data: Dataset, covariance_class: type[Covariance], need: PanelCells) -> Array:
    if data.units is None or data.dates is None:
        raise ValueError(
            f'Under cov_type="{covariance_class.name}", {need.when} needs a model with '
            "panel=(unit, time). Give that, or leave it out."
        )
    periods = period_numbers(data.dates.levels, data.dates.name)[data.dates.codes]
    return np.column_stack([data.units, periods - periods.min()])


def _dates(data: Dataset, covariance_class: type[Covariance], table: Table | None) -> list[Levels]:
    by_date = PanelDates() in covariance_class.needs
    if by_date and not data.is_panel:
        raise ValueError(
            f'cov_type="{covariance_class.name}" needs a model with panel=(unit, time).'
        )
    if not by_date and data.is_panel:
        raise ValueError(
            f'cov_type="{covariance_class.name}" would run from one unit of the panel into the '
            'next. Use "driscoll-kraay" or "clustered".'
        )
    if not by_date and data.frequency:
        raise ValueError(
            f'cov_type="{covariance_class.name}" needs one observation at each date, so it takes '
            "no frequency weights."
        )
    if data.dates is None and data.is_in_order:
        return []
    if data.dates is None:
        frame = table or Table(pd.DataFrame(index=data.index))
        warn_unless_one_series(
            frame, "the kernel", 'the kernel would cross them where "driscoll-kraay" would not'
        )
        return []
    numbers = period_numbers(data.dates.levels, data.dates.name)
    periods = numbers[data.dates.codes]
    labels = pd.Series(data.dates.levels, numbers - periods.min())
    return [Levels(periods - periods.min(), int(np.ptp(periods)) + 1, labels=labels)]
