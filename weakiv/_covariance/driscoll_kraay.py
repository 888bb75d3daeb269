"""Errors of a panel that are correlated across units and over time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from weakiv._covariance.base import STATA
from weakiv._covariance.corrected import ScoredSandwich
from weakiv._covariance.corrections.cr2 import serial_groups
from weakiv._covariance.groups import Groups
from weakiv._covariance.kernel import Kernel
from weakiv._covariance.needs import PanelDates
from weakiv._errors import TooFewGroupsError
from weakiv._moments.leverage import AdjustedGroups
from weakiv._moments.scores import Scores
from weakiv._typing import Array


class DriscollKraay(Kernel):
    """The kernel covariance of the scores' sums by date."""

    name = "driscoll-kraay"
    aliases = ("driscoll_kraay", "dkraay", "dk")
    needs = (PanelDates(),)
    corrections = ScoredSandwich.corrections
    caveat = "Tests reject too often if both instrument and error persist beyond the bandwidth."
    sources = ("driscoll1998",)
    units = "dates"
    n_nesting = 1
    matches_linearmodels = False

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.data)

    @property
    def prose(self) -> str:
        return f"{super().prose}, and for correlation across units"

    def automatic_bandwidth(self) -> int:
        """Longer than the usual 4 (T / 100)^(2/9), with which persistent series over-reject."""
        return min(int(1.3 * self.length**0.5), self.length - 1)

    def _limit_automatic(self, least: int) -> float:
        """This rule depends on the number of dates alone, so it cannot run away."""
        return np.inf

    def by_date(self, residuals: Array, instruments: Array) -> Scores:
        return self.groups.sums(residuals, instruments, [0])[0]

    def present(self) -> Array:
        return self._present

    @cached_property
    def _present(self) -> Array:
        if self.nesting.live:
            return self.nesting.live[0] * 1.0
        dates = self.data.source.local("Driscoll-Kraay errors").groups[0].codes
        return 1.0 * (np.bincount(dates, minlength=self.length) > 0)

    @cached_property
    def n_dates(self) -> float:
        return self.present().sum()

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
        return [self.factor(n_params) * (1 - 1 / self.data.n_live) * count / (count - 1)]

    def t_df(self, n_params: int) -> float:
        return self.n_dates - 1 if self.debiased == STATA else super().t_df(n_params)

    def adjust(self, instruments: Array) -> tuple[Array, float]:
        parts: list[Array] = []
        for dates, batch in self.groups.adjusted(0, instruments):
            pieces = batch.gram, batch.overlap, batch.scores
            parts = parts or [np.zeros((self.length, *piece.shape[1:])) for piece in pieces]
            for part, piece in zip(parts, pieces, strict=True):
                part[dates] = piece
        gram, overlap, scores = parts
        return serial_groups(
            AdjustedGroups(gram=gram, overlap=overlap, scores=scores), self.weights
        )
