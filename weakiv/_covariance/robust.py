"""Independent rows, with errors of any variance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from weakiv._cached import cached_property
from weakiv._covariance.corrections import (
    BOOTSTRAP,
    CR2,
    SCORE,
    adjust_with_effects,
    score_factor,
)
from weakiv._covariance.sandwich import Sandwich
from weakiv._covariance.small_sample.absorbed import Adjustment
from weakiv._covariance.small_sample.bootstrap import resample
from weakiv._covariance.small_sample.controls import ControlTerms, terms_of_controls
from weakiv._covariance.small_sample.correction import UNCORRECTED, CalibratedMoments, Resampled
from weakiv._covariance.small_sample.cr2 import cheapest_between, independent_groups
from weakiv._covariance.wald_distributions import BoundedScore, Hotelling
from weakiv._errors import NotAvailableError
from weakiv._moments.leverage import AdjustedTerms, Between, row_terms
from weakiv._moments.moments import Moments
from weakiv._moments.reduced_form import Targets
from weakiv._moments.scores import ScoreProducts, row_products
from weakiv._typing import Array

_MANY_CONTROLS = 5
_MOST_CELLS = 3e7


class Robust(Sandwich):
    """White's (1980) covariance: the sum over rows of s_i s_i', for the scores s_i = e_i x q_i."""

    name = "robust"
    linearmodels_name = "robust"
    independent_rows = True
    has_guards = True
    has_weakness_intervals = True
    forms = (UNCORRECTED, CR2, SCORE, BOOTSTRAP)
    aliases = ("heteroskedastic", "hccm", "heteroskedasticcovariance")
    description = "heteroskedasticity-robust"
    prose = "are robust to heteroskedasticity"

    @cached_property
    def _expected(self) -> dict[bytes, ControlTerms]:
        return {}

    @contextmanager
    def expecting(self, targets: Sequence[Targets]) -> Iterator[None]:
        n_controls = self.reduced_form.n_controls
        controls = [one for one in targets if isinstance(one[0], int) and one[0] < n_controls]
        with suppress(NotAvailableError):  # each test will then say why it does not exist
            self._expected.update(self._terms_of(controls))
        try:
            yield
        finally:
            self._expected.clear()

    def _terms_of(self, controls: Sequence[Targets]) -> dict[bytes, ControlTerms]:
        reduced_form = self.reduced_form
        nobs = reduced_form.nobs
        width = len(reduced_form.factor)
        scores = (width - reduced_form.n_exogenous) * (reduced_form.n_instruments + 1)
        cells = max(nobs * max(width, scores), len(controls) * scores**2)
        if len(controls) < _MANY_CONTROLS or cells > _MOST_CELLS or self.data.frequency:
            return {}
        if self.tested is not reduced_form:  # the shared pass uses every instrument
            return {}
        instruments = [reduced_form.instruments(one) for one in controls]
        between = cheapest_between(
            instruments[0][: reduced_form.n_exogenous], nobs, single_rows=True
        )
        # All pairs of rows at once, against a tensor for each control.
        is_worthwhile = between == "none" or 6 * nobs <= instruments[0].size ** 2
        terms = terms_of_controls(
            self.data.columns("This result", reduced_form.axes(0)),
            reduced_form,
            np.column_stack([one[:, 0] for one in instruments]),
            adjust=is_worthwhile and not reduced_form.absorbed_df and self.form(controls[0]) is CR2,
            between=between != "none",
        )
        return {one.tobytes(): term for one, term in zip(instruments, terms, strict=True)}

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        expected = self._expected.get(instruments.tobytes())
        if expected and np.array_equal(
            residuals, self.reduced_form.axes(self.reduced_form.n_exogenous)
        ):
            return [expected.plain]
        return [
            self.data.total_and_skewness(row_products, [residuals, instruments], residuals.shape[1])
        ]

    def adjusted_variants(
        self, moments: Moments, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        def total(scaled: Array, between: Between) -> AdjustedTerms:
            return self.data.total(row_terms, [self.reduced_form.axes(0)], scaled, between)

        def without_effects() -> Adjustment:
            expected = self._expected.get(instruments.tobytes())
            if expected and expected.adjustment:
                return expected.adjustment
            within_q = instruments[: self.reduced_form.n_exogenous]
            between = cheapest_between(within_q, self.reduced_form.nobs, single_rows=True)
            return independent_groups(total, within_q, between, single_rows=True)

        products, nu = adjust_with_effects(
            self,
            None,
            instruments,
            lambda effects: effects.adjust_independent(instruments),
            without_effects,
        )
        return [CalibratedMoments(moments.with_scores(products), Hotelling(nu))]

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        reference = BoundedScore(self.data.n_nonsingleton, score_factor(self, None, instruments))
        return [
            CalibratedMoments(
                replace(moments, scores=self.score_covariance(basis, instruments)), reference
            )
        ]

    def resample(self, targets: Targets) -> Resampled:
        return resample(self.data, targets, self.options.draws, self.options.seed, None, True)
