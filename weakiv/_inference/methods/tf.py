"""The tF critical value of Lee, McCrary, Moreira and Porter (2022), computed rather than tabulated.

The interval is TSLS +- w(F) se, where F = f^2 is the squared first-stage t ratio. The worst case
for the t test is a correlation of +-1 between the errors. There |t| = |f (f - mu)| / mu, with
f ~ N(mu, 1), and w is the curve that makes the test's size exactly alpha at each mu. Once the floor
below binds, the size is at most alpha.

=========  =============================================================
z, q       The two-sided normal critical value, and its square
f, w       A point of the curve: the root of F, and the critical value
mean       mu, the mean of f
G          The normal distribution function, `special.ndtr`
=========  =============================================================

For F <= q the interval is the whole line. The curve has a pole at F = q, near which

    w^2 = q^3 / (F - q) - (3 q - q^2 / 2 + q^3 / 6).

It never falls below max(z, (4 - 2 sqrt(2)) z_1), where z_1 is the one-sided critical value. For
large F the curve is z_1 / (1 - z_1 / f), and the floor keeps out a second region of rejection,
around f = mu / 2, that a lower curve would open. At 1% it is 2.7255, as in their table.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from weakiv._errors import NotAvailableError, check_nonnegative, check_probability
from weakiv._inference.context import FitContext
from weakiv._inference.estimators import first_stage_coefficients
from weakiv._inference.methods.base import Method
from weakiv._inference.procedure import SetRule
from weakiv._moments.reduced_form import Targets
from weakiv._numerics.arrays import scalar_or_array
from weakiv._typing import Array, Intervals

# At other levels, such as 4%, the rule is not known to keep its size.
TF_ALPHAS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2)
# From this critical value up, the expansion at the pole is accurate to about 1e-5.
_START = 300.0


def tf_critical_value(f_stat: ArrayLike, alpha: float = 0.05) -> Any:
    """
    The multiple of the TSLS standard error that gives the tF interval, given the first-stage F.

    It is for one endogenous regressor and one instrument (Lee, McCrary, Moreira and Porter 2022).

    Parameters
    ----------
    f_stat : array_like
        The squared first-stage t ratio, under the same covariance as the standard error.
    alpha : {0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2}, default 0.05

    Returns
    -------
    float or ndarray
        ``inf`` where the first stage is not significant at `alpha`.

    Raises
    ------
    ValueError
        If `f_stat` is negative or `alpha` is another level.

    References
    ----------
    Lee, McCrary, Moreira and Porter (2022), American Economic Review 112, 3260-3290.

    Examples
    --------
    >>> round(tf_critical_value(10.0), 2)
    3.43
    """
    stats = check_nonnegative("f_stat", f_stat)
    alpha = check_probability("alpha", alpha)
    if not np.isclose(alpha, TF_ALPHAS, rtol=1e-9).any():
        raise NotAvailableError(
            f"tF is known to keep its size only at alpha = {', '.join(map(str, TF_ALPHAS))}; got "
            f'{alpha:g}. Use one of those, or method="ar".'
        )
    z = -special.ndtri(alpha / 2)
    gaps, logs = _curve(alpha)
    with np.errstate(all="ignore"):
        gap = np.log(np.sqrt(stats) - z)
        near_pole = np.sqrt(z**6 / (stats - z**2) - _offset(z**2))
    values = np.where(gap < gaps[0], near_pole, np.exp(np.interp(gap, gaps, logs)))
    # Below a level of about 4% the floor exceeds z, so the curve never reaches z.
    floor = max(z, -(4 - 2 * np.sqrt(2)) * special.ndtri(alpha))
    return scalar_or_array(np.where(stats > z**2, np.maximum(values, floor), np.inf))


def _offset(q: float) -> float:
    """The constant 3 q - q^2 / 2 + q^3 / 6 of the expansion at the pole."""
    return 3 * q - q**2 / 2 + q**3 / 6


@lru_cache(maxsize=len(TF_ALPHAS))
def _curve(alpha: float) -> tuple[Array, Array]:
    """Points of the curve, as log(f - z) and log w, for interpolation.

    They start near the pole, where the expansion holds and one step lowers w by 2 z, so the steps
    of starts over that width fill the curve. The test accepts on [-f, f'], so its size is alpha
    when G(-f - mu) + 1 - G(f' - mu) = alpha. That maps each point (f, w) to one with a larger f:

        mu = f^2 / (w - f)
        f' = mu - G^-1(alpha - G(-f - mu))
        w' = f' (f' - mu) / mu

    A point is stepped while w > f, so that mu is positive.
    """
    z = -special.ndtri(alpha / 2)
    w = _START + np.linspace(0, 2 * z, 4000, endpoint=False)
    f = np.sqrt(z**2 + z**6 / (w**2 + _offset(z**2)))
    points = [(f, w)]
    while (going := w > f).any():
        f = f[going]
        w = w[going]
        mean = f**2 / (w - f)
        f = mean - special.ndtri(alpha - special.ndtr(-f - mean))
        w = f * (f - mean) / mean
        points.append((f, w))
    f, w = np.concatenate(points, axis=1)
    order = np.argsort(f)
    return np.log(f[order] - z), np.log(w[order])


@dataclass(frozen=True)
class TFInterval(SetRule):
    """The TSLS estimate, plus or minus `tf_critical_value` standard errors."""

    estimate: float
    std_error: float
    f_stat: float

    def invert(self, alpha: float) -> Intervals:
        """The one interval, which is the whole line if the first stage is insignificant."""
        reach = tf_critical_value(self.f_stat, alpha) * self.std_error
        return [(self.estimate - reach, self.estimate + reach)]


class TFMethod(Method):
    """The Wald interval, widened by as much as the first-stage F requires."""

    name = "tf"
    label = "tF"
    title = "tF"
    has_pvalue = False

    def sources(self, context: FitContext) -> tuple[str, ...]:
        return ("lee2022",)

    def build(
        self, context: FitContext, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[SetRule]:
        """F and the standard error come from the same covariance, as the method requires."""
        covariance = context.covariance
        reduced_form = covariance.reduced_form
        if reduced_form.n_instruments > 1 or targets != (reduced_form.n_controls,):
            raise NotAvailableError(
                "tF is for the one endogenous regressor of a model with one instrument, and not "
                'for a control or a combination. Use method="ar" or "clr".'
            )
        slope, slope_variance = (part.item() for part in first_stage_coefficients(covariance))
        variance = covariance.params[-1, -1]
        if min(slope_variance, variance) < 0:
            raise NotAvailableError(
                'tF needs positive variances, and one is negative here. Use method="ar".'
            )
        self.warn_if_uncorrected(context, targets)
        f_stat = slope**2 / slope_variance if slope_variance else np.inf
        estimate = covariance.data.tsls.params[-1]
        return [TFInterval(estimate=estimate, std_error=np.sqrt(variance), f_stat=f_stat)]
