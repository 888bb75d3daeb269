"""Homoskedastic errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakiv._caveats import small_samples
from weakiv._caveats.record import issue
from weakiv._covariance.base import Covariance
from weakiv._covariance.small_sample.correction import (
    UNCORRECTED,
    Adequacy,
    CalibratedMoments,
    SmallSampleCorrection,
)
from weakiv._covariance.wald_distributions import Fisher, true_size
from weakiv._moments.reduced_form import Targets
from weakiv._typing import Array

TOLERATED_SIZE = 0.06


class FDistribution(SmallSampleCorrection):
    """The distribution of the statistic under normal errors."""

    name = "f"
    label = "F distribution"
    prose = "critical values from the F distribution"

    def variants(self, covariance: Covariance, targets: Targets) -> Sequence[CalibratedMoments]:
        reduced_form = covariance.reduced_form
        return [CalibratedMoments(reduced_form.moments(targets), Fisher(reduced_form.dof))]

    def adequacy(self, covariance: Covariance, targets: Targets) -> Adequacy:
        return Adequacy()


class Unadjusted(Covariance):
    """Errors of one variance: the scores' covariance is (E'E / n) x (q'q)."""

    name = linearmodels_name = "unadjusted"
    independent_rows = True
    aliases = ("homoskedastic", "homo", "homoskedasticcovariance")
    family = "homoskedastic"
    forms = (UNCORRECTED, FDistribution())
    homoskedastic = True
    description = "homoskedastic"
    prose = "assume homoskedasticity"

    def score_covariance(
        self, residuals: Array, instruments: Array, n_params: int | None = None
    ) -> Array:
        nobs = self.reduced_form.nobs if n_params is None else self.sample_size()[0]
        gram = instruments.T @ instruments if instruments.size else np.full((1, 1), nobs)
        return np.multiply.outer(residuals.T @ residuals * self.factor(n_params) / nobs, gram)

    def asymptotic_variants(self, targets: Targets) -> Sequence[CalibratedMoments]:
        return [CalibratedMoments(self.reduced_form.moments(targets))]

    def asymptotic_adequacy(self, targets: Targets) -> Adequacy:
        dof = self.reduced_form.dof
        moments = self.reduced_form.moments(targets)
        df = moments.n_instruments - moments.n_nuisance
        if dof >= 100 * (df + 1) or (size := true_size(Fisher(dof), df)) <= TOLERATED_SIZE:
            return Adequacy()
        issue(small_samples.chi_squared_uncorrected(dof, size))
        return Adequacy(remedy={"small_sample": FDistribution.name}, true_size=size)
