"""The Anderson-Rubin test with the restricted wild bootstrap's p-values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from weakiv._covariance.small_sample.correction import Resampled
from weakiv._errors import NotAvailableError
from weakiv._inference.anderson_rubin.draws import (
    FACTORED_INSTRUMENTS,
    DrawSeries,
    draw_statistics,
    nth_largest,
)
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.distributions import headroom
from weakiv._inference.inversion import scan_arcs
from weakiv._inference.pencil import HALF_PI, Pencil, on_circle, wrap
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._typing import Array, Intervals

# The draws that flip every sign or none repeat the statistic, and do not count as above it.
_TIE = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class BootstrapDistribution:
    """The statistic's distribution, given the residual's coordinates in the basis of the draws.

    No p-value is below one over the number of distinct draws, so a test at a level that is no
    higher never rejects. With a `series`, critical values at many hypotheses are quicker.
    """

    df: int
    draws: Resampled
    series: DrawSeries | None = None

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        pairs = zip(stat, conditioning_stat, strict=True)
        above = [
            np.count_nonzero(draw_statistics(self.draws, row) > observed * _TIE)
            for observed, row in pairs
        ]
        return np.maximum(np.array(above) / self.draws.count, 1 / self.draws.n_distinct)

    def _needed(self, alpha: float) -> int:
        """The test accepts if at least this many draws lie above the statistic."""
        return max(int(np.ceil(alpha * self.draws.count - 1e-9)), 1)

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        if not self.draws.reaches(alpha):
            return np.full(len(conditioning_stat), np.inf)
        rank = self._needed(alpha)
        if self.series is not None:
            return (
                np.array([self.series.nth_largest(row, rank) for row in conditioning_stat]) / _TIE
            )
        statistics = (draw_statistics(self.draws, row) for row in conditioning_stat)
        return np.array([nth_largest(values, rank) for values in statistics]) / _TIE

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        # The critical value is continuous in the hypothesis, where the p-value has steps.
        return headroom(stat, np.minimum(self.critical_value(conditioning_stat, alpha), 1e300))


class BootstrapAndersonRubin(Procedure):
    """The robust statistic, against its draws with the clusters' signs flipped.

    The residuals are those at the value under test (Davidson and MacKinnon 2010).
    """

    distribution: BootstrapDistribution

    def __init__(self, pencil: Pencil, settings: Settings, draws: Resampled) -> None:
        if pencil.n_nuisance:
            raise NotAvailableError(
                'small_sample="bootstrap" does not cover nuisance endogenous regressors. Test all '
                'endogenous regressors jointly, or use small_sample="cr2" or "score".'
            )
        self.pencil = pencil
        self.distribution = BootstrapDistribution(pencil.n_instruments, draws)
        self.plain = RobustAndersonRubin(pencil, settings)
        self.loadings = np.linalg.solve(pencil.triangle.T, draws.loadings.T)
        self.loadings /= np.abs(self.loadings).max()

    def evaluate(self, directions: Array) -> Evaluation:
        return replace(
            self.plain.evaluate(directions), conditioning_stat=directions @ self.loadings
        )

    def landmarks(self) -> Array:
        ends = np.ravel([arc for alpha in (0.5, 0.05) for arc in self.plain.arcs(alpha)])
        return wrap(np.append(self.pencil.landmarks(), ends))

    def arcs(self, alpha: float) -> Intervals:
        exact = self.distribution
        if exact.df < FACTORED_INSTRUMENTS or self.loadings.shape[1] != 2:
            return super().arcs(alpha)
        quick = replace(exact, series=DrawSeries(exact.draws))
        arcs = scan_arcs(
            lambda angles: self.evaluate(on_circle(angles)).margin(quick, alpha),
            self.landmarks(),
            self.envelope(alpha),
        )
        # The series' errors are estimates, so the ends are confirmed with every draw.
        ends = np.array([end for arc in arcs for end in arc if abs(end) < HALF_PI])
        is_confirmed = not ends.size or np.abs(self.margin(ends, alpha)).max() < 1e-9
        return arcs if is_confirmed else super().arcs(alpha)
