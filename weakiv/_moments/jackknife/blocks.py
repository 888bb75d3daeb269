"""The clusters' rows of a wide matrix, as stacks of small dense blocks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakiv._errors import NotAvailableError
from weakiv._limits import memory_budget
from weakiv._moments.effect_projection import split_by_group
from weakiv._numerics.arrays import transpose
from weakiv._typing import Array

_BATCH_CELLS = 1_000_000


@dataclass(frozen=True)
class Blocks:
    """b clusters of n rows each, on the p columns where they are not zero.

    Attributes
    ----------
    rows
        b by n: their places in the matrix.
    columns
        b by p, padded with the first column; None stands for all columns.
    values
        b by n by p, padded with zeros.
    """

    rows: Array
    columns: Array | None
    values: Array

    def quadratics(self, middle: Array) -> Array:
        """b by n by n: each cluster's block of ``matrix @ middle @ matrix.T``."""
        return self.values @ self.restrict(middle) @ transpose(self.values)

    def restrict(self, middle: Array) -> Array:
        """A square matrix on each cluster's own columns."""
        if self.columns is None:
            return middle
        return middle[self.columns[:, :, None], self.columns[:, None, :]]


def cluster_blocks(matrix: sparse.csr_array, codes: Array) -> Iterator[Blocks]:
    """Every cluster once, in batches of one shape. Padding the columns keeps the shapes few."""
    n_columns = matrix.shape[1]
    split, cell_clusters, cell_columns = split_by_group(matrix, codes)
    heights = np.bincount(codes)
    counts = np.bincount(cell_clusters, minlength=heights.size)
    first_cells = counts.cumsum() - counts
    first_rows = heights.cumsum() - heights
    order = np.argsort(codes, kind="stable")
    widths = np.minimum(2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(int), n_columns)
    shapes = np.column_stack([heights, widths])
    for height, width in np.unique(shapes[heights > 0], axis=0).tolist():
        _check_block(height, width)
        members = np.flatnonzero((heights == height) & (widths == width))
        is_full = width == n_columns
        step = max(_BATCH_CELLS // max(width * (height if is_full else max(height, width)), 1), 1)
        for start in range(0, members.size, step):
            chosen = members[start : start + step]
            rows = order[first_rows[chosen, None] + np.arange(height)]
            if is_full:
                values = matrix[rows.ravel()].toarray().reshape(*rows.shape, width)
                yield Blocks(rows=rows, columns=None, values=values)
                continue
            entries = split[rows.ravel()].tocoo()
            block, row = np.divmod(entries.row, height)
            column = entries.col - first_cells[chosen[block]]
            values = np.zeros((*rows.shape, width))
            values[block, row, column] = entries.data
            columns = np.zeros((chosen.size, width), dtype=np.intp)
            columns[block, column] = cell_columns[entries.col]
            yield Blocks(rows=rows, columns=columns, values=values)


def _check_block(height: int, width: int) -> None:
    if 8 * 4 * height * width > memory_budget():
        raise NotAvailableError(
            f"The jackknife would need too much memory: one cluster has {height:,} observations "
            "and about "
            f"{width:,} controls, levels and instruments. Cluster where cases are assigned."
        )


class BlockDiagonal:
    """Square matrices with a block for each cluster, held as the vector of their entries."""

    def __init__(self, batches: Sequence[Blocks]) -> None:
        self._shapes = [(*batch.rows.shape, batch.rows.shape[1]) for batch in batches]
        self._edges = np.cumsum([math.prod(shape) for shape in self._shapes])[:-1]
        pairs = [np.broadcast_arrays(one.rows[:, :, None], one.rows[:, None]) for one in batches]
        self._rows = self.entries(rows for rows, _ in pairs)
        self._columns = self.entries(columns for _, columns in pairs)
        self.is_diagonal = self._rows == self._columns

    def entries(self, stacks: Iterable[Array]) -> Array:
        return np.concatenate([stack.ravel() for stack in stacks])

    def stacks(self, entries: Array) -> list[Array]:
        parts = np.split(entries, self._edges)
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def diagonal(self, values: Array) -> Array:
        """The entries of the diagonal matrix of `values`."""
        return self.is_diagonal * values[self._rows]

    def matrix(self, entries: Array) -> sparse.csr_array:
        return sparse.csr_array((entries, (self._rows, self._columns)))
