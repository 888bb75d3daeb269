"""Heteroskedasticity that scales all errors alike."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from weakiv._caveats import small_samples
from weakiv._caveats.record import issue
from weakiv._covariance.base import Covariance, CovarianceOptions
from weakiv._covariance.robust import Robust
from weakiv._covariance.sandwich import Sandwich
from weakiv._covariance.small_sample.correction import UNCORRECTED, Adequacy, CalibratedMoments
from weakiv._covariance.unadjusted import TOLERATED_SIZE
from weakiv._covariance.wald_distributions import Hotelling, true_size
from weakiv._errors import check_flag
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import ScoreProducts
from weakiv._typing import Array


class Kronecker(Sandwich):
    """White's covariance, of which the AR test uses the nearest Kronecker product G x H.

    G is r by r, for the residuals, and H is k by k, for the instruments (Guggenberger,
    Kleibergen and Mavroeidis 2024). The conditional critical values then still apply.
    """

    name = family = "kronecker"
    linearmodels_name = wald_name = Robust.name
    independent_rows = True
    stays = ("white",)
    option_names = ("whiten",)
    critical_values = Covariance.critical_values
    description = "heteroskedasticity-robust, of Kronecker form in the AR test"
    prose = (
        "are robust to heteroskedasticity, which the robust test assumes to be of Kronecker form"
    )
    sources = ("gkm2024",)
    caveat = "The AR test allows only Kronecker heteroskedasticity, which kronecker_test() checks."

    @staticmethod
    def read_options(cov_config: dict[str, object]) -> dict[str, object]:
        return {"whiten": check_flag("whiten", cov_config.get("whiten", True))}

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        super().__init__(data, options)
        self.white = Robust(data, replace(options, small_sample=UNCORRECTED.name))

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        return self.white.sum_scores(residuals, instruments)

    def expecting(self, targets: Sequence[Targets]) -> AbstractContextManager[None]:
        return self.white.expecting(targets)

    def asymptotic_variants(self, targets: Targets) -> Sequence[CalibratedMoments]:
        whiten = self.options.specific["whiten"]
        return [replace(plain, whiten=whiten) for plain in super().asymptotic_variants(targets)]

    def asymptotic_adequacy(self, targets: Targets) -> Adequacy:
        count = self.effective_count(targets)
        k = self.n_instruments(targets)
        size = true_size(Hotelling(max(count, k)), k)
        if size > TOLERATED_SIZE or self.is_crowded:
            heavy = self.describe_leverage(targets)
            issue(small_samples.kronecker_uncorrected(self.sample_size_for(targets), heavy))
            return Adequacy(remedy={"cov_type": Robust.name}, true_size=size)
        return Adequacy()
