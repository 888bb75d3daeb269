"""The worst-case size distortion of the robust Wald test, which extends Ganics, Inoue and Rossi's.

In the notation of `limit.py`, let N = xi'u, a = cos(theta) - N / xi'xi and s = sin(theta). With the
quadratic forms q_x = xi'W_xx xi, q_c = xi'W_xy xi and q_y = xi'W_yy xi, the test rejects when

    N^2 > z^2 V,   V = a^2 q_x + 2 a s q_c + s^2 q_y.

S(C) is the largest probability of that over theta, less the level. It is a mean over a fixed Sobol
sample, accurate to 0.002. Under homoskedasticity it is `wald_size_distortion`.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from weakiv._numerics.arrays import square_root
from weakiv._strength.gir.limit import Ellipsoid, Limit
from weakiv._typing import Array

_LOG2_DRAWS = 16
# The search uses the first of the draws, and a rejection that is smoothed in log(N^2 / z^2 V).
_SEARCH_DRAWS = 2**12
_SMOOTHING = 0.15
_ANGLES = np.pi * np.arange(16) / 16
_HALVINGS = 3
_CLIMBED = 2


@lru_cache(maxsize=2)
def _normal_draws(size: int) -> Array:
    """Standard normal vectors, in columns."""
    from scipy.stats import qmc

    sobol = qmc.Sobol(size, seed=2005).random_base2(_LOG2_DRAWS) + 2.0**-31
    return np.ascontiguousarray(special.ndtri(sobol).T)


class WaldRejection:
    """How often the Wald test at the level `wald_alpha` rejects the true value, in the limit."""

    def __init__(self, limit: Limit, wald_alpha: float) -> None:
        k = limit.variances.size
        self.level = wald_alpha
        self.z_squared = float(special.chdtri(1, wald_alpha))
        self.blocks = np.array([np.diag(limit.variances), limit.symmetric_cross, limit.outcome])
        # e_x takes the first k draws alone, as the sample is most even in its first dimensions.
        scales = np.sqrt(limit.variances)
        explained = limit.cross.T / scales
        rest = square_root(limit.outcome - explained @ explained.T)
        draws = _normal_draws(2 * k)
        self.x_errors = scales[:, None] * draws[:k]
        self.y_errors = np.hstack([explained, rest.T]) @ draws

    def distortion(self, first_stage: Array) -> float:
        """S at this first stage."""
        margins = self._margins(*self._forms(first_stage, None)[2:])
        return max(_worst_angle(margins, _SEARCH_DRAWS)[1] - self.level, 0.0)

    def smoothed(self, first_stages: Array) -> tuple[Array, Array]:
        """The smoothed rejection rate at each row's worst angle, and its gradient."""
        rates, gradients = zip(*map(self._smoothed_at, first_stages), strict=True)
        return np.array(rates), np.array(gradients)

    def _forms(self, first_stage: Array, count: int | None) -> tuple[Array, ...]:
        """For `count` draws: xi, each block times xi, xi'xi, (xi'e_x, xi'e_y) and the three q."""
        x_errors = self.x_errors[:, :count]
        xi = first_stage[:, None] + x_errors
        applied = self.blocks @ xi
        products = [np.einsum("kn,kn->n", xi, one) for one in (x_errors, self.y_errors[:, :count])]
        length = np.einsum("kn,kn->n", xi, xi)
        return xi, applied, length, np.array(products), np.einsum("kn,jkn->jn", xi, applied)

    def _margins(self, length: Array, products: Array, forms: Array) -> Array:
        """N^2 - z^2 V, as its coefficients on cos^2, 2 cos sin and sin^2 of theta."""
        with_x, with_y = products
        q_x, q_c, q_y = self.z_squared * forms
        on_cos = 1 - with_x / length
        on_sin = -with_y / length
        return np.array(
            [
                with_x**2 - on_cos**2 * q_x,
                with_x * with_y - on_cos * (on_sin * q_x + q_c),
                with_y**2 - on_sin * (on_sin * q_x + 2 * q_c) - q_y,
            ]
        )

    def _smoothed_at(self, first_stage: Array) -> tuple[float, Array]:
        xi, applied, length, products, forms = self._forms(first_stage, _SEARCH_DRAWS)
        angle = _worst_angle(self._margins(length, products, forms), _SEARCH_DRAWS)[0]
        cos, sin = np.cos(angle), np.sin(angle)
        numerator = cos * products[0] + sin * products[1] + 1e-100
        a = cos - numerator / length
        variance = np.abs(a**2 * forms[0] + 2 * a * sin * forms[1] + sin**2 * forms[2]) + 1e-100
        rejects = special.expit(np.log(numerator**2 / (self.z_squared * variance)) / _SMOOTHING)
        # The gradient of log(N^2 / V) is a combination of u, xi and the blocks times xi.
        weights = rejects * (1 - rejects) / (_SMOOTHING * _SEARCH_DRAWS)
        by_variance = 2 * weights / variance
        by_a = by_variance * (a * forms[0] + sin * forms[1]) / length
        on_u = 2 * weights / numerator + by_a
        gradient = cos * self.x_errors[:, :_SEARCH_DRAWS] @ on_u
        gradient += sin * self.y_errors[:, :_SEARCH_DRAWS] @ on_u
        gradient -= xi @ (2 * by_a * numerator / length)
        for block, factor in zip(applied, (a**2, 2 * a * sin, sin**2), strict=True):
            gradient -= block @ (by_variance * factor)
        return float(rejects.mean()), gradient


def _rates(margins: Array, angles: Array) -> Array:
    cos, sin = np.cos(angles), np.sin(angles)
    rejects = np.column_stack([cos**2, 2 * cos * sin, sin**2]) @ margins > 0
    return np.array([np.count_nonzero(row) for row in rejects]) / margins.shape[1]


def _worst_angle(margins: Array, n_screening: int) -> tuple[float, float]:
    """The angle with most rejections and their rate. The first draws choose three to compare."""
    screened = _rates(margins[:, :n_screening], _ANGLES)
    angles = _ANGLES[np.argsort(-screened)[:3]]
    step = _ANGLES[1]
    for _ in range(_HALVINGS + 1):
        rates = _rates(margins, angles)
        best = angles[rates.argmax()]
        step /= 2
        angles = best + np.array([0, -step, step])
    return float(best), float(rates.max())


def size_range(limit: Limit, critical_value: float, wald_alpha: float) -> tuple[float, float]:
    """The range of S over the Wald set for the first stage at this critical value."""
    rejection = WaldRejection(limit, wald_alpha)
    ellipsoid = Ellipsoid.around(limit, critical_value)
    starts = ellipsoid.starts()
    order = np.argsort(rejection.smoothed(ellipsoid.at(starts))[0])
    ends = []
    for sign, chosen in ((-1.0, order[:_CLIMBED]), (1.0, order[-_CLIMBED:])):
        if sign > 0 and ellipsoid.holds_zero:
            ends.append(1 - wald_alpha)
            continue
        signs = np.full(_CLIMBED, sign)
        points, rates = ellipsoid.climb(rejection.smoothed, starts[chosen], signs, 12, 1e-3)
        ends.append(rejection.distortion(ellipsoid.at(points[(sign * rates).argmax()])))
    return min(ends), max(ends)
