"""Finding independent columns. No other module decides the rank of a design.

`echelon` keeps the user's earlier columns and drops the later ones; `echelon_of_gram` does so for
columns too wide to hold. `largest_independent_set` is for dummies whose names nobody sees.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from weakiv._cached import cached_property
from weakiv._numerics.arrays import invert_upper, upper_factor
from weakiv._typing import Array

_PANEL = 128


@dataclass(frozen=True)
class Echelon:
    """Columns in the orthonormal basis that their independent members build, left to right."""

    coordinates: Array
    independent: Array

    @cached_property
    def triangle(self) -> Array:
        return np.asfortranarray(self.coordinates[:, self.independent])

    def weights(self, vectors: Array) -> Array:
        """The combinations of the columns that give `vectors`, which are in the basis."""
        combinations = np.zeros((self.independent.size, vectors.shape[1]))
        if vectors.size:
            combinations[self.independent] = lapack.dtrtrs(self.triangle, vectors)[0]
        return combinations


def echelon(columns: Array, noise: Array) -> Echelon:
    """Find the columns that earlier ones explain to within `noise`, the error in each column.

    A column is dependent if its residual is below its own noise plus the noise of the
    combination that explains it. The rule is free of the columns' units.
    """
    height, width = columns.shape
    if height >= width:
        triangle = upper_factor(columns)
        inverse = invert_upper(triangle)
        if np.einsum("i,ij->j", noise, np.abs(inverse)).max() < 1:
            return Echelon(triangle, np.ones(width, dtype=bool))

    basis = np.zeros((width, height))
    inverse = np.zeros((width, width))
    coordinates = np.zeros((width, width))
    independent = np.zeros(width, dtype=bool)
    rank = 0
    for position, column in enumerate(columns.T):
        residual = column
        for _ in range(2):  # the second sweep restores orthogonality
            overlap = basis[:rank] @ residual
            residual = residual - overlap @ basis[:rank]
            coordinates[:rank, position] += overlap
        loadings = inverse[:rank, :rank] @ coordinates[:rank, position]
        length = np.linalg.norm(residual)
        if length > noise[position] + np.abs(loadings) @ noise[independent]:
            basis[rank] = residual / length
            coordinates[rank, position] = length
            inverse[:rank, rank] = -loadings / length
            inverse[rank, rank] = 1 / length
            independent[position] = True
            rank += 1
    return Echelon(coordinates[:rank], independent)


def echelon_of_gram(gram: Array, tolerance: float) -> Echelon:
    """The same from cross-products: a Cholesky factor that steps over pivots below `tolerance`."""
    width = len(gram)
    rank = 0
    coordinates = np.zeros((width, width))
    independent = np.zeros(width, dtype=bool)
    for start in range(0, width, _PANEL):
        stop = min(start + _PANEL, width)
        panel = (
            gram[start:stop, start:] - coordinates[:rank, start:stop].T @ coordinates[:rank, start:]
        )
        head = np.zeros((stop - start, stop - start))
        for j in range(stop - start):
            row = panel[j, j : stop - start] - head[:j, j] @ head[:j, j:]
            if row[0] > tolerance:
                head[j, j:] = row / np.sqrt(row[0])
        kept = np.flatnonzero(head.diagonal())
        block = coordinates[rank : rank + kept.size]
        block[:, start:stop] = head[kept]
        if kept.size and stop < width:
            block[:, stop:] = solve_triangular(
                head[kept][:, kept], panel[kept, stop - start :], trans="T"
            )
        independent[start + kept] = True
        rank = rank + kept.size
    return Echelon(coordinates[:rank], independent)


def largest_independent_set(gram: Array, tolerance: float) -> tuple[Array, Array]:
    """Independent columns in no fixed order, and the upper Cholesky factor of their Gram matrix.

    Each step takes the column with the most left unexplained, until that is under `tolerance`.
    Where it does not matter which columns are kept, that is quicker and more accurate than going
    from left to right. `gram` is symmetric, and is overwritten.
    """
    if gram.diagonal().max(initial=0.0) <= tolerance:  # LAPACK never tests the first pivot
        return np.empty(0, dtype=int), np.empty((0, 0))
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=tolerance, overwrite_a=True)
    return pivots[:rank] - 1, np.triu(factor[:rank, :rank])
