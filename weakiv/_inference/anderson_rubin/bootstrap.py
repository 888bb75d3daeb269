"""The Anderson-Rubin test with the restricted wild bootstrap's p-values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from weakiv._covariance.base import Resampled
from weakiv._errors import NotAvailableError
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.pencil import Pencil, wrap
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._typing import Array

# The draws that flip every sign or none repeat the statistic, and do not count as above it.
_TIE = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class BootstrapDistribution:
    """The law of the statistic, given the residual's coordinates in the basis of the draws."""

    df: int
    draws: Resampled

    def statistics(self, residual: Array) -> Array:
        """g' V^-1 g of every draw, by elimination along the draws."""
        fitted = self.draws.fitted
        blocks = self.draws.blocks
        moment = (residual @ fitted.reshape(residual.size, -1)).reshape(fitted.shape[1:])
        pairs = np.outer(residual, residual).ravel()
        covariance = (pairs @ blocks.reshape(pairs.size, -1)).reshape(blocks.shape[2:])
        total = np.zeros(fitted.shape[2])
        for j in range(self.df):
            pivot = np.maximum(covariance[j, j], 1e-100)
            total += moment[j] ** 2 / pivot
            ratios = covariance[j + 1 :, j] / pivot
            moment[j + 1 :] -= ratios * moment[j]
            covariance[j + 1 :, j + 1 :] -= ratios[:, None] * covariance[j, j + 1 :]
        return total

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        pairs = zip(stat, conditioning_stat, strict=True)
        above = [
            np.count_nonzero(self.statistics(row) > observed * _TIE) for observed, row in pairs
        ]
        return np.array(above) / self.draws.fitted.shape[2]

    def _needed(self, alpha: float) -> int:
        """The test accepts if at least this many draws lie above the statistic."""
        return max(int(np.ceil(alpha * self.draws.fitted.shape[2] - 1e-9)), 1)

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        place = -self._needed(alpha)
        return (
            np.array(
                [np.partition(self.statistics(row), place)[place] for row in conditioning_stat]
            )
            / _TIE
        )

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        # The critical value is continuous in the hypothesis, where the p-value has steps.
        stat = np.minimum(stat, 1e300)
        bound = self.critical_value(conditioning_stat, alpha)
        return (bound - stat) / (bound + stat + 1e-300)


class BootstrapAndersonRubin(Procedure):
    """The robust statistic, against its draws with the clusters' signs flipped.

    The residuals are those at the value under test (Davidson and MacKinnon 2010).
    """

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
