"""The shares and shocks of a shift-share instrument, checked and matched to each other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from weakiv._data.arguments import ArgumentColumn
from weakiv._data.clusters import check_rows
from weakiv._data.dataset import Dataset
from weakiv._data.frames import Table, is_frame, row_labels
from weakiv._errors import quote_names
from weakiv._moments.projections import as_dense
from weakiv._moments.rows import Exposure, Levels, indicators
from weakiv._notes import warn
from weakiv._typing import Array, Matrix


def read_exposure(arguments: Mapping[str, object], dataset: Dataset) -> Exposure:
    """From the options of `fit`. Shocks in which no kept row has a share are dropped."""
    shares, share_labels = _read_shares(arguments["shares"], dataset)
    shocks = _as_frame(arguments["shocks"], "shocks")
    shares = _in_order_of_shocks(shares, share_labels, shocks.index)
    labels = shocks.index
    if _is_unlabelled(labels) and not _same_labels(share_labels, labels):
        labels = share_labels

    exposed = np.ravel(shares.sum(axis=0)) > 0
    if not exposed.any():
        raise ValueError("shares are zero on every row of the model.")
    if not exposed.all():
        warn(
            "unexposed-shocks",
            f"Dropped {(~exposed).sum():,} of {exposed.size:,} shocks in which no row of the model "
            "has a share.",
        )
        shares = shares[:, np.flatnonzero(exposed)]

    def by_shock(option: str) -> pd.DataFrame:
        if arguments.get(option) is None:
            return pd.DataFrame(index=labels[exposed])
        return _complete(_on_shocks(arguments[option], option, labels)[exposed], option)

    controls = _with_dummies(by_shock("shock_controls"))
    return Exposure(
        shares=shares,
        shocks=_numbers(_complete(shocks[exposed], "shocks"), "shocks"),
        controls=np.column_stack([np.ones(exposed.sum()), _numbers(controls, "shock_controls")]),
        control_names=("constant", *map(str, controls.columns)),
        clusters=_clusters(by_shock("shock_clusters")),
    )


def _read_shares(argument: Any, dataset: Dataset) -> tuple[Matrix, pd.Index]:
    """The shares of the kept rows, and the labels of their columns. Sparse ones stay sparse."""
    shares: Matrix
    if sparse.issparse(argument):
        shares = _as_rows(argument)
        labels: pd.Index = pd.RangeIndex(shares.shape[1])
    else:
        frame = _as_frame(argument, "shares")
        labels = frame.columns
        is_sparse = all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes)
        if is_sparse and all(dtype.fill_value == 0 for dtype in frame.dtypes):
            shares = _as_rows(frame.sparse.to_coo())  # type: ignore[attr-defined]
        else:
            shares = _numbers(frame, "shares", check_finite=False)
    placeholder = pd.Series(np.zeros(shares.shape[0], dtype=bool))
    check_rows(ArgumentColumn("shares", placeholder, row_labels(argument)), dataset, "shares")
    if dataset.kept is not None and shares.shape[0] > dataset.n_rows:
        shares = shares[np.flatnonzero(dataset.kept)]

    values = shares if isinstance(shares, np.ndarray) else shares.data
    faults = {"missing or infinite": ~np.isfinite(values), "negative": values < 0}
    for fault, places in faults.items():
        if places.any():
            first = (
                places.any(axis=0).argmax()
                if isinstance(shares, np.ndarray)
                else shares.indices[places.argmax()]
            )
            raise ValueError(
                f"shares has {places.sum():,} {fault} value(s), as in the column "
                f"{labels.tolist()[first]!r}. A share must be zero or more; write 0 for no "
                "exposure."
            )
    return shares, labels


def _as_rows(matrix: Any) -> sparse.csr_array:
    return sparse.csr_array(matrix, dtype=float)


def _as_frame(argument: Any, option: str) -> pd.DataFrame:
    if isinstance(argument, pd.DataFrame):
        return argument
    if is_frame(argument):
        table = Table(argument)
        return pd.DataFrame({name: table.at(j) for j, name in enumerate(table.labels)})
    if isinstance(argument, (pd.Series, pd.Index, pd.Categorical)):
        name = getattr(argument, "name", None)
        return pd.Series(argument).to_frame(option if name is None else name)
    values = as_dense(argument) if sparse.issparse(argument) else argument
    if np.ndim(values) not in (1, 2):
        raise ValueError(
            f"{option} must be the values themselves, as a frame or an array; got {argument!r}."
        )
    if np.ndim(values) == 1:
        return pd.DataFrame({option: list(values)})
    return pd.DataFrame(np.asarray(values), copy=False)


def _is_unlabelled(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def _same_labels(left: pd.Index, right: pd.Index) -> bool:
    return len(left) == len(right) and set(left) == set(right)


def _match(wanted: pd.Index, offered: pd.Index, option: str) -> Array | None:
    """Where `option` has each of the `wanted` labels; None if it is to be read by position."""
    if wanted.equals(offered):
        return None
    if (_is_unlabelled(wanted) or _is_unlabelled(offered)) and not _same_labels(wanted, offered):
        if len(wanted) != len(offered):
            raise ValueError(
                f"{option} has {len(offered):,} rows, but there are {len(wanted):,} shocks, one "
                "for each column of shares. Give it a row for each."
            )
        return None
    for labels in (wanted, offered):
        if labels.has_duplicates:
            raise ValueError(
                f"{option} cannot be matched by label, since "
                f"{labels[labels.duplicated()].tolist()[0]!r} stands twice. In a panel, label each "
                "shock by industry and period."
            )
    places = offered.to_flat_index().get_indexer(wanted.to_flat_index())
    if (places < 0).any():
        raise ValueError(
            f"{option} has no row labelled {quote_names(wanted[places < 0].tolist(), 3)}. Index it "
            "by the columns of shares, or pass arrays to match them by position."
        )
    return places


def _in_order_of_shocks(shares: Matrix, share_labels: pd.Index, shock_labels: pd.Index) -> Matrix:
    """The shares with a column for each shock. One that they do not name gets zeros."""
    places = _match(share_labels, shock_labels, "shocks")
    return shares if places is None else shares @ indicators(places, len(shock_labels))


def _on_shocks(argument: object, option: str, labels: pd.Index) -> pd.DataFrame:
    frame = _as_frame(argument, option)
    if row_labels(argument) is None and len(frame) == len(labels):
        return frame
    places = _match(labels, frame.index, option)
    return frame if places is None else frame.iloc[places]


def _complete(frame: pd.DataFrame, option: str) -> pd.DataFrame:
    lacking = frame.isna().any(axis=1)
    if lacking.any():
        raise ValueError(
            f"{option} is missing for {lacking.sum():,} shock(s), the first being "
            f"{frame.index[lacking].tolist()[0]!r}. Fill it in, or leave those out of the "
            "instrument."
        )
    return frame


def _with_dummies(controls: pd.DataFrame) -> pd.DataFrame:
    """Text and categories become dummies, less the first."""
    if controls.shape[1] == 0:
        return controls
    return pd.get_dummies(controls, drop_first=True, prefix_sep=" = ")


def _numbers(frame: pd.DataFrame, option: str, check_finite: bool = True) -> Array:
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            raise ValueError(
                f"The column {name!r} of {option} is not numeric. Move labels to the index."
            )
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if check_finite and not np.isfinite(values).all():
        raise ValueError(f"{option} has infinite values. Correct them.")
    return values


def _clusters(frame: pd.DataFrame) -> Levels | None:
    if frame.shape[1] > 1:
        raise ValueError(f"shock_clusters must have one column; got {frame.shape[1]}.")
    if frame.shape[1] == 0:
        return None
    codes, labels = pd.factorize(frame.iloc[:, 0])
    return Levels(codes, len(labels))
