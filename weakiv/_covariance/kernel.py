"""Errors that are correlated over time (HAC)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from weakiv._caveats import covariances, small_samples
from weakiv._caveats.record import issue
from weakiv._covariance.base import AUTO, CovarianceOptions
from weakiv._covariance.corrections import (
    CR2,
    SCORE,
    SandwichCorrection,
    adjust_with_effects,
    score_factor,
)
from weakiv._covariance.lags import Lags, is_automatic, read_lag_options
from weakiv._covariance.needs import RowOrder
from weakiv._covariance.sandwich import Sandwich
from weakiv._covariance.small_sample.absorbed import Adjustment
from weakiv._covariance.small_sample.correction import (
    UNCORRECTED,
    Adequacy,
    ByPersistence,
    CalibratedMoments,
    Reason,
    SmallSampleCorrection,
)
from weakiv._covariance.small_sample.cr2 import serial_rows
from weakiv._covariance.small_sample.persistent import (
    AutoregressiveErrors,
    lag_products,
    persistence,
)
from weakiv._covariance.wald_distributions import Hotelling
from weakiv._cutoffs import CR2_KERNEL_EFFECTS_CELLS
from weakiv._errors import NotAvailableError
from weakiv._limits import check_memory
from weakiv._moments.moments import Moments
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import ScoreProducts, Scores
from weakiv._numerics.lags import lagged_gram
from weakiv._typing import Array

# Above this first autocorrelation of the instruments, "auto" allows for persistent errors.
_PERSISTENT = 0.35
_MOST_SERIES_CELLS = 1e8
_PURPOSE = "A HAC covariance"


class Persistent(SandwichCorrection):
    """The leverage-adjusted form, for errors that may be autoregressive."""

    name = "persistent"
    label = "AR(1)-based CR2"
    prose = "a CR2 small-sample correction that allows for autoregressive errors"
    sources = ("bell2002", "imbens2016")
    allows_conditional = True

    def reason(self, covariance: Kernel, targets: Targets) -> Reason | None:
        is_persistent = covariance.instrument_persistence(targets) > _PERSISTENT
        return (
            Reason.PERSISTENT_INSTRUMENTS
            if is_persistent and covariance.allows_persistent
            else None
        )

    def variants(self, covariance: Kernel, targets: Targets) -> Sequence[CalibratedMoments]:
        if not covariance.allows_persistent:
            raise NotAvailableError(
                'small_sample="persistent" holds a series for each pair of an instrument and a '
                "column or absorbed level, and there are too many. Use fewer, or "
                'small_sample="cr2".'
            )
        check_memory(
            32.0 * covariance.n_series_cells, 'small_sample="persistent"', 'Use small_sample="cr2".'
        )
        transform = covariance.data.transform(covariance.reduced_form.axes(0))
        if covariance.data.absorption is not None:
            transform = transform.after_effects(
                covariance.effects.crossing[covariance.grouping].projection.all_dense()
            )
        values = covariance.on_calendar(
            transform.whole(covariance.data.source.require_in_memory(_PURPOSE))
        )
        moments = covariance.reduced_form.moments(targets)
        basis, residuals = np.split(values, [-len(moments.residual)])
        errors = AutoregressiveErrors(basis, covariance.present, covariance.lags.test_weights)

        def in_basis(instruments: Array) -> Array:
            size = covariance.reduced_form.n_exogenous
            return np.pad(instruments[:size], [(len(basis) - size, 0), (0, 0)])

        instruments = in_basis(covariance.reduced_form.instruments(targets))
        scores = (residuals[:, None] * errors.adjusted(instruments)).reshape(
            -1, covariance.lags.length
        )
        moments = covariance.checked(
            moments.with_scores(lagged_gram(scores, covariance.lags.test_weights))
        )
        covariance.warn_of_collapse(targets)
        table = errors.table(instruments)
        left = covariance.directions_left(targets)
        narrower = table if left is None else errors.table(in_basis(left))
        variants = [
            CalibratedMoments(
                replace(moments, fitted=mix @ moments.fitted),
                Hotelling(nu),
                subvector_reference=Hotelling(min(nu, nu_left)),
            )
            for mix, nu, nu_left in zip(table.mixes, table.degrees, narrower.degrees, strict=True)
        ]
        family = ByPersistence(
            variants=variants,
            autocorrelations=table.autocorrelations,
            lag_products=lag_products(residuals),
            mixes=table.mixes,
        )
        return [replace(variants[0], by_persistence=family)]


class Kernel(Sandwich):
    """The HAC covariance: the sum over dates s and t of w_|s-t| s_s s_t' (Newey and West 1987).

    Rows are consecutive, unless the fit's grouping gives their dates.
    """

    name = linearmodels_name = "kernel"
    aliases = ("kernelcovariance",)
    option_names = ("kernel", "bandwidth")
    needs = (RowOrder(),)
    forms = (UNCORRECTED, CR2, SCORE, Persistent())
    has_weakness_intervals = True
    stays = ("_persistence",)
    read_options = staticmethod(read_lag_options)
    lags: Lags

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        rows = data.source.require_in_memory(_PURPOSE)
        super().__init__(data, options)
        self.dates = rows.groups[0].codes if rows.groups else None
        self.length = rows.groups[0].count if rows.groups else len(rows)
        self.grouping = 0 if rows.groups else None
        self._persistence: dict[Targets, float] = {}
        self.kernel = options.specific["kernel"]
        bandwidth = options.specific["bandwidth"]
        longest = None
        if is_automatic(bandwidth):
            rule = self.automatic_bandwidth if bandwidth is None else self.invariant_bandwidth
            least = min(options.least_bandwidth, self.length - 1)
            bandwidth = max(rule(), least)
            # A longer one would leave a corrected test no degrees of freedom.
            longest = max(self.length // (3 * self.reduced_form.n_instruments), least)
            if bandwidth > max(self.length / 4, least):
                issue(covariances.long_bandwidth(bandwidth, self.length))
        self.bandwidth = bandwidth
        self.lags = Lags(self.kernel, bandwidth, self.length, "periods", longest)

    @property
    def description(self) -> str:
        return f"HAC, {self.lags.kernel_name}"

    @property
    def prose(self) -> str:
        kind = "are robust to heteroskedasticity and autocorrelation (HAC)"
        return f"{kind}, with the {self.lags.kernel_name}"

    def linearmodels_options(self) -> dict[str, object]:
        return super().linearmodels_options() | self.lags.linearmodels_options

    def automatic_bandwidth(self) -> int:
        """linearmodels' rule, on the sum of the TSLS scores of all regressors but a constant."""
        from linearmodels.iv.covariance import kernel_optimal_bandwidth

        tsls = self.data.tsls
        size = self.reduced_form.n_exogenous
        fitted = self.reduced_form.axes(0, size) @ tsls.basis
        values = self.data.columns(_PURPOSE, fitted, tsls.residual[:, None])
        chosen = np.ones(tsls.params.size)
        nobs = values.shape[1]
        if chosen.size > 1 and np.square(values[:-1].sum(axis=1)).sum() > (1 - 1e-9) * nobs:
            # Where dummies hold the constant, the column that varies least stands for it.
            columns = tsls.triangle.T @ values[:-1]
            variances = columns.var(axis=1)
            peaks = np.abs(columns).max(axis=1)
            ratios = np.where(variances > 1e-18 * peaks**2, variances / peaks, 0.0)
            chosen[np.argmax(ratios <= ratios.min() * (1 + 1e-9))] = 0.0
        series = (tsls.triangle @ chosen) @ values[:-1] * values[-1]
        return int(kernel_optimal_bandwidth(self.on_calendar(series), self.kernel))

    def invariant_bandwidth(self) -> int:
        """The largest of Newey and West's (1994) bandwidths for the series x_jt u_t.

        x_j is the fitted endogenous regressor j net of the controls, and u the TSLS residual. So no
        variable's units, sign or origin matter.
        """
        from linearmodels.iv.covariance import kernel_optimal_bandwidth

        reduced_form = self.reduced_form
        moments = reduced_form.moments(reduced_form.endog_positions)
        fitted = reduced_form.instruments() @ moments.fitted[:, :-1]
        *regressors, residual = self.data.columns(
            _PURPOSE, fitted, self.data.tsls.residual[:, None]
        )
        scores = (self.on_calendar(regressor * residual) for regressor in regressors)
        return int(max(kernel_optimal_bandwidth(series, self.kernel) for series in scores))

    def on_calendar(self, values: Array) -> Array:
        """`values` along the last axis, with zeros at the dates that have no row."""
        if self.dates is None:
            return values
        dated = np.zeros((*values.shape[:-1], self.length))
        dated[..., self.dates] = values
        return dated

    def by_date(self, residuals: Array, instruments: Array) -> Scores:
        """The scores of each date."""
        scores = self.data.row_scores(_PURPOSE, residuals, instruments)
        return Scores(self.on_calendar(scores.values), self.on_calendar(scores.leverages))

    @property
    def present(self) -> Array:
        """One at each date that has data."""
        return self.on_calendar(np.ones(self.reduced_form.nobs))

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        return self.lags.sum_scores(self.by_date(residuals, instruments))

    def adjusted_variants(
        self, moments: Moments, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        weights = self.lags.test_weights

        def without_effects() -> Adjustment:
            values = self.on_calendar(self.data.columns(_PURPOSE, self.reduced_form.axes(0)))
            return serial_rows(values, instruments[: self.reduced_form.n_exogenous], weights)

        products, nu = adjust_with_effects(
            self,
            self.grouping,
            instruments,
            lambda effects: effects.adjust_serial(instruments, weights),
            without_effects,
        )
        return [CalibratedMoments(moments.with_scores(products), Hotelling(nu))]

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        by_date = self.by_date(basis, instruments)
        factor = score_factor(self, self.grouping, instruments)
        return [self.lags.centred_variant(SCORE, moments, by_date, self.present, factor)]

    # Persistent errors

    def instrument_persistence(self, targets: Targets) -> float:
        if targets not in self._persistence:
            series = self.data.columns(_PURPOSE, self.reduced_form.instruments(targets))
            self._persistence[targets] = persistence(self.on_calendar(series))
        return self._persistence[targets]

    def adequacy(self, targets: Targets, form: SmallSampleCorrection) -> Adequacy:
        adequacy = super().adequacy(targets, form)
        is_too_large = not self.options.published_only and not self.allows_persistent
        is_barred = self.options.small_sample == AUTO and (
            is_too_large or self.options.published_only
        )
        if is_barred and self.instrument_persistence(targets) > _PERSISTENT:
            issue(small_samples.persistence_uncorrected(is_too_large))
        return adequacy

    @property
    def n_series_cells(self) -> int:
        return self.reduced_form.n_exogenous * self.reduced_form.n_instruments * self.length

    @property
    def allows_persistent(self) -> bool:
        """Whether the series of that form can be held, with the absorbed effects as dummies."""
        of_effects = self.reduced_form.absorbed_df * self.reduced_form.n_instruments * self.length
        return of_effects <= CR2_KERNEL_EFFECTS_CELLS and self.n_series_cells <= _MOST_SERIES_CELLS
