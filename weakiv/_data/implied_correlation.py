"""The correlation of a reduced form and a first stage that a TSLS standard error implies.

With one instrument, reduced form r, first stage p, their standard errors s_r and s_p, and
beta = r / p, the delta method gives the TSLS standard error exactly:

    (p se)^2 = s_r^2 - 2 beta rho s_r s_p + beta^2 s_p^2.
"""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from weakiv._errors import check_finite
from weakiv._typing import Array


@dataclass(frozen=True)
class ImpliedCorrelation:
    """rho, and the range that the rounding of the printed figures leaves open."""

    value: float
    least: float
    greatest: float


def implied_correlation(
    coefficients: Array, std_errors: Array, tsls_std_error: ArrayLike
) -> ImpliedCorrelation:
    """`coefficients` and `std_errors` hold those of the reduced form and of the first stage."""
    if coefficients.size != 2:
        raise ValueError(
            "tsls_std_error gives the correlation only with one instrument and one regressor. "
            "Pass correlation or cov instead."
        )
    error = check_finite("tsls_std_error", tsls_std_error)
    if error.size != 1 or error.item() <= 0:
        raise ValueError(f"tsls_std_error must be one positive number; got {tsls_std_error!r}.")
    if not coefficients.all():
        raise ValueError(
            "With a reduced form or first stage of zero, tsls_std_error says nothing of their "
            "correlation. Give the estimate more digits, or pass correlation."
        )
    figures = np.array([*coefficients.ravel(), *std_errors.ravel(), error.item()])
    slack = np.array(list(map(_half_unit, figures)))
    # A table prints an estimate and its standard error to the same decimals, but Python drops
    # zeros.
    slack[:4] = np.tile(np.minimum(slack[:2], slack[2:4]), 2)
    corners = figures + slack * np.array(list(product((-1, 1), repeat=figures.size)))
    value = float(_correlation(*figures))
    possible = np.append(_correlation(*corners.T), value)
    if possible.min() > 1 or possible.max() < -1:
        reduced, first, s_reduced, s_first, _ = np.abs(figures)
        ends = np.abs(s_reduced + np.array([-1, 1]) * reduced / first * s_first) / first
        raise ValueError(
            f"No correlation gives tsls_std_error={error.item():g}: these estimates and standard "
            f"errors allow only {ends[0]:.3g} to {ends[1]:.3g}. Check that all three come from one "
            "sample, with the same controls and the same kind of standard errors."
        )
    least, greatest = np.clip([possible.min(), possible.max()], -1, 1).tolist()
    return ImpliedCorrelation(value if abs(value) < 1 else (least + greatest) / 2, least, greatest)


def _correlation(
    reduced: Array, first: Array, s_reduced: Array, s_first: Array, se: Array
) -> Array:
    beta = reduced / first
    return (s_reduced**2 + (beta * s_first) ** 2 - (first * se) ** 2) / (
        2 * beta * s_reduced * s_first
    )


def _half_unit(value: float) -> float:
    """Half a unit in the last digit of the number as it was typed."""
    return 0.5 * 10.0 ** int(Decimal(repr(float(value))).as_tuple().exponent)
