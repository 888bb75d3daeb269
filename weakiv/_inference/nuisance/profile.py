"""The robust statistic with the nuisance coefficients minimised out, for a pencil."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from weakiv._cached import cached_property
from weakiv._inference.nuisance.definite import DefiniteRatios
from weakiv._inference.nuisance.ratios import WaldRatios, boundary_angles, whitening_axes
from weakiv._inference.nuisance.search import (
    NEARBY,
    Minima,
    Spread,
    find_minima,
    first_minima,
    lowest_from_axes,
)
from weakiv._inference.nuisance.strong import GlobalBound
from weakiv._inference.pencil import Pencil
from weakiv._numerics.arrays import in_batches, transpose, unit_rows
from weakiv._progress import progress
from weakiv._typing import Array, Intervals

# How near to an infinite coefficient a limit is taken, in units of the columns' noise.
_OFF_INFINITY = 1e-4
# A plane whose projection on the hypotheses has less area than this may hold only one of them.
_FLAT_PLANE = 1e-6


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
        self.traces = np.einsum("ijkk->ij", self.blocks)
        self.scores = pencil.moments.blocks
        # About the floats of work for one hypothesis, from all of its starts.
        self.cells = 12 * pencil.n_nuisance * (self.blocks.size + 100)

    @cached_property
    def spread(self) -> Spread:
        return Spread.of(self.scores)

    @cached_property
    def bound(self) -> GlobalBound:
        return GlobalBound(self.pencil)

    def statistic(self, directions: Array, enough: float = 0.0, beyond: float = np.inf) -> Array:
        """T at each direction. Under `enough` or over `beyond`, it may be any value that is too."""
        if not (self.spread.has_narrow_valleys and self.bound.is_possible(min(beyond, 1.0))):
            return self._searched(directions, enough)
        cells = 20 * self.scores[0].size
        values = in_batches(partial(self._settled, beyond=beyond), directions, cells=cells)
        if (unsettled := np.isnan(values)).any():
            values[unsettled] = self._searched(directions[unsettled], enough)
        return values

    def _settled(self, directions: Array, beyond: float) -> Array:
        """T where it is proved to be beyond, or one descent to find it. Otherwise NaN."""
        values = self.bound.far_above(self._off_infinity(directions), beyond)
        if (near := np.isnan(values)).any():
            minima, is_global = self._first_minima(self._axes(directions[near]), 0.0, beyond)
            values[near] = np.where(is_global, minima.values, np.nan)
        return values

    def _first_minima(self, axes: Array, margin: float, beyond: float) -> tuple[Minima, Array]:
        minima, converged = first_minima(self._definite(axes))
        vectors = (axes @ minima.points[:, :, None])[:, :, 0]
        levels = np.minimum(minima.values, beyond) + margin
        return minima, converged & self.bound.holds(vectors, levels)

    def _searched(self, directions: Array, enough: float) -> Array:
        def least(batch: Array, places: Array) -> Array:
            report(places[0] / len(directions) if places.size else 0.0)
            return self._by_search(self._axes(batch), enough).least().values

        saving = 1 if self.spread.has_narrow_valleys else len(self.blocks) ** 2
        with progress("Robust test") as report:
            places = np.arange(len(directions))
            return in_batches(least, directions, places, cells=self.cells // saving)

    def minimisers(self, directions: Array) -> Array:
        return in_batches(lambda batch: self.at(batch).vectors, directions, cells=self.cells)

    def at(self, directions: Array) -> Profiled:
        axes = self._axes(directions)
        if self.spread.has_narrow_valleys and self.bound.is_possible(NEARBY):
            minima, is_global = self._first_minima(axes, NEARBY, np.inf)
            minima = minima.take(is_global)
            if (unsettled := np.flatnonzero(~is_global)).size:
                searched = self._by_search(axes[unsettled], 0.0)
                minima += replace(searched, owners=unsettled[searched.owners])
            minima = minima.distinct()
        else:
            minima = self._by_search(axes, 0.0)
        return Profiled(ratios=self._ratios(axes), minima=minima, least=minima.least())

    def accepts_all(self, bound: float) -> bool:
        """Whether T is shown to be under `bound` for every hypothesis, with no scan."""
        return self._accepts_a_plane(bound) or self._accepts_infinity(bound)

    def _accepts_a_plane(self, bound: float) -> bool:
        """Whether AR is under `bound` all over the plane of the two weakest combinations.

        Each value of a single target belongs to some direction in that plane.
        """
        plane = self.pencil.spectrum[1][:2].T
        if abs(np.linalg.det(plane[self.pencil.n_nuisance :])) < _FLAT_PLANE:
            return False
        signal = self.pencil.signal @ plane
        blocks = self.pencil.moments.covariance(self.pencil.loadings @ plane)
        at_axes = WaldRatios(signal[None], blocks[None], plane[None]).take(np.zeros(2, int))
        level = 0.999 * bound
        is_low = bool((at_axes.terms(np.eye(2)).stat < level).all())
        return is_low and not boundary_angles(signal, blocks, level).size

    def _accepts_infinity(self, bound: float) -> bool:
        """Whether infinite nuisance coefficients bring AR under `bound`, whatever is tested."""
        if self.bound.is_possible(bound):
            return False
        m = self.pencil.n_nuisance
        alone = WaldRatios.whitened(self.pencil.signal[None, :, :m], self.blocks[None, :m, :m])
        return bool(lowest_from_axes(alone) < 0.999 * bound)

    def _axes(self, directions: Array) -> Array:
        """n by q by p: whitened combinations of [W, y - Y beta], for each direction."""
        pencil = self.pencil
        columns = pencil.restrict(np.eye(len(self.blocks)), self._off_infinity(directions))
        noise = transpose(columns) @ self.traces @ columns
        axes = columns @ whitening_axes(pencil.signal @ columns, noise)
        # An eigenvector's sign is arbitrary. Fixing it makes the starts, and so any search that
        # they lead astray, independent of the order and the units of the regressors.
        pulled = pencil.noise.T @ pencil.noise @ axes
        return axes * np.copysign(1.0, np.einsum("nq,nqp->np", pulled[:, :, 0], pulled))[:, None]

    def _ratios(self, axes: Array) -> WaldRatios:
        count, q, p = axes.shape
        k = self.pencil.n_instruments
        half = (transpose(axes) @ self.blocks.reshape(q, -1)).reshape(count, p, q, k * k)
        blocks = (transpose(axes)[:, None] @ half).reshape(count, p, p, k, k)
        return WaldRatios(signal=self.pencil.signal @ axes, blocks=blocks, axes=axes)

    def _definite(self, axes: Array) -> DefiniteRatios:
        pencil = self.pencil
        return DefiniteRatios(
            signal=pencil.signal @ axes, loadings=pencil.loadings @ axes, scores=self.scores
        )

    def _by_search(self, axes: Array, enough: float) -> Minima:
        ratios = self._ratios(axes) if self.spread.has_narrow_valleys else self._definite(axes)
        return find_minima(ratios, self.spread, enough)

    def core(self, bound: float) -> Intervals:
        """Arcs inside which T is under `bound`: it is at most the least root over the spread."""
        if self.spread.has_narrow_valleys:
            return []
        return self.pencil.sublevel_arcs(0.999 * bound * self.spread.least)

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
