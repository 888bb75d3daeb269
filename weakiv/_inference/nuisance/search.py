"""The global minimum of AR(a) over directions.

The problem is not convex. How hard it is depends on how far S(a) can be from a multiple of the
identity, so the search does as much as the `Spread` of its eigenvalues calls for.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from weakiv._covariance.definite import least_eigenvalue
from weakiv._errors import ConvergenceError
from weakiv._inference.nuisance.definite import DefiniteRatios
from weakiv._inference.nuisance.ratios import WaldRatios, angles_near_poles
from weakiv._inference.pencil import on_circle
from weakiv._moments.moments import join_blocks
from weakiv._numerics.sphere import fixed_directions, minimise_on_sphere
from weakiv._typing import Array

Ratios = WaldRatios | DefiniteRatios

_STARTS_PER_DIMENSION = 10
# With an eigenvalue of S below this, a valley can be narrower than the starts are apart.
_NARROW = 0.03
# Other minima within this of the least one matter to the conditional test.
NEARBY = 20.0
# Keeps a start off a direction of symmetry, where it would be stationary or singular.
_NUDGE = 1e-3
_RIDGES = 10.0 ** -np.arange(1, 10)
_AROUND_A_POLE = np.array([-3.0, -1.0, 0.0, 1.0, 3.0])


@dataclass(frozen=True)
class Spread:
    """Bounds on the eigenvalues of S(a), as multiples of their mean, over all directions."""

    least: float
    greatest: float

    @classmethod
    def of(cls, blocks: Array) -> Spread:
        """From the r by r by k by k covariance of any basis of the residuals."""
        values, vectors = np.linalg.eigh(np.einsum("ijkk->ij", blocks) / blocks.shape[2])
        noisy = values > 1e-13 * values[-1]
        axes = vectors[:, noisy] / np.sqrt(values[noisy])
        whitened = np.tensordot(axes, np.tensordot(axes, blocks, (0, 1)), (0, 1))
        joint = np.linalg.eigvalsh(join_blocks(whitened))
        # With few clusters the joint covariance is singular, though no single S(a) need be.
        least = joint[0] if joint[0] >= _NARROW else least_eigenvalue(whitened, _NARROW)
        # Any valley that narrow gets the fullest search, so its exact width is not needed.
        return cls(least=float(least) if least >= _NARROW else 0.0, greatest=float(joint[-1]))

    @property
    def has_narrow_valleys(self) -> bool:
        return self.least < _NARROW


@dataclass(frozen=True)
class Minima:
    """Local minima of several problems: N unit vectors, their values, and the problem of each."""

    points: Array
    values: Array
    owners: Array

    def __add__(self, other: Minima) -> Minima:
        return Minima(
            points=np.concatenate([self.points, other.points]),
            values=np.concatenate([self.values, other.values]),
            owners=np.concatenate([self.owners, other.owners]),
        )

    def take(self, chosen: Array) -> Minima:
        return Minima(
            points=self.points[chosen], values=self.values[chosen], owners=self.owners[chosen]
        )

    def distinct(self) -> Minima:
        """Each minimum once, by problem and then from the least up."""
        ordered = self.take(np.lexsort([self.values, self.owners]))
        heights = np.minimum(ordered.values, 1e300)
        cosines = np.abs(np.einsum("np,np->n", ordered.points[1:], ordered.points[:-1]))
        repeats = (np.diff(ordered.owners) == 0) & (cosines > 1 - 1e-7)
        repeats &= np.diff(heights) <= 1e-6 * (1 + heights[1:])
        return ordered.take(np.append(True, ~repeats))

    def least(self) -> Minima:
        """The least of each problem, in the problems' order."""
        order = np.lexsort([self.values, self.owners])
        return self.take(order[np.diff(self.owners[order], prepend=-1) > 0])


def find_minima(ratios: Ratios, spread: Spread, enough: float = 0.0) -> Minima:
    """The distinct minima of whitened problems. A value under `enough` ends a problem's search."""
    minima, converged = first_minima(ratios)
    unsettled = minima.take(minima.values >= enough)
    converged |= minima.values < enough
    starts, places = _starts_where_low(ratios.signal[unsettled.owners], unsettled.values, spread)
    owners = unsettled.owners[places]
    if places.size:
        others, also_converged = _descend(ratios, starts, owners)
        minima += others
        converged = np.append(converged, also_converged)
    if not spread.has_narrow_valleys:
        _check_converged(minima, converged)
    elif unsettled.owners.size:
        assert isinstance(ratios, WaldRatios)
        starts = np.vstack([unsettled.points, starts])
        minima += _in_narrow_valleys(ratios, starts, np.append(unsettled.owners, owners))
    return minima.distinct()


def first_minima(ratios: Ratios) -> tuple[Minima, Array]:
    """The minimum below that of the nearest Kronecker problem, and whether its search converged."""
    start = np.eye(1, ratios.signal.shape[2]) + _NUDGE
    return _descend(ratios, *_from_each(start, np.arange(len(ratios))))


def lowest_from_axes(ratios: WaldRatios) -> float:
    """The least value that one problem takes below its axes, away from any singular direction."""
    p = ratios.n_columns
    starts, owners = _from_each(np.eye(p) + 0.01, np.arange(1))
    points = _descend(ratios, starts, owners)[0].points if p > 1 else np.ones((1, 1))
    terms = ratios.take(owners).terms(points)
    return float(terms.stat.min(where=~terms.is_near_singular, initial=np.inf))


def _from_each(starts: Array, problems: Array) -> tuple[Array, Array]:
    """Every start for every problem, and the problem of each."""
    return np.tile(starts, (problems.size, 1)), problems.repeat(len(starts))


def _descend(
    ratios: Ratios, starts: Array, owners: Array, ridge: float = 0.0
) -> tuple[Minima, Array]:
    """The local minimum below each start, and whether its search converged."""

    def objective(points: Array, live: Array) -> tuple[Array, Array, Array]:
        return ratios.take(owners[live]).objective(points, ridge)

    points, logs, converged = minimise_on_sphere(
        objective, starts, scale=1e-3, tolerance=1e-8 if ridge else 1e-12
    )
    return Minima(
        points=points, values=ratios.signal.shape[1] * np.expm1(logs), owners=owners
    ), converged


def _starts_where_low(signal: Array, values: Array, spread: Spread) -> tuple[Array, Array]:
    """Further starts, and the problem of each, in the cap where AR could come near `values`.

    AR(a) is at least |Ra|^2 over the greatest eigenvalue, which bounds the cap's radius along
    each axis. A cap across which S hardly changes holds one minimum, and gets no start.
    """
    p = signal.shape[2]
    roots = np.square(signal[:, :, 1:]).sum(axis=1) + 1e-100
    radii = np.minimum(np.sqrt(spread.greatest * (values[:, None] + NEARBY) / roots), 1.0)
    wide = radii**2 >= min(0.25 * spread.least / spread.greatest, 1.0)
    counts = np.ceil(_STARTS_PER_DIMENSION * (radii * wide).sum(axis=1))
    directions = _spread_out(p)
    owners, which = np.nonzero(np.arange(len(directions)) < counts[:, None])
    inside = directions[which] * np.column_stack([np.ones(owners.size), radii[owners]])
    axis_owners, axes = np.nonzero(radii == 1)
    return np.vstack([inside, np.eye(p)[axes + 1]]) + _NUDGE, np.append(owners, axis_owners)


def _spread_out(p: int) -> Array:
    """Fixed directions, of which any first few are far apart."""
    if p > 2:
        return fixed_directions(p, _STARTS_PER_DIMENSION * (p - 1))
    golden_angle = np.pi * (np.sqrt(5) - 1) / 2
    return on_circle(0.6 + golden_angle * np.arange(_STARTS_PER_DIMENSION))


def _check_converged(minima: Minima, converged: Array) -> None:
    trusted = replace(minima, values=np.where(converged, minima.values, np.inf))
    if (trusted.least().values > minima.least().values * (1 + 1e-8) + 1e-8).any():
        raise ConvergenceError(
            "The search for the nuisance coefficients in the robust Anderson-Rubin statistic "
            "did not converge. Test all endogenous regressors jointly, which needs no search."
        )


def _in_narrow_valleys(ratios: WaldRatios, points: Array, owners: Array) -> Minima:
    """A ridge on S widens valleys. Follow each minimum down as the ridge falls to zero.

    A search may stall at the edge of the singular directions, where AR has a finite limit.
    """
    problems = np.unique(owners)
    ends = []
    for ridge in _RIDGES:
        path = _descend(ratios, points, owners, ridge)[0].distinct()
        precision = np.einsum("nkk->n", ratios.take(path.owners).terms(path.points, ridge).inverse)
        shaped = (ridge * precision > 0.1) & (ridge > _RIDGES[-1])  # the ridge still matters there
        ends.append(path.take(~shaped))
        points = path.points[shaped]
        owners = path.owners[shaped]
        if not owners.size:
            break
    path = reduce(Minima.__add__, ends)
    minima = _descend(ratios, path.points, path.owners)[0]
    # A ridge also digs false valleys, which end at a singular direction. Start again beside them.
    trapped = minima.take(np.isinf(minima.values))
    if trapped.owners.size:
        offsets, places = _from_each(
            fixed_directions(ratios.n_columns, 2 * ratios.n_columns), np.arange(trapped.owners.size)
        )
        minima += _descend(ratios, trapped.points[places] + 1e-3 * offsets, trapped.owners[places])[
            0
        ]
    if ratios.n_columns == 2:
        angles = [angles_near_poles(ratios.blocks[j], 0.3, _AROUND_A_POLE, 1e-4) for j in problems]
        owners = problems.repeat([len(near) for near in angles])
        if owners.size:
            minima += _descend(ratios, on_circle(np.concatenate(angles)), owners)[0]
    return minima
