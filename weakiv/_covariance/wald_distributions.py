"""The law of a Wald-type statistic on `df` degrees of freedom, in large samples and in small."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._typing import Array

_LEAST_PVALUE = 1e-250


@dataclass(frozen=True)
class WaldDistribution:
    """The chi-squared law."""

    def df_denom(self, df: int) -> float:
        return np.inf

    def pvalue(self, stat: Array | float, df: int) -> Array:
        return np.asarray(special.chdtrc(df, stat))

    def quantile(self, alpha: Array | float, df: int) -> Array:
        return np.asarray(special.chdtri(df, alpha))

    def to_chi2(self, stat: Array, df: int) -> Array:
        """The chi-squared value with the same p-value."""
        return stat

    def from_chi2(self, value: Array, df: int) -> Array:
        return value


ASYMPTOTIC = WaldDistribution()


@dataclass(frozen=True)
class Fisher(WaldDistribution):
    """The statistic over `df` is F on `df` and `size`."""

    size: float

    def df_denom(self, df: int) -> float:
        return self.size

    def _odds(self, stat: Array | float) -> Array:
        """The ratio of the two chi-squared variables."""
        return np.asarray(stat / self.size)

    def _from_odds(self, odds: Array) -> Array:
        return odds * self.size

    def pvalue(self, stat: Array | float, df: int) -> Array:
        return special.fdtrc(df, self.df_denom(df), self._odds(stat) * self.df_denom(df) / df)

    def quantile(self, alpha: Array | float, df: int) -> Array:
        return self._from_odds(self._upper_odds(alpha, df))

    def _upper_odds(self, alpha: Array | float, df: int) -> Array:
        return 1 / np.maximum(special.betaincinv(self.df_denom(df) / 2, df / 2, alpha), 1e-300) - 1

    def to_chi2(self, stat: Array, df: int) -> Array:
        pvalue = self.pvalue(stat, df)
        value = special.chdtri(df, np.maximum(pvalue, _LEAST_PVALUE))
        if (pvalue < _LEAST_PVALUE).any():  # continue along the tail's leading term
            beyond = np.log1p(self._odds(stat)) - np.log1p(self._upper_odds(_LEAST_PVALUE, df))
            value = value + self.df_denom(df) * np.maximum(beyond, 0.0)
        return value

    def from_chi2(self, value: Array, df: int) -> Array:
        return self.quantile(special.chdtrc(df, value), df)


@dataclass(frozen=True)
class Hotelling(Fisher):
    """`factor` times the statistic is Hotelling's T-squared on `size` degrees of freedom."""

    factor: float = 1.0

    def df_denom(self, df: int) -> float:
        return self.size - df + 1

    def _odds(self, stat: Array | float) -> Array:
        return np.asarray(self.factor * stat / self.size)

    def _from_odds(self, odds: Array) -> Array:
        return odds * self.size / self.factor


@dataclass(frozen=True)
class BoundedScore(Hotelling):
    """`factor` times the statistic, over its bound of `size` independent sums, is Beta."""

    def df_denom(self, df: int) -> float:
        return self.size - df

    def _odds(self, stat: Array | float) -> Array:
        share = np.minimum(self.factor * stat / self.size, 1 - 1e-16)
        return share / (1 - share)

    def _from_odds(self, odds: Array) -> Array:
        return odds / (1 + odds) * self.size / self.factor


def true_size(reference: WaldDistribution, df: int) -> float:
    """How often a 5% chi-squared test rejects if the statistic has this law."""
    return float(reference.pvalue(ASYMPTOTIC.quantile(0.05, df), df))
