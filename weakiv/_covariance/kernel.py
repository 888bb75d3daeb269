"""Errors that are correlated over time (HAC)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from weakiv._covariance.robust import Robust
from weakiv._errors import check_choice, check_nonnegative
from weakiv._reduced.reduction import Reduction
from weakiv._reduced.scores import Scores, kernel_sum
from weakiv._typing import Array


class Kernel(Robust):
    name = "kernel"
    aliases, options = ("kernelcovariance",), ("kernel", "bandwidth")

    def __init__(
        self,
        data: Reduction,
        debiased: bool,
        clusters: Sequence[Array],
        kernel: str,
        bandwidth: float | None,
        least: int = 0,
    ):
        self.kernel, self.bandwidth, self.least = kernel, bandwidth, least
        super().__init__(data, debiased)

    @classmethod
    def read_options(cls, given: dict[str, Any]) -> dict[str, Any]:
        from linearmodels.iv.covariance import KERNEL_LOOKUP

        kernel, lags = str(given.get("kernel") or "bartlett").lower(), given.get("bandwidth")
        check_choice("kernel", kernel, KERNEL_LOOKUP)
        return {
            "kernel": kernel,
            "bandwidth": None if lags is None else _check_bandwidth(lags, kernel),
        }

    @property
    def description(self) -> str:
        return f"kernel ({self.kernel}, bandwidth {self.bandwidth})"

    def linearmodels_options(self) -> dict[str, Any]:
        kernel = self.kernel if self.bandwidth else "bartlett"
        return super().linearmodels_options() | {"kernel": kernel, "bandwidth": self.bandwidth}

    def total(self, scores: Scores) -> Array:
        if self.bandwidth is None:
            self.bandwidth = max(self._automatic_bandwidth(scores), self.least)
        return kernel_sum(scores, self._lag_weights(len(scores.rows)))

    def _automatic_bandwidth(self, scores: Scores) -> int:
        """linearmodels' rule, on the sum of the TSLS scores of all regressors but the constant."""
        from linearmodels.iv.covariance import kernel_optimal_bandwidth

        weights = np.ones(scores.tsls.params.size)
        controls = scores.rows.parts[0]
        if len(controls) > scores.form.nobs:
            controls = controls[controls.any(axis=1)]
        kept = self.data.kept_columns[: controls.shape[1]]
        if kept.any() and scores.rows.root_weights is None:
            weights[: kept.sum()] = np.ptp(controls, axis=0)[kept] > 0
        series = scores.weighted_tsls_scores(weights)
        return int(kernel_optimal_bandwidth(series, self.kernel))

    def _lag_weights(self, nobs: int) -> Array:
        from linearmodels.iv.covariance import KERNEL_LOOKUP

        if not self.bandwidth:
            return np.ones(1)
        if self.bandwidth >= nobs:
            raise ValueError(
                f"bandwidth={self.bandwidth} must be below the number of rows, {nobs}. Lower it."
            )
        return KERNEL_LOOKUP[self.kernel](self.bandwidth, nobs - 1)


def _check_bandwidth(given: Any, kernel: str) -> float:
    value = check_nonnegative("bandwidth", given)
    if value.ndim or value == float("inf"):
        raise ValueError(f"bandwidth must be one finite number, or None; got {given!r}.")
    if value % 1 and kernel not in ("qs", "quadratic-spectral", "andrews"):
        raise ValueError(f"bandwidth must be a whole number of lags for {kernel!r}; got {given!r}.")
    return float(value) if value % 1 else int(value)
