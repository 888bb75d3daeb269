"""What every covariance provides."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from weakiv._reduced.moments import Moments
from weakiv._reduced.reduction import Reduction
from weakiv._typing import Array


class Covariance:
    """The covariance of the scores and of the TSLS estimates. `scores` is None if homoskedastic."""

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    options: ClassVar[tuple[str, ...]] = ()
    # The family of tests that it supports, and the kinds of critical value, the default first.
    family: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ("hw", "gkm", "chi2", "projection")
    homoskedastic: ClassVar[bool] = False
    caveat: ClassVar[str] = ""

    scores: Array | None = None
    meat: Array | None = None
    bandwidth: float | None = None
    n_clusters: tuple[int, ...] = ()
    whiten = True

    def __init__(self, data: Reduction, debiased: bool, clusters: Sequence[Array] = ()) -> None:
        self.data, self.debiased, self.clusters = data, debiased, clusters

    @classmethod
    def read_options(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The constructor's keywords, checked."""
        return {}

    @property
    def description(self) -> str:
        raise NotImplementedError

    @property
    def wald_name(self) -> str:
        """The covariance of the conventional figures, as linearmodels calls it."""
        return self.name

    def linearmodels_options(self) -> dict[str, Any]:
        return {"cov_type": self.wald_name, "debiased": self.debiased}

    @cached_property
    def params(self) -> Array:
        """The covariance of the TSLS estimates, which no robust test needs."""
        tsls, nobs, meat = self.data.tsls, self.data.form.nobs, self.meat
        if meat is None:
            meat = (tsls.residual @ tsls.residual) / nobs * np.eye(tsls.params.size)
        return tsls.sandwich(meat * (nobs / tsls.df_resid if self.debiased else 1.0))

    def check(self, moments: Moments) -> None:
        """Refuse moments whose covariance the tests could not invert."""
