"""A small matrix with the same cross-products as the rows, and its rank structure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from weakiv._numerics.arrays import invert_upper, square_root, upper_factor
from weakiv._reduced.rows import Rows
from weakiv._typing import Array

# A Cholesky factor loses about this many units in the last place at most.
_MAX_INFLATION = 1e5
# Eigenvalues of a unit-diagonal Gram matrix below this are rounding error.
_EIGENVALUE_FLOOR = 1e-13


def factor_rows(rows: Rows) -> Array:
    """F with F'F = A'A for A = [1, columns], as accurate as a QR of the rows.

    Gram matrices of blocks merge by addition. They are taken of centred columns, and taken
    again of nearly orthonormal ones if the first is ill-conditioned.
    """
    shift = rows.centre()
    gram = _gram(rows, shift)
    if not np.isfinite(gram).all():
        raise ValueError("Some values are so large that their squares overflow. Rescale them.")
    varying = gram.diagonal().nonzero()[0]
    scale = np.sqrt(gram.diagonal()[varying])
    gram = gram.take(varying, 0).take(varying, 1) / scale / scale[:, None]

    core, failed = lapack.dpotrf(gram)
    if failed or not np.square(invert_upper(core)).sum() < _MAX_INFLATION:
        values, vectors = np.linalg.eigh(gram)
        lengths = np.sqrt(np.maximum(values, _EIGENVALUE_FLOOR))
        whiten = np.zeros((rows.width + 1, varying.size))
        whiten[varying] = vectors / lengths / scale[:, None]
        core = square_root(_gram(rows, shift, whiten)) @ (vectors * lengths).T
        core = upper_factor(core)

    factor = np.zeros((rows.width + 1, rows.width + 1))
    factor[: varying.size, varying] = core * scale
    factor[0, 1:] += factor[0, 0] * shift
    return factor


def _gram(rows: Rows, shift: Array, whiten: Array | None = None) -> Array:
    size = rows.width + 1 if whiten is None else whiten.shape[1]
    total = np.zeros((size, size))
    with np.errstate(over="ignore", invalid="ignore"):
        for span in rows.slices():
            block = rows.block(span, shift)
            if whiten is not None:
                block = block @ whiten
            total += block.T @ block
    return total


@dataclass(frozen=True)
class Echelon:
    """Columns in the orthonormal basis that their independent members build, left to right.

    `to_basis` maps the columns back to that basis, and has a zero row for each dependent one.
    """

    coordinates: Array
    independent: Array
    to_basis: Array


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
            return Echelon(triangle, np.ones(width, dtype=bool), inverse)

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
    to_basis = np.zeros((width, rank))
    to_basis[independent] = inverse[:rank, :rank]
    return Echelon(coordinates[:rank], independent, to_basis)
