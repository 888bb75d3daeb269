"""Matching labelled input: where labels are present they decide, or the call is refused.

pandas' default index 0, 1, 2, ... is no label, unless it meets the same numbers in another order.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn
from weakiv._errors import quote_names
from weakiv._typing import Array


def is_unlabelled(labels: pd.Index) -> bool:
    """Whether the index only counts its entries."""
    return labels.equals(pd.RangeIndex(len(labels)))


def same_labels(left: pd.Index, right: pd.Index) -> bool:
    """Whether the two hold the same labels, in any order."""
    return len(left) == len(right) and set(left) == set(right)


def is_positional(left: pd.Index, right: pd.Index) -> bool:
    """Whether the two can be matched only by position."""
    return (is_unlabelled(left) or is_unlabelled(right)) and not same_labels(left, right)


def match_labels(wanted: pd.Index, offered: pd.Index, option: str, remedy: str) -> Array | None:
    """Where `option` has each of the `wanted` labels; None if it is to be read by position."""
    if wanted.equals(offered) or is_positional(wanted, offered):
        return None
    for labels in (wanted, offered):
        if labels.has_duplicates:
            raise ValueError(
                f"{option} cannot be matched by label, since "
                f"{labels[labels.duplicated()].tolist()[0]!r} stands twice. {remedy}"
            )
    places = offered.to_flat_index().get_indexer(wanted.to_flat_index())
    if (places < 0).any():
        lacking = quote_names(wanted[places < 0].tolist(), 3)
        raise ValueError(f"{option} has no row labelled {lacking}. {remedy}")
    return places


def columns_by_name(
    frame: pd.DataFrame, names: Sequence[str], option: str, remedy: str = ""
) -> pd.DataFrame:
    """The frame with a column for each coefficient. Other labels keep their order, and warn."""
    labels = frame.columns.map(str)
    if set(names) <= set(labels) and not labels.has_duplicates:
        return frame.iloc[:, labels.get_indexer(pd.Index(names))]
    remedy = f"Name the columns {quote_names(names, 8)}. {remedy}".strip()
    if len(labels) != len(names):
        raise ValueError(
            f"There are {len(labels)} columns in {option}, and {len(names)} coefficients. {remedy}"
        )
    is_constant = (frame == 1).all().to_numpy() & np.isin(names, ("Intercept", "const"))
    is_named = np.array([isinstance(label, str) for label in frame.columns])
    misnamed = np.flatnonzero(is_named & (labels != np.array(names)) & ~is_constant)
    if misnamed.size:
        first = misnamed[0]
        warn(
            "read-by-position",
            f"The columns of {option} were read by position, so {labels[first]!r} stands for "
            f"{names[first]!r}.",
            remedy,
        )
    return frame
