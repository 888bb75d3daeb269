"""The covariance of coefficients that were estimated elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from weakiv._covariance.base import Covariance, CovarianceOptions
from weakiv._covariance.definite import supports_tests
from weakiv._covariance.sandwich import Sandwich
from weakiv._covariance.small_sample.correction import (
    UNCORRECTED,
    Adequacy,
    CalibratedMoments,
    Reason,
    SmallSampleCorrection,
)
from weakiv._covariance.wald_distributions import Hotelling
from weakiv._errors import NotAvailableError
from weakiv._moments.moments import Moments
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._typing import Array


class HotellingDistribution(SmallSampleCorrection):
    """Hotelling's distribution, on the degrees of freedom that the user gave for the covariance."""

    name = "hotelling"
    label = "Hotelling"
    prose = "critical values from Hotelling's distribution"
    allows_conditional = True

    def reason(self, covariance: Any, targets: Targets) -> Reason | None:
        return Reason.GIVEN_DEGREES_OF_FREEDOM if covariance.df < np.inf else None

    def variants(self, covariance: Any, targets: Targets) -> Sequence[CalibratedMoments]:
        return [CalibratedMoments(covariance.strength_moments(targets), Hotelling(covariance.df))]

    def adequacy(self, covariance: Any, targets: Targets) -> Adequacy:
        return Adequacy()


class Reported(Covariance):
    """A covariance that the user gave, which is known for the instruments' moments alone.

    `scores` has a k by k block for each pair of the equations' residual directions.
    """

    name = "reported"
    family = "robust"
    has_weakness_intervals = True
    critical_values = Sandwich.critical_values
    forms = (UNCORRECTED, HotellingDistribution())
    indefinite_remedy = "Give the covariance more digits."

    def __init__(
        self,
        data: Reduction,
        options: CovarianceOptions,
        scores: Array,
        df: float,
        assumption: str,
        estimator: str,
    ) -> None:
        """`assumption` ends the sentence "The estimates ..."."""
        super().__init__(data, options)
        self.scores = scores
        self.df = df
        self.assumption = assumption
        self.estimator = estimator

    @property
    def description(self) -> str:
        return f"the estimates {self.assumption}"

    @property
    def prose(self) -> str:
        return f"assume that these estimates are normal and {self.assumption}"

    @property
    def caveat(self) -> str:
        if self.reduced_form.n_instruments == 1:
            return ""
        return "No set holds its level if the instruments were chosen by these first stages."

    def t_df(self, n_params: int) -> float:
        return self.df

    def effective_count(self, targets: Targets) -> float:
        return self.df + 1

    def is_published(self, form: SmallSampleCorrection) -> bool:
        return True

    def score_covariance(
        self, residuals: Array, instruments: Array, n_params: int | None = None
    ) -> Array:
        k = self.reduced_form.n_instruments
        if not instruments.size or np.abs(instruments[k:]).max() > 1e-12:
            self.data.source.require_in_memory("This figure")
        of_residuals = self.reduced_form.moments(())
        blocks = replace(of_residuals, scores=self.scores).covariance(residuals[k:])
        return instruments[:k].T @ blocks @ instruments[:k]

    def strength_moments(self, targets: Targets) -> Moments:
        moments = replace(self.reduced_form.moments(targets), scores=self.scores)
        if not supports_tests(moments.blocks, moments.dof):
            raise NotAvailableError(
                "cov is singular at every value, so there is no test. Check that it is the "
                "covariance of all estimates."
            )
        return moments

    def asymptotic_variants(self, targets: Targets) -> Sequence[CalibratedMoments]:
        return [CalibratedMoments(self.strength_moments(targets))]

    def asymptotic_adequacy(self, targets: Targets) -> Adequacy:
        return Adequacy()
