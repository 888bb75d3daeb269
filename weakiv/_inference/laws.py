"""Reference distributions. Each may depend on a conditioning statistic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from weakiv._inference import conditional
from weakiv._numerics.arrays import in_batches
from weakiv._typing import Array

KINDS = ("hw", "gkm", "chi2", "projection")
CONDITIONAL_KINDS = ("hw", "gkm")


class Law(Protocol):
    @property
    def df(self) -> int: ...

    def pvalue(self, stat: Array, given: Array) -> Array: ...

    def critical_value(self, given: Array, alpha: float) -> Array: ...

    def margin(self, stat: Array, given: Array, alpha: float) -> Array:
        """A continuous measure that is negative exactly where the test rejects."""


@dataclass(frozen=True)
class ChiSquared:
    df: int

    def pvalue(self, stat: Array, given: Array) -> Array:
        return special.chdtrc(self.df, stat)

    def quantile(self, alpha: float) -> float:
        return float(special.chdtri(self.df, alpha))

    def critical_value(self, given: Array, alpha: float) -> Array:
        return np.full(given.shape, self.quantile(alpha))

    def margin(self, stat: Array, given: Array, alpha: float) -> Array:
        return _headroom(stat, self.quantile(alpha))


@dataclass(frozen=True)
class ConditionalRoot:
    df: int
    tabulated: bool = False

    def pvalue(self, stat: Array, given: Array) -> Array:
        return in_batches(
            lambda s, g: conditional.upper_tail(s, g, self.df), stat, given, cells=500
        )

    def critical_value(self, given: Array, alpha: float) -> Array:
        return conditional.conditional_critical_value(
            given, self.df, alpha, tabulated=self.tabulated
        )

    def margin(self, stat: Array, given: Array, alpha: float) -> Array:
        if self.tabulated:
            return _headroom(stat, conditional.interpolate_table(given, self.df, alpha))
        return pvalue_margin(self.pvalue(stat, given), alpha)


def anderson_rubin_law(kind: str, n_instruments: int, n_nuisance: int, tabulated: bool) -> Law:
    if kind == "projection":
        return ChiSquared(n_instruments)
    if kind == "chi2" or not n_nuisance:
        return ChiSquared(n_instruments - n_nuisance)
    return ConditionalRoot(n_instruments - n_nuisance, tabulated)


def conditioning_root(roots: Array, kind: str) -> Array:
    """The root that `kind` conditions on, from rows of descending roots; inf for none."""
    if kind not in CONDITIONAL_KINDS or roots.shape[1] < 2:
        return np.full(len(roots), np.inf)
    return roots[:, -2 if kind == "hw" else 0]


def pvalue_margin(pvalue: Array, alpha: float) -> Array:
    # The cube root keeps the margin bounded and close to linear near its zero.
    return np.cbrt(pvalue / alpha) - 1


def _headroom(stat: Array, critical_value: Array | float) -> Array:
    stat = np.minimum(stat, 1e300)
    return (critical_value - stat) / (critical_value + stat + 1e-300)
