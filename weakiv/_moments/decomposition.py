"""From rows to the coordinates of every column, by the dense route or the sparse one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from weakiv._moments.effects.absorption import Absorption
from weakiv._moments.factor import Factor, factor_rows
from weakiv._moments.row_transform import Lens
from weakiv._moments.rows import Rows, Source
from weakiv._numerics.independent_columns import Echelon, echelon, echelon_of_gram
from weakiv._typing import Array

# A sparse column is redundant if earlier ones leave less than this of its sum of squares.
_REDUNDANT = 1e-9


class Decomposition:
    """
    Attributes
    ----------
    found
        The columns' coordinates, and which of them are independent.
    noise
        The error in each column.
    sums, weight
        The columns' weighted sums, and the total weight.
    """

    def __init__(
        self,
        source: Source,
        effects: Sequence[tuple[int, int | None]],
        is_sparse: Array | None,
        factor: Factor | None = None,
    ) -> None:
        """`is_sparse` places the sparse columns among all. `factor` is given if it is known."""
        self.absorption = found = Absorption(source, effects) if effects else None
        self.net = Lens() if found is None else Lens(None, found.layout, found.table)
        self.is_sparse, self._level_sums = is_sparse, None
        matrix = (factor or source.total(factor_rows, self.net)).matrix
        squares = np.square(matrix[:, 1:])
        spread = squares[1:].sum(axis=0)
        self.noise = 1e-10 * np.sqrt(spread) + 1e-14 * np.sqrt(spread + squares[0])
        if found is not None:
            self.noise += found.noise
        self.found = echelon(matrix[:, 1:], self.noise)
        self.sums, self.weight = matrix[0, 0] * matrix[0, 1:], matrix[0, 0] ** 2
        if is_sparse is not None:
            self._add_sparse(source, is_sparse, np.sqrt(spread))

    def _add_sparse(self, source: Source, is_sparse: Array, spread: Array) -> None:
        """Factor all cross-products once. The dense columns enter orthonormal, so lose nothing."""
        dense, rank = self.found, len(self.found.coordinates)
        whitened = replace(self.net, matrix=dense.weights(np.eye(rank)).T)
        own, cross, sums, self._level_sums = source.total(_sparse_products, whitened)
        own = own.toarray()
        self._lengths = lengths = np.sqrt(own.diagonal())
        if self.absorption is not None:
            own -= self.absorption.solver.explained(self._level_sums)
        scale = np.divide(1, lengths, out=np.zeros(lengths.size), where=lengths > 0)
        own *= scale
        own *= scale[:, None]

        thin, wide = np.flatnonzero(is_sparse), np.flatnonzero(~is_sparse)
        leading, gram = wide[dense.independent], np.zeros((is_sparse.size, is_sparse.size))
        gram[np.ix_(thin, thin)], gram[leading, leading] = own, 1.0
        gram[np.ix_(thin, leading)] = cross * scale[:, None]
        gram[np.ix_(leading, thin)] = (cross * scale[:, None]).T
        found = echelon_of_gram(gram, _REDUNDANT)
        coordinates = found.coordinates
        whole = coordinates[:, leading] @ dense.coordinates
        coordinates *= _interleave(is_sparse, lengths, np.zeros(wide.size))
        coordinates[:, wide] = whole
        self.found = Echelon(coordinates, found.independent)
        self.noise = _interleave(is_sparse, 1e-7 * lengths, 1e-7 * spread + self.noise)
        self.sums = _interleave(is_sparse, sums, self.sums)

    @property
    def constant_columns(self) -> Array:
        """Which columns are constants that absorbed effects hold."""
        found = np.zeros(self.noise.size, dtype=bool)
        if self.absorption is not None:
            found[slice(None) if self.is_sparse is None else ~self.is_sparse] = (
                self.absorption.is_constant
            )
        return found

    def lens(self, weights: Array) -> Lens:
        """The lens for combinations of all columns, one to a column of `weights`."""
        if self.is_sparse is None:
            return Lens(weights.T, self.net.layout, self.net.table)
        share, table = np.ascontiguousarray(weights[self.is_sparse]), None
        if self.absorption is not None:
            table = self.absorption.solver.solve(
                self._level_sums @ share, self._lengths @ np.abs(share)
            )
        return Lens(weights[~self.is_sparse].T, self.net.layout, self.net.table, share, table)


def _interleave(mask: Array, chosen: Array, others: Array) -> Array:
    values = np.empty(mask.size)
    values[mask], values[~mask] = chosen, others
    return values


def _sparse_products(rows: Rows, whitened: Lens) -> tuple[Any, ...]:
    """The sparse columns' products with themselves, the dense ones, one, and the effects."""
    roots = np.ones(len(rows)) if rows.weights is None else np.sqrt(rows.weights)
    scaling = sparse.diags_array(roots, format="csr")
    dummies = rows.dummies if rows.weights is None else scaling @ rows.dummies
    cross = sum(dummies[span].T @ values.T for span, values in whitened.blocks(rows, least=2**16))
    flipped, layout = dummies.T.tocsr(), whitened.layout
    by_level = None if layout is None else (flipped @ (scaling @ layout.matrix(rows))).T.tocsr()
    return flipped @ dummies, cross, flipped @ roots, by_level
