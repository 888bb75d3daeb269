"""The shares and shocks of a shift-share instrument, checked and matched to each other."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from weakiv._caveats.record import warn
from weakiv._caveats.words import plural
from weakiv._data.alignment import is_positional, is_unlabelled, match_labels, same_labels
from weakiv._data.arguments import ArgumentColumn, read_columns
from weakiv._data.clusters import check_rows
from weakiv._data.dataset import Dataset
from weakiv._data.dtypes import as_numbers, working_column
from weakiv._data.frames import is_frame, native_frame, row_labels
from weakiv._data.label_checks import check_labels
from weakiv._data.labels import Tally, encode
from weakiv._data.text_numbers import check_undeclared
from weakiv._limits import check_design_size, check_memory
from weakiv._moments.rows import Exposure, Levels, indicators
from weakiv._typing import Array, Matrix


def read_exposure(arguments: Mapping[str, object], dataset: Dataset) -> Exposure:
    """From the options of `fit`. Shocks in which no kept row has a share are dropped."""
    shares, share_labels = _read_shares(arguments["shares"], dataset)
    shocks = _read_by_shock(arguments["shocks"], "shocks")
    shares = _in_order_of_shocks(shares, share_labels, shocks.index)
    others = {
        option: _read_by_shock(arguments[option], option)
        for option in ("shock_controls", "shock_clusters")
        if arguments.get(option) is not None
    }
    others = _aligned(others, share_labels, shocks.index)

    exposed = np.ravel(shares.sum(axis=0)) > 0
    if not exposed.any():
        raise ValueError(
            "shares are zero for every observation. Check their order and their units."
        )
    if not exposed.all():
        warn(
            "unexposed-shocks",
            f"Dropped {(~exposed).sum():,} of {exposed.size:,} shocks in which no observation has "
            "a share.",
        )
        shares = _copied(shares, np.s_[:, np.flatnonzero(exposed)])
    shocks = _complete(shocks[exposed], "shocks")
    others = {option: _complete(frame[exposed], option) for option, frame in others.items()}

    controls = _with_dummies(others.get("shock_controls", shocks.iloc[:, :0]))
    values = _numbers(controls, "shock_controls")
    return Exposure(
        shares=shares,
        shocks=_numbers(shocks, "shocks"),
        # About its mean, a control such as the year is not mistaken for the constant.
        controls=np.column_stack([np.ones(len(values)), values - values.mean(axis=0)]),
        control_names=("constant", *map(str, controls.columns)),
        clusters=_clusters(others["shock_clusters"]) if "shock_clusters" in others else None,
        labels=shocks.index,
    )


def _read_shares(argument: Any, dataset: Dataset) -> tuple[Matrix, pd.Index]:
    """The shares of the kept rows, and the labels of their columns. Sparse ones stay sparse."""
    shares: Matrix
    if sparse.issparse(argument):
        shares = _as_rows(argument)
        labels: pd.Index = pd.RangeIndex(shares.shape[1])
    else:
        is_plain = type(argument) is np.ndarray and argument.ndim == 2
        frame = (
            pd.DataFrame(argument, copy=False) if is_plain else _read_by_shock(argument, "shares")
        )
        labels = frame.columns
        is_sparse = all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes)
        if is_sparse and all(dtype.fill_value == 0 for dtype in frame.dtypes):
            shares = _as_rows(frame.sparse.to_coo())  # type: ignore[attr-defined]
        else:
            if (frame.dtypes != np.float64).any():
                _check_copy(frame.size)
            shares = _numbers(frame, "shares", check_finite=False)
    placeholder = pd.Series(np.zeros(shares.shape[0], dtype=bool))
    check_rows(ArgumentColumn("shares", placeholder, row_labels(argument)), dataset, "shares")
    if dataset.kept is not None and shares.shape[0] > dataset.n_rows:
        shares = _copied(shares, np.flatnonzero(dataset.kept))

    values = shares if isinstance(shares, np.ndarray) else shares.data
    if values.min(initial=0) >= 0 and values.max(initial=0) < np.inf:
        return shares, labels
    faults = {"missing or infinite": ~np.isfinite(values), "negative": values < 0}
    for fault, places in faults.items():
        if places.any():
            first = (
                places.any(axis=0).argmax()
                if isinstance(shares, np.ndarray)
                else shares.indices[places.argmax()]
            )
            raise ValueError(
                f"shares has {plural(places.sum(), fault + ' value')}, as in the column "
                f"{labels.tolist()[first]!r}. A share must be zero or more; write 0 for no "
                "exposure."
            )
    return shares, labels


def _as_rows(matrix: Any) -> sparse.csr_array:
    return sparse.csr_array(matrix, dtype=float)


def _check_copy(n_cells: int) -> None:
    check_memory(
        8.0 * n_cells,
        "A dense copy of shares in double precision",
        "Pass them as a scipy.sparse matrix.",
    )


def _copied(shares: Matrix, part: Any) -> Matrix:
    if isinstance(shares, np.ndarray):
        _check_copy(shares.size)
    return shares[part]


def _read_by_shock(argument: Any, option: str) -> pd.DataFrame:
    """Any array or frame, by the reader of the rows' options. Only pandas' has row labels."""
    if isinstance(argument, pd.DataFrame):
        return argument
    if isinstance(argument, Mapping):
        argument = pd.Series(argument)
    argument = native_frame(argument)
    if np.isscalar(argument):
        raise ValueError(
            f"{option} must be the values themselves, as a frame or an array; got {argument!r}."
        )
    columns = read_columns(argument, None, option)
    frame = pd.concat(
        [working_column(one.values).reset_index(drop=True) for one in columns], axis=1
    )
    if is_frame(argument) or len(columns) == 1:
        frame.columns = pd.Index([one.name for one in columns])
    else:
        frame.columns = pd.RangeIndex(len(columns))
    return frame if columns[0].index is None else frame.set_axis(columns[0].index)


def _match(wanted: pd.Index, offered: pd.Index, option: str) -> Array | None:
    """Where `option` has each shock; None if it is to be read by position."""
    if is_positional(wanted, offered) and len(wanted) != len(offered):
        raise _miscounted(option, len(offered), len(wanted))
    remedy = (
        "Index it by the columns of shares, or pass arrays to match them by position. In a "
        "panel, label each shock by industry and period."
    )
    return match_labels(wanted, offered, option, remedy)


def _in_order_of_shocks(shares: Matrix, share_labels: pd.Index, shock_labels: pd.Index) -> Matrix:
    """The shares with a column for each shock. One that they do not name gets zeros."""
    places = _match(share_labels, shock_labels, "shocks")
    if places is None:
        return shares
    if isinstance(shares, np.ndarray):
        _check_copy(len(shares) * len(shock_labels))
    return shares @ indicators(places, len(shock_labels))


def _aligned(
    frames: dict[str, pd.DataFrame], share_labels: pd.Index, shock_labels: pd.Index
) -> dict[str, pd.DataFrame]:
    """The further options, in the order of the shocks.

    Labels are matched to labels. Positions count only while one order is in play. The instrument
    shows whether the shares and the shocks are matched rightly, but nothing would show it of these.
    """
    labels = share_labels if is_unlabelled(shock_labels) else shock_labels
    if len(labels) != len(shock_labels) or same_labels(share_labels, shock_labels):
        labels = shock_labels
    orders = {"shares": share_labels, "shocks": shock_labels}
    orders |= {option: frame.index for option, frame in frames.items()}
    orders = {option: one for option, one in orders.items() if len(one) == len(labels)}
    aligned = {}
    for option, frame in frames.items():
        if is_unlabelled(labels) or is_unlabelled(frame.index):
            if len(frame) != len(labels):
                raise _miscounted(option, len(frame), len(labels))
            _require_one_order(option, orders)
            aligned[option] = frame
        else:
            places = _match(labels, frame.index, option)
            aligned[option] = frame if places is None else frame.iloc[places]
    return aligned


def _require_one_order(option: str, orders: dict[str, pd.Index]) -> None:
    """Labels that shuffle 0, 1, 2, ... are at odds even with the positions of an array."""
    for (name, one), (other_name, other) in combinations(orders.items(), 2):
        is_beside_array = is_unlabelled(one) or is_unlabelled(other)
        if not one.equals(other) and (not is_beside_array or same_labels(one, other)):
            raise ValueError(
                f"{option} would be matched by position, but {name} and {other_name} list the "
                "shocks in different orders. Give every option the same labels, or put all in "
                "one order and pass arrays."
            )


def _miscounted(option: str, count: int, n_shocks: int) -> ValueError:
    return ValueError(
        f"{option} has {count:,} rows, but there are {n_shocks:,} shocks, one for each column of "
        "shares. Give it a row for each."
    )


def _complete(frame: pd.DataFrame, option: str) -> pd.DataFrame:
    lacking = frame.isna().any(axis=1)
    if lacking.any():
        raise ValueError(
            f"{option} is missing for {plural(lacking.sum(), 'shock')}, the first being "
            f"{frame.index[lacking].tolist()[0]!r}. Fill it in, or leave those out of the "
            "instrument."
        )
    return frame


def _with_dummies(controls: pd.DataFrame) -> pd.DataFrame:
    """Text and categories become dummies, less the first, after the checks of any such column."""
    pieces = [controls.iloc[:, :0]]
    for name, column in controls.items():
        if as_numbers(column) is not None:
            pieces.append(working_column(column).to_frame())
            continue
        labels = encode(column, str(name))
        check_undeclared(Tally.of(labels), f"{name} of shock_controls", 'use .astype("category")')
        check_labels(labels.levels, str(name))
        check_design_size(
            len(column),
            {str(name): len(labels.levels)},
            len(labels.levels),
            "Use coarser shock_controls.",
        )
        names = [f"{name} = {level}" for level in labels.levels[1:]]
        pieces.append(
            pd.DataFrame(
                labels.codes[:, None] == np.arange(1, len(labels.levels)), controls.index, names
            )
        )
    return pd.concat(pieces, axis=1)


def _numbers(frame: pd.DataFrame, option: str, check_finite: bool = True) -> Array:
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype) and as_numbers(frame[name]) is None:
            raise ValueError(
                f"The column {name!r} of {option} is not numeric. Move labels to the index."
            )
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if check_finite and not np.isfinite(values).all():
        raise ValueError(f"{option} has infinite values. Correct them.")
    return values


def _clusters(frame: pd.DataFrame) -> Levels:
    if frame.shape[1] != 1:
        raise ValueError(f"shock_clusters must have one column; got {frame.shape[1]}.")
    labels = encode(frame.iloc[:, 0], "shock_clusters")
    check_labels(labels.levels, labels.name)
    return Levels(labels.codes, len(labels.levels), labels=labels.levels)
