"""Kleibergen's (2005) K test under any covariance, alone and together with his J test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._inference.distributions import ChiSquared, pvalue_margin
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Settings
from weakiv._inference.purged import Purged, PurgedTest
from weakiv._typing import Array

# K's share of the level; J has the rest.
_WEIGHT = 0.8
_BOTH = _WEIGHT * (1 - _WEIGHT)


@dataclass(frozen=True)
class EitherRejects:
    """The law of K given J, where the test rejects if either does at its share of the level."""

    df: int
    spare: int

    def pvalue(self, stat: Array, given: Array) -> Array:
        own, other = special.chdtrc(self.df, stat), special.chdtrc(self.spare, given)
        least = np.minimum(own / _WEIGHT, other / (1 - _WEIGHT))
        return least - _BOTH * least**2

    def critical_value(self, given: Array, alpha: float) -> Array:
        level = 2 * alpha / (1 + np.sqrt(1 - 4 * _BOTH * alpha))
        passes = special.chdtrc(self.spare, given) >= (1 - _WEIGHT) * level
        return np.where(passes, special.chdtri(self.df, _WEIGHT * level), 0.0)

    def margin(self, stat: Array, given: Array, alpha: float) -> Array:
        return pvalue_margin(self.pvalue(stat, given), alpha)


class KJTest(PurgedTest):
    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        super().__init__(pencil, settings)
        self.law = (
            EitherRejects(self.n_targets, self.spare) if self.spare else ChiSquared(self.n_targets)
        )

    def statistic(self, found: Purged) -> tuple[Array, Array]:
        return found.k, found.ar - found.k
