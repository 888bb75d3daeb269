"""Errors that are correlated between rows with similar shares, for a shift-share instrument."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from weakiv._caveats import covariances, small_samples
from weakiv._caveats.record import issue
from weakiv._caveats.words import plural
from weakiv._covariance.base import AUTO, Covariance, CovarianceOptions
from weakiv._covariance.clustered import Clustered
from weakiv._covariance.corrections import CR2, SCORE
from weakiv._covariance.needs import SharesAndShocks
from weakiv._covariance.robust import Robust
from weakiv._covariance.sandwich import Sandwich
from weakiv._covariance.small_sample.correction import (
    UNCORRECTED,
    Adequacy,
    CalibratedMoments,
    Reason,
    SmallSampleCorrection,
)
from weakiv._covariance.wald_distributions import Hotelling, true_size
from weakiv._errors import NotAvailableError, TooFewGroupsError
from weakiv._moments.reduced_form import DirectEffect, Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import ScoreProducts
from weakiv._moments.shock_level import ShockLevel
from weakiv._typing import Array

_NAME = "shift-share"
# Controls that take this share of the variance make a standard error a tenth too small.
_MOST_TAKEN = 0.2


class ShiftShare(Sandwich):
    """The exposure-robust covariance (Borusyak, Hull and Jaravel 2022).

    It is the sum over clusters of shocks of t_c t_c', where t_c sums g_j R_j(e) over the shocks j
    in c; see `_moments/shock_level.py`. The shocks are random, so the errors may be related in any
    way. Under "cr2" and "score" the tests are those of the shock-level data.
    """

    name = _NAME
    aliases = ("shift_share", "shiftshare")
    needs = (SharesAndShocks(),)
    forms = (UNCORRECTED, CR2, SCORE)
    takes_frequencies = False
    sources = ("borusyak2022",)
    stays = ("shocks", "shock_covariance")

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        if options.debiased or options.extra_df:
            raise ValueError(
                f'cov_type="{_NAME}" has no factor for degrees of freedom. Leave out debiased and '
                "extra_df."
            )
        super().__init__(data, replace(options, debiased=None))
        self.debiased = False
        self.shocks = ShockLevel.of(data)
        self.check_count(self.reduced_form.n_instruments)
        of_shocks = Robust if self.shocks.clusters is None else Clustered
        self.shock_covariance: Sandwich = of_shocks(
            self.shocks.reduction(self.reduced_form), options
        )
        self.shock_covariance.has_guards = False  # it has no evidence for shocks
        # Its warnings and errors speak of the shocks.
        self.shock_covariance.name = _NAME
        self.units = "shocks" if self.shocks.clusters is None else "shock clusters"
        self.shock_covariance.units = self.units
        if self.overstates_strength:
            issue(covariances.crowded_shocks(self.shocks.taken_by_controls))

    @property
    def overstates_strength(self) -> bool:
        return self.shocks.controls.shape[1] > 1 and self.shocks.taken_by_controls > _MOST_TAKEN

    @property
    def description(self) -> str:
        return f"exposure-robust, {self._independent_shocks}"

    @property
    def prose(self) -> str:
        return f"are exposure-robust, with {self._independent_shocks}"

    @property
    def _independent_shocks(self) -> str:
        shocks = f"{len(self.shocks.weights):,} shocks"
        return f"{shocks} in {self.n_clusters[0]:,} clusters" if self.n_clusters else shocks

    @property
    def n_clusters(self) -> tuple[int, ...]:
        return () if self.shocks.clusters is None else (self.shocks.clusters.count,)

    @property
    def facts(self) -> dict[str, float]:
        return {"effective_shocks": self.shocks.effective_shocks}

    def check_count(self, n_instruments: int) -> None:
        if self.n_clusters and self.n_clusters[0] <= n_instruments:
            raise TooFewGroupsError(
                f"Too few shock_clusters: with {self.n_clusters[0]} of them and "
                f"{plural(n_instruments, 'instrument')} the covariance of the scores is singular. "
                "Use more clusters than "
                "instruments."
            )

    # Conventional figures

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        """The terms are NaN for any of `instruments` that is not made of the shocks."""
        if not instruments.size:
            raise NotAvailableError(
                f'Under cov_type="{_NAME}" the errors have no covariance of their own. Use '
                'criterion="relative".'
            )
        excluded = slice(self.reduced_form.n_controls, self.reduced_form.n_exogenous)
        shocks = self.shocks.instruments @ instruments[excluded]
        outside = np.linalg.norm(np.delete(instruments, excluded, axis=0), axis=0)
        shocks[:, outside > 1e-7 * np.linalg.norm(instruments, axis=0)] = np.nan
        sums = self.shocks.sums @ residuals[excluded.start :]
        scores = self.shocks.by_cluster((sums[:, :, None] * shocks[:, None]).reshape(len(sums), -1))
        return [ScoreProducts(scores.T @ scores, squared_leverage=np.nan)]

    def definite_score_covariance(
        self, residuals: Array, instruments: Array, n_params: int | None = None
    ) -> Array:
        blocks = self.score_covariance(residuals, instruments, n_params)
        if np.isnan(blocks).any():
            raise NotAvailableError(
                f'Under cov_type="{_NAME}" only the instruments\' moments have a variance. For '
                "this test, fit under another covariance."
            )
        return blocks

    def residual_share(self) -> float:
        return 1.0

    def taken_by_controls(self) -> float:
        return 0.0

    # Tests that are robust to weak instruments

    def with_options(self, options: CovarianceOptions) -> Covariance:
        twin = copy.copy(self)
        twin.options = options
        twin.shock_covariance = cast("Sandwich", self.shock_covariance.with_options(options))
        return twin

    def _shock_targets(self, targets: Targets) -> Targets:
        """The same targets in the shock-level model, which has other controls."""
        own = self.reduced_form.n_controls
        others = self.shock_covariance.reduced_form.n_controls
        coefficients = tuple(one for one in targets if not isinstance(one, DirectEffect))
        if coefficients and self.reduced_form.restrictions(coefficients)[:, :own].any():
            raise NotAvailableError(
                f'Under cov_type="{_NAME}" a control has no shock, so it has no test and no '
                "standard error. Test it under another covariance."
            )
        return tuple(
            (0.0,) * others + one[own:] if isinstance(one, tuple) else one - own + others
            for one in coefficients
        )

    def correction_reason(self, targets: Targets) -> Reason | None:
        return Reason.SMALL_EFFECTIVE_COUNT

    def effective_count(self, targets: Targets) -> float:
        return self.shock_covariance.effective_count(self._shock_targets(targets))

    def variants(
        self, targets: Targets, form: SmallSampleCorrection
    ) -> Sequence[CalibratedMoments]:
        shock_targets = self._shock_targets(targets)
        if not form.is_correction:
            return [CalibratedMoments(self.plain_moments(targets, debias=False))]
        if len(shock_targets) < len(targets):
            raise NotAvailableError(
                f'Under cov_type="{_NAME}", sensitivity covers only small_sample="none": the '
                "variance of the corrected tests moves with the direct effect."
            )
        return self.shock_covariance.variants(shock_targets, form)

    def adequacy(self, targets: Targets, form: SmallSampleCorrection) -> Adequacy:
        if form.is_correction:
            return self.shock_covariance.adequacy(self._shock_targets(targets), form)
        size = self.sample_size_for(targets)
        k = size.n_instruments
        rate = true_size(Hotelling(max(size.effective_count, k)), k)
        heavy = self.shock_covariance.describe_leverage(self._shock_targets(targets))
        issue(small_samples.uncorrected(size, rate, self.has_correction, heavy))
        return Adequacy(
            remedy={"small_sample": AUTO} if self.has_correction else {}, true_size=rate
        )
