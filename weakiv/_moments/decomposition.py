"""From rows to the coordinates of every column, by the dense route or the sparse one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from weakiv._moments.effects.absorption import Absorption
from weakiv._moments.factor import TriangularFactor, factor_by_subtraction, factor_rows
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows, Source
from weakiv._numerics.independent_columns import Echelon, echelon, echelon_of_gram
from weakiv._typing import Array

# A sparse column is redundant if earlier ones leave less than this of its sum of squares.
_REDUNDANT = 1e-9
_SINGLE_PRECISION = 1e-7


class Decomposition:
    """All columns [X Z Y y], net of absorbed effects, in one orthonormal basis.

    Attributes
    ----------
    echelon
        The columns' coordinates, and which of them are independent.
    noise
        The error in each column.
    total_squares
        Each column's sum of squares about its mean, before any effect is removed; NaN if sparse.
    means
        Each column's weighted mean, before any effect is removed.
    sums, weight
        The columns' weighted sums, and the total weight.
    """

    def __init__(
        self,
        source: Source,
        effects: Sequence[tuple[int, int | None]],
        is_sparse: Array | None,
        factor: TriangularFactor | None = None,
    ) -> None:
        """`is_sparse` places the sparse columns among all. `factor` is given if it is known."""
        self.absorption = absorption = Absorption(source, effects) if effects else None
        self.net = (
            RowTransform()
            if absorption is None
            else RowTransform(matrix=None, layout=absorption.layout, table=absorption.table)
        )
        self.is_sparse = is_sparse
        self.level_sums = None
        if factor is None and absorption is not None and not source.partitioned:
            factor = factor_by_subtraction(source.require_in_memory(), absorption)
        factor = factor or source.total(factor_rows, self.net)
        matrix = factor.matrix
        squares = np.square(matrix[:, 1:])
        variation = squares[1:].sum(axis=0)
        self.total_squares = variation if absorption is None else absorption.variation**2
        self.noise = 1e-10 * np.sqrt(variation) + 1e-14 * np.sqrt(variation + squares[0])
        if absorption is not None:
            self.noise += absorption.noise
        # Values that fill single precision and no more were rounded to it, as Stata's are.
        rounded = (factor.digits > 20) & (factor.digits <= 24)
        lengths = np.sqrt(variation + squares[0]) if absorption is None else absorption.lengths
        self.noise += _SINGLE_PRECISION * rounded * lengths
        self.echelon = echelon(matrix[:, 1:], self.noise)
        self.sums = matrix[0, 0] * matrix[0, 1:]
        self.weight = matrix[0, 0] ** 2
        self.means = self.sums / self.weight if absorption is None else absorption.means
        if is_sparse is not None:
            self._add_sparse(source, is_sparse, np.sqrt(variation))

    def _add_sparse(self, source: Source, is_sparse: Array, variation: Array) -> None:
        """Factor all cross-products once. The dense columns enter orthonormal, so lose nothing."""
        dense = self.echelon
        rank = len(self.echelon.coordinates)
        whitened = replace(self.net, matrix=dense.weights(np.eye(rank)).T)
        sparse_gram, cross, sums, self.level_sums = source.total(_sparse_products, whitened)
        sparse_gram = sparse_gram.toarray()
        self._lengths = lengths = np.sqrt(sparse_gram.diagonal())
        if self.absorption is not None:
            sparse_gram -= self.absorption.solver.explained(self.level_sums)
        scale = np.divide(1, lengths, out=np.zeros(lengths.size), where=lengths > 0)
        sparse_gram *= scale
        sparse_gram *= scale[:, None]

        thin = np.flatnonzero(is_sparse)
        wide = np.flatnonzero(~is_sparse)
        leading = wide[dense.independent]
        gram = np.zeros((is_sparse.size, is_sparse.size))
        gram[np.ix_(thin, thin)] = sparse_gram
        gram[leading, leading] = 1.0
        gram[np.ix_(thin, leading)] = cross * scale[:, None]
        gram[np.ix_(leading, thin)] = (cross * scale[:, None]).T
        joint = echelon_of_gram(gram, _REDUNDANT)
        coordinates = joint.coordinates
        whole = coordinates[:, leading] @ dense.coordinates
        coordinates *= _interleave(is_sparse, lengths, np.zeros(wide.size))
        coordinates[:, wide] = whole
        self.echelon = Echelon(coordinates, joint.independent)
        self.noise = _interleave(is_sparse, 1e-7 * lengths, 1e-7 * variation + self.noise)
        self.means = _interleave(is_sparse, sums / self.weight, self.means)
        self.sums = _interleave(is_sparse, sums, self.sums)
        self.total_squares = _interleave(is_sparse, np.full(thin.size, np.nan), self.total_squares)

    @property
    def constant_columns(self) -> Array:
        """Which columns are constants that absorbed effects hold."""
        constant = np.zeros(self.noise.size, dtype=bool)
        if self.absorption is not None:
            constant[slice(None) if self.is_sparse is None else ~self.is_sparse] = (
                self.absorption.is_constant
            )
        return constant

    def transform(self, weights: Array) -> RowTransform:
        """The transform for combinations of all columns, one to a column of `weights`."""
        if self.is_sparse is None:
            return RowTransform(matrix=weights.T, layout=self.net.layout, table=self.net.table)
        share = np.ascontiguousarray(weights[self.is_sparse])
        table = None
        if self.absorption is not None:
            table = self.absorption.solver.solve(
                self.level_sums @ share, self._lengths @ np.abs(share)
            )
        return RowTransform(
            matrix=weights[~self.is_sparse].T,
            layout=self.net.layout,
            table=self.net.table,
            dummy_matrix=share,
            dummy_table=table,
        )


def _interleave(mask: Array, chosen: Array, others: Array) -> Array:
    values = np.empty(mask.size)
    values[mask] = chosen
    values[~mask] = others
    return values


def _sparse_products(rows: Rows, whitened: RowTransform) -> tuple[Any, ...]:
    """The sparse columns' products with themselves, the dense ones, one, and the effects."""
    assert rows.dummies is not None
    roots = np.ones(len(rows)) if rows.weights is None else np.sqrt(rows.weights)
    scaling = sparse.diags_array(roots, format="csr")
    dummies = rows.dummies if rows.weights is None else scaling @ rows.dummies
    cross = sum(dummies[span].T @ values.T for span, values in whitened.blocks(rows, least=2**16))
    flipped = dummies.T.tocsr()
    layout = whitened.layout
    by_level = None if layout is None else (flipped @ (scaling @ layout.matrix(rows))).T.tocsr()
    return flipped @ dummies, cross, flipped @ roots, by_level
