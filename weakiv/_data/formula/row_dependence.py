"""Whether a factor depends on other rows than its own, found by evaluating it on a few of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from weakiv._caveats.record import CaveatLog
from weakiv._data.formula.expressions import TransformState
from weakiv._data.formula.factors import Factor, FactorValues
from weakiv._data.formula.operations import same_rows
from weakiv._data.frames import Table
from weakiv._data.labels import Labels

_ROWS = 200


@dataclass(frozen=True)
class Excerpt:
    """Scattered rows of a factor's columns, and the values that it had there. Excerpts add."""

    columns: pd.DataFrame
    values: pd.DataFrame

    @classmethod
    def of(cls, factor: Factor, table: Table, values: FactorValues) -> Excerpt:
        rows = np.arange(0, len(table), max(len(table) // _ROWS, 2))
        columns = {n: table.column(n, "formula").array[rows] for n in factor.columns.values()}
        return cls(pd.DataFrame(columns, range(rows.size)), _as_frame(values, rows))

    def __add__(self, other: Excerpt) -> Excerpt:
        step = 1 + (len(self.values) + len(other.values) > 2 * _ROWS)
        pairs = (self.columns, other.columns), (self.values, other.values)
        return Excerpt(*(pd.concat(pair, ignore_index=True)[::step] for pair in pairs))

    def is_rowwise(self, factor: Factor, transform_state: TransformState) -> bool:
        """Whether these rows alone, and in reverse, give the same values."""
        rows = np.arange(len(self.values))[::-1]
        try:
            with CaveatLog(quiet=True).recording():
                again = factor.evaluate(
                    Table(self.columns.iloc[rows].reset_index(drop=True)), transform_state.copy()
                )
        except ValueError:
            return False
        recomputed = _as_frame(again, rows)
        return recomputed.shape == self.values.shape and all(
            same_rows(recomputed[j], self.values[j], 1e-9).all() for j in recomputed
        )


def _as_frame(values: FactorValues, rows: np.ndarray) -> pd.DataFrame:
    if isinstance(values.data, Labels):
        levels = np.array([*values.data.levels, None], dtype=object)
        return pd.DataFrame({0: pd.Series(levels[values.data.codes[rows]], dtype=object)})
    return pd.DataFrame(values.data[rows].astype(float))
