"""Kleibergen's (2005) K test together with his J test, under any covariance.

K and J = AR - K are independent chi-squared variables. The test rejects if K's p-value is under
w a or J's is under (1 - w) a, with w = 0.8. Its level is then alpha = a - w (1 - w) a^2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from weakiv._inference.context import FitContext
from weakiv._inference.distributions import ChiSquared, pvalue_margin
from weakiv._inference.methods.base import PencilMethod
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Settings
from weakiv._inference.purged import Purged, PurgedTest
from weakiv._typing import Array

# K's share of the level; J has the rest.
_WEIGHT = 0.8
_BOTH = _WEIGHT * (1 - _WEIGHT)


@dataclass(frozen=True)
class EitherRejects:
    """The distribution of K given J, where either rejects at its share of the level."""

    df: int
    overid_df: int

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        k_pvalue = special.chdtrc(self.df, stat)
        j_pvalue = special.chdtrc(self.overid_df, conditioning_stat)
        least = np.minimum(k_pvalue / _WEIGHT, j_pvalue / (1 - _WEIGHT))
        return least - _BOTH * least**2

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        shared_alpha = 2 * alpha / (1 + np.sqrt(1 - 4 * _BOTH * alpha))
        passes = special.chdtrc(self.overid_df, conditioning_stat) >= (1 - _WEIGHT) * shared_alpha
        return np.where(passes, special.chdtri(self.df, _WEIGHT * shared_alpha), 0.0)

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        return pvalue_margin(self.pvalue(stat, conditioning_stat), alpha)


class KJTest(PurgedTest):
    """K, given J = AR - K. The test rejects if either exceeds its own critical value."""

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        super().__init__(pencil, settings)
        self.distribution = (
            EitherRejects(self.n_targets, self.overid_df)
            if self.overid_df
            else ChiSquared(self.n_targets)
        )

    def statistic(self, purged: Purged) -> tuple[Array, Array]:
        return purged.k, purged.ar - purged.k


class KJMethod(PencilMethod):
    """K together with J, which rejects the far values that K alone accepts."""

    name = "kj"
    label = "K-J"
    title = "K-J"
    procedures: ClassVar = {"homoskedastic": KJTest, "robust": KJTest}
    uses_correction = True
    takes_nuisance = True

    def sources(self, context: FitContext) -> tuple[str, ...]:
        return ("kleibergen2005",)
