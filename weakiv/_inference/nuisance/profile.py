"""The robust statistic with the nuisance coefficients minimised out, for a pencil."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from weakiv._inference.nuisance.ratios import WaldRatios
from weakiv._inference.nuisance.search import Minima, Spread, find_minima
from weakiv._inference.pencil import Pencil
from weakiv._numerics.arrays import in_batches, transpose, unit_rows
from weakiv._typing import Array, Intervals

# How near to an infinite coefficient a limit is taken, in units of the columns' noise.
_OFF_INFINITY = 1e-4


@dataclass(frozen=True)
class Profiled:
    """The problems of some hypotheses, with their local minima and the least of each."""

    ratios: WaldRatios
    minima: Minima
    least: Minima

    @property
    def vectors(self) -> Array:
        """The minimisers, as unit vectors in the pencil's coordinates."""
        return unit_rows((self.ratios.axes @ self.least.points[:, :, None])[:, :, 0])


class NuisanceProfile:
    """T(beta) = min over gamma of AR(y - Y beta - W gamma), with gamma = infinity allowed."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self.blocks = pencil.moments.covariance(pencil.loadings)
        self.spread = Spread.of(pencil.moments.blocks)
        # About the floats of work for one hypothesis, from all of its starts.
        self.cells = 12 * pencil.n_nuisance * (self.blocks.size + 100)

    def statistic(self, directions: Array, enough: float = 0.0) -> Array:
        """T at each direction. Where it is under `enough`, it may be any upper bound that is."""
        return in_batches(
            lambda batch: self.at(batch, enough).least.values, directions, cells=self.cells
        )

    def minimisers(self, directions: Array) -> Array:
        return in_batches(lambda batch: self.at(batch).vectors, directions, cells=self.cells)

    def at(self, directions: Array, enough: float = 0.0) -> Profiled:
        ratios = self.ratios(directions)
        minima = find_minima(ratios, self.spread, enough)
        return Profiled(ratios=ratios, minima=minima, least=minima.least())

    def ratios(self, directions: Array) -> WaldRatios:
        """The whitened problem of the columns [W, y - Y beta], for each direction."""
        pencil = self.pencil
        q = len(self.blocks)
        k = pencil.n_instruments
        columns = pencil.restrict(np.eye(q), self._off_infinity(directions))
        count, _, p = columns.shape
        half = (transpose(columns) @ self.blocks.reshape(q, -1)).reshape(count, p, q, k * k)
        blocks = (transpose(columns)[:, None] @ half).reshape(count, p, p, k, k)
        ratios = WaldRatios.whitened(pencil.signal @ columns, blocks)
        ratios = replace(ratios, axes=columns @ ratios.axes)
        # An eigenvector's sign is arbitrary. Fixing it makes the starts, and so any search that
        # they lead astray, independent of the order and the units of the regressors.
        pulled = pencil.noise.T @ pencil.noise @ ratios.axes
        signs = np.copysign(1.0, np.einsum("nq,nqp->np", pulled[:, :, 0], pulled))
        return ratios.on(signs[:, None, :] * np.eye(p))

    def envelope(self, bound: float) -> Intervals:
        """Arcs outside which T exceeds `bound`: it is at least the least root over the spread."""
        return self.pencil.sublevel_arcs(1.001 * bound * self.spread.greatest)

    def _off_infinity(self, directions: Array) -> Array:
        """Under a singular covariance, T at infinity is a limit that the point itself misses."""
        if not self.spread.has_narrow_valleys:
            return directions
        noise = np.linalg.norm(self.pencil.noise[:, self.pencil.n_nuisance :], axis=0)
        least = _OFF_INFINITY * min(noise[:-1].max() / (noise[-1] + 1e-100), 1.0)
        outcome = np.copysign(np.maximum(np.abs(directions[:, -1]), least), directions[:, -1])
        return unit_rows(np.column_stack([directions[:, :-1], outcome]))
