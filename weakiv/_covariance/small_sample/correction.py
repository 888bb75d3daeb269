"""What a small-sample correction is, and the moments and distributions that it gives a test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, ClassVar

import numpy as np

from weakiv._covariance.wald_distributions import ASYMPTOTIC, WaldDistribution
from weakiv._moments.moments import Moments
from weakiv._moments.reduced_form import Targets
from weakiv._typing import Array


@dataclass(frozen=True)
class Resampled:
    """Bootstrap draws for a basis of r columns.

    Attributes
    ----------
    loadings
        The coordinates of the model's columns in that basis.
    fitted
        r by draws by k: the instruments' products with the basis.
    blocks
        r by r by draws by k by k: their covariance.
    n_distinct
        At most this many draws differ: G clusters have 2^(G - 1) patterns of signs that do.
    """

    loadings: Array
    fitted: Array
    blocks: Array
    n_distinct: int

    @property
    def count(self) -> int:
        return self.fitted.shape[1]

    def reaches(self, alpha: float) -> bool:
        """Whether the least possible p-value is below this level."""
        return alpha * self.n_distinct > 1


@dataclass(frozen=True)
class CalibratedMoments:
    """Moments to test with, and their distribution. A test accepts where any of its variants does.

    Attributes
    ----------
    may_be_indefinite
        It may be indefinite. The AR test then rejects wherever it is.
    can_be_skipped
        Whether a test that cannot use an indefinite variant may rest on the others alone.
    refusal
        If given, it is raised where an optional variant is indefinite.
    subvector_reference
        The distribution in the directions that the nuisance regressors leave, where that differs.
    by_persistence
        With it the moments and distributions depend on the hypothesis, and these are only typical.
    is_guard
        Whether it is there only because the residuals are very skewed.
    """

    moments: Moments
    reference: WaldDistribution = ASYMPTOTIC
    may_be_indefinite: bool = False
    can_be_skipped: bool = True
    refusal: str = ""
    whiten: bool = True
    resampled: Resampled | None = None
    subvector_reference: WaldDistribution | None = None
    by_persistence: ByPersistence | None = None
    is_guard: bool = False


@dataclass(frozen=True)
class ByPersistence:
    """Variants for errors of rising persistence, between which each hypothesis is placed.

    Attributes
    ----------
    autocorrelations
        The first autocorrelation of the residuals that calls for each variant.
    lag_products
        r by r: it gives that autocorrelation for any combination of the residuals' basis E.
    mixes
        For each variant, the matrix M that multiplies Q'y, so that the kernel's sum S is unbiased
        for the covariance of M Q'y.
    """

    variants: Sequence[CalibratedMoments]
    autocorrelations: Array
    lag_products: Array
    mixes: Array

    def unmixed(self, residual: Array) -> CalibratedMoments:
        """The first variant at least as persistent as this combination of E, in terms of Q'y.

        Its covariance is M^-1 S M^-T.
        """
        autocorrelation = residual @ self.lag_products @ residual / (residual @ residual)
        index = min(np.searchsorted(self.autocorrelations, autocorrelation), len(self.variants) - 1)
        variant = self.variants[index]
        inverse = np.linalg.inv(self.mixes[index])
        moments = replace(
            variant.moments,
            fitted=inverse @ variant.moments.fitted,
            scores=inverse @ variant.moments.blocks @ inverse.T,
        )
        return replace(variant, moments=moments)


@dataclass(frozen=True)
class Adequacy:
    """Whether the sample is large enough for a test to hold its level.

    Attributes
    ----------
    remedy
        Options of `fit` that fix a test which rejects too often.
    is_unreliable, second_opinion
        Whether no correction is sure here, and options that then give another view.
    true_size
        Roughly how often the asymptotic 5% test rejects a true value; None if it is not used, or
        the sample is large.
    """

    remedy: Mapping[str, str] = field(default_factory=dict)
    is_unreliable: bool = False
    second_opinion: Mapping[str, str] = field(default_factory=dict)
    true_size: float | None = None


class Reason(Enum):
    """Why ``small_sample="auto"`` applies a correction."""

    SMALL_EFFECTIVE_COUNT = auto()
    MANY_CONTROLS = auto()
    THIN_INSTRUMENTS = auto()
    PERSISTENT_INSTRUMENTS = auto()
    BARTLETT_KERNEL = auto()
    INDEFINITE_COVARIANCE = auto()
    GIVEN_DEGREES_OF_FREEDOM = auto()


class SmallSampleCorrection:
    """One value of ``small_sample``. This is the asymptotic test; subclasses correct it.

    Attributes
    ----------
    label, prose, sources
        Its name in a table, how a paper would end "The test has ...", and what it would cite.
    is_published
        Whether the literature has it for the AR test of independent rows or clusters.
    allows_conditional
        Whether the conditional test is known to hold under it.
    imposes_null
        Whether its variance comes from residuals at the value under test.
    is_resampled
        Whether its distribution is that of draws, which only the AR test has.
    """

    name: ClassVar[str] = "none"
    label: ClassVar[str] = "none"
    prose: ClassVar[str] = ""
    sources: ClassVar[tuple[str, ...]] = ()
    is_published: ClassVar[bool] = True
    allows_conditional: ClassVar[bool] = True
    imposes_null: ClassVar[bool] = False
    is_resampled: ClassVar[bool] = False

    @property
    def is_correction(self) -> bool:
        return self.name != SmallSampleCorrection.name

    def reason(self, covariance: Any, targets: Targets) -> Reason | None:
        """Why "auto" applies it, or None if it does not."""
        return None

    def variants(self, covariance: Any, targets: Targets) -> Sequence[CalibratedMoments]:
        return covariance.asymptotic_variants(targets)

    def adequacy(self, covariance: Any, targets: Targets) -> Adequacy:
        return covariance.asymptotic_adequacy(targets)


UNCORRECTED = SmallSampleCorrection()
