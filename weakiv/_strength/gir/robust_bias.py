"""The worst-case bias of TSLS under any covariance, which extends Ganics, Inoue and Rossi's.

In the notation of `limit.py`, the bias over Montiel Olea and Pflueger's benchmark is E[xi'u /
xi'xi]. Writing 1 / xi'xi as the integral of exp(-t xi'xi), and with lambda = `variances`,

    d_i = 1 / (1 + 2 t lambda_i),   m = d * C,   phi = sqrt(prod d_i) exp(-t m'C)
    b(A) = integral over t > 0 of phi (sum_i A_ii d_i - 2 t m'Am).

The bias is cos(theta) b(W_xx) + sin(theta) b((W_xy + W_yx) / 2), so its largest absolute value is

    B(C) = sqrt(b(W_xx)^2 + b((W_xy + W_yx) / 2)^2).

Under homoskedasticity B is `tsls_bias`. It can exceed one, as the benchmark is not a bound.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from weakiv._numerics.sphere import fixed_directions
from weakiv._strength.gir.limit import Ellipsoid, Limit
from weakiv._typing import Array

# The trapezoid rule in log(t (1 + C'C)).
_STEP = 0.4
_NODES = np.exp(np.arange(-24, 44, _STEP))
# B has several local maxima, so many points are screened and the best few are climbed.
_SCREENED = 64
_CLIMBED = 8


def worst_bias(limit: Limit, first_stages: Array) -> tuple[Array, Array]:
    """B at each row of `first_stages`, and its gradient.

    That of b(A) is the integral of -2 t phi ((sum_i A_ii d_i - 2 t m'Am) m + 2 d * Am).
    """
    t = _NODES / (1 + np.square(first_stages).sum(axis=1, keepdims=True))
    d = 1 / (1 + 2 * t[:, :, None] * limit.variances)
    m = d * first_stages[:, None]
    log_phi = np.log(d).sum(axis=2) / 2 - t * (m @ first_stages[:, :, None])[:, :, 0]
    weights = _STEP * t * np.exp(log_phi)
    squares = np.zeros(len(first_stages))
    pull = np.zeros(first_stages.shape)
    for block in (np.diag(limit.variances), limit.symmetric_cross):
        applied = m @ block
        integrand = d @ block.diagonal() - 2 * t * np.einsum("ntk,ntk->nt", m, applied)
        bias = (weights * integrand).sum(axis=1)
        slope = (-2 * t * weights)[:, None] @ (integrand[:, :, None] * m + 2 * d * applied)
        squares += bias**2
        pull += bias[:, None] * slope[:, 0]
    worst = np.sqrt(squares)
    return worst, pull / (worst[:, None] + 1e-300)


def bias_range(limit: Limit, critical_value: float) -> tuple[float, float]:
    """The range of B over the Wald set for the first stage at this critical value."""
    k = limit.variances.size
    ellipsoid = Ellipsoid.around(limit, critical_value)
    spread = fixed_directions(k, _SCREENED // 2)
    points = np.vstack([ellipsoid.starts(), spread, -spread])
    order = np.argsort(worst_bias(limit, ellipsoid.at(points))[0])
    chosen = points[np.append(order[:_CLIMBED], order[-_CLIMBED:])]
    signs = np.repeat([-1.0, 1.0], _CLIMBED)
    values = ellipsoid.climb(partial(worst_bias, limit), chosen, signs, 200, 1e-8)[1]
    # With two instruments B is then mostly the noise in W's asymmetry, so no lower end is valid.
    return 0.0 if k == 2 else float(values.min()), float(values.max())
