"""The jackknife Anderson-Rubin test (Mikusheva and Sun 2022), with zero-diagonal weights.

P projects on the instruments net of the controls X, M_X annihilates X, and M annihilates both.
For e = M_X (y - x beta):

    A  = P - M_X diag(theta) M_X,   with theta such that A has a zero diagonal
    Q  = e'Ae
    V  = 2 sum_(i != j) A_ij^2 s_i s_j,   with s_i = e_i (Me)_i / M_ii
    AR = Q / sqrt(V)

`_moments/jackknife/` computes the coefficients of Q (`quadratic`) and V (`quartic`) in beta. With
clusters, blocks take the place of the diagonal.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from weakiv._caveats.record import warn
from weakiv._caveats.words import plural
from weakiv._errors import NotAvailableError
from weakiv._inference.context import FitContext
from weakiv._inference.inversion import arcs_between
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.leave_out import as_ujive, leave_out_sums, warn_of_losses
from weakiv._inference.methods.records import PointEstimate, StrengthTest
from weakiv._inference.pencil import HALF_PI
from weakiv._inference.procedure import Evaluation, Test
from weakiv._moments.jackknife.sums import JackknifePolynomials, JackknifeSums
from weakiv._moments.reduced_form import Targets
from weakiv._typing import Array, Intervals

_CUTOFF = 4.14


@dataclass(frozen=True)
class OneSidedNormal:
    """The standard normal distribution, whose upper tail rejects. `df` is only reported."""

    df: int

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        return special.ndtr(-stat)

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        return np.full(conditioning_stat.shape, -special.ndtri(alpha))

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        return np.arctan(-special.ndtri(alpha) - stat)


@dataclass(frozen=True)
class StandardisedChiSquared:
    """The distribution of (chi-squared - df) / sqrt(2 df), with mean zero and variance one."""

    df: int

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        return special.chdtrc(self.df, np.maximum(self.df + np.sqrt(2 * self.df) * stat, 0.0))

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        bound = (special.chdtri(self.df, alpha) - self.df) / np.sqrt(2 * self.df)
        return np.full(conditioning_stat.shape, bound)

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        return np.arctan(self.critical_value(conditioning_stat, alpha) - stat)


class JackknifeAndersonRubin(Test):
    """Q / sqrt(V), where Q is quadratic and V quartic in t = (beta - centre) / unit."""

    def __init__(self, sums: JackknifeSums) -> None:
        self.polynomials = _polynomials(sums)
        distribution = StandardisedChiSquared if sums.n_clusters else OneSidedNormal
        self.distribution = distribution(sums.n_instruments)

    def _statistic(self, angles: Array) -> Array:
        sine = np.sin(angles)[:, None]
        cosine = np.cos(angles)[:, None]
        quadratic, quartic = (
            (sine ** np.arange(c.size) * cosine ** np.arange(c.size)[::-1]) @ c
            for c in (self.polynomials.quadratic, self.polynomials.quartic)
        )
        # Where the variance is not positive, the sign of Q decides.
        return np.where(
            quartic > 0,
            quadratic / np.sqrt(np.abs(quartic) + 1e-300),
            np.copysign(np.inf, quadratic),
        )

    def at(self, betas: Array) -> Evaluation:
        angles = np.arctan((betas[:, 0] - self.polynomials.centre) / self.polynomials.unit)
        return Evaluation.unconditional(self._statistic(angles))

    def invert(self, alpha: float) -> Intervals:
        """The verdict changes only where Q = 0 or Q^2 = c^2 V, for the critical value c."""
        sums = self.polynomials
        bound = self.distribution.critical_value(np.zeros(1), alpha).item()
        boundary = np.convolve(sums.quadratic, sums.quadratic) - bound**2 * sums.quartic
        roots = np.append(polynomial.polyroots(sums.quadratic), polynomial.polyroots(boundary))
        arcs = arcs_between(
            lambda x: self.distribution.margin(self._statistic(x), x, alpha), np.arctan(roots.real)
        )
        angles = np.reshape(arcs, (-1, 2))
        ends = np.where(np.abs(angles) < HALF_PI, np.tan(angles), np.copysign(np.inf, angles))
        return [(low, high) for low, high in (sums.centre + sums.unit * ends).tolist()]


def jackknife_f(sums: JackknifeSums) -> float:
    """Mikusheva and Sun's F-tilde: Q / sqrt(V) with the regressor x in place of e."""
    polynomials = _polynomials(sums)
    if polynomials.quartic[-1] <= 0:
        raise NotAvailableError(
            "The jackknife F is undefined: its estimated variance is not positive. The jackknife "
            "set still exists, and effective_f() measures strength."
        )
    return float(polynomials.quadratic[-1] / np.sqrt(polynomials.quartic[-1]))


class JackknifeMethod(Method):
    """The test for many instruments. It is built from the rows' leverages, not a covariance."""

    name = "jackknife"
    label = "jackknife"
    title = "Jackknife Anderson-Rubin"
    prose = "jackknife Anderson-Rubin"
    assumes_constant_effect = True

    def sources(self, context: FitContext) -> tuple[str, ...]:
        by_cluster = () if context.covariance.independent_rows else ("ligtenberg2023",)
        return ("mikusheva2022", *by_cluster)

    def build(
        self, context: FitContext, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[Test]:
        return [JackknifeAndersonRubin(jackknife_of(context, targets))]

    def estimate(self, context: FitContext) -> PointEstimate:
        return as_ujive(context, jackknife_of(context).ujive)

    def strength(self, context: FitContext) -> StrengthTest:
        stat = jackknife_f(jackknife_of(context))
        # Their cutoff is for the plain jackknife estimator, so it is only a guide to UJIVE.
        criterion = (
            "a maximal size of 10% in a nominal 5% Wald test of the plain jackknife estimator"
        )
        return StrengthTest(
            "jackknife F", stat, _CUTOFF, "mikusheva2022", criterion, has_fixed_level=True
        )


def jackknife_of(context: FitContext, targets: Targets | None = None) -> JackknifeSums:
    """The sums of a fit, if the jackknife applies to it."""
    sums = leave_out_sums(context, "The jackknife", with_test=True, targets=targets)
    context.once("jackknife's warnings", lambda: _warn(context, sums), stays=True)
    return sums


def _warn(context: FitContext, sums: JackknifeSums) -> None:
    warn_of_losses(context, sums)
    if sums.n_instruments < 10 and not sums.n_clusters:
        warn(
            "jackknife-few-instruments",
            f"With only {plural(sums.n_instruments, 'instrument')} the jackknife test rejects "
            "somewhat too often.",
            # Rows of leverage one can leave the robust covariance singular.
            "" if sums.n_dropped else 'Use method="ar" under cov_type="robust".',
            for_reader="with so few instruments the jackknife test may over-reject",
        )


def _polynomials(sums: JackknifeSums) -> JackknifePolynomials:
    assert sums.polynomials is not None
    return sums.polynomials
