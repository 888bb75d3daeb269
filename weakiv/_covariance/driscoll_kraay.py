"""Errors of a panel that are correlated across units and over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakiv._covariance.base import STATA, CovarianceOptions
from weakiv._covariance.corrections import (
    CR2,
    SCORE,
    adjust_with_effects,
    score_factor,
)
from weakiv._covariance.groups import Groups
from weakiv._covariance.lags import Lags, is_automatic, read_lag_options
from weakiv._covariance.needs import PanelDates
from weakiv._covariance.sandwich import Sandwich
from weakiv._covariance.small_sample.absorbed import Adjustment
from weakiv._covariance.small_sample.correction import UNCORRECTED, CalibratedMoments
from weakiv._covariance.small_sample.cr2 import serial_groups
from weakiv._covariance.wald_distributions import Hotelling
from weakiv._errors import TooFewGroupsError
from weakiv._moments.leverage import AdjustedGroups
from weakiv._moments.moments import Moments
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import ScoreProducts
from weakiv._typing import Array


class DriscollKraay(Sandwich):
    """The kernel covariance of the scores' sums by date."""

    name = "driscoll-kraay"
    aliases = ("driscoll_kraay", "dkraay", "dk")
    needs = (PanelDates(),)
    option_names = ("kernel", "bandwidth")
    forms = (UNCORRECTED, CR2, SCORE)
    has_weakness_intervals = True
    linearmodels_name = "kernel"
    sources = ("driscoll1998",)
    units = "dates"
    n_nesting = 1
    matches_linearmodels = False
    read_options = staticmethod(read_lag_options)
    lags: Lags

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        dates = data.source.require_in_memory("The Driscoll-Kraay covariance").groups[0]
        super().__init__(data, options)
        self.groups = Groups(data)
        counts = self.nesting.live[0] if self.nesting.live else np.bincount(dates.codes)
        self.present = 1.0 * (counts > 0)
        self.n_dates = self.present.sum()
        bandwidth = options.specific["bandwidth"]
        if is_automatic(bandwidth):  # this rule depends on no variable's units
            # Longer than the usual 4 (T / 100)^(2/9), with which persistent series over-reject.
            bandwidth = min(
                max(int(1.3 * dates.count**0.5), options.least_bandwidth), dates.count - 1
            )
        self.bandwidth = bandwidth
        self.lags = Lags(options.specific["kernel"], bandwidth, dates.count, self.units)

    @property
    def description(self) -> str:
        return f"Driscoll-Kraay, {self.lags.kernel_name}"

    @property
    def prose(self) -> str:
        kernel = self.lags.kernel_name
        return f"are robust to correlation across units and over time, with the {kernel}"

    def linearmodels_options(self) -> dict[str, object]:
        return super().linearmodels_options() | self.lags.linearmodels_options

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        return self.lags.sum_scores(self.groups.sums(residuals, instruments, [0])[0])

    def check_count(self, n_instruments: int) -> None:
        if self.n_dates <= n_instruments:
            raise TooFewGroupsError(
                f"Too few dates: {self.n_dates:.0f} for {n_instruments} instruments (a "
                'tested control counts as one). Use cov_type="clustered", by unit.'
            )

    def term_weights(self, n_params: int | None) -> list[float]:
        if n_params is None or self.debiased != STATA:
            return [self.factor(n_params)]
        count = self.n_dates
        return [self.factor(n_params) * (1 - 1 / self.data.n_nonsingleton) * count / (count - 1)]

    def t_df(self, n_params: int) -> float:
        return self.n_dates - 1 if self.debiased == STATA else super().t_df(n_params)

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        by_date = self.groups.sums(basis, instruments, [0])[0]
        factor = score_factor(self, 0, instruments)
        return [self.lags.centred_variant(SCORE, moments, by_date, self.present, factor)]

    def adjusted_variants(
        self, moments: Moments, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        products, nu = adjust_with_effects(
            self,
            0,
            instruments,
            lambda effects: effects.adjust_serial(instruments, self.lags.weights),
            lambda: self._adjust(instruments[: self.reduced_form.n_exogenous]),
        )
        return [CalibratedMoments(moments.with_scores(products), Hotelling(nu))]

    def _adjust(self, instruments: Array) -> Adjustment:
        parts: list[Array] = []
        for dates, batch in self.groups.adjusted(0, instruments):
            pieces = batch.gram, batch.overlap, batch.scores
            parts = parts or [np.zeros((self.lags.length, *piece.shape[1:])) for piece in pieces]
            for part, piece in zip(parts, pieces, strict=True):
                part[dates] = piece
        gram, overlap, scores = parts
        return serial_groups(
            AdjustedGroups(gram=gram, overlap=overlap, scores=scores), self.lags.weights
        )
