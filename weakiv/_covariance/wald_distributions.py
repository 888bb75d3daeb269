"""The distribution of a Wald-type statistic on `df` degrees of freedom, in any size of sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._typing import Array

_LEAST_PVALUE = 1e-250


@dataclass(frozen=True)
class WaldDistribution:
    """The chi-squared distribution."""

    def df_denom(self, df: int) -> float:
        """The denominator degrees of freedom of the matching F distribution."""
        return np.inf

    def pvalue(self, stat: Array | float, df: int) -> Array:
        """The probability of a statistic above `stat`."""
        return np.asarray(special.chdtrc(df, stat))

    def quantile(self, alpha: Array | float, df: int) -> Array:
        """The critical value at the level alpha."""
        return np.asarray(special.chdtri(df, alpha))

    def to_chi2(self, stat: Array, df: int) -> Array:
        """The chi-squared value with the same p-value."""
        return stat

    def from_chi2(self, value: Array, df: int) -> Array:
        """The statistic with the same p-value as this chi-squared value."""
        return value


ASYMPTOTIC = WaldDistribution()


@dataclass(frozen=True)
class Fisher(WaldDistribution):
    """stat / df ~ F(df, size)."""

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
    """factor * stat is Hotelling's T^2(df, nu), where nu is `size`.

    That is, factor * stat * (nu - df + 1) / (nu df) ~ F(df, nu - df + 1).
    """

    factor: float = 1.0

    def df_denom(self, df: int) -> float:
        return self.size - df + 1

    def _odds(self, stat: Array | float) -> Array:
        return np.asarray(self.factor * stat / self.size)

    def _from_odds(self, odds: Array) -> Array:
        return odds * self.size / self.factor


@dataclass(frozen=True)
class BoundedScore(Hotelling):
    """factor * stat / G ~ Beta(df / 2, (G - df) / 2), for G = `size` independent groups."""

    def df_denom(self, df: int) -> float:
        return self.size - df

    def _odds(self, stat: Array | float) -> Array:
        share = np.minimum(self.factor * stat / self.size, 1 - 1e-16)
        return share / (1 - share)

    def _from_odds(self, odds: Array) -> Array:
        return odds / (1 + odds) * self.size / self.factor


def true_size(reference: WaldDistribution, df: int) -> float:
    """How often a 5% chi-squared test rejects if the statistic has this distribution."""
    return float(reference.pvalue(ASYMPTOTIC.quantile(0.05, df), df))
