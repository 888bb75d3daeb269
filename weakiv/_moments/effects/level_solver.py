"""The normal equations of absorbed effects, solved in the space of their levels."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse

from weakiv._cached import cached_property
from weakiv._caveats.record import warn
from weakiv._errors import ConvergenceError
from weakiv._moments.effects.layout import EffectLayout
from weakiv._numerics.arrays import invert_upper, mirror_upper
from weakiv._numerics.independent_columns import largest_independent_set
from weakiv._typing import Array

_DENSE_LEVELS = 3000
# Up to this many levels a sparse factor is safe to try early; beyond, it may fill in.
_EARLY_DIRECT_LEVELS = 20_000
_PAIRED_CELLS = 160_000
_TOLERANCE = 1e-13
_REDUNDANT = 1e-10


class LevelSolver:
    """Solves D'WD b = D'Wx for the coefficients b of the effects' dummies D.

    The largest effect is eliminated exactly, and conjugate gradients solve for the others.

    Their preconditioner is a dense factor where the levels are few. Otherwise it is the
    diagonal, and a sparse factor if that is too slow, as it is for badly connected levels.
    """

    def __init__(self, normal: sparse.csr_array, layout: EffectLayout, effects: Sequence[int]):
        self.layout = layout
        self.effects = effects
        self.normal = normal
        lengths = normal.diagonal()
        for j, parent in enumerate(layout.parents):
            if parent is not None:  # a slope that is constant in a level leaves rounding error
                slopes = layout.columns([j])
                raw = lengths[layout.columns([parent])] * layout.uncentred_squares()[slopes]
                lengths[slopes] *= lengths[slopes] > 1e-24 * raw
        self.scale = np.divide(1, np.sqrt(lengths), out=np.zeros(lengths.size), where=lengths > 0)
        sizes = np.diff(layout.edges)
        largest = max((j for j in effects if layout.parents[j] is None), key=sizes.__getitem__)
        first = [largest, *[j for j in effects if layout.parents[j] == largest][:1]]
        self.first = self._present(first)
        self.rest = self._present([j for j in effects if j not in first])
        if self.rest.size:
            self.cross = self._scaled(self.first)
            self.rest_gram = self._scaled(self.rest)

    def _scaled(self, levels: Array) -> sparse.csr_array:
        """The block of these levels with the rest, for columns of length one."""
        if all(np.array_equal(one, one[0] + np.arange(one.size)) for one in (levels, self.rest)):
            block = self.normal[levels[0] : levels[-1] + 1, self.rest[0] : self.rest[-1] + 1]
        else:
            block = self.normal[levels][:, self.rest]
        block.data *= np.repeat(self.scale[levels], np.diff(block.indptr))
        block.data *= self.scale[self.rest][block.indices]
        return block

    def _present(self, effects: Sequence[int]) -> Array:
        columns = self.layout.columns(effects)
        return columns[self.scale[columns] > 0]

    @property
    def is_direct(self) -> bool:
        """Whether the levels are few enough for a dense factor, which solves to full precision."""
        return self.rest.size <= _DENSE_LEVELS

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_sparse_factor"}

    def solve(self, sums: Array, lengths: Array | float) -> Array:
        """Coefficients of the levels for columns with these weighted sums by level.

        The error is measured against the columns' `lengths`, as sums may be mere rounding error.
        """
        sums = np.multiply(sums, self.scale[:, None], order="C")
        if self.rest.size:
            leading = sums[self.first]
            size = np.linalg.norm(sums, axis=0) + lengths
            solved = self._solve_rest(sums[self.rest] - self.cross.T @ leading, size)
            sums[self.rest] = solved
            sums[self.first] = leading - self.cross @ solved
        return sums * self.scale[:, None]

    def explained(self, sums: sparse.csr_array) -> Array:
        """The Gram matrix of what the effects explain of sparse columns."""
        sums = (sparse.diags_array(self.scale) @ sums).tocsr()
        leading = sums[self.first]
        gram = _dense_gram(leading)
        if self.rest.size:
            rest = (sums[self.rest] - self.cross.T @ leading).toarray()
            gram += rest.T @ self._solve_rest(rest, np.sqrt(sums.power(2).sum(axis=0)))
        return gram

    def rest_basis(self) -> Array:
        """Levels by d: orthonormal combinations that span the other effects, net of the largest."""
        if not self.rest.size:
            return np.empty((self.layout.size, 0))
        _, factor, covered = self._dense
        rank = int((factor.diagonal() ** 2 > _REDUNDANT).sum())
        basis = np.zeros((self.layout.size, rank))
        basis[self.rest[covered[:rank]]] = invert_upper(factor[:rank, :rank])
        basis[self.first] = -(self.cross @ basis[self.rest])
        return basis * self.scale[:, None]

    @cached_property
    def rank(self) -> int:
        if not self.rest.size:
            return self.first.size
        plain = [j for j in self.effects if self.layout.parents[j] is None]
        if len(self.effects) > 2 and self.is_direct:
            return self.first.size + int((self._dense[1].diagonal() ** 2 > _REDUNDANT).sum())
        if len(self.effects) > 2:
            warn(
                "approximate-rank",
                "With three or more large effects in absorb, redundant levels are found pair by "
                "pair. Any that this misses make the degrees of freedom slightly conservative.",
            )
        plain.sort(key=lambda j: -self._present([j]).size)
        redundant = sum(
            max((self._components(j, earlier) for earlier in plain[:place]), default=0)
            for place, j in enumerate(plain)
        )
        return self.first.size + self.rest.size - redundant

    def _components(self, one: int, other: int) -> int:
        from scipy.sparse.csgraph import connected_components

        columns = self._present([one, other])
        links = self.normal[columns][:, columns]
        links.eliminate_zeros()
        return int(connected_components(links, directed=False)[0])

    @cached_property
    def _dense(self) -> tuple[Array, Array, Array]:
        """The reduced system, its pivoted Cholesky factor, and the levels that this covers."""
        system = self.rest_gram.toarray() - _dense_gram(self.cross)
        covered, factor = largest_independent_set(system.copy(), _TOLERANCE)
        return system, factor, covered

    @cached_property
    def _sparse_factor(self) -> sparse.linalg.SuperLU:
        from scipy.sparse.linalg import splu

        system = (
            self.rest_gram - self.cross.T @ self.cross + 1e-12 * sparse.eye_array(self.rest.size)
        )
        return splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    def _solve_rest(self, sums: Array, size: Array) -> Array:
        if self.is_direct:
            system, factor, covered = self._dense

            def by_factor(residual: Array) -> Array:
                step = np.zeros(residual.shape)
                if covered.size:
                    step[covered] = linalg.cho_solve((factor, False), residual[covered])
                return step

            solution, error = _conjugate_gradients(system.__matmul__, by_factor, sums, size, 10)
        else:

            def apply(vectors: Array) -> Array:
                return self.rest_gram @ vectors - self.cross.T @ (self.cross @ vectors)

            error = np.inf
            if "_sparse_factor" not in vars(self):
                diagonal = 1 - self.cross.power(2).sum(axis=0)
                inverse = (diagonal > 1e-12) / np.maximum(diagonal, 1e-12)
                steps = 100 if self.rest.size <= _EARLY_DIRECT_LEVELS else 3000
                solution, error = _conjugate_gradients(
                    apply, inverse[:, None].__mul__, sums, size, steps
                )
            if error > _TOLERANCE:
                solution, error = _conjugate_gradients(
                    apply, self._sparse_factor.solve, sums, size, 30
                )
        if error > 1e-9:
            raise ConvergenceError(
                "The effects in absorb could not be swept out: they are too weakly connected. "
                "Enter the one with the fewest levels as C(...) instead."
            )
        return solution


def _dense_gram(matrix: sparse.csr_array) -> Array:
    """By sparse or by dense products, whichever is cheaper."""
    height, width = matrix.shape
    products = np.square(np.diff(matrix.indptr), dtype=float).sum()
    if products < width**2 / 10:
        return (matrix.T @ matrix).toarray(order="C")
    if 100 * products < height * width**2:
        return _gram_by_pairs(matrix)
    blocks = (matrix[start : start + 2048].toarray() for start in range(0, height, 2048))
    return sum((block.T @ block for block in blocks), np.zeros((width, width)))


def _gram_by_pairs(matrix: sparse.csr_array) -> Array:
    """Each pair of entries in a row is added straight to its place in the upper triangle.

    That takes half the products of a general sparse product, and no search for its pattern.
    """
    matrix.sum_duplicates()
    width = matrix.shape[1]
    gram = np.zeros((width, width))
    sizes = np.diff(matrix.indptr)
    for size in np.unique(sizes).tolist():
        members = np.flatnonzero(sizes == size)
        step = _PAIRED_CELLS // max(size, 1) + 1
        for start in range(0, members.size, step):
            places = matrix.indptr[members[start : start + step]] + np.arange(size)[:, None]
            columns = matrix.indices[places].astype(np.intp)
            values = matrix.data[places]
            row_starts = width * columns
            for gap in range(size):
                cells = row_starts[: size - gap] + columns[gap:]
                products = values[: size - gap] * values[gap:]
                np.add.at(gram.ravel(), cells.ravel(), products.ravel())
    return mirror_upper(gram)


def _conjugate_gradients(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    sums: Array,
    size: Array,
    steps: int,
) -> tuple[Array, float]:
    """The best solution for each column, and the largest residual as a share of `size`."""
    size = size + 1e-300
    solution = np.zeros(sums.shape)
    best = np.zeros(sums.shape)
    residual = sums.copy()
    direction = np.zeros(sums.shape)
    energy = np.ones(size.size)
    errors = np.linalg.norm(residual, axis=0) / size
    for _ in range(steps):
        going = errors > _TOLERANCE
        if not going.any():
            break
        pull = precondition(residual * going)
        energy, previous = np.einsum("ij,ij->j", pull, residual), energy
        direction = pull + direction * (energy / np.where(previous > 0, previous, np.inf))
        image = apply(direction)
        bend = np.einsum("ij,ij->j", direction, image)
        length = energy / np.where(bend > 0, bend, np.inf)
        solution += length * direction
        residual -= length * image
        reached = np.linalg.norm(residual, axis=0) / size
        np.copyto(best, solution, where=reached < errors)
        errors = np.minimum(errors, reached)
    return best, float(errors.max(initial=0.0))
