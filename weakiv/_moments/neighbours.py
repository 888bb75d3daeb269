"""Sums over the pairs of rows that lie within a distance of each other, with no n by n matrix.

The distinct places go on the unit sphere in a k-d tree. Their pairs are found a block at a time,
used, and discarded.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from weakiv._errors import NotAvailableError
from weakiv._moments.rows import Levels, indicators
from weakiv._progress import progress
from weakiv._typing import Array

EARTH_RADIUS = 6371.0088  # km
_BLOCK_PAIRS = 2_000_000
# About ten minutes for one pass.
_MOST_PAIRS = 5e9
# Over this many, a cutoff that links most places to each other is refused.
_MOST_CROWDED_PAIRS = 2e8
_MOST_LAGGED_PAIRS = 1e8
_SAMPLED_SITES = 10_000
# As a fourth coordinate, this puts different layers further apart than any two places are.
_LAYER_GAP = 3.0


def _uniform(ratios: Array) -> Array:
    return np.ones(ratios.size)


def _bartlett(ratios: Array) -> Array:
    return 1 - ratios


def _spherical(ratios: Array) -> Array:
    return 1 - ratios * (1.5 - 0.5 * ratios * ratios)


# The weight of two places, from their distance over the cutoff. Only the last is always definite.
KERNELS = {"uniform": _uniform, "bartlett": _bartlett, "spherical": _spherical}


class Smoothing(NamedTuple):
    """A request for K^power @ values, where the power is taken entry by entry."""

    values: Array
    kernel: str
    power: int = 1


@dataclass(frozen=True)
class PanelLags:
    """Links between a unit's own rows, up to `bandwidth` periods apart."""

    units: Array
    periods: Array
    bandwidth: int

    def smooth(self, request: Smoothing) -> Array:
        """What these links add. The spherical kernel has none, which keeps it definite."""
        smoothed = np.zeros(request.values.shape)
        if request.kernel == "spherical":
            return smoothed
        order = np.lexsort([self.periods, self.units])
        steps = min(self.bandwidth, np.bincount(self.units.astype(np.int64)).max() - 1)
        if steps * order.size > _MOST_LAGGED_PAIRS:
            raise NotAvailableError(
                f"bandwidth={self.bandwidth} links up to {steps * order.size:.1g} pairs of "
                "observations, "
                f"and the limit is {_MOST_LAGGED_PAIRS:.0g}. Shorten it."
            )
        for step in range(1, steps + 1):
            early = order[:-step]
            late = order[step:]
            lags = self.periods[late] - self.periods[early]
            linked = (self.units[late] == self.units[early]) & (lags <= self.bandwidth)
            weights = KERNELS[request.kernel](lags[linked] / (self.bandwidth + 1)) ** request.power
            smoothed[early[linked]] += weights[:, None] * request.values[late[linked]]
            smoothed[late[linked]] += weights[:, None] * request.values[early[linked]]
        return smoothed


class Neighbours:
    """The weights K_ij between rows, which are zero beyond `cutoff` kilometres.

    Rows with the same weights make one *site*. Sum values to the sites with `by_site`, and apply K
    with `smooth`.

    Parameters
    ----------
    coordinates
        n by 2: latitude and longitude, in degrees.
    layers
        Codes. Only rows with the same code are linked.
    lags
        With these, places are linked only at one date, and a unit is linked to its own past.
    """

    def __init__(
        self,
        coordinates: Array,
        cutoff: float,
        layers: Array | None = None,
        lags: PanelLags | None = None,
    ) -> None:
        from scipy.spatial import cKDTree

        self.coordinates = coordinates
        self.cutoff = cutoff
        self.lags = lags
        if lags is not None:
            layers = lags.periods if layers is None else _pairs_of_codes(layers, lags.periods)
        points = _on_sphere(coordinates)
        if layers is not None:
            points = np.column_stack([points, _LAYER_GAP * layers])
        self._sites = np.arange(len(points))
        if lags is None:
            points, self._sites = _distinct_rows(points)
        self._tree = cKDTree(points)
        self._chord = 2 * np.sin(min(cutoff / (2 * EARTH_RADIUS), np.pi / 2)) * (1 + 1e-14)
        self._edges = self._block_edges()
        self.n_pairs = min((len(self._edges) - 1) * _BLOCK_PAIRS, self._tree.n**2)  # roughly
        self._only_block: tuple[Array, Array, Array] | None = None

    def within(self, levels: Array) -> Neighbours:
        """The same weights, between rows of one level only."""
        lags = self.lags and replace(self.lags, units=_pairs_of_codes(self.lags.units, levels))
        return Neighbours(self.coordinates, self.cutoff, levels, lags)

    def by_site(self, values: Array) -> Array:
        """Values with a row for each row of the data, summed within the sites."""
        sums = indicators(self._sites, self._tree.n).T @ values.reshape(len(values), -1)
        return sums.reshape(-1, *values.shape[1:])

    def smooth(self, requests: Sequence[Smoothing]) -> list[Array]:
        """The answers, from one pass over the pairs. Values have a row for each site."""
        flat = [
            one._replace(values=np.ascontiguousarray(one.values.reshape(len(one.values), -1)))
            for one in requests
        ]
        answers = [np.empty(one.values.shape) for one in flat]
        with progress("Conley") as report:
            for start, stop in pairwise(self._edges):
                members = self._tree.indices[start:stop]
                own, other, ratios = self._pairs(members)
                for request, answer in zip(flat, answers, strict=True):
                    weights = KERNELS[request.kernel](ratios) ** request.power
                    links = sparse.coo_array((weights, (own, other)), (members.size, self._tree.n))
                    answer[members] = (links @ request.values).reshape(members.size, -1)
                report(stop / self._tree.n)
        if self.lags is not None:
            for request, answer in zip(flat, answers, strict=True):
                answer += self.lags.smooth(request)
        return [a.reshape(one.values.shape) for a, one in zip(answers, requests, strict=True)]

    def _pairs(self, members: Array) -> tuple[Array, Array, Array]:
        """For each pair: its place in `members`, the other site, and distance over cutoff."""
        from scipy.spatial import cKDTree

        if self._only_block is not None:
            return self._only_block
        block = cKDTree(self._tree.data[members])
        found = block.sparse_distance_matrix(self._tree, self._chord, output_type="ndarray")
        half_angles = np.arcsin(np.minimum(found["v"] / 2, 1.0))
        ratios = np.minimum(half_angles * (2 * EARTH_RADIUS / self.cutoff), 1.0)
        pairs = found["i"].astype(np.int32), found["j"].astype(np.int32), ratios
        if len(self._edges) == 2:
            self._only_block = pairs
        return pairs

    def _block_edges(self) -> list[int]:
        """Cuts of the tree's order into blocks of about equally many pairs."""
        n_sites = self._tree.n
        if n_sites**2 <= _BLOCK_PAIRS:
            return [0, n_sites]
        # A small sample comes first, as even counting is slow where there are too many.
        n_pairs = self._neighbour_counts(n_sites // 200 + 1).sum()
        if n_pairs > min(_MOST_PAIRS, max(_MOST_CROWDED_PAIRS, n_sites**2 / 2)):
            raise NotAvailableError(
                f"At cutoff={self.cutoff:g} there are about {n_pairs:.1g} pairs of neighbours, "
                f"{n_pairs / n_sites**2:.0%} of all pairs of places. The limit is "
                f"{_MOST_PAIRS:.0g}, or half of them. Shorten the cutoff, or round the coordinates "
                "so that nearby observations share a place."
            )
        running = self._neighbour_counts(n_sites // _SAMPLED_SITES + 1).cumsum()
        cuts = np.flatnonzero(np.diff(running // _BLOCK_PAIRS)) + 1
        return [0, *cuts.tolist(), n_sites]

    def _neighbour_counts(self, stride: int) -> Array:
        """For each site in the tree's order, from those `stride` apart."""
        sample = self._tree.data[self._tree.indices[::stride]]
        counts = self._tree.query_ball_point(sample, self._chord, return_length=True)
        return np.repeat(counts.astype(np.int64), stride)[: self._tree.n]

    def least_gap(self) -> float:
        """The kilometres within which only one place in twenty has another."""
        from scipy.spatial import cKDTree

        tree = (
            self._tree
            if self.lags is None
            else cKDTree(_distinct_rows(_on_sphere(self.coordinates))[0])
        )
        chords = np.ravel(tree.query(tree.data[:: tree.n // 500 + 1], k=[2])[0])
        return float(2 * EARTH_RADIUS * np.arcsin(np.quantile(np.minimum(chords / 2, 1.0), 0.05)))


def places_of(coordinates: Array) -> Levels:
    """Rows with the same coordinates share a place."""
    distinct, codes = _distinct_rows(coordinates)
    return Levels(codes, len(distinct))


def _on_sphere(coordinates: Array) -> Array:
    latitude, longitude = np.radians(coordinates).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _distinct_rows(points: Array) -> tuple[Array, Array]:
    """The distinct points in order, which keeps neighbours near in memory, and each row's place."""
    order = np.lexsort(points.T)
    ordered = points[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    places = np.empty(len(points), dtype=np.intp)
    places[order] = is_new.cumsum() - 1
    return ordered[is_new], places


def _pairs_of_codes(first: Array, second: Array) -> Array:
    keys = first.astype(np.int64) * (second.max() + 1) + second
    return np.unique(keys, return_inverse=True)[1]
