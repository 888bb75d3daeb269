"""Roots and peaks of many one-dimensional functions at once.

scipy has a vectorised root finder, but it took six times as long on these small batches.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakiv._errors import ConvergenceError
from weakiv._typing import Array

# Takes points and, for each point, the index of the problem that it belongs to.
BatchFunction = Callable[[Array, Array], Array]

_MAX_STEPS = 300
_ZOOM = np.linspace(0.0, 1.0, 17)


def find_roots(
    function: BatchFunction,
    ends: tuple[Array, Array],
    values: tuple[Array, Array] | None = None,
    tolerance: float = 1e-13,
) -> Array:
    """One root in each bracket, by Chandrupatla's (1997) mix of bisection and interpolation."""
    newest, opposite = ends
    roots = np.empty(newest.size)
    live = np.arange(newest.size)
    if not live.size:
        return roots
    f_newest, f_opposite = values or (function(newest, live), function(opposite, live))
    with np.errstate(all="ignore"):
        step = np.fmin(np.fmax(f_newest / (f_newest - f_opposite), 0.01), 0.99)
    for _ in range(_MAX_STEPS):
        point = newest + step * (opposite - newest)
        value = function(point, live)
        if np.isnan(value).any():
            break
        same = (value >= 0) == (f_newest >= 0)
        oldest = np.where(same, newest, opposite)
        f_oldest = np.where(same, f_newest, f_opposite)
        opposite = np.where(same, opposite, newest)
        f_opposite = np.where(same, f_opposite, f_newest)
        newest = point
        f_newest = value
        with np.errstate(all="ignore"):
            least = (tolerance + 1e-15 * np.abs(newest)) / np.abs(opposite - newest)
            place = (newest - opposite) / (oldest - opposite)
            rise = (f_newest - f_opposite) / (f_oldest - f_opposite)
            smooth = (rise**2 < place) & ((1 - rise) ** 2 < 1 - place)
            step = (f_newest / (f_opposite - f_oldest)) * (
                f_oldest / (f_opposite - f_newest)
                - (oldest - newest) / (opposite - newest) * f_opposite / (f_oldest - f_newest)
            )
            step = np.fmin(np.fmax(np.where(smooth, step, 0.5), least), 1 - least)
        going = (least < 0.5) & (value != 0)
        if not going.all():
            roots[live] = np.where(np.abs(f_newest) <= np.abs(f_opposite), newest, opposite)
            if not going.any():
                return roots
            live, step, newest, opposite, f_newest, f_opposite = (
                part[going] for part in (live, step, newest, opposite, f_newest, f_opposite)
            )
    raise ConvergenceError("A root search did not converge. Rescale the variables and retry.")


def refine_peaks(
    function: BatchFunction, lower: Array, upper: Array, rounds: int = 5
) -> tuple[Array, Array]:
    """Place and height of a maximum in each interval; each round narrows it eightfold."""
    problems = np.arange(lower.size)
    owners = np.repeat(problems, _ZOOM.size)
    for _ in range(rounds):
        points = lower[:, None] + (upper - lower)[:, None] * _ZOOM
        values = function(points.ravel(), owners).reshape(points.shape)
        best = values.argmax(axis=1)
        lower = points[problems, np.maximum(best - 1, 0)]
        upper = points[problems, np.minimum(best + 1, _ZOOM.size - 1)]
    return points[problems, best], values[problems, best]
