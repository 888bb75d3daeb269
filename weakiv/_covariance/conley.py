"""Errors that are correlated in space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from weakiv._cached import cached_property
from weakiv._caveats import covariances, small_samples
from weakiv._caveats.record import issue
from weakiv._caveats.words import plural
from weakiv._covariance.base import AUTO, NOTICEABLE_SHARE, CovarianceOptions
from weakiv._covariance.corrections import (
    CR2,
)
from weakiv._covariance.definite import supports_tests
from weakiv._covariance.needs import NumericColumns, PanelCells
from weakiv._covariance.sandwich import Sandwich
from weakiv._covariance.small_sample.correction import (
    UNCORRECTED,
    Adequacy,
    CalibratedMoments,
    Reason,
    SmallSampleCorrection,
)
from weakiv._covariance.small_sample.cr2 import SingularBiasError
from weakiv._covariance.small_sample.spatial import SpatialAdjustment, adjust_spatial
from weakiv._covariance.wald_distributions import Hotelling
from weakiv._errors import NotAvailableError, check_choice, check_count
from weakiv._moments.effects.absorption import Absorption, Nesting
from weakiv._moments.moments import Moments
from weakiv._moments.neighbours import Neighbours, PanelLags, Smoothing, places_of
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import ScoreProducts
from weakiv._typing import Array

_PURPOSE = "A Conley covariance"
_SHORTER = "Use a shorter cutoff"
_LATITUDE = ("latitude", "lat", "y", "ycoord", "northing")
_LONGITUDE = ("longitude", "lon", "long", "lng", "x", "xcoord", "easting")


class Conley(Sandwich):
    """Conley's (1999) covariance: the sum over rows i and j of K_ij s_i s_j'.

    K_ij falls to zero at `cutoff` kilometres. The corrected test takes the larger p-value of the
    uniform and the spherical kernel, since Bartlett's discards too much of the correlation.
    """

    name = "conley"
    aliases = ("spatial",)
    option_names = ("cutoff", "kernel", "bandwidth")
    needs = (
        NumericColumns("coordinates", count=2, complete=True, usual_names=(_LATITUDE, _LONGITUDE)),
        PanelCells("bandwidth"),
    )
    forms = (UNCORRECTED, CR2)
    has_weakness_intervals = True
    takes_frequencies = False
    ignores_dates = True
    sources = ("conley1999",)
    units = "areas"
    stays = ("_adjustments",)
    leverage_units = "observations"
    indefinite_remedy = f'{_SHORTER}, or kernel="bartlett".'

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        super().__init__(data, options)
        numbers = data.source.require_in_memory(_PURPOSE).numbers
        _check_coordinates(numbers["coordinates"])
        self.cutoff: float = options.specific["cutoff"]
        self.kernel: str = options.specific["kernel"]
        self.bandwidth = lag_count = options.specific["bandwidth"]
        lags = None
        if lag_count is not None:
            units, periods = numbers["panel"].T
            lags = PanelLags(units=units, periods=periods, bandwidth=lag_count)
        self.neighbours = Neighbours(numbers["coordinates"], self.cutoff, lags=lags)
        self._n_pairs = self.neighbours.n_pairs
        self._adjustments: dict[bytes, list[SpatialAdjustment]] = {}
        if (gap := self.neighbours.least_gap()) > self.cutoff:
            issue(covariances.short_cutoff(self.cutoff, gap))

    def find_nesting(self, absorption: Absorption) -> Nesting:
        """All rows of one place are linked, as in a cluster, unless a bandwidth parts the dates."""
        if self.options.specific["bandwidth"] is not None:
            return super().find_nesting(absorption)
        rows = self.data.source.require_in_memory(_PURPOSE)
        return absorption.nesting(
            replace(rows, groups=(places_of(rows.numbers["coordinates"]),)), 1
        )

    @staticmethod
    def read_options(cov_config: dict[str, Any]) -> dict[str, Any]:
        cutoff = cov_config.get("cutoff")
        if (
            isinstance(cutoff, bool)
            or not isinstance(cutoff, Real)
            or not 0 < float(cutoff) < np.inf
        ):
            raise ValueError(
                'cov_type="conley" needs cutoff=, the positive number of kilometres beyond which '
                f"errors are uncorrelated; got {cutoff!r}."
            )
        kernel = str(cov_config.get("kernel") or "uniform").lower()
        lags = cov_config.get("bandwidth")
        return {
            "cutoff": float(cutoff),
            "kernel": check_choice("kernel", kernel, ("uniform", "bartlett")),
            "bandwidth": None if lags is None else check_count("bandwidth", lags, least=0),
        }

    @property
    def description(self) -> str:
        lags = f", {plural(int(self.bandwidth), 'lag')}" if self.bandwidth else ""
        return f"Conley, {self.cutoff:,g} km, {self._kernel_name} kernel{lags}"

    @property
    def prose(self) -> str:
        text = f"are robust to spatial correlation up to {self.cutoff:,g} km"
        if self.bandwidth:
            text += f" and to serial correlation up to {plural(int(self.bandwidth), 'period')}"
        return f"{text}, with the {self._kernel_name} kernel"

    @property
    def _kernel_name(self) -> str:
        return "Bartlett" if self.kernel == "bartlett" else self.kernel

    @property
    def facts(self) -> dict[str, float]:
        return {"cutoff": self.cutoff}

    @property
    def n_links(self) -> int:
        return self._n_pairs

    def linked_squares(self, instruments: Array, dates: Array) -> float:
        same_date = self.neighbours.within(dates)
        sums = same_date.by_site(instruments)
        linked = np.vdot(sums, same_date.smooth([Smoothing(sums, "uniform")])[0])
        return max(float(linked), super().linked_squares(instruments, dates))

    # Conventional figures

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        by_row = self.data.row_scores(_PURPOSE, residuals, instruments)
        scores = self.neighbours.by_site(by_row.values.T)
        leverages = self.neighbours.by_site(by_row.leverages)
        smoothed, nearby = self.neighbours.smooth(
            [Smoothing(scores, self.kernel), Smoothing(leverages, "uniform")]
        )
        products = scores.T @ smoothed
        return [ScoreProducts((products + products.T) / 2, float(leverages @ nearby))]

    def singular_error(self) -> NotAvailableError:
        return NotAvailableError(
            f"At cutoff={self.cutoff:g} the Conley covariance of the scores is not positive "
            f"definite, so what rests on it does not exist. {_SHORTER}."
        )

    def residual_share(self) -> float:
        if self.data.absorption is None:
            return 1.0
        share = self._adjusted(self.reduced_form.instruments())[-1].effects_share
        return 1 - share if share > NOTICEABLE_SHARE else 1.0

    # Tests that are robust to weak instruments

    def _adjusted(self, instruments: Array) -> list[SpatialAdjustment]:
        key = instruments.tobytes()
        if key not in self._adjustments:
            try:
                self._adjustments[key] = adjust_spatial(self.data, self.neighbours, instruments)
            except SingularBiasError:
                raise self.singular_error() from None
        return self._adjustments[key]

    def adjusted_variants(
        self, moments: Moments, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        spherical, uniform = (
            CalibratedMoments(moments.with_scores(one.products), Hotelling(one.nu))
            for one in self._adjusted(instruments)
        )
        if not supports_tests(uniform.moments.blocks, moments.dof):
            issue(covariances.indefinite_spatial(self.cutoff))
        return [spherical, replace(uniform, may_be_indefinite=True, can_be_skipped=False)]

    def asymptotic_variants(self, targets: Targets) -> Sequence[CalibratedMoments]:
        if self._is_definite(targets):
            return super().asymptotic_variants(targets)
        moments = self.unchecked_moments(targets, debias=self.options.debiased is not None)
        refusal = (
            f"At cutoff={self.cutoff:g} the Conley covariance is indefinite at some values, where "
            f'the asymptotic test does not exist. {_SHORTER}, or small_sample="auto".'
        )
        return [
            CalibratedMoments(
                moments, may_be_indefinite=True, can_be_skipped=False, refusal=refusal
            )
        ]

    def _is_definite(self, targets: Targets) -> bool:
        moments = self.unchecked_moments(targets, debias=False)
        return supports_tests(moments.blocks, moments.dof)

    @cached_property
    def is_crowded(self) -> bool:
        """A column or level that is smooth in space takes as much as a whole area holds."""
        if self.n_columns() > NOTICEABLE_SHARE * self.data.n_nonsingleton:
            return True
        if self.n_columns() <= NOTICEABLE_SHARE * self.count_for(self.reduced_form.instruments()):
            return False
        return self._adjusted(self.reduced_form.instruments())[-1].whole_share > NOTICEABLE_SHARE

    def correction_reason(self, targets: Targets) -> Reason | None:
        if self.kernel != "uniform":
            return Reason.BARTLETT_KERNEL
        if reason := super().correction_reason(targets):
            return reason
        return None if self._is_definite(targets) else Reason.INDEFINITE_COVARIANCE

    def settings(self, form: SmallSampleCorrection) -> str:
        return "the uniform kernel" if form.is_correction and self.kernel != "uniform" else ""

    def asymptotic_adequacy(self, targets: Targets) -> Adequacy:
        is_indefinite = not self._is_definite(targets)
        is_faulty = is_indefinite or self.kernel == "bartlett"
        if is_faulty:
            issue(small_samples.conley_uncorrected(is_indefinite, self.has_correction))
        adequacy = super().asymptotic_adequacy(targets)
        if is_faulty and self.has_correction:
            return replace(adequacy, remedy={"small_sample": AUTO})
        return adequacy


def _check_coordinates(coordinates: Array) -> None:
    latitude, longitude = coordinates.T
    if np.abs(latitude).max() > 90:
        raise ValueError(
            f"coordinates has a latitude of {latitude[np.abs(latitude).argmax()]:g}. Give latitude "
            "first and longitude second, both in degrees."
        )
    if longitude.min() < -180 or longitude.max() > 360:
        raise ValueError(
            f"coordinates has longitudes from {longitude.min():g} to {longitude.max():g}. Give "
            "them in degrees, between -180 and 360."
        )
