"""The arguments of `from_estimates` as arrays, in one order of instruments and equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn
from weakiv._data.alignment import is_positional, is_unlabelled, match_labels, same_labels
from weakiv._errors import check_finite, quote_names
from weakiv._typing import Array

_BY_POSITION = "To match by position, pass arrays."


class EstimatesReader:
    """Puts labelled input in the order of the first, and remembers if that left any doubt.

    Attributes
    ----------
    labels
        Those of the instruments. They are a default index until some input has others.
    """

    def __init__(self) -> None:
        self.labels: pd.Index = pd.RangeIndex(0)
        self._has_index = False
        self._regressors: pd.Index | None = None
        self._equations: dict[str, int] = {"reduced_form": 0}
        self._by_position: list[str] = []
        self._reordered: list[str] = []

    def name_equations(self, names: Sequence[str]) -> None:
        """Learn labels for the reduced form and each first stage."""
        self._equations |= {name: j for j, name in enumerate(names)}
        if len(names) == 2:
            self._equations.setdefault("first_stage", 1)

    def equations(self, outcome: Any, regressors: Any, *options: str) -> Array:
        """m + 1 by k, from k figures and k by m."""
        if isinstance(regressors, pd.DataFrame):
            regressors = self._by_regressor(regressors, options[1])
        rows: list[Array] = []
        for argument, option in zip((outcome, regressors), options, strict=True):
            given = pd.Series(argument) if isinstance(argument, Mapping) else argument
            values = np.atleast_1d(check_finite(option, given))
            if self.labels.empty:
                self.labels = pd.RangeIndex(len(values))
            k = len(self.labels)
            is_wide = values.size > len(values) and not rows
            if len(values) != k or values.ndim > 2 or is_wide or not values.size:
                raise ValueError(
                    f"{option} must have a row for each instrument ({k}), and the "
                    f"first stage a column for each regressor; its shape is {values.shape}."
                )
            index = given.index if isinstance(given, (pd.Series, pd.DataFrame)) else None
            rows.append(values.reshape(k, -1)[self._instrument_places(index, option)].T)
        return np.vstack(rows)

    def matrix(self, argument: Any, equations: range, option: str) -> Array:
        """A square matrix over these equations, each with all instruments."""
        values = np.atleast_2d(check_finite(option, argument))
        size = len(equations) * len(self.labels)
        if values.shape != (size, size):
            raise ValueError(f"{option} must be {size} by {size}; its shape is {values.shape}.")
        if not isinstance(argument, pd.DataFrame):
            self._by_position.append(option)
            return values
        values, index = _with_columns_as_rows(argument, values)
        rows, columns = (self._places(one, equations, option) for one in (argument.index, index))
        return values[np.ix_(rows, columns)]

    def by_equation(self, correlation: Any) -> Any:
        """The correlations between the equations, in their order."""
        count = max(self._equations.values()) + 1
        if not isinstance(correlation, pd.DataFrame) or correlation.shape != (count, count):
            return correlation
        values, _ = _with_columns_as_rows(correlation, check_finite("correlation", correlation))
        if count == 2:  # there is one correlation, whatever the order
            return values
        order = self._equation_places(correlation.index, range(count), "correlation")
        return values[np.ix_(order, order)]

    def require_one_order(self) -> None:
        """Refuse unlabelled input if the labelled input came in several orders."""
        if self._reordered and self._by_position:
            raise ValueError(
                f"{self._by_position[0]} would be matched by position, but {self._reordered[0]} "
                "lists its entries in another order than the rest. Label all, or none."
            )

    def _by_regressor(self, frame: pd.DataFrame, option: str) -> pd.DataFrame:
        if self._regressors is None:
            self._regressors = frame.columns
        if is_positional(self._regressors, frame.columns):
            return frame
        if not same_labels(self._regressors, frame.columns):
            raise ValueError(f"The columns of {option} must be those of first_stage.")
        places = match_labels(self._regressors, frame.columns, option, _BY_POSITION)
        return frame if places is None else frame.iloc[:, places]

    def _places(self, index: pd.Index, equations: range, option: str) -> Array:
        """Where one axis of a matrix has each equation's coefficient on each instrument."""
        k = len(self.labels)
        blocks = np.arange(len(index)).reshape(-1, k)
        instruments = index.get_level_values(-1)
        if len(equations) > 1 and index.nlevels == 1 and set(index) == set(range(len(index))):
            blocks = index.get_indexer(pd.RangeIndex(len(index))).reshape(-1, k)
            self._by_position.append(option)
            return blocks.ravel()
        if len(equations) > 1 and (index.nlevels > 1 or (k == 1 and index.is_unique)):
            codes, names = index.get_level_values(0).factorize()
            if list(np.bincount(codes)) != [k] * len(equations):
                raise ValueError(
                    f"The labels of {option} must be pairs of an equation and an instrument, "
                    f"each once. {_BY_POSITION}"
                )
            blocks = np.argsort(codes, kind="stable").reshape(-1, k)
            blocks = blocks[self._equation_places(pd.Index(names), equations, option)]
            if index.nlevels == 1:
                return blocks.ravel()
        return np.concatenate(
            [block[self._instrument_places(instruments[block], option)] for block in blocks]
        )

    def _instrument_places(self, index: pd.Index | None, option: str) -> Array:
        in_order = np.arange(len(self.labels))
        if index is None or (len(index) == 1 and not is_unlabelled(self.labels)):
            self._by_position.append(option)
            return in_order
        if not self._has_index:
            self.labels = index
            self._has_index = True
        elif is_positional(self.labels, index):
            self._by_position.append(option if is_unlabelled(index) else "reduced_form")
            self.labels = self.labels if is_unlabelled(index) else index
            return in_order
        if index.has_duplicates or not same_labels(self.labels, index):
            raise ValueError(
                f"The labels of {option} must name each of {quote_names(self.labels, 5)} once. "
                f"{_BY_POSITION}"
            )
        places = match_labels(self.labels, index, option, _BY_POSITION)
        if places is None:
            return in_order
        self._reordered.append(option)
        return places

    def _equation_places(self, labels: pd.Index, equations: range, option: str) -> Array:
        """Where each equation stands. One label that we do not know is the equation left over."""
        if set(labels) == set(range(len(equations))):
            return labels.get_indexer(pd.RangeIndex(len(equations)))
        meant = [self._equations.get(str(label)) for label in labels]
        left_over = [j for j in equations if j not in meant]
        if len(left_over) > 1 and all(
            j in (None, k) for j, k in zip(meant, equations, strict=True)
        ):
            warn(
                "read-by-position",
                f"The equations {quote_names(labels)} of {option} were read by position, with the "
                "reduced form first, because the estimates do not carry those names.",
                "Give reduced_form and first_stage those names, or pass them as names=.",
            )
            return np.arange(len(equations))
        if len(left_over) > 1 or len(left_over) != meant.count(None):
            raise ValueError(
                f"The equations {quote_names(labels)} of {option} cannot be matched to the "
                f"estimates. Use the names of reduced_form and first_stage. {_BY_POSITION}"
            )
        return np.argsort([left_over[0] if j is None else j for j in meant])


def _with_columns_as_rows(frame: pd.DataFrame, values: Array) -> tuple[Array, pd.Index]:
    """The values, with the columns ordered as the rows if labels allow, and their labels."""
    if frame.index.is_unique and same_labels(frame.index, frame.columns):
        return values[:, frame.columns.get_indexer(frame.index)], frame.index
    return values, frame.columns
