"""A ratio of coefficients. It equals r if numerator - r * denominator is zero, which is linear."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakiv._errors import NotAvailableError
from weakiv._fit.expressions import Fraction
from weakiv._inference.inversion import scan_arcs
from weakiv._inference.pencil import HALF_PI
from weakiv._typing import Array, Intervals

# A scan also visits these angles in the metric of the two estimates' covariance.
_EVEN_ANGLES = np.linspace(-1.5, 1.5, 25)


def ratio_at(ratio: Fraction, params: Array) -> tuple[float, Array]:
    """Its value and its gradient."""
    point = np.append(params, 1.0)
    denominator = ratio.denominator @ point
    if not denominator:
        raise NotAvailableError("The ratio's denominator is estimated at zero. Invert the ratio.")
    value = ratio.numerator @ point / denominator
    return value, (ratio.numerator - value * ratio.denominator)[:-1] / denominator


def restriction(ratio: Fraction, value: float) -> tuple[Array, float]:
    """Weights on the coefficients, and what their sum is if the ratio has this value."""
    line = ratio.numerator - value * ratio.denominator
    if not line[:-1].any():  # only an infinite coefficient gives it, as b / (1 - b) gives -1
        line = line + 1e-9 * max(abs(value), 1.0) * ratio.denominator
    size = np.abs(line[:-1]).max()
    return line[:-1] / size, -line[-1] / size


def invert_ratio(
    margin: Callable[[Array], Array], centre: float, unit: float, cov: Array, marks: Array
) -> Intervals:
    """The values with no negative `margin`, by a scan of centre + unit * tan(angle).

    `cov` is that of the numerator and the denominator. The scan visits `marks` too.
    """
    slope = cov[0, 1] / cov[1, 1]
    spread = np.sqrt(abs(cov[0, 0] / cov[1, 1] - slope**2))
    visited = np.append(marks, slope + spread * np.tan(_EVEN_ANGLES))
    landmarks = np.arctan((visited[np.isfinite(visited)] - centre) / unit)
    arcs = scan_arcs(
        lambda angles: margin(centre + unit * np.tan(angles)), landmarks, [(-HALF_PI, HALF_PI)]
    )
    angles = np.reshape(arcs, (-1, 2))
    infinite = np.copysign(np.inf, angles)
    ends = np.where(np.abs(angles) < HALF_PI, centre + unit * np.tan(angles), infinite)
    return [(low, high) for low, high in ends.tolist()]
