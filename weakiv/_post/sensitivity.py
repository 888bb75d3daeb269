"""Robust sets when one instrument may affect the outcome directly.

Let it do so by delta for each unit. The set for a range of delta is the union of the AR sets of
y - delta z: Conley, Hansen and Rossi's (2012) union, with AR sets in place of Wald intervals. delta
is treated as a second target, whose column has no residual.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from weakiv._cached import cached_property
from weakiv._errors import NotAvailableError
from weakiv._fit.fit import Fit
from weakiv._fit.tester import Tester
from weakiv._inference.inversion import scan_arcs
from weakiv._inference.methods.registry import find_method
from weakiv._inference.nuisance.profile import NuisanceProfile
from weakiv._inference.pencil import HALF_PI, Pencil, angles_of, wrap
from weakiv._inference.procedure import Evaluation, Test
from weakiv._moments.reduced_form import DirectEffect
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array

# Places among the moments' columns, which are [nuisance, target, direct effect, y].
_TARGET = -3
_DIRECT_EFFECT = -2
# The angle that stands in for an infinite value.
_NEAR_INFINITY = HALF_PI - 1e-9
# A bound of more standard errors than this is lost to rounding, and is widened.
_FARTHEST = 1e12


class DirectEffectTest:
    """The AR test of one target together with the direct effect of one instrument."""

    def __init__(self, tester: Tester, name: str, instrument: int, alpha: float) -> None:
        if tester.has_ratio([name]):
            raise NotAvailableError("sensitivity does not cover a ratio. Choose a coefficient.")
        targets = tester.positions([name])
        form = tester.covariance.form(targets)
        if form.imposes_null:
            raise NotAvailableError(
                f'sensitivity does not cover small_sample="{form.name}", whose variance moves '
                'with the direct effect. Use small_sample="auto".'
            )
        self.alpha = alpha
        joint = (*targets, DirectEffect(instrument))
        self.moments = tester.variants(joint)[0].moments
        if len(self.moments.residual) + self.moments.n_instruments < self.moments.fitted.shape[1]:
            raise NotAvailableError(
                "The instruments explain a regressor exactly, so a direct effect cannot be told "
                "from its own. Add an instrument."
            )
        with tester.issued.recording():
            self.tests = cast("Sequence[Test]", find_method("ar").build(tester, joint, alpha, {}))

    def margin(self, betas: Array, deltas: Array) -> Array:
        """Negative exactly where the pair is rejected."""
        pairs = np.column_stack([betas, deltas])
        return np.max(
            [test.at(pairs).margin(test.distribution, self.alpha) for test in self.tests], axis=0
        )

    def union(self, low: float, high: float) -> ConfidenceSet:
        """The values of the target that are accepted with some direct effect within the bounds."""
        farthest = _FARTHEST * self._least_squares(np.zeros(1))[1].item()
        low = -np.inf if low < -farthest else min(low, farthest)
        high = np.inf if high > farthest else max(high, -farthest)

        def best_margin(betas: Array) -> Array:
            return np.max(
                [self._best_margin(test, betas, low, high) for test in self.tests], axis=0
            )

        # Between two bounds whose own sets are empty, the set lies around the joint LIML.
        joint_liml = np.nan_to_num(Pencil.of(self.moments).liml[1])
        first, last = np.clip([low, high], -farthest, farthest)
        deltas = np.append(np.linspace(first, last, 9), np.clip(joint_liml, first, last))
        pencils = [self._pencil_given(_DIRECT_EFFECT, delta) for delta in deltas]
        marks = np.concatenate([pencil.beta(pencil.landmarks()) for pencil in pencils])
        return _accepted(
            best_margin, self._pencil_given(_DIRECT_EFFECT, np.clip(0, low, high)), marks
        )

    def breakdown(self, beta0: float) -> ConfidenceSet:
        """The direct effects with which `beta0` is accepted."""
        pencil = self._pencil_given(_TARGET, beta0)
        return _accepted(
            lambda deltas: self.margin(np.full(deltas.size, beta0), deltas),
            pencil,
            pencil.beta(pencil.landmarks()),
        )

    def _pencil_given(self, column: int, value: float) -> Pencil:
        """The pencil of the other target, once `column`'s coefficient is fixed."""

        def fixed(columns: Array) -> Array:
            columns = columns.copy()
            columns[:, -1] -= value * columns[:, column]
            return np.delete(columns, column, axis=1)

        return Pencil.of(
            replace(
                self.moments,
                fitted=fixed(self.moments.fitted),
                residual=fixed(self.moments.residual),
            )
        )

    def _best_margin(self, test: Test, betas: Array, low: float, high: float) -> Array:
        """At the bounds, and where the statistic is least between them.

        With no nuisance regressor the statistic is quadratic in delta, and one parabola finds that.
        With some, the parabola only refines their joint minimum with delta.
        """

        def at(deltas: Array | float) -> Evaluation:
            return test.at(np.column_stack(np.broadcast_arrays(betas, deltas)))

        trials: list[Array | float] = [bound for bound in (low, high) if np.isfinite(bound)]
        if low < high:
            centre, step = self._least_squares(betas)
            if self.moments.n_nuisance:
                centre = np.clip(self._least_delta(betas), low, high)
                step = 1e-3 * np.minimum(step, (high - low) / 2)
                trials.append(centre)
            before, middle, beyond = (
                np.minimum(at(centre + shift).stat, 1e300) for shift in (-step, 0, step)
            )
            bend = before + beyond - 2 * middle
            move = np.divide(before - beyond, 2 * bend, out=np.zeros(bend.size), where=bend > 0)
            trials.append(np.clip(centre + step * move, low, high))
        return np.max(
            [at(deltas).margin(test.distribution, self.alpha) for deltas in trials], axis=0
        )

    def _least_squares(self, betas: Array) -> tuple[Array, Array]:
        """The direct effect that fits best at each value of the target, and its standard error."""
        fitted, residual = (
            part[:, -1:] - part[:, [_TARGET]] * betas
            for part in (self.moments.fitted, self.moments.residual)
        )
        column = self.moments.fitted[:, _DIRECT_EFFECT]
        variances = np.square(residual).sum(axis=0) / self.moments.dof
        return column @ fitted / (column @ column), np.sqrt(variances / (column @ column))

    @cached_property
    def _profile(self) -> NuisanceProfile:
        """With the instrument as the last of the nuisance regressors."""
        return NuisanceProfile(Pencil.of(self.moments.with_target(0)))

    def _least_delta(self, betas: Array) -> Array:
        pencil = self._profile.pencil
        vectors = self._profile.minimisers(pencil.directions(betas[:, None]))
        weights = np.linalg.solve(pencil.triangle, vectors.T)
        return -weights[-3] / (weights[-1] + 1e-300)


def _accepted(margin: Callable[[Array], Array], pencil: Pencil, marks: Array) -> ConfidenceSet:
    """Where `margin` of a value is not negative, by a scan of the pencil's angles."""

    def of_angles(angles: Array) -> Array:
        return margin(pencil.beta(np.clip(wrap(angles), -_NEAR_INFINITY, _NEAR_INFINITY)))

    # Under a one-sided bound, only one of the two infinities may be accepted.
    landmarks = np.append(
        angles_of(pencil.directions(marks[np.isfinite(marks), None])), _NEAR_INFINITY
    )
    arcs = np.reshape(scan_arcs(of_angles, landmarks, [(-HALF_PI, HALF_PI)]), (-1, 2))
    arcs = np.where(np.abs(arcs) < _NEAR_INFINITY, arcs, np.copysign(HALF_PI, arcs))
    return ConfidenceSet(pencil.betas([(start, stop) for start, stop in arcs if start < stop]))


def robustness_value(fit: Fit, alpha: float) -> float:
    """The smaller of the values for the AR test and for the first stage."""
    reduced_form = fit.sample.reduced_form
    is_simple = reduced_form.n_instruments == 1 and fit.targets == fit.sample.endog
    if not (is_simple and fit.covariance.homoskedastic):
        raise NotAvailableError(
            "robustness_value is for the one endogenous regressor of a model with one "
            'instrument, under cov_type="unadjusted". Use sensitivity().'
        )
    stats = fit.ar.stat, float(fit.strength.diagnostics.stat["cragg_donald_f"])
    return min(_robustness_value(stat, reduced_form.dof, alpha) for stat in stats)


def _robustness_value(stat: float, df: int, alpha: float) -> float:
    """Cinelli and Hazlett's, for a squared t statistic on `df` degrees of freedom."""
    if np.isinf(stat):
        return 1.0
    f = np.sqrt(stat / df)
    critical = -special.stdtrit(df - 1, alpha / 2) / np.sqrt(df - 1)
    gap = f - critical
    if gap <= 0:
        return 0.0
    if f > 1 / critical:
        return float((f**2 - critical**2) / (1 + f**2))
    return float((np.sqrt(gap**4 + 4 * gap**2) - gap**2) / 2)
