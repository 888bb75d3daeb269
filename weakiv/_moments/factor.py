"""A small matrix with the same cross-products as the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from weakiv._moments.effects.absorption import Absorption
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows
from weakiv._numerics.arrays import gram_of_rows, invert_upper, square_root, upper_factor
from weakiv._typing import Array

# A Cholesky factor loses about this many units in the last place at most.
_MAX_INFLATION = 1e5
_MAX_SUBTRACTED_INFLATION = 1e3
# Eigenvalues of a unit-diagonal Gram matrix below this are rounding error.
_EIGENVALUE_FLOOR = 1e-13


@dataclass(frozen=True)
class TriangularFactor:
    """Upper triangular F with F'F = A'A for A = [1, columns]. Those of two sets of rows add.

    `digits` has the most binary digits that each column's values were seen to use.
    """

    matrix: Array
    digits: Array

    def __add__(self, other: TriangularFactor) -> TriangularFactor:
        return TriangularFactor(
            matrix=upper_factor(np.vstack([self.matrix, other.matrix])),
            digits=np.maximum(self.digits, other.digits),
        )


def factor_rows(rows: Rows, transform: RowTransform) -> TriangularFactor:
    """As accurate as a QR of the rows.

    The Gram matrix is taken of centred columns, and taken again of nearly orthonormal ones if
    it is ill-conditioned.
    """
    shift = rows.centre() if transform.layout is None else np.zeros(rows.width)
    transform = RowTransform(
        matrix=None, layout=transform.layout, table=transform.table, shift=shift
    )
    with np.errstate(over="ignore", invalid="ignore"):
        gram = _gram(rows, transform)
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
        core = square_root(_gram(rows, replace(transform, matrix=whiten.T))) @ (vectors * lengths).T
        core = upper_factor(core)

    factor = np.zeros((rows.width + 1, rows.width + 1))
    factor[: varying.size, varying] = core * scale
    factor[0, 1:] += factor[0, 0] * shift
    return TriangularFactor(matrix=factor, digits=_digits_used(rows.scattered()))


def factor_by_subtraction(rows: Rows, absorption: Absorption) -> TriangularFactor | None:
    """The factor net of effects, with no pass over the rows. None if digits would be lost."""
    if absorption.net_gram is None or not np.isfinite(absorption.net_gram).all():
        return None
    varying = absorption.variation.nonzero()[0]
    scale = absorption.variation[varying]
    gram = absorption.net_gram[np.ix_(varying, varying)] / scale / scale[:, None]
    core, failed = lapack.dpotrf(gram)
    if failed or not np.square(invert_upper(core)).sum() < _MAX_SUBTRACTED_INFLATION:
        return None
    factor = np.zeros((rows.width + 1, rows.width + 1))
    factor[0, 0] = np.sqrt(absorption.weights[absorption.layout.columns([0])].sum())
    factor[1 : varying.size + 1, varying + 1] = core * scale
    return TriangularFactor(matrix=factor, digits=_digits_used(rows.scattered()))


def _digits_used(values: Array) -> Array:
    """For each row of `values`. Small whole numbers are exact, and count for nothing."""
    exact = (np.abs(values) < 2**24) & (values == np.rint(values))
    mantissas = np.where(exact, 0, values.view(np.int64) & (2**52 - 1))
    seen = np.bitwise_or.reduce(mantissas, axis=1) | 2**52
    return 53 - np.log2(seen & -seen)


def _gram(rows: Rows, transform: RowTransform) -> Array:
    return sum(gram_of_rows(values) for _, values in transform.blocks(rows))  # type: ignore[return-value]
