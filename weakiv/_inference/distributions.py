"""The statistics' distributions under the null. Each may depend on a conditioning statistic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from weakiv._covariance.wald_distributions import ASYMPTOTIC, WaldDistribution
from weakiv._inference import gkm
from weakiv._numerics.arrays import in_batches
from weakiv._typing import Array

CRITICAL_VALUES = ("hw", "gkm", "chi2", "projection", "conditional")
ROOT_CONDITIONED = ("hw", "gkm")
# Under a robust covariance, those that rest on the directions that nuisance regressors leave.
SUBVECTOR = ("chi2", "conditional")


class NullDistribution(Protocol):
    """The distribution of a statistic under the null, given what it conditions on.

    Each method takes and returns one value for each hypothesis.
    """

    @property
    def df(self) -> int: ...

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array: ...

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array: ...

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        """A continuous measure that is negative exactly where the test rejects."""


@dataclass(frozen=True)
class ChiSquared:
    """Chi-squared in large samples, and whatever `reference` makes of it in small ones."""

    df: int
    reference: WaldDistribution = ASYMPTOTIC

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        return self.reference.pvalue(stat, self.df)

    def quantile(self, alpha: float) -> float:
        return float(self.reference.quantile(alpha, self.df))

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        return np.full(conditioning_stat.shape, self.quantile(alpha))

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        return headroom(stat, self.quantile(alpha))


@dataclass(frozen=True)
class ConditionalRoot:
    """The distribution of the smallest root given a larger one. See `conditional_pvalue`."""

    df: int
    tabulated: bool = False
    reference: WaldDistribution = ASYMPTOTIC

    def _mapped(self, roots: Array) -> Array:
        return self.reference.to_chi2(roots, self.df)

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        return in_batches(
            lambda s, g: gkm.upper_tail(s, g, self.df),
            self._mapped(stat),
            self._mapped(conditioning_stat),
            cells=500,
        )

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        value = gkm.conditional_critical_value(
            self._mapped(conditioning_stat), self.df, alpha, tabulated=self.tabulated
        )
        return self.reference.from_chi2(value, self.df)

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        if self.tabulated:
            printed = gkm.interpolate_table(self._mapped(conditioning_stat), self.df, alpha)
            return headroom(self._mapped(stat), printed)
        return pvalue_margin(self.pvalue(stat, conditioning_stat), alpha)


def anderson_rubin_distribution(
    critical_values: str,
    n_instruments: int,
    n_nuisance: int,
    tabulated: bool,
    reference: WaldDistribution = ASYMPTOTIC,
) -> NullDistribution:
    """chi2(k) for projection, chi2(k - m_W) for "chi2", and otherwise GKM's (2.12)."""
    if critical_values == "projection":
        return ChiSquared(n_instruments, reference)
    if critical_values == "chi2" or not n_nuisance:
        return ChiSquared(n_instruments - n_nuisance, reference)
    return ConditionalRoot(df=n_instruments - n_nuisance, tabulated=tabulated, reference=reference)


def calibration(reference: WaldDistribution, stat: Array, df: int) -> Array | float:
    """The factor that turns an Anderson-Rubin statistic into a chi-squared one."""
    if reference == ASYMPTOTIC:
        return 1.0
    least = ASYMPTOTIC.quantile(1 - 1e-4, df)  # nearer to one, a p-value has too few digits
    stat = np.clip(stat, reference.from_chi2(least, df), 1e100)
    return reference.to_chi2(stat, df) / stat


def conditioning_root(roots: Array, critical_values: str) -> Array:
    """The root that is conditioned on, from rows of descending roots; inf for none."""
    if critical_values not in ROOT_CONDITIONED or roots.shape[1] < 2:
        return np.full(len(roots), np.inf)
    return roots[:, -2 if critical_values == "hw" else 0]


def pvalue_margin(pvalue: Array, alpha: float) -> Array:
    """A continuous measure that is negative exactly where the p-value is under alpha."""
    # The cube root keeps the margin bounded and close to linear near its zero.
    return np.cbrt(pvalue / alpha) - 1


def headroom(stat: Array, critical_value: Array | float) -> Array:
    """(c - stat) / (c + stat), which is bounded, and negative exactly where the test rejects."""
    stat = np.minimum(stat, 1e300)
    return (critical_value - stat) / (critical_value + stat + 1e-300)
