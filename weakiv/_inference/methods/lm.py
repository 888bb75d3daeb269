"""Kleibergen's (2002) LM test, with the subvector form of Londschien and Buehlmann (2024).

For e = y - Y beta - W gamma, purge the regressors of e: R = [Y W] - e (e'M[Y W]) / (e'Me), where M
annihilates the instruments. The statistic is dof e'P e / e'Me, where P projects on the instruments'
fit of R. It is minimised over gamma, and compared with chi-squared on the number of targets.

In the axes that diagonalise the problem, with roots L = signal / noise, a residual is a direction
a of unit variance. The statistic is then a'La - 1 / a'L^-1 a, which is the minimum over s of
a'(L - s)^2 L^-1 a. So the minimum over any number of nuisance coefficients is a search over the one
number s (`pivot`), of a smallest eigenvalue. A `frame` spans the directions that a null allows.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from weakiv._inference.context import FitContext
from weakiv._inference.distributions import ChiSquared
from weakiv._inference.methods.base import PencilMethod
from weakiv._inference.methods.records import Nuisance
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Evaluation, Procedure, Settings, calibrated
from weakiv._inference.purged import Purged, PurgedTest
from weakiv._numerics.arrays import in_batches
from weakiv._numerics.search import find_roots
from weakiv._typing import Array, Intervals


class LagrangeMultiplier(Procedure):
    """The homoskedastic LM statistic, minimised over the nuisance coefficients."""

    distribution: ChiSquared

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        self.pencil = pencil
        self.distribution = ChiSquared(pencil.moments.n_targets)
        self.noise, self.axes = pencil.spectrum
        self.signal = (
            pencil.n_instruments * np.square(pencil.signal @ self.axes.T).sum(axis=0) + 1e-100
        )
        # In an exactly identified model the purged regressors span them all, and LM is AR.
        self.equals_ar = pencil.n_instruments == pencil.n_nuisance + self.distribution.df

    def evaluate(self, directions: Array) -> Evaluation:
        if self.equals_ar:
            return Evaluation.unconditional(self.pencil.roots(directions)[:, -1])
        frames = self.pencil.restrict(self.axes, directions)
        if not self.pencil.n_nuisance:
            return Evaluation.unconditional(self._statistic(frames[:, :, 0])[0])
        return Evaluation.unconditional(in_batches(self._minimum, frames, cells=20_000))

    def arcs(self, alpha: float) -> Intervals:
        if self.equals_ar:
            return self.pencil.sublevel_arcs(self.distribution.quantile(alpha))
        return super().arcs(alpha)

    def landmarks(self) -> Array:
        # The statistic is zero at every stationary point, in pieces of any width.
        offsets = np.outer([-1, 1], np.geomspace(1e-7, 1e-2, 6)).ravel()
        return (self.pencil.landmarks()[:, None] + np.append(offsets, 0.0)).ravel()

    def _statistic(self, vectors: Array) -> tuple[Array, Array]:
        """The statistic and its minimising s, for rows of coordinates on the axes."""
        squares = vectors**2
        variance = squares @ self.noise + 1e-150
        pivot = variance / (squares @ (self.noise**2 / self.signal) + 1e-150)
        gaps = (self.signal - pivot[:, None] * self.noise) ** 2 / self.signal
        return (squares * gaps).sum(axis=1) / variance, pivot

    def _best_at(self, frames: Array, pivots: Array) -> tuple[Array, Array]:
        """`_statistic` at the direction within each frame that is best for a given s."""
        gaps = (self.signal - pivots[:, None] * self.noise) / np.sqrt(self.signal)
        lengths = np.sqrt(gaps**2 + self.noise)
        basis = np.linalg.qr(lengths[:, :, None] * frames)[0]
        noise = (np.sqrt(self.noise) / lengths)[:, :, None] * basis
        best = np.linalg.eigh(noise.swapaxes(1, 2) @ noise)[1][:, :, -1:]
        return self._statistic((basis @ best)[:, :, 0] / lengths)

    def _pivot_grid(self) -> Array:
        """Values of s to scan: near each root, and between the least and the greatest."""
        roots = self.signal[self.noise > 0] / self.noise[self.noise > 0]
        steps = np.array([0.1, 0.3, 0.6, 1.0, 1.5, 2.0, 3.0, 5.0])
        near = (np.sqrt(roots)[:, None] + np.concatenate([-steps, [0.0], steps])) ** 2
        grid = np.append(near, np.geomspace(roots[0], roots[-1], 32))
        return np.unique(np.clip(grid, roots[0], roots[-1]))

    def _minimum(self, frames: Array) -> Array:
        """The least statistic in each frame, from the scan and the stationary points in it."""
        grid = self._pivot_grid()
        shape = (len(frames), grid.size)
        values, updates = self._best_at(np.repeat(frames, grid.size, 0), np.tile(grid, shape[0]))
        least = values.reshape(shape).min(axis=1)
        # The eigenvalue rises with s exactly where s exceeds its own update.
        slopes = np.log(grid / updates.reshape(shape))
        owners, left = np.nonzero((slopes[:, :-1] < 0) & (slopes[:, 1:] >= 0))
        pivots = find_roots(
            lambda s, live: np.log(s / self._best_at(frames[owners[live]], s)[1]),
            (grid[left], grid[left + 1]),
            (slopes[owners, left], slopes[owners, left + 1]),
            tolerance=1e-10,
        )
        if pivots.size:
            np.minimum.at(least, owners, self._best_at(frames[owners], pivots)[0])
        return least


class KTest(PurgedTest):
    """K = g'V^-1 D (D'V^-1 D)^-1 D'V^-1 g, for the moments g and purged first stage D."""

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        super().__init__(pencil, settings)
        self.distribution = ChiSquared(self.n_targets)

    def statistic(self, purged: Purged) -> tuple[Array, Array]:
        return purged.k, np.full(purged.k.size, np.inf)


class LMMethod(PencilMethod):
    """The score test, which Kleibergen calls K."""

    name = "lm"
    label = "LM"
    title = "Lagrange multiplier"
    procedures: ClassVar = {"homoskedastic": calibrated(LagrangeMultiplier), "robust": KTest}
    prose = "Lagrange multiplier"
    uses_correction = True
    takes_nuisance = True
    assumes_constant_effect = True

    def sources(self, context: FitContext) -> tuple[str, ...]:
        return ("kleibergen2002" if context.covariance.homoskedastic else "kleibergen2005",)

    def nuisance(self, context: FitContext) -> Nuisance:
        if not context.covariance.homoskedastic:
            return Nuisance(may_be_weak=False)
        return Nuisance(True, "the least statistic over their coefficients", ("londschien2024",))
