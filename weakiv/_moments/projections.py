"""Projections on wide matrices, dense or sparse, with no matrix of rows by rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from weakiv._numerics.arrays import mirror_upper
from weakiv._numerics.independent_columns import largest_independent_set
from weakiv._typing import Array, Matrix

_CHUNK_CELLS = 2_000_000
_REDUNDANT = 1e-9
_ROUNDING = 1e-14


def as_dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def side_by_side(parts: list[Matrix]) -> Matrix:
    dense = [part for part in parts if isinstance(part, np.ndarray)]
    if len(dense) == len(parts):
        return np.hstack(dense)
    return sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def row_spans(n_rows: int, cells: int) -> Iterator[slice]:
    step = max(_CHUNK_CELLS // max(cells, 1), 1)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def row_bilinears(left: Matrix, middle: Array, right: Matrix) -> Array:
    """The diagonal of ``left @ middle @ right.T``, over the non-zero entries of each row."""
    diagonal = np.zeros(left.shape[0])
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        for span in row_spans(*right.shape):
            diagonal[span] = np.einsum("ij,ij->i", left[span] @ middle, as_dense(right[span]))
        return diagonal
    left_sizes = np.diff(left.indptr)
    right_sizes = np.diff(right.indptr)
    shapes = left_sizes * (right_sizes.max() + 1) + right_sizes
    for shape in np.unique(shapes).tolist():
        rows = np.flatnonzero(shapes == shape)
        height = int(left_sizes[rows[0]])
        width = int(right_sizes[rows[0]])
        for span in row_spans(rows.size, 4 * height * width):
            in_left = left.indptr[rows[span], None] + np.arange(height)
            in_right = right.indptr[rows[span], None] + np.arange(width)
            entries = middle[left.indices[in_left][:, :, None], right.indices[in_right][:, None]]
            halves = np.einsum("nij,nj->ni", entries, right.data[in_right])
            diagonal[rows[span]] = np.einsum("ni,ni->n", halves, left.data[in_left])
    return diagonal


def independent_inverse(gram: Array, squares: Array) -> tuple[Array, Array]:
    """A largest set of independent columns, and the inverse of their Gram matrix.

    `squares` are the columns' sums of squares before anything was partialled out.
    """
    scale = np.divide(1, np.sqrt(squares), out=np.zeros(squares.size), where=squares > 0)
    diagonal = gram.diagonal() * scale**2
    scaled = gram * scale
    scaled *= scale[:, None]
    is_diagonal = np.count_nonzero(np.abs(scaled) > _ROUNDING) == (diagonal > _ROUNDING).sum()
    if is_diagonal or diagonal.max() <= _REDUNDANT:
        columns = np.flatnonzero(diagonal > _REDUNDANT)
        return columns, np.diag(1 / gram.diagonal()[columns])
    columns, factor = largest_independent_set(scaled, _REDUNDANT)
    inverse = mirror_upper(lapack.dpotri(factor)[0]).T
    inverse *= scale[columns]
    inverse *= scale[columns, None]
    return columns, inverse


class Projection:
    """On the span of `columns`, which were `chosen` from more.

    `inverse` is that of their Gram matrix, with zeros for any that the others span.
    """

    def __init__(self, columns: Matrix, inverse: Array, chosen: Array) -> None:
        self.columns = columns
        self.inverse = inverse
        self.chosen = chosen
        self.rank = int(np.count_nonzero(inverse.diagonal()))
        self.leverages = row_bilinears(columns, inverse, columns)

    @classmethod
    def on(cls, columns: Matrix) -> Projection:
        gram = as_dense(columns.T @ columns)
        kept, inverse = independent_inverse(gram, gram.diagonal())
        return cls(columns[:, kept], inverse, kept)

    def extended(self, more: Matrix) -> Projection:
        """With further columns, through their Schur complement."""
        cross = self.columns.T @ more
        gram = more.T @ more
        size = len(self.inverse)
        are_dummies = not isinstance(gram, np.ndarray) and gram.size == np.count_nonzero(
            gram.diagonal()
        )
        if are_dummies and gram.diagonal().all() and size < more.shape[1]:
            return self._extended_by_dummies(more, cross, gram.diagonal())
        gram = as_dense(gram)
        slopes = np.asarray(cross.T @ self.inverse).T
        kept, corner = independent_inverse(gram - cross.T @ slopes, gram.diagonal())
        slopes = thinned(slopes[:, kept])
        edge = -(slopes @ corner)
        inverse = np.empty((size + kept.size,) * 2)
        inverse[:size, :size] = self.inverse - slopes @ edge.T
        inverse[size:, size:] = corner
        inverse[:size, size:] = edge
        inverse[size:, :size] = edge.T
        return Projection(side_by_side([self.columns, more[:, kept]]), inverse, kept)

    def _extended_by_dummies(self, more: Matrix, cross: Any, squares: Array) -> Projection:
        """Orthogonal columns are eliminated first, which leaves the smaller matrix to invert."""
        size = len(self.inverse)
        slopes = sparse.csr_array(scale_rows(sparse.csr_array(cross.T), 1 / squares))
        gram = self.columns.T @ self.columns
        kept, corner = independent_inverse(as_dense(gram - cross @ slopes), gram.diagonal())
        inverse = np.zeros((size + squares.size,) * 2)
        inverse[np.ix_(kept, kept)] = corner
        inverse[size:, :size] = -(slopes @ inverse[:size, :size])
        for span in row_spans(squares.size, squares.size):
            edge = np.ascontiguousarray(inverse[size:][span, :size].T)
            inverse[:size, size:][:, span] = edge
            np.negative(slopes @ edge, out=inverse[size:, size:][:, span])
        places = np.arange(size, len(inverse))
        inverse[places, places] += 1 / squares
        return Projection(side_by_side([self.columns, more]), inverse, places - size)

    def residual(self, values: Array) -> Array:
        return values - self.columns @ (self.inverse @ (self.columns.T @ values))


def thinned(matrix: Array) -> Any:
    """Sparse if it is large and nearly all zero."""
    return (
        sparse.csr_array(matrix) if np.count_nonzero(matrix) < 0.02 * matrix.size - 1000 else matrix
    )
