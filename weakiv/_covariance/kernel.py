"""Errors that are correlated over time (HAC)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from weakiv._covariance.base import ByPersistence, CovarianceOptions, Variant
from weakiv._covariance.corrected import ScoredSandwich
from weakiv._covariance.corrections.cr2 import serial_rows
from weakiv._covariance.corrections.persistent import (
    AutoregressiveErrors,
    lag_products,
    persistence,
)
from weakiv._covariance.needs import Need, RowOrder
from weakiv._covariance.reference import Hotelling
from weakiv._errors import NotAvailableError, check_choice, check_nonnegative
from weakiv._moments.moments import Moments, split_blocks
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import ScoreProducts, Scores
from weakiv._notes import warn
from weakiv._numerics.lags import lagged_gram
from weakiv._typing import Array

# Each of linearmodels' names, with the end of the name of its function for the weights.
_KERNELS = {
    **dict.fromkeys(("bartlett", "newey-west"), "bartlett"),
    **dict.fromkeys(("parzen", "gallant"), "parzen"),
    **dict.fromkeys(("qs", "quadratic-spectral", "andrews"), "quadratic_spectral"),
}
# Above this first autocorrelation of the instruments, "auto" allows for persistent errors.
_PERSISTENT = 0.35
_MOST_EFFECT_CELLS = 2e7
_PURPOSE = "A kernel covariance"


class Kernel(ScoredSandwich):
    """The HAC covariance: the sum over dates s and t of w_|s-t| s_s s_t' (Newey and West 1987).

    Rows are consecutive, unless the fit's grouping gives their dates.
    """

    name = "kernel"
    linearmodels_name = "kernel"
    aliases: ClassVar[tuple[str, ...]] = ("kernelcovariance",)
    option_names = ("kernel", "bandwidth")
    needs: ClassVar[tuple[Need, ...]] = (RowOrder(),)
    stays = ("_persistence",)
    corrections: ClassVar[tuple[str, ...]] = (*ScoredSandwich.corrections, "persistent")
    caveat = "Tests can reject too often if the errors have a longer memory than an AR(1)."

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        rows = data.source.local(_PURPOSE)
        super().__init__(data, options)
        self.dates = rows.groups[0].codes if rows.groups else None
        self.length = rows.groups[0].count if rows.groups else len(rows)
        self.grouping = 0 if rows.groups else None
        self._persistence: dict[Targets, float] = {}
        self.kernel = options.specific["kernel"]
        self.bandwidth = options.specific["bandwidth"]
        self.longest_automatic = np.inf
        if self.bandwidth is None:
            least = min(options.least_bandwidth, self.length - 1)
            self.bandwidth = max(self.automatic_bandwidth(), least)
            self.longest_automatic = self._limit_automatic(least)
        if self.bandwidth >= self.length:
            raise ValueError(
                f"bandwidth={self.bandwidth} must be below the number of {self.units}, "
                f"{self.length}. Lower it."
            )

    @classmethod
    def read_options(cls, cov_config: dict[str, Any]) -> dict[str, Any]:
        kernel = check_choice(
            "kernel", str(cov_config.get("kernel") or "bartlett").lower(), _KERNELS
        )
        lags = cov_config.get("bandwidth")
        if lags is not None:
            value = check_nonnegative("bandwidth", lags)
            if value.ndim or value == np.inf:
                raise ValueError(f"bandwidth must be one finite number, or None; got {lags!r}.")
            lags = float(value) if value % 1 else int(value)
        return {"kernel": kernel, "bandwidth": lags}

    @property
    def description(self) -> str:
        return f"{self.name} ({self.kernel}, bandwidth {self.bandwidth})"

    @property
    def prose(self) -> str:
        kernel = _KERNELS[self.kernel].replace("_", " ").capitalize()
        return (
            f"allow for heteroskedasticity and autocorrelation, with the {kernel} kernel and a "
            f"bandwidth of {self.bandwidth}"
        )

    @property
    def scarcity(self) -> str:
        if not self.bandwidth:
            return super().scarcity
        return "too few periods for the bandwidth and the instruments' leverage"

    def linearmodels_options(self) -> dict[str, object]:
        kernel = self.kernel if self.bandwidth else "bartlett"
        kernel_options = {"kernel": kernel, "bandwidth": self.bandwidth}
        return super().linearmodels_options() | kernel_options

    @cached_property
    def weights(self) -> Array:
        return self._weights_at(self.bandwidth)

    def _weights_at(self, bandwidth: float | None) -> Array:
        """The weight of each lag, from 0."""
        from linearmodels.iv import covariance

        if not bandwidth:
            return np.ones(1)
        weigh = getattr(covariance, f"kernel_weight_{_KERNELS[self.kernel]}")
        return weigh(bandwidth, self.length - 1)[: self.length]

    def _limit_automatic(self, least: int) -> float:
        """The longest automatic bandwidth that leaves a corrected test degrees of freedom."""
        if self.bandwidth is not None and self.bandwidth > max(self.length / 4, least):
            warn(
                "long-bandwidth",
                f"The automatic bandwidth is {self.bandwidth} for {self.length} periods, so "
                "standard errors are unreliable, and probably too small.",
                "Set bandwidth= to the number of lags over which the errors are correlated.",
            )
        return max(self.length // (3 * self.reduced_form.n_instruments), least)

    def test_bandwidth(self, correction: str) -> float | None:
        if correction == "none" or self.options.specific["bandwidth"] is not None:
            return self.bandwidth
        # The automatic rule is noisy, and the score form over-rejects where it falls short.
        least = int(self.length**0.5 / 2) if correction == "score" else 0
        return min(max(self.bandwidth or 0, least), self.longest_automatic)

    @cached_property
    def test_weights(self) -> Array:
        """The lag weights of the leverage-adjusted tests."""
        return self._weights_at(self.test_bandwidth("cr2"))

    def settings(self, correction: str) -> str:
        bandwidth = self.test_bandwidth(correction)
        return "" if bandwidth == self.bandwidth else f"a bandwidth of {bandwidth}"

    def dependence(self) -> float:
        return self._dependence

    @cached_property
    def _dependence(self) -> float:
        return _squared_sum(self.test_weights)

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

    def present(self) -> Array:
        """One at each date that has data."""
        return self.on_calendar(np.ones(self.reduced_form.nobs))

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        scores = self.by_date(residuals, instruments)
        products = lagged_gram(scores.values, self.weights)
        return [ScoreProducts(products, float(scores.leverages @ scores.leverages))]

    def adjust(self, instruments: Array) -> tuple[Array, float]:
        values = self.on_calendar(self.data.columns(_PURPOSE, self.reduced_form.axes(0)))
        return serial_rows(values, instruments, self.test_weights)

    def adjusted_variants(self, moments: Moments, instruments: Array) -> Sequence[Variant]:
        products, nu = self.adjust_with_effects(
            self.grouping,
            instruments,
            lambda effects: effects.adjust_serial(instruments, self.test_weights),
            partial(self.adjust, instruments[: self.reduced_form.n_exogenous]),
        )
        return [Variant(self.adjusted(moments, products), Hotelling(nu))]

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[Variant]:
        series = self.by_date(basis, instruments).values
        present = self.present()
        k = moments.n_instruments
        count = present.sum()
        weights = self._weights_at(self.test_bandwidth("score"))
        series = series - np.outer(series.sum(axis=1) / count, present)
        room = 1 - lagged_gram(present[None], weights).item() / count**2
        scores = split_blocks(lagged_gram(series, weights) / room, basis.shape[1])
        reference = Hotelling(
            max(count / _squared_sum(weights), k), self.score_factor(self.grouping, instruments)
        )
        return [Variant(replace(moments, scores=scores), reference)]

    # Persistent errors

    def instrument_persistence(self, targets: Targets) -> float:
        if targets not in self._persistence:
            series = self.data.columns(_PURPOSE, self.reduced_form.instruments(targets))
            self._persistence[targets] = persistence(self.on_calendar(series))
        return self._persistence[targets]

    def small_sample(self, targets: Targets) -> str:
        offered = self.options.small_sample == "auto" and "persistent" in self.corrections
        if offered and self.instrument_persistence(targets) > _PERSISTENT and self._effects_fit:
            return "persistent"
        return super().small_sample(targets)

    def reason(self, targets: Targets) -> str:
        if self.small_sample(targets) != "persistent":
            return super().reason(targets)
        autocorrelation = self.instrument_persistence(targets)
        return f"as the instruments persist (autocorrelation {autocorrelation:.2f})"

    def caution(self, targets: Targets, correction: str) -> None:
        super().caution(targets, correction)
        unmet = (
            correction != "persistent"
            and self.options.small_sample == "auto"
            and not self._effects_fit
        )
        if (
            unmet
            and "persistent" in self.corrections
            and self.instrument_persistence(targets) > _PERSISTENT
        ):
            warn(
                "persistent-uncorrected",
                "The instruments persist, so the test rejects too often if the errors do too.",
                "Absorb fewer levels, which allows the correction for that.",
            )

    @property
    def _effects_fit(self) -> bool:
        """Whether the absorbed effects can be held as dummies."""
        return (
            self.reduced_form.absorbed_df * self.length * self.reduced_form.n_instruments
            <= _MOST_EFFECT_CELLS
        )

    def variants(self, targets: Targets, correction: str) -> Sequence[Variant]:
        if correction != "persistent":
            return super().variants(targets, correction)
        if not self._effects_fit:
            raise NotAvailableError(
                'small_sample="persistent" holds absorbed effects as dummies, and there are too '
                'many. Absorb fewer levels, or use small_sample="cr2".'
            )
        transform = self.data.transform(self.reduced_form.axes(0))
        if self.data.absorption is not None:
            transform = transform.after_effects(self.crossing[self.grouping].projection.all_dense())
        values = self.on_calendar(transform.whole(self.data.source.local(_PURPOSE)))
        moments = self.reduced_form.moments(targets)
        basis, residuals = np.split(values, [-len(moments.residual)])
        errors = AutoregressiveErrors(basis, self.present(), self.test_weights)

        def in_basis(instruments: Array) -> Array:
            size = self.reduced_form.n_exogenous
            return np.pad(instruments[:size], [(len(basis) - size, 0), (0, 0)])

        instruments = in_basis(self.reduced_form.instruments(targets))
        scores = (residuals[:, None] * errors.adjusted(instruments)).reshape(-1, self.length)
        moments = self._checked(self.adjusted(moments, lagged_gram(scores, self.test_weights)))
        self._warn_of_collapse(targets)
        table = errors.table(instruments)
        left = self.directions_left(targets)
        narrower = table if left is None else errors.table(in_basis(left))
        variants = [
            Variant(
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
        )
        return [replace(variants[0], by_persistence=family)]


def _squared_sum(weights: Array) -> float:
    """Over lags of both signs."""
    return float(2 * weights @ weights - 1)
