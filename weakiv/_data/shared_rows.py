"""The rows that the horizons of a local projection have in common."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from weakiv._data.columns import Columns
from weakiv._data.weights_and_effects import WeightsAndEffects
from weakiv._typing import Array, Matrix


@dataclass(frozen=True)
class SharedRows:
    """What the horizons of one state have in common: all but the outcome and the regressor.

    `positions` says where the rows stand in the data. They are in the order of time.
    """

    positions: Array
    exog: Columns
    instruments: Columns
    weights_and_effects: WeightsAndEffects
    periods: Array
    index: pd.Index

    def on(self, kept: Array) -> SharedRows:
        """The `kept` rows. Consecutive ones, as most horizons of a series have, are not copied."""
        places = np.flatnonzero(kept)
        is_run = places.size and places[-1] - places[0] < places.size
        rows = slice(places[0], places[-1] + 1) if is_run else places

        def select(columns: Columns) -> Columns:
            return Columns.of(columns.names, select_rows(columns.parts[0], rows))

        return SharedRows(
            positions=self.positions[rows],
            exog=select(self.exog),
            instruments=select(self.instruments),
            weights_and_effects=self.weights_and_effects.among(places),
            periods=self.periods[rows],
            index=self.index[rows],
        )


def select_rows(values: Matrix, rows: Array | slice) -> Array:
    """These rows, column by column in memory, which is how the sums read them."""
    columns = np.asarray(values).T
    return (columns[:, rows] if isinstance(rows, slice) else columns.take(rows, axis=1)).T
