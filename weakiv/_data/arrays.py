"""A dataset from arrays, sparse matrices, Series and frames."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from weakiv._data.columns import Columns
from weakiv._data.dataset import ROLES, Dataset
from weakiv._data.dtypes import as_numbers
from weakiv._data.formula.coding import CodedFactor, build_columns
from weakiv._data.frames import (
    Table,
    check_aligned,
    check_length,
    is_frame,
    library_of,
    native_frame,
    row_labels,
    to_series,
)
from weakiv._data.label_checks import check_labels
from weakiv._data.labels import Labels, Tally, encode
from weakiv._data.missing import Screen
from weakiv._data.text_numbers import STATA_REMEDY, check_undeclared
from weakiv._data.weights_and_effects import is_frequency, list_effects, read_weights_and_effects
from weakiv._limits import check_design_size
from weakiv._typing import Array, Matrix

# Columns that stand together under their names: a matrix, or one column of labels.
NamedPart = tuple[tuple[str, ...], Any]
FROM_STATSMODELS = (
    "For statsmodels' IV2SLS(y, X, Z), write WeakIVModel(y, exog, endog, instruments): exog holds "
    "the columns that are in both X and Z, endog the rest of X, and instruments the rest of Z."
)


def dataset_from_arrays(
    inputs: tuple[Any, ...], weights: Any, absorb: Any, weight_type: Any = "analytic"
) -> Dataset:
    if inputs[0] is None:
        raise ValueError("dependent must hold the outcome; got None.")
    supplied = {role: data for role, data in zip(ROLES, inputs, strict=True) if data is not None}
    pieces = {role: read_pieces(data, role) for role, data in supplied.items()}
    for names, values in pieces["dependent"]:
        if isinstance(values, Labels):
            raise ValueError(f"The dependent variable {names[0]!r} must be numeric. {STATA_REMEDY}")
    if not pieces["dependent"]:
        raise ValueError("The dependent variable must be one numeric column; got 0.")
    n_rows = pieces["dependent"][0][1].shape[0]
    frequency = is_frequency(weight_type, weights)
    weights_and_effects = read_weights_and_effects(
        weights, frequency, list_effects(absorb, None, n_rows), None, n_rows
    )
    screen = Screen(n_rows)
    for role, role_pieces in pieces.items():
        for names, values in role_pieces:
            check_length(
                role, (values.codes if isinstance(values, Labels) else values).shape[0], n_rows
            )
            _screen(screen, names, values)
    index = check_aligned(
        {role: row_labels(data) for role, data in supplied.items()} | weights_and_effects.indexes
    )
    weights_and_effects.screen(screen)
    screen.audit.report()
    columns: dict[str, Any] = {
        role: finish(pieces.get(role, []), screen.kept, screen.audit.n_kept) for role in ROLES
    }
    dataset = Dataset(
        **columns, **weights_and_effects.on(screen.kept), index=index, kept=screen.kept
    )
    for effect in dataset.effects:
        check_labels(effect.labels.levels, effect.name)
    return dataset


def read_pieces(data: Any, role: str) -> list[NamedPart]:
    """Numbers are not copied."""
    if type(data) is not np.ndarray:
        if isinstance(data, str):
            raise TypeError(
                f"{role} must hold data, not the text {data!r}. For column names, use "
                "WeakIVModel.from_formula(formula, data)."
            )
        if sparse.issparse(data):
            return [_read_sparse(data, role)]
        data = data.pandas if library_of(data) == "linearmodels" else native_frame(data)
        if library_of(data) == "dask":
            raise TypeError("For partitioned data, use WeakIVModel.from_formula(formula, data).")
        if is_frame(data) or hasattr(data, "collect"):
            return _read_frame(Table(data))
        if library_of(data) in ("pandas", "polars", "pyarrow"):
            column = to_series(data)
            return [_read_column(column, role if column.name in (None, "") else str(column.name))]
        data = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
    if data.ndim not in (1, 2):
        raise ValueError(f"{role} must have one or two dimensions; it has {data.ndim}.")
    values = data[:, None] if data.ndim == 1 else data
    names = _default_names(role, values.shape[1])
    if values.dtype.kind not in "fiub":
        return _read_frame(Table(pd.DataFrame(values, columns=names)))
    return [(names, values)]


def _read_sparse(data: Any, role: str) -> NamedPart:
    columns = data.reshape(-1, 1) if data.ndim == 1 else data
    matrix: sparse.csr_array = sparse.csr_array(columns, dtype=float, copy=True)
    matrix.sum_duplicates()
    return _default_names(role, matrix.shape[1]), matrix


@lru_cache(maxsize=32)
def _default_names(role: str, width: int) -> tuple[str, ...]:
    return (role,) if width == 1 else tuple(f"{role}.{j}" for j in range(width))


def _read_frame(table: Table) -> list[NamedPart]:
    names = tuple(map(str, table.labels))
    if table.library == "pandas" and all(
        isinstance(t, np.dtype) and t.kind in "fiub" for t in table.data.dtypes
    ):
        return [(names, table.data.to_numpy(dtype=float))]
    return [_read_column(table.at(j), name) for j, name in enumerate(names)]


def _read_column(column: pd.Series, name: str) -> NamedPart:
    numbers = as_numbers(column)
    if numbers is not None:
        return (name,), numbers[:, None]
    labels = encode(column, name)
    check_undeclared(Tally.of(labels), name, 'use .astype("category") on plain labels')
    check_labels(labels.levels, name)
    return (name,), labels


def _screen(screen: Screen, names: tuple[str, ...], values: Any) -> None:
    if isinstance(values, Labels):
        screen.labels(values)
    elif isinstance(values, np.ndarray):
        screen.numbers(names, values)
    else:
        for j in np.unique(values.indices[~np.isfinite(values.data)]):
            screen.numbers(names[j : j + 1], values[:, [j]].toarray())


def finish(pieces: list[NamedPart], kept: Array | None, n_rows: int) -> Columns:
    """The `kept` rows. Dummies omit the first level and are named as in linearmodels."""
    names: tuple[str, ...] = ()
    parts: list[Matrix] = []
    for piece_names, values in pieces:
        if isinstance(values, Labels):
            labels = values.on(kept)
            check_design_size(n_rows, {labels.name: len(labels.levels)})
            matrix = sparse.eye_array(len(labels.levels), format="csr")[:, 1:]
            coded = CodedFactor(labels.name, [f".{level}" for level in labels.levels[1:]], matrix)
            dummies = build_columns([(coded,)], {labels.name: labels.codes}, n_rows)
            names = names + dummies.names
            parts = parts + list(dummies.parts)
        elif piece_names:
            if not isinstance(values, np.ndarray):
                check_design_size(n_rows, {piece_names[0].rpartition(".")[0]: len(piece_names)})
            names = names + piece_names
            parts = [*parts, values if kept is None else values[np.flatnonzero(kept)]]
    return Columns(names, tuple(parts), n_rows)
