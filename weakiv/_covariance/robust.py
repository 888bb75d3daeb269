"""Independent rows, with errors of any variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from weakiv._covariance.base import Variant
from weakiv._covariance.corrected import ResampledSandwich
from weakiv._covariance.corrections.absorbed import Adjustment
from weakiv._covariance.corrections.bootstrap import resample
from weakiv._covariance.corrections.cr2 import cheapest_between, independent_groups
from weakiv._covariance.reference import BoundedScore, Hotelling
from weakiv._moments.leverage import AdjustedTerms, Between, row_terms
from weakiv._moments.moments import Moments
from weakiv._moments.reduced_form import Targets
from weakiv._moments.scores import ScoreProducts, row_products
from weakiv._typing import Array


class Robust(ResampledSandwich):
    """White's (1980) covariance: the sum over rows of s_i s_i', for the scores s_i = e_i x q_i."""

    name = "robust"
    linearmodels_name = "robust"
    independent_rows = True
    aliases: ClassVar[tuple[str, ...]] = ("heteroskedastic", "hccm", "heteroskedasticcovariance")
    description = "robust (heteroskedastic)"

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        return [self.data.total(row_products, [residuals, instruments], residuals.shape[1])]

    def adjusted_variants(self, moments: Moments, instruments: Array) -> Sequence[Variant]:
        def total(scaled: Array, between: Between) -> AdjustedTerms:
            return self.data.total(row_terms, [self.reduced_form.axes(0)], scaled, between)

        def without_effects() -> Adjustment:
            within_q = instruments[: self.reduced_form.n_exogenous]
            between = cheapest_between(within_q, self.reduced_form.nobs, single_rows=True)
            return independent_groups(total, within_q, between, single_rows=True)

        products, nu = self.adjust_with_effects(
            None,
            instruments,
            lambda effects: effects.adjust_independent(instruments),
            without_effects,
        )
        return [Variant(self.adjusted(moments, products), Hotelling(nu))]

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[Variant]:
        reference = BoundedScore(self.data.n_live, self.score_factor(None, instruments))
        return [
            Variant(replace(moments, scores=self.score_covariance(basis, instruments)), reference)
        ]

    def resampled_variants(self, plain: Moments, targets: Targets) -> Sequence[Variant]:
        return [Variant(plain, resampled=resample(self.data, targets, self.options, None, True))]
