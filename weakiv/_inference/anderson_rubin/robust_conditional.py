"""The conditional subvector test under any covariance, which is an extension of ours.

The statistic T is the robust Anderson-Rubin statistic, minimised over the nuisance coefficients.
Given D, the nuisance regressors' first stage purged of its covariance with the moments, the
distribution of T can be simulated. D depends on the unknown nuisance coefficients, so the p-value
is the largest over `candidates` for them, and never above the projection method's.
docs/reference/extensions.md has the argument. `owners` names the hypothesis of each candidate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._errors import NotAvailableError
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.anderson_rubin.robust_conditional_set import conditional_arcs
from weakiv._inference.distributions import ChiSquared, NullDistribution, calibration, headroom
from weakiv._inference.nuisance.candidates import find_candidates
from weakiv._inference.nuisance.profile import Profiled
from weakiv._inference.nuisance.simulation import ConditionalSimulator
from weakiv._inference.nuisance.strong import bartlett_factors
from weakiv._inference.pencil import Pencil, on_circle
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._progress import progress
from weakiv._typing import Array, Intervals

# Under this share of one candidate's critical value, T needs no other candidate.
_WELL_UNDER = 0.8
# Under this curvature, no other candidate moves the critical value by more than about as much.
_FLAT = 0.015
# The simulation inverts a k by k matrix for each draw, candidate and value.
_MOST_INSTRUMENTS = 100


class ConditionalAndersonRubin(Procedure):
    """The robust subvector statistic, against a critical value that depends on the first stage.

    That is never above the projection's, and tends to the quantile of `distribution` as the
    nuisance regressors become strongly identified.
    """

    distribution: ChiSquared

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        if pencil.n_instruments > _MOST_INSTRUMENTS:
            raise NotAvailableError(
                f"The conditional test takes at most {_MOST_INSTRUMENTS} instruments, and there "
                f'are {pencil.n_instruments}. Use critical_values="projection", which loses little '
                "with so many."
            )
        self.pencil = pencil
        self.projection = RobustAndersonRubin(pencil, settings)
        self.profile = self.projection.profile
        self.reference = settings.subvector_reference
        self.distribution = ChiSquared(pencil.n_instruments - pencil.n_nuisance, self.reference)
        self.df_denom = self.reference.df_denom(self.distribution.df)
        self.simulator = ConditionalSimulator(self.profile, settings.seed)

    def evaluate(self, directions: Array) -> Evaluation:
        stat = self.profile.statistic(directions)
        return ConditionalEvaluation(
            stat=stat,
            conditioning_stat=np.full(stat.size, np.nan),
            roots=np.empty((stat.size, 0)),
            test=self,
            directions=directions,
        )

    def pvalues(self, directions: Array) -> Array:
        return self._by_batch(self._pvalues, directions)

    def critical_values(self, directions: Array, alpha: float) -> Array:
        def of_batch(profiled: Profiled) -> Array:
            return self._critical_values(profiled, alpha, *self._candidates(profiled))

        return self._by_batch(of_batch, directions)

    def deciding_values(self, directions: Array, alpha: float) -> Array:
        """Return (T, c) for the critical value c. If T < 0.8 c, c is only a lower bound.

        Where the projection method rejects, c is its critical value, which is an upper bound.
        """
        cap = self.projection.distribution.quantile(alpha)

        def of_batch(profiled: Profiled) -> Array:
            least = profiled.least
            undecided = least.take(least.values <= cap)
            bounds = self._critical_values(profiled, alpha, undecided.points, undecided.owners)
            bounds[least.values > cap] = cap
            close = np.flatnonzero((least.values > _WELL_UNDER * bounds) & (least.values <= cap))
            if close.size:
                points, owners = self._candidates(profiled)
                others = np.isin(owners, close) & (np.diff(owners, prepend=-1) == 0)
                bounds = np.maximum(
                    bounds, self._critical_values(profiled, alpha, points[others], owners[others])
                )
            return np.column_stack([least.values, bounds])

        return self._by_batch(of_batch, directions).reshape(-1, 2)

    def margin(self, angles: Array, alpha: float) -> Array:
        return headroom(*self.deciding_values(on_circle(angles), alpha).T)

    def _by_batch(self, figures: Callable[[Profiled], Array], directions: Array) -> Array:
        step = max(2_000_000 // (10 * self.profile.cells + 5000 * self.pencil.n_nuisance), 1)
        batches = []
        with progress("Conditional test") as report:
            for start in range(0, len(directions), step):
                batches.append(figures(self.profile.at(directions[start : start + step])))
                report(start / len(directions))
        return np.concatenate(batches) if batches else np.empty(0)

    def _scale(self, profiled: Profiled) -> Array:
        """What gives T, under the chi-squared distribution, its small-sample p-value."""
        stat = profiled.least.values
        return np.ones(stat.size) * calibration(self.reference, stat, self.distribution.df)

    def _candidates(self, profiled: Profiled) -> tuple[Array, Array]:
        """Where T is all but chi-squared at the least minimum, it is so at the other candidates."""
        least = profiled.least
        scale = self._scale(profiled)
        is_alone = np.bincount(profiled.minima.owners) == 1
        is_settled = is_alone & (
            bartlett_factors(profiled.ratios.scaled(scale), least.points)[1] < _FLAT
        )
        if is_settled.all():
            return least.points, least.owners
        points, owners = find_candidates(profiled, scale)
        wanted = ~is_settled[owners] | (np.diff(owners, prepend=-1) > 0)
        return points[wanted], owners[wanted]

    def _pvalues(self, profiled: Profiled) -> Array:
        """Each candidate's simulated quantiles map T to the chi-squared scale."""
        stat = profiled.least.values
        points, owners = self._candidates(profiled)
        scale = self._scale(profiled)[owners]
        ratios = profiled.ratios.take(owners).scaled(scale)
        mapped = self.simulator.to_chi2(ratios, points, stat[owners] * scale)
        largest = np.zeros(stat.size)
        np.maximum.at(largest, owners, special.chdtrc(self.distribution.df, mapped))
        return np.minimum(largest, self.projection.distribution.pvalue(stat, stat))

    def _critical_values(
        self, profiled: Profiled, alpha: float, points: Array, owners: Array
    ) -> Array:
        """The same map backwards, at these candidates. The largest value of each problem counts."""
        if not owners.size:
            return np.zeros(len(profiled.ratios))
        scale = self._scale(profiled)[owners]
        ratios = profiled.ratios.take(owners).scaled(scale)
        quantile = float(special.chdtri(self.distribution.df, alpha))
        mapped = self.simulator.from_chi2(ratios, points, quantile)
        largest = np.zeros(len(profiled.ratios))
        np.maximum.at(largest, owners, mapped)
        bounds = self.reference.from_chi2(largest, self.distribution.df)
        return np.minimum(bounds, self.projection.distribution.quantile(alpha))

    def arcs(self, alpha: float) -> Intervals:
        def deciding(angles: Array) -> Array:
            return self.deciding_values(on_circle(angles), alpha)

        return conditional_arcs(
            self.profile, deciding, self.projection.distribution.quantile(alpha)
        )


@dataclass(frozen=True, kw_only=True)
class ConditionalEvaluation(Evaluation):
    """T at some directions. Its distribution is simulated only when it is asked for."""

    test: ConditionalAndersonRubin
    directions: Array

    def pvalue(self, distribution: NullDistribution) -> Array:
        return self.test.pvalues(self.directions)

    def critical_value(self, distribution: NullDistribution, alpha: float) -> Array:
        return self.test.critical_values(self.directions, alpha)

    def margin(self, distribution: NullDistribution, alpha: float) -> Array:
        bounds = np.full(self.stat.size, self.test.projection.distribution.quantile(alpha))
        undecided = self.stat <= bounds
        bounds[undecided] = self.test.deciding_values(self.directions[undecided], alpha)[:, 1]
        return headroom(self.stat, bounds)
