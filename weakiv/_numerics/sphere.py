"""Local minima of many smooth functions on the unit sphere at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from weakiv._numerics.arrays import unit_rows
from weakiv._typing import Array

# Takes points and their problems' indices; returns values, gradients and Hessians.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

MAX_STEPS = 300
_STEP = 1e-5
_EDGE = 1e-6
_STEPS_BY_DIFFERENCES = 60


def minimise_on_sphere(
    objective: Objective,
    starts: Array,
    scale: float = 1.0,
    tolerance: float = 1e-12,
    steps: int | None = None,
) -> tuple[Array, Array, Array]:
    """Newton steps in a trust region. Returns the points, their values, and which converged.

    A search ends when its next step would gain under `tolerance` of ``scale + |value|``.
    """
    points = unit_rows(starts)
    live = np.arange(len(points))
    values, gradients, hessians = objective(points, live)
    radius = np.full(live.size, 0.4)
    converged = np.zeros(live.size, dtype=bool)
    for _ in range(steps or MAX_STEPS):
        step, gain = _newton_step(points[live], gradients[live], hessians[live], radius[live])
        gain /= scale + np.abs(values[live])
        # Rounding can stall a search just short of the tolerance.
        stalled = radius[live] < 1e-11
        converged[live] = gain < np.where(stalled, 1e-7, tolerance)
        going = ~converged[live] & ~stalled
        live = live[going]
        step = step[going]
        if not live.size:
            break
        trial = unit_rows(points[live] + step)
        value, gradient, hessian = objective(trial, live)
        better = value < values[live]
        moved = live[better]
        points[moved] = trial[better]
        values[moved] = value[better]
        gradients[moved] = gradient[better]
        hessians[moved] = hessian[better]
        length = np.linalg.norm(step, axis=1)
        radius[live] = np.where(better, np.minimum(2 * radius[live], 0.8), length / 4)
        # A search that meets an infinite value in so short a step is at the edge of its domain.
        live = live[np.isfinite(value) | (length > _EDGE)]
        if not live.size:
            break
    return points, values, converged


def _newton_step(
    points: Array, gradients: Array, hessians: Array, radius: Array
) -> tuple[Array, Array]:
    radial = points[:, :, None] * points[:, None, :]
    tangent = np.eye(points.shape[1]) - radial
    outward = np.einsum("ni,ni->n", points, gradients)
    slope = gradients - outward[:, None] * points
    curvature = tangent @ hessians @ tangent - outward[:, None, None] * tangent
    size = np.abs(curvature).max(axis=(1, 2))[:, None] + 1e-150
    bends, axes = np.linalg.eigh(curvature + size[:, :, None] * radial)
    along = np.einsum("nij,ni->nj", axes, slope)
    # Absolute curvature turns a step towards a saddle into one away from it.
    bends = np.maximum(np.abs(bends), 1e-14 * size)
    gain = (along**2 / bends).sum(axis=1)
    limited = along / np.maximum(bends, np.abs(along) / radius[:, None])
    return -np.einsum("nij,nj->ni", axes, limited), gain


@lru_cache(maxsize=32)
def fixed_directions(dimension: int, count: int) -> Array:
    """Fixed unit vectors: evenly spaced over a half circle, or seeded draws beyond it."""
    if dimension == 2:
        angles = np.pi * (np.arange(count) + 0.5) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    return unit_rows(np.random.default_rng(1949).standard_normal((count, dimension)))


def minimise_by_screening(
    function: Callable[[Array, Array], Array],
    count: int,
    dimension: int,
    hints: tuple[Array, Array],
) -> Array:
    """The minimisers of `count` functions of a direction that have no derivatives at hand.

    Newton steps on finite differences start from the lowest dips among many directions, and from
    `hints`: further points, and the problem of each.
    """
    trials, neighbours = _mesh(dimension)
    problems = np.arange(count)
    values = function(np.tile(trials, (count, 1)), problems.repeat(len(trials))).reshape(count, -1)
    dips = np.where(values <= values[:, neighbours].min(axis=2), values, np.inf)
    lowest = np.argsort(dips, axis=1)[:, : 3 * dimension]
    rows, places = np.nonzero(np.isfinite(np.take_along_axis(dips, lowest, axis=1)))
    starts = np.concatenate([trials[lowest[rows, places]], hints[0]])
    owners = np.concatenate([rows, hints[1]])

    def objective(points: Array, live: Array) -> tuple[Array, Array, Array]:
        return _by_differences(function, points, owners[live])

    points, values, _ = minimise_on_sphere(objective, starts, steps=_STEPS_BY_DIFFERENCES)
    order = np.lexsort([values, owners])
    return points[order[np.diff(owners[order], prepend=-1) > 0]]


@lru_cache(maxsize=8)
def _mesh(dimension: int) -> tuple[Array, Array]:
    """Directions all over the sphere, and the nearest few to each."""
    trials = fixed_directions(dimension, 64 * (dimension - 1) ** 2)
    return trials, np.argsort(-np.abs(trials @ trials.T), axis=1)[:, 1 : dimension + 1]


def _by_differences(
    function: Callable[[Array, Array], Array], points: Array, owners: Array
) -> tuple[Array, Array, Array]:
    """arcsinh of the function, which tames its peaks, with its gradient and Hessian."""
    dimension = points.shape[1]
    axes = np.eye(dimension)
    rows, columns = np.tril_indices(dimension, -1)
    moves = _STEP * np.vstack([axes, axes[rows] + axes[columns]])
    stencil = np.vstack([np.zeros(dimension), moves, -moves])
    around = unit_rows((points[:, None] + stencil).reshape(-1, dimension))
    heights = np.arcsinh(function(around, owners.repeat(len(stencil)))).reshape(len(points), -1)
    ahead, behind = np.split(heights[:, 1:], 2, axis=1)
    bends = (ahead + behind - 2 * heights[:, :1]) / _STEP**2
    hessians = bends[:, :dimension, None] * axes
    mixed = (bends[:, dimension:] - bends[:, rows] - bends[:, columns]) / 2
    hessians[:, rows, columns] = mixed
    hessians[:, columns, rows] = mixed
    return heights[:, 0].copy(), (ahead - behind)[:, :dimension] / (2 * _STEP), hessians


def complement(vectors: Array) -> Array:
    """For each unit vector, orthonormal columns that span the rest: a Householder reflection."""
    mirror = vectors.copy()
    mirror[:, -1] += np.copysign(1.0, vectors[:, -1])
    outer = mirror[:, :, None] * mirror[:, None, :-1] / np.abs(mirror[:, -1])[:, None, None]
    return np.eye(vectors.shape[1])[:, :-1] - outer
