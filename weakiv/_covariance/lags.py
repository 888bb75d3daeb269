"""The weights of a kernel over time, and the sums of dated scores under them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from weakiv._cached import cached_property
from weakiv._covariance.small_sample.correction import CalibratedMoments, SmallSampleCorrection
from weakiv._covariance.wald_distributions import Hotelling
from weakiv._errors import check_choice, check_nonnegative
from weakiv._moments.moments import Moments
from weakiv._moments.scores import ScoreProducts, Scores
from weakiv._numerics.lags import lagged_gram
from weakiv._typing import Array

INVARIANT = "invariant"
# Each of linearmodels' names, with the end of the name of its function for the weights.
_KERNELS = {
    **dict.fromkeys(("bartlett", "newey-west"), "bartlett"),
    **dict.fromkeys(("parzen", "gallant"), "parzen"),
    **dict.fromkeys(("qs", "quadratic-spectral", "andrews"), "quadratic_spectral"),
}


def is_automatic(bandwidth: object) -> bool:
    """Whether this value of ``bandwidth`` leaves the choice to a rule."""
    return bandwidth is None or (isinstance(bandwidth, str) and bandwidth == INVARIANT)


def read_lag_options(cov_config: dict[str, Any]) -> dict[str, Any]:
    kernel = check_choice("kernel", str(cov_config.get("kernel") or "bartlett").lower(), _KERNELS)
    lags: Any = cov_config.get("bandwidth")
    if isinstance(lags, str) and lags != INVARIANT and not lags.replace(".", "", 1).isdigit():
        raise ValueError(f'bandwidth must be a number, "{INVARIANT}" or None; got {lags!r}.')
    if not is_automatic(lags):
        value = check_nonnegative("bandwidth", lags)
        if value.ndim or value == np.inf:
            raise ValueError(f"bandwidth must be one finite number, or None; got {lags!r}.")
        lags = float(value) if value % 1 else int(value)
    return {"kernel": kernel, "bandwidth": lags}


@dataclass(frozen=True)
class Lags:
    """A kernel over `length` periods, which the user calls `units`.

    `longest` is None if the user gave the bandwidth. Otherwise corrected tests may cut it to that.
    """

    kernel: str
    bandwidth: float
    length: int
    units: str
    longest: float | None = None
    stays = ()

    def __post_init__(self) -> None:
        if self.bandwidth >= self.length:
            raise ValueError(
                f"bandwidth={self.bandwidth} must be below the number of {self.units}, "
                f"{self.length}. Lower it."
            )

    @property
    def kernel_name(self) -> str:
        """Such as "Bartlett kernel"."""
        return _KERNELS[self.kernel].replace("_", " ").capitalize() + " kernel"

    @property
    def linearmodels_options(self) -> dict[str, object]:
        return {
            "kernel": self.kernel if self.bandwidth else "bartlett",
            "bandwidth": self.bandwidth,
        }

    def test_bandwidth(self, form: SmallSampleCorrection) -> float:
        if not form.is_correction or self.longest is None:
            return self.bandwidth
        # The automatic rule is noisy, and the score form over-rejects where it falls short.
        least = int(self.length**0.5 / 2) if form.imposes_null else 0
        return min(max(self.bandwidth, least), self.longest)

    @cached_property
    def weights(self) -> Array:
        """The weight of each lag, from 0."""
        return self._weights_at(self.bandwidth)

    @cached_property
    def test_weights(self) -> Array:
        """Those of the leverage-adjusted tests."""
        return self._weights_at(
            min(self.bandwidth, np.inf if self.longest is None else self.longest)
        )

    @cached_property
    def dependence(self) -> float:
        return _squared_sum(self.test_weights)

    def _weights_at(self, bandwidth: float) -> Array:
        from linearmodels.iv import covariance

        if not bandwidth:
            return np.ones(1)
        weigh = getattr(covariance, f"kernel_weight_{_KERNELS[self.kernel]}")
        return weigh(bandwidth, self.length - 1)[: self.length]

    def sum_scores(self, by_date: Scores) -> list[ScoreProducts]:
        products = lagged_gram(by_date.values, self.weights)
        return [ScoreProducts(products, float(by_date.leverages @ by_date.leverages))]

    def centred_variant(
        self,
        form: SmallSampleCorrection,
        moments: Moments,
        by_date: Scores,
        present: Array,
        factor: float,
    ) -> CalibratedMoments:
        """For scores under the null, about their mean. `present` is one at each date with data."""
        count = present.sum()
        weights = self._weights_at(self.test_bandwidth(form))
        series = by_date.values - np.outer(by_date.values.sum(axis=1) / count, present)
        room = 1 - lagged_gram(present[None], weights).item() / count**2
        reference = Hotelling(max(count / _squared_sum(weights), moments.n_instruments), factor)
        return CalibratedMoments(
            moments.with_scores(lagged_gram(series, weights) / room), reference
        )


def _squared_sum(weights: Array) -> float:
    """Over lags of both signs."""
    return float(2 * weights @ weights - 1)
