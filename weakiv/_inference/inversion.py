"""The arcs of the projective line on which a test accepts."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from weakiv._inference.pencil import HALF_PI, wrap
from weakiv._numerics.search import find_roots, refine_peaks
from weakiv._typing import Array, Intervals

Margin = Callable[[Array], Array]

_EVEN_SCAN = np.linspace(-HALF_PI, HALF_PI, 129)[:-1]
# A turning point is examined if this many times its rise to a neighbour would reach zero.
_SUSPICION = 4.0
_TOLERANCE = 1e-13


def scan_arcs(
    margin: Margin,
    landmarks: Array,
    within: Intervals,
    core: Sequence[tuple[float, float]] = (),
    is_simulated: bool = False,
) -> Intervals:
    """Accepted arcs, from an even scan, the `landmarks`, and a look at each near-crossing.

    Every angle outside the arcs `within` is known to be rejected, and any inside `core` to be
    accepted. A margin that `is_simulated` is not searched more finely than its noise warrants.
    """
    if not within:
        return []
    tolerance, rounds = (1e-6, 2) if is_simulated else (_TOLERANCE, 5)
    angles = scan_angles(np.append(landmarks, core), within)
    for start, stop in core:
        inside = np.flatnonzero((angles > start) & (angles < stop))
        angles = np.delete(angles, inside[1:-1])  # a turning point is told by its neighbours
    values = margin(angles)
    hidden, hidden_values = _near_crossings(margin, angles, values, rounds)
    if not hidden.size:
        return arcs_from_scan(margin, angles, values, tolerance)
    angles, first = np.unique(np.concatenate([angles, hidden]), return_index=True)
    return arcs_from_scan(margin, angles, np.concatenate([values, hidden_values])[first], tolerance)


def scan_angles(landmarks: Array, within: Intervals) -> Array:
    """In order from -pi/2: the ends of the arcs, and the even scan and `landmarks` inside them."""
    angles = np.concatenate([_EVEN_SCAN, landmarks])
    ends = np.array(within).ravel()
    return _sorted_scan(np.concatenate([angles[ends.searchsorted(angles) % 2 == 1], ends]))


def arcs_between(margin: Margin, crossings: Array) -> Intervals:
    """Accepted arcs, given approximations to every angle at which the margin can change sign."""
    edges = np.concatenate([[-HALF_PI], np.sort(crossings), [HALF_PI]])
    middles = (edges[1:] + edges[:-1]) / 2
    angles = _sorted_scan(np.concatenate([middles, crossings - 1e-13, crossings + 1e-13]))
    return arcs_from_scan(margin, angles, margin(angles))


def _sorted_scan(angles: Array) -> Array:
    inside = angles[np.abs(angles) < HALF_PI]
    return np.unique(np.append(inside, -HALF_PI))


def _near_crossings(
    margin: Margin, angles: Array, values: Array, rounds: int
) -> tuple[Array, Array]:
    around = np.concatenate([angles[-1:] - np.pi, angles, angles[:1] + np.pi])
    heights = np.concatenate([values[-1:], values, values[:1]])
    sides = np.where(values >= 0, 1.0, -1.0)
    rises = sides * (np.array([heights[:-2], heights[2:]]) - values)
    turning = (rises.min(axis=0) >= 0) & (np.abs(values) < _SUSPICION * rises.max(axis=0))
    suspects = np.flatnonzero(turning)
    if not suspects.size:
        return np.empty(0), np.empty(0)
    away = -sides[suspects]
    places, peaks = refine_peaks(
        lambda x, owner: away[owner] * margin(x), around[suspects], around[suspects + 2], rounds
    )
    places = wrap(places)
    crossed = (peaks > 0) & (places < HALF_PI)
    return places[crossed], (away * peaks)[crossed]


def arcs_from_scan(
    margin: Margin, angles: Array, values: Array, tolerance: float = _TOLERANCE
) -> Intervals:
    """Accepted arcs, from margins at angles between which no piece or gap can hide."""
    # Both ends of the scan are the same point, beta = infinity.
    angles = np.append(angles, HALF_PI)
    values = np.append(values, values[0])
    accepted = values >= 0
    left = np.flatnonzero(accepted[1:] != accepted[:-1])
    edges = find_roots(
        lambda x, _: margin(x),
        (angles[left], angles[left + 1]),
        (values[left], values[left + 1]),
        tolerance,
    ).tolist()
    if accepted[0]:
        edges = [-HALF_PI, *edges, HALF_PI]
    return list(zip(edges[::2], edges[1::2], strict=True))
