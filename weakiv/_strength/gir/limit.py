"""The weak-instrument limit of TSLS with one regressor, under any covariance.

With k orthonormal instruments Q, the first stage is xi = Q'x = C + e_x, and Q'y = beta C + e_y.
The errors (e_x, e_y) are normal, and their covariance W is taken as known.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakiv._moments.moments import Moments
from weakiv._numerics.arrays import unit_rows
from weakiv._typing import Array

# Given first stages in rows, a function's values and its gradients there.
Objective = Callable[[Array], tuple[Array, Array]]
_PRINCIPAL_AXES = 4


@dataclass(frozen=True)
class Limit:
    """The estimated first stage and W, in coordinates that leave the worst cases unchanged.

    e_y is replaced by its part that is uncorrelated with e_x in trace, and each error is scaled so
    that its block of W has trace one. The instruments are rotated so that W_xx = diag(`variances`).
    The structural error is then u = cos(theta) e_x + sin(theta) e_y, for an angle that stands for
    beta.

    Attributes
    ----------
    cross, outcome
        The blocks W_xy and W_yy.
    """

    first_stage: Array
    variances: Array
    cross: Array
    outcome: Array

    @classmethod
    def of(cls, moments: Moments) -> Limit:
        """From the moments of x and y. The covariance of Q'x must be positive definite."""
        (xx, xy), (yx, yy) = moments.covariance(moments.residual)
        slope = np.trace(xy) / np.trace(xx)
        cross = xy - slope * xx
        outcome = yy - slope * (xy + yx) + slope**2 * xx
        x_scale = np.trace(xx) ** -0.5
        # If y's error is a multiple of x's, nothing is left of it.
        y_scale = np.trace(outcome) ** -0.5 if np.trace(outcome) > 1e-13 * np.trace(yy) else 0.0
        variances, axes = np.linalg.eigh(xx * x_scale**2)
        first_stage = moments.fitted[:, 0] @ axes * x_scale
        signs = np.where(first_stage < 0, -1.0, 1.0)  # so that no choice of signs moves a figure
        axes = axes * signs
        return cls(
            first_stage=first_stage * signs,
            variances=variances,
            cross=axes.T @ cross @ axes * x_scale * y_scale,
            outcome=axes.T @ outcome @ axes * y_scale**2,
        )

    @property
    def symmetric_cross(self) -> Array:
        """(W_xy + W_yx) / 2."""
        return (self.cross + self.cross.T) / 2


@dataclass(frozen=True)
class Ellipsoid:
    """The Wald set for the first stage: C = centre + half_axes * w, for |w| <= 1."""

    centre: Array
    half_axes: Array

    @classmethod
    def around(cls, limit: Limit, critical_value: float) -> Ellipsoid:
        """The set at this critical value of the Wald statistic."""
        return cls(limit.first_stage, np.sqrt(critical_value * limit.variances))

    @property
    def holds_zero(self) -> bool:
        """Whether irrelevant instruments cannot be rejected."""
        return bool(np.linalg.norm(self.centre / self.half_axes) <= 1)

    def at(self, points: Array) -> Array:
        """The first stages at these rows of w."""
        return self.centre + self.half_axes * points

    def starts(self) -> Array:
        """Rows of w: to and from the origin in two metrics, and the ends of the longest axes."""
        radial = np.array([self.centre / self.half_axes, self.centre * self.half_axes])
        axes = np.eye(self.centre.size)[-_PRINCIPAL_AXES:]
        directions = np.vstack([unit_rows(radial + 1e-300), axes])
        return np.vstack([directions, -directions, _into_ball(-radial[:1])])

    def climb(
        self, objective: Objective, points: Array, signs: Array, steps: int, tolerance: float
    ) -> tuple[Array, Array]:
        """The local maxima of signs * objective from these rows of w, and the objective there.

        It is gradient ascent, projected on the ball, with Barzilai and Borwein's step length.
        """

        def signed(trial: Array, live: Array) -> tuple[Array, Array]:
            values, gradients = objective(self.at(trial))
            return signs[live] * values, signs[live, None] * gradients * self.half_axes

        points = points.copy()
        live = np.arange(len(points))
        values, slopes = signed(points, live)
        lengths = 1 / (np.linalg.norm(slopes, axis=1) + 1e-100)
        for _ in range(steps):
            trial = _into_ball(points[live] + lengths[live, None] * slopes[live])
            moved = trial - points[live]
            is_going = (moved * slopes[live]).sum(axis=1) > tolerance * np.abs(values[live])
            live, trial, moved = live[is_going], trial[is_going], moved[is_going]
            if not live.size:
                break
            value, slope = signed(trial, live)
            is_better = value > values[live]
            bend = np.abs((moved * (slope - slopes[live])).sum(axis=1)) + 1e-100
            secant = np.minimum(np.square(moved).sum(axis=1) / bend, 4 * lengths[live])
            lengths[live] = np.where(is_better, secant, lengths[live] / 4)
            better = live[is_better]
            points[better] = trial[is_better]
            values[better] = value[is_better]
            slopes[better] = slope[is_better]
        return points, signs * values


def _into_ball(points: Array) -> Array:
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1.0)
