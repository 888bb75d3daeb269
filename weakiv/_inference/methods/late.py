"""The set for the average effect that TSLS and UJIVE estimate, which allows heterogeneous effects.

The score is Yap's (2025), e'Gx for e = y - x beta. G projects on the instruments if they are few,
and is UJIVE's leave-out matrix if they are many. The variance is our own: the sum over clusters c
of t_c^2, where M_X annihilates the controls and M the instruments too, and

    t_c = (Gx)_c' (M_X)_cc^(-1/2) (M_X e)_c + (G'e)_c' M_cc^(-1/2) (Mx)_c.

`_moments/jackknife/average_effect.py` computes these sums.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from weakiv._caveats import small_samples
from weakiv._caveats.record import issue, warn
from weakiv._covariance.base import AUTO, Covariance
from weakiv._cutoffs import MANY_INSTRUMENTS
from weakiv._inference.context import FitContext
from weakiv._inference.distributions import ChiSquared
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.jackknife import JackknifeMethod
from weakiv._inference.methods.leave_out import (
    as_ujive,
    leave_out_sums,
    warn_of_bias,
    warn_of_losses,
)
from weakiv._inference.methods.records import PointEstimate, StrengthTest
from weakiv._inference.procedure import Evaluation, Test
from weakiv._moments.jackknife.average_effect import AverageEffect
from weakiv._moments.jackknife.sums import JackknifeSums
from weakiv._moments.reduced_form import Targets
from weakiv._moments.skewness import FEW_EVENTS
from weakiv._typing import Array, Intervals

_PURPOSE = 'method="late"'
_FEW_CLUSTERS = 20


class AverageEffectTest(Test):
    """(e'Gx)^2 over its variance, against chi2(1).

    With d = beta - estimate and `signal` = x'Gx, the score is -d x'Gx. Its variance is the
    quadratic form of (1, -d) in the 2 by 2 matrix `variance`.
    """

    distribution: ChiSquared = ChiSquared(1)

    def __init__(self, effect: AverageEffect, variance: Array, is_guard: bool = False) -> None:
        self.is_guard = is_guard
        self.estimate = effect.estimate
        self.variance = variance / effect.signal / effect.signal

    def at(self, betas: Array) -> Evaluation:
        distance = betas[:, 0] - self.estimate
        # On a circle, so that far values do not overflow.
        direction = np.array([np.ones_like(distance), -distance]) / np.hypot(1, distance)
        variance = np.einsum("in,ij,jn->n", direction, self.variance, direction)
        return Evaluation.unconditional(direction[1] ** 2 / np.maximum(variance, 1e-300))

    def invert(self, alpha: float) -> Intervals:
        """The distances d from the estimate with a d^2 + 2 b d <= c, where c is positive."""
        (c, b), (_, noise) = (self.distribution.quantile(alpha) * self.variance).tolist()
        a = 1 - noise
        if b * b + a * c <= 0:
            return [(-math.inf, math.inf) if a <= 0 else (self.estimate, self.estimate)]
        far = -(b + math.copysign(math.sqrt(b * b + a * c), b))
        ends = -c / far, far / a if a else math.copysign(math.inf, far)
        low, high = sorted(self.estimate + end for end in ends)
        return [(low, high)] if a >= 0 else [(-math.inf, low), (high, math.inf)]


class LATEMethod(Method):
    """A score test of the local average effect. Its set holds its estimate, so is never empty."""

    name = "late"
    label = "LATE"
    title = "Average-effect"
    prose = "local average treatment effect (LATE) score"
    extension = "the variance estimator of the LATE test"
    allows_heterogeneity = True
    has_own_estimate = True

    def build(
        self, context: FitContext, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[Test]:
        sums = leave_out_sums(context, _PURPOSE, targets=targets)
        warn_of_losses(context, sums, is_many=sums.late.leaves_out)
        warn_of_bias(sums.late)
        if 0 < sums.n_clusters < _FEW_CLUSTERS:
            warn(
                "late-few-clusters",
                f"Few clusters: with {sums.n_clusters}, the LATE set may be too short.",
                'Also report method="ar".',
                for_reader="with so few clusters the LATE set may be too short",
            )
        guards = _guard_variances(context.covariance, sums)
        return [
            AverageEffectTest(sums.late, sums.late.variance),
            *(AverageEffectTest(sums.late, variance, is_guard=True) for variance in guards),
        ]

    def sources(self, context: FitContext) -> tuple[str, ...]:
        return ("yap2025",)

    def estimate(self, context: FitContext) -> PointEstimate | None:
        sums = leave_out_sums(context, _PURPOSE)
        if sums.late.leaves_out:
            return as_ujive(context, sums.late)
        if sums.n_instruments == context.covariance.reduced_form.n_instruments:
            return None
        return PointEstimate(
            estimator="trimmed TSLS",
            value=sums.late.estimate,
            std_error=sums.late.std_error,
            description="two-stage least squares, without the instruments that rest on a single "
            "observation or cluster",
        )

    def strength(self, context: FitContext) -> StrengthTest | None:
        is_many = context.covariance.reduced_form.n_instruments >= MANY_INSTRUMENTS
        return JackknifeMethod().strength(context) if is_many else None


def _guard_variances(covariance: Covariance, sums: JackknifeSums) -> Iterator[Array]:
    """The score's variance under each model of the errors that skewed residuals call for.

    Under homoskedasticity it is |Gx|^2 Var(e) + |G'e|^2 Var(v), with the variances of the
    reduced-form residuals. Random effects add the same for the clusters' sums.
    """
    effect = sums.late
    reduced_form = covariance.reduced_form
    x, y = reduced_form.moments(reduced_form.endog_positions).residual.T
    errors = np.array([y - effect.estimate * x, x])

    def variance(of_residuals: Array, squares: float, reverse_gram: Array) -> Array:
        of_errors = errors @ of_residuals @ errors.T
        return squares * of_errors + of_errors[1, 1] * reverse_gram

    if sums.events < FEW_EVENTS and covariance.options.small_sample == AUTO:
        issue(small_samples.skewed_outcome(sums.events))
        pooled = np.eye(x.size) / reduced_form.dof
        yield variance(pooled, effect.instrument_squares, effect.reverse_gram)
    if random_effects := covariance.guard_for_clusters(sums.effective_count):
        within = variance(random_effects.within, effect.instrument_squares, effect.reverse_gram)
        between = variance(
            random_effects.between, effect.cluster_squares, effect.reverse_cluster_gram
        )
        yield within + between
