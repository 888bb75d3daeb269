"""Rows in memory, kept true to the data as it was when the model was built."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Concatenate

import numpy as np

from weakiv._errors import NotAvailableError
from weakiv._moments.rows import Arguments, Exposure, Levels, Piece, Rows
from weakiv._typing import Array, Matrix

_COPIED_CELLS = 4_000_000
_CACHED_CELLS = 2**17
# From this many dummies, and cells in the design, no block of it is ever made dense.
_MANY_DUMMIES = 40
_MANY_CELLS = 2_000_000


def sparse_columns(parts: Sequence[Matrix], n_rows: int) -> Array | None:
    """Which of [X Z Y y] are to stay sparse; None if it is quicker to treat all as dense."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return None
    mask = np.repeat([not isinstance(p, np.ndarray) for p in parts], [p.shape[1] for p in parts])
    worthwhile = mask.sum() >= _MANY_DUMMIES and mask.size * n_rows >= _MANY_CELLS
    return mask if worthwhile and not mask[-1] else None


def is_small(parts: Sequence[Matrix]) -> bool:
    return sum(p.size for p in parts if isinstance(p, np.ndarray)) <= _COPIED_CELLS


@dataclass(frozen=True)
class BorrowedRows:
    """Rows too large to copy, which are checked before each later use.

    `pinned_columns` are the pandas columns behind them. While they are held, pandas writes
    elsewhere.
    """

    rows: Rows
    checksum: Array
    pinned_columns: Sequence[object] = field(default=(), repr=False)
    partitioned = False

    @classmethod
    def of(cls, rows: Rows, pinned_columns: Sequence[object]) -> BorrowedRows:
        return cls(rows=rows, checksum=_checksum(rows), pinned_columns=tuple(pinned_columns))

    def __getstate__(self) -> dict[str, object]:
        return dict(vars(self), pinned_columns=())

    def with_columns(
        self, groups: Sequence[Levels], numbers: Mapping[str, Array], exposure: Exposure | None
    ) -> BorrowedRows:
        return replace(self, rows=self.rows.with_columns(groups, numbers, exposure))

    def total(
        self,
        task: Callable[Concatenate[Rows, Arguments], Piece],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Piece:
        return task(self.require_in_memory(), *args, **kwargs)

    def require_in_memory(self, purpose: str = "This result") -> Rows:
        checksum = _checksum(self.rows)
        if not (np.abs(checksum - self.checksum) <= 1e-12 * self.checksum[:, :1]).all():
            raise NotAvailableError(
                "The input arrays were changed after the model was built, and this result needs "
                "their values. Build the model again, or give it copies."
            )
        return self.rows


def _checksum(rows: Rows) -> Array:
    """For each part: its sum of squares, and sums that notice a shuffle and a change of sign."""
    sums = [np.zeros(3)]
    for part in rows.parts:
        if isinstance(part, np.ndarray) and part.size and part.strides[0]:
            if part.flags.forc and part.dtype == np.float64:
                flat = part.ravel("K")
                squares = 0.0
                lagged = 0.0
                for start in range(0, flat.size, _CACHED_CELLS):
                    chunk = flat[start : start + _CACHED_CELLS]
                    squares = squares + chunk @ chunk
                    lagged = lagged + chunk[1:] @ chunk[:-1]
            else:
                squares = np.einsum("ij,ij->", part, part, dtype=float, casting="unsafe")
                lagged = np.einsum("ij,ij->", part[1:], part[:-1], dtype=float, casting="unsafe")
            sample = np.asarray(part[:: len(part) // 256 + 1], dtype=float)
            relative = (sample / (np.abs(sample).max(axis=0) + 1e-300)).sum(axis=1)
            sums.append(
                np.array([squares, lagged, squares * (np.arange(len(sample)) @ relative) / 1e4])
            )
    return np.array(sums)
