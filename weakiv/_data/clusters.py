"""Cluster labels and the other columns that `fit` is given, on the rows that a model kept."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn
from weakiv._caveats.words import plural
from weakiv._covariance.needs import NumericColumns
from weakiv._data.arguments import ArgumentColumn, read_argument, split_argument
from weakiv._data.dataset import Dataset
from weakiv._data.frames import Table, check_aligned, check_length
from weakiv._data.label_checks import check_labels
from weakiv._data.labels import Labels, encode, interact
from weakiv._data.missing import Screen
from weakiv._data.text_numbers import require_numbers
from weakiv._data.weights_and_effects import NamedEffect
from weakiv._typing import Array


def named_labels(name: str, table: Table, option: str = "clusters") -> Labels:
    """The labels of a column, or of several joined by ``^``."""
    groups = NamedEffect.read(name, table).groups if "[" not in name else (name,)
    return interact([encode(table.column(one, option), one) for one in groups], name)


def check_ways(count: int, option: str = "clusters") -> None:
    if count not in (1, 2):
        raise ValueError(f"{option} must have one or two columns; got {count}.")


def names_of_clusters(clusters: object) -> tuple[str, ...]:
    """What the user called the cluster variables; empty if any has no name."""
    if isinstance(clusters, pd.DataFrame):
        clusters = list(clusters.columns)
    items = clusters if isinstance(clusters, (list, tuple)) and len(clusters) <= 2 else [clusters]
    names = [item if isinstance(item, str) else getattr(item, "name", None) for item in items]
    return tuple(map(str, names)) if all(isinstance(name, str) and name for name in names) else ()


def read_clusters(
    clusters: object,
    dataset: Dataset,
    table: Table | None,
    screen: Screen,
    option: str = "clusters",
) -> list[Labels]:
    """One or two clusterings of the dataset's rows. `screen` learns which rows lack a label."""

    def check(column: ArgumentColumn) -> None:
        check_rows(column, dataset, option)

    clusterings = []
    for labels in _read(clusters, table, dataset.n_rows, check, option):
        if labels.codes.size > dataset.n_rows:
            labels = labels.on(dataset.kept)
        screen.labels(labels)
        check_labels(labels.levels, labels.name)
        clusterings.append(labels)
    return clusterings


def read_numbers(
    argument: object, need: NumericColumns, dataset: Dataset, table: Table | None, screen: Screen
) -> Array:
    """Numeric columns on the dataset's rows. `screen` learns which rows lack a value."""
    option = need.option
    columns = read_argument(argument, table, option, dataset.n_rows)
    if len(columns) != need.count:
        raise ValueError(f"{option} must have {plural(need.count, 'column')}; got {len(columns)}.")
    _check_order([column.name for column in columns], need)
    numbers = np.empty((dataset.n_rows, need.count))
    for j, column in enumerate(columns):
        check_rows(column, dataset, option)
        values = require_numbers(column.values, column.name, option)
        numbers[:, j] = values[dataset.kept] if values.size > dataset.n_rows else values
    screen.numbers(tuple(column.name for column in columns), numbers)
    return numbers


def _check_order(names: list[str], need: NumericColumns) -> None:
    for place, name in enumerate(names):
        words = {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
        meanings = [
            j
            for j, usual in enumerate(need.usual_names)
            if words.intersection(usual) or usual[0][:-1] in name.lower()
        ]
        if meanings and place not in meanings:
            order = " and then ".join(usual[0] for usual in need.usual_names)
            warn(
                "column-order",
                f"{need.option} takes {order}, but its column {place + 1} is called {name!r}.",
                "Give them in that order, or rename it.",
                about=need.option,
            )
            return


def _read(
    clusters: object,
    table: Table | None,
    n_rows: int,
    check: Callable[[ArgumentColumn], None],
    option: str = "clusters",
) -> list[Labels]:
    clusterings = []
    for item in split_argument(clusters, n_rows):
        if isinstance(item, str) and table is not None:
            clusterings.append(named_labels(item, table, option))
            continue
        for column in read_argument(item, table, option, n_rows):
            check(column)
            clusterings.append(encode(column.values, column.name))
    check_ways(len(clusterings), option)
    return clusterings


def check_rows(column: ArgumentColumn, dataset: Dataset, option: str) -> None:
    """Refuse a column that is neither on all input rows nor on the kept ones, or is misaligned."""
    full = len(column.values) == dataset.n_rows + dataset.n_dropped
    if not full and len(column.values) != dataset.n_rows:
        raise ValueError(
            f"{option} has {len(column.values)} rows, but the data has "
            f"{dataset.n_rows + dataset.n_dropped}, of which the model uses {dataset.n_rows}. "
            "It must have one of those lengths."
        )
    if dataset.index is not None:
        index = dataset.index if full else dataset.kept_index
        check_aligned({"the model's data": index, option: column.index})


def labels_on_all_rows(clusters: object, table: Table | None, index: pd.Index) -> pd.DataFrame:
    """Clusterings as categorical columns, for models on parts of the data."""

    def check(column: ArgumentColumn) -> None:
        check_length("clusters", len(column.values), len(index))
        check_aligned({"data": index, "clusters": column.index})

    clusterings = _read(clusters, table, len(index), check)
    for labels in clusterings:
        check_labels(labels.levels, labels.name)
    columns = (
        pd.Categorical.from_codes(labels.codes, labels.levels.to_flat_index())
        for labels in clusterings
    )
    frame = pd.DataFrame(dict(enumerate(columns)), index)
    return frame.set_axis([labels.name for labels in clusterings], axis=1)
