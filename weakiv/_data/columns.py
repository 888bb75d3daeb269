"""Named columns of numbers, held in the pieces in which they came."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._typing import Array, Matrix


@dataclass(frozen=True)
class Columns:
    """`parts` stand side by side. Each is a dense matrix of any numeric type, or a sparse one."""

    names: tuple[str, ...]
    parts: tuple[Matrix, ...]
    n_rows: int

    @classmethod
    def of(cls, names: tuple[str, ...], values: Array) -> Columns:
        return cls(names, (values,), len(values))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def values(self) -> Array:
        """All columns as one matrix of floats."""
        dense = (part if isinstance(part, np.ndarray) else part.toarray() for part in self.parts)
        return np.hstack([np.empty((self.n_rows, 0)), *dense])

    def on(self, kept: Array) -> Columns:
        rows = np.flatnonzero(kept)
        return Columns(self.names, tuple(part[rows] for part in self.parts), rows.size)

    def times(self, coefficients: Array) -> Array:
        total = np.zeros(self.n_rows)
        start = 0
        for part in self.parts:
            total += part @ coefficients[start : start + part.shape[1]]
            start += part.shape[1]
        return total
