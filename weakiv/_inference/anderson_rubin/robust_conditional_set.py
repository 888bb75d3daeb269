"""Inverting the conditional test, whose critical value is expensive but moves slowly.

A dense scan of T meets critical values that are interpolated between knots. Knots are added
wherever the two are too close for that to decide, and every end is found with the test itself.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakiv._inference.distributions import headroom
from weakiv._inference.inversion import arcs_from_scan, scan_angles
from weakiv._inference.nuisance.profile import NuisanceProfile
from weakiv._inference.pencil import on_circle, wrap
from weakiv._numerics.search import refine_peaks
from weakiv._typing import Array, Intervals

# The critical value is first found at angles this far apart, and at the pencil's landmarks.
_KNOT_SPACING = 0.35
# Between two knots it is taken to stray from a straight line by at most this share of itself,
# plus the change from one knot to the other.
_STRAY = 0.04
_FINER_ROUNDS = 4
_END_TOLERANCE = 1e-8


def conditional_arcs(
    profile: NuisanceProfile, deciding: Callable[[Array], Array], cap: float
) -> Intervals:
    """`deciding(angles)` has T and the critical value, which is at most `cap`."""
    angles, stat = _dense_scan(profile, cap)
    bounds = np.full(angles.size, np.nan)  # it stays so where the projection rejects
    known = np.zeros(angles.size, dtype=bool)
    wanted = _first_knots(angles, stat <= cap, profile.pencil.landmarks())
    while wanted.size:
        bounds[wanted] = deciding(angles[wanted])[:, 1]
        known[wanted] = True
        undecided = ~known & (stat <= cap)
        bounds[undecided] = np.interp(angles[undecided], angles[known], bounds[known], period=np.pi)
        wanted = _doubtful(stat, bounds, known, undecided)
    angles, figures = _finer_where_close(deciding, angles, np.column_stack([stat, bounds]))
    margins = headroom(figures[:, 0], np.nan_to_num(figures[:, 1], nan=cap))
    return arcs_from_scan(lambda at: headroom(*deciding(at).T), angles, margins, _END_TOLERANCE)


def _dense_scan(profile: NuisanceProfile, cap: float) -> tuple[Array, Array]:
    """Angles with their T: an even scan, the landmarks, and the dips and peaks between them."""
    angles = scan_angles(profile.pencil.landmarks(), profile.envelope(cap))
    stat = profile.statistic(on_circle(angles), beyond=1.2 * cap)
    rising = stat > np.roll(stat, 1)
    steps = np.abs(np.diff(np.minimum(stat, 1e300), prepend=stat[-1]))
    sharp = np.maximum(steps, np.roll(steps, -1)) > 0.01 * cap
    turns = np.flatnonzero((rising != np.roll(rising, -1)) & sharp & (stat < 2 * cap))
    if not turns.size:
        return angles, stat
    around = np.concatenate([angles[-1:] - np.pi, angles, angles[:1] + np.pi])
    signs = np.where(rising[turns], 1.0, -1.0)
    places, heights = refine_peaks(
        lambda at, owners: signs[owners] * profile.statistic(on_circle(at), beyond=1.2 * cap),
        around[turns],
        around[turns + 2],
        rounds=2,
    )
    angles, first = np.unique(np.append(angles, wrap(places)), return_index=True)
    return angles, np.append(stat, signs * heights)[first]


def _first_knots(angles: Array, possible: Array, landmarks: Array) -> Array:
    """Among the `possible` points: an even spread, the landmarks, and both ends of each run."""
    cells = np.floor(angles / _KNOT_SPACING)
    chosen = (np.diff(cells, prepend=np.inf) != 0) | np.isin(angles, landmarks)
    chosen |= ~np.roll(possible, 1) | ~np.roll(possible, -1)
    return np.flatnonzero(chosen & possible)


def _doubtful(stat: Array, bounds: Array, known: Array, undecided: Array) -> Array:
    """Between each two knots, the point whose verdict is least sure, if any is unsure."""
    knots = np.flatnonzero(known)
    doubtful = []
    for left, right in zip(knots, np.roll(knots, -1), strict=True):
        between = np.arange(left + 1, right if right > left else right + stat.size) % stat.size
        between = between[undecided[between]]
        gaps = np.abs(stat[between] - bounds[between])
        stray = _STRAY * bounds[left] + abs(bounds[right] - bounds[left])
        if between.size and gaps.min() < stray:
            doubtful.append(between[gaps.argmin()])
    # The search for an end starts from the two points around it.
    accepted = stat <= bounds
    beside_an_end = (accepted != np.roll(accepted, 1)) | (accepted != np.roll(accepted, -1))
    return np.union1d(np.array(doubtful, dtype=int), np.flatnonzero(beside_an_end & undecided))


def _finer_where_close(
    deciding: Callable[[Array], Array], angles: Array, figures: Array
) -> tuple[Array, Array]:
    """More angles where the critical value wavers by as much as it is from T.

    Simulation noise can make the two cross many times there. `figures` has both at each angle.
    """
    for _ in range(_FINER_ROUNDS):
        stat, bounds = figures.T
        gaps = np.abs(stat - bounds)
        changes = np.pad(np.nan_to_num(np.abs(np.diff(bounds))), 1)
        waver = np.max([changes[:-2], changes[1:-1], changes[2:]], axis=0)
        close = np.minimum(gaps[1:], gaps[:-1]) < waver
        close &= np.maximum(gaps[1:], gaps[:-1]) < 2 * _STRAY * bounds[1:]
        middles = ((angles[1:] + angles[:-1]) / 2)[close]
        if not middles.size:
            break
        angles, order = np.unique(np.append(angles, middles), return_index=True)
        figures = np.vstack([figures, deciding(middles)])[order]
    return angles, figures
