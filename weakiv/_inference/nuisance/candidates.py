"""The nuisance directions that the conditional test tries as the true one."""

from __future__ import annotations

import numpy as np
from scipy import special

from weakiv._inference.distributions import headroom
from weakiv._inference.nuisance.profile import Profiled
from weakiv._inference.nuisance.ratios import WaldRatios
from weakiv._inference.nuisance.search import Minima
from weakiv._inference.pencil import HALF_PI
from weakiv._numerics.arrays import matrix_power, transpose, unit_rows
from weakiv._numerics.search import BatchFunction, find_roots
from weakiv._typing import Array

# Where AR is looked at along a path, as multiples of the step that a Kronecker B would need.
_STEPS = np.geomspace(1 / 64, 64, 15)


def plausible_margin(n_nuisance: int) -> float:
    """Delta: the data reject a direction whose AR exceeds the least by more than this."""
    return float(special.chdtri(n_nuisance, 0.001))


def find_candidates(profiled: Profiled, scale: Array) -> tuple[Array, Array]:
    """Unit vectors, and the problem of each in ascending order. AR is multiplied by `scale`.

    They are the least minimum first, the others within Delta of it, and four points on each of m
    paths that leave it: where AR has risen by Delta either way, and halfway there.
    """
    ratios = profiled.ratios
    ceilings = profiled.least.values + plausible_margin(ratios.n_columns - 1) / scale
    minima = profiled.minima.take(profiled.minima.values <= ceilings[profiled.minima.owners])
    on_paths, path_owners = _along_paths(ratios, profiled.least, ceilings)
    points = np.concatenate([minima.points, on_paths])
    owners = np.concatenate([minima.owners, path_owners])
    order = np.argsort(owners, kind="stable")
    # The true direction is not singular, but each problem needs its least minimum.
    at_edge = ratios.take(owners).terms(points).is_near_singular[order]
    usable = order[~at_edge | (np.diff(owners[order], prepend=-1) > 0)]
    return points[usable], owners[usable]


def _along_paths(ratios: WaldRatios, least: Minima, ceilings: Array) -> tuple[Array, Array]:
    """Points a cos t + v sin t, for each v of `_other_eigenvectors` and its opposite."""
    others, roots = _other_eigenvectors(ratios, least.points)
    owners = np.arange(len(ratios)).repeat(2 * others.shape[1])
    origins = least.points[owners]
    headings = np.concatenate([others, -others], axis=1).reshape(origins.shape)

    def point_at(angles: Array, paths: Array) -> Array:
        mixed = np.cos(angles)[:, None] * origins[paths] + np.sin(angles)[:, None] * headings[paths]
        return unit_rows(mixed)

    def excess(log_angles: Array, paths: Array) -> Array:
        stat = ratios.take(owners[paths]).terms(point_at(np.exp(log_angles), paths)).stat
        return -headroom(stat, ceilings[owners[paths]])

    rise = (ceilings - least.values)[owners]
    expected = np.sqrt(rise / (np.tile(roots, 2).ravel() + rise))
    angles = _first_crossing(excess, np.log(np.minimum(expected[:, None] * _STEPS, HALF_PI)))
    paths = np.arange(owners.size)
    points = np.concatenate([point_at(angles, paths), point_at(angles / 2, paths)])
    return points, np.tile(owners, 2)


def _first_crossing(excess: BatchFunction, grid: Array) -> Array:
    """For each row of log angles, the first angle where `excess` is zero, or else the last."""
    paths = np.arange(len(grid))
    values = excess(grid.ravel(), paths.repeat(grid.shape[1])).reshape(grid.shape)
    first = (values >= 0).argmax(axis=1)
    logs = np.where(values[:, 0] >= 0, grid[:, 0], grid[:, -1])
    crossed = paths[first > 0]
    before = crossed, first[crossed] - 1
    beyond = crossed, first[crossed]
    logs[crossed] = find_roots(
        lambda trial, live: excess(trial, crossed[live]),
        (grid[before], grid[beyond]),
        (values[before], values[beyond]),
        tolerance=1e-4,
    )
    return np.exp(logs)


def _other_eigenvectors(ratios: WaldRatios, points: Array) -> tuple[Array, Array]:
    """The stationary points of the Kronecker problem nearest to each point, but for its own.

    They are n by m by p, and as long as the point is in the metric Omega. Their roots follow.
    """
    terms = ratios.terms(points)
    omega = np.einsum("nkl,nijlk->nij", terms.inverse, ratios.blocks) / ratios.n_instruments
    columns = ratios.purged(terms) + terms.moment[:, :, None] * (points[:, None, :] @ omega)
    total = transpose(columns) @ terms.inverse @ columns + omega
    # Omega is singular where a column has no noise, so the sum is what is inverted.
    root = matrix_power(total, -0.5)
    shares, vectors = np.linalg.eigh(root @ omega @ root)
    vectors = transpose(root @ vectors)
    nearness = np.abs(vectors @ total @ points[:, :, None])[:, :, 0]
    others = np.argsort(nearness, axis=1)[:, :-1]
    problems = np.arange(len(points))[:, None]
    shares = np.clip(shares[problems, others], 1e-12, 1.0)
    return vectors[problems, others] / np.sqrt(shares)[:, :, None], 1 / shares - 1
