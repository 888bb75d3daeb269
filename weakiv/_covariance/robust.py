"""Independent rows, with errors of any variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from weakiv._covariance.base import Targets, Variant
from weakiv._covariance.corrections.bootstrap import resample
from weakiv._covariance.corrections.cr2 import independent_groups
from weakiv._covariance.reference import Bounded, Hotelling
from weakiv._covariance.sandwich import Sandwich
from weakiv._moments.leverage import row_terms
from weakiv._moments.moments import Moments
from weakiv._moments.scores import row_products
from weakiv._typing import Array


class Robust(Sandwich):
    name = "robust"
    aliases: ClassVar[tuple[str, ...]] = ("heteroskedastic", "hccm", "heteroskedasticcovariance")
    forms: ClassVar[tuple[str, ...]] = (*Sandwich.forms, "bootstrap")
    description = "robust (heteroskedastic)"

    def sum_scores(self, residuals: Array, instruments: Array) -> list[Array]:
        return [self.data.total(row_products, [residuals, instruments], residuals.shape[1])]

    def adjusted_variants(self, moments: Moments, instruments: Array) -> Sequence[Variant]:
        products, nu = independent_groups(
            lambda *arguments: self.data.total(row_terms, [self.form.axes(0)], *arguments),
            instruments[: self.form.n_exogenous],
            self.form.nobs,
            single_rows=True,
        )
        return [Variant(self.adjusted(moments, products), Hotelling(nu))]

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[Variant]:
        law = Bounded(self.data.n_live, self.score_factor(moments.n_instruments))
        return [Variant(replace(moments, scores=self.spread(basis, instruments)), law)]

    def resampled_variants(self, plain: Moments, targets: Targets) -> Sequence[Variant]:
        return [Variant(plain, resampled=resample(self.data, targets, self.choices, None, True))]
