"""Block-wise access to the columns [X Z Y y], which are never joined in memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakiv._typing import Array

_CACHE_CELLS = 100_000
_LEAST_ROWS = 2048


@dataclass(frozen=True)
class Rows:
    """Side-by-side arrays, with the square roots of the observation weights."""

    parts: tuple[Array, ...]
    root_weights: Array | None = None

    def __len__(self) -> int:
        return len(self.parts[0])

    @cached_property
    def width(self) -> int:
        return sum(part.shape[1] for part in self.parts)

    def slices(self, width: int = 0) -> Iterator[slice]:
        """Consecutive blocks, small enough that `width` columns of one stay in cache."""
        size = max(_CACHE_CELLS // max(width, self.width), _LEAST_ROWS)
        for start in range(0, len(self), size):
            yield slice(start, min(start + size, len(self)))

    def block(self, rows: slice | Array, shift: Array | None = None) -> Array:
        """Weighted rows. With `shift`, those of [1, columns - shift]."""
        pieces = [part[rows] for part in self.parts]
        first = int(shift is not None)
        block = np.empty((len(pieces[0]), first + self.width), order="F")
        np.concatenate(pieces, axis=1, out=block[:, first:])
        if shift is not None:
            block[:, 0] = 1.0
            block[:, 1:] -= shift
        if self.root_weights is not None:
            block *= self.root_weights[rows, None]
        return block

    def centre(self) -> Array:
        """Rough column means, exact for a constant column."""
        sample = np.concatenate([part[:: len(self) // 128 + 1] for part in self.parts], axis=1)
        return sample[0] + (sample - sample[0]).sum(axis=0) / len(sample)
