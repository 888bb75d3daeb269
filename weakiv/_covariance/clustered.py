"""Errors that are correlated within clusters, one way or two."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from weakiv._covariance.robust import Robust
from weakiv._errors import NotAvailableError
from weakiv._notes import warn
from weakiv._reduced.moments import Moments
from weakiv._reduced.scores import Scores, clustered_sum
from weakiv._typing import Array

_FEW_CLUSTERS = 30


class Clustered(Robust):
    name = "clustered"
    aliases = ("one-way", "clusteredcovariance", "onewayclusteredcovariance")
    options = ("clusters",)

    @classmethod
    def read_options(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("clusters") is None:
            raise ValueError('cov_type="clustered" needs clusters=, a column name or the labels.')
        return {}

    @property
    def description(self) -> str:
        return f"clustered ({' and '.join(map(str, self.n_clusters))} clusters)"

    def linearmodels_options(self) -> dict[str, Any]:
        return super().linearmodels_options() | {"clusters": np.column_stack(self.clusters)}

    def total(self, scores: Scores) -> Array:
        form, self.n_clusters = self.data.form, tuple(int(c.max()) + 1 for c in self.clusters)
        _check_cluster_count(min(self.n_clusters), form.n_instruments)
        _warn_of_few_clusters(min(self.n_clusters), form.n_instruments)
        share = (form.nobs - 1) / form.nobs
        return clustered_sum(
            scores, self.clusters, lambda g: share * g / (g - 1) if self.debiased else 1.0
        )

    def check(self, moments: Moments) -> None:
        _check_cluster_count(min(self.n_clusters), moments.n_instruments)
        super().check(moments)


def _check_cluster_count(count: int, n_instruments: int) -> None:
    if count <= n_instruments:
        raise NotAvailableError(
            f"Too few clusters: with {count} clusters and {n_instruments} instruments (a tested "
            "control counts as one) the covariance of the scores is singular. Use more clusters "
            "than instruments."
        )


def _warn_of_few_clusters(count: int, k: int) -> None:
    # With normal cluster sums the statistic is Hotelling's, which gives the test's real size.
    size = special.fdtrc(k, count - k, special.chdtri(k, 0.05) * (count - k) / (k * count))
    if count < _FEW_CLUSTERS or size > 0.1:
        warn(
            f"Few clusters: {count} for {k} instrument(s). A 5% test may reject a true value "
            f"{size:.0%} of the time or more, and confidence sets may be too narrow."
        )
