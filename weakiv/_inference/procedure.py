"""What every test provides, and the inversion that they share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from weakiv._covariance.small_sample.correction import Resampled
from weakiv._covariance.wald_distributions import ASYMPTOTIC, WaldDistribution
from weakiv._inference.distributions import NullDistribution, calibration
from weakiv._inference.inversion import scan_arcs
from weakiv._inference.pencil import HALF_PI, Pencil, on_circle
from weakiv._typing import Array, Intervals


@dataclass(frozen=True)
class Evaluation:
    """A statistic at several points, with what its distribution conditions on.

    A small-sample form multiplies both by `scale` before the distribution sees them. `df_denom` is
    given where it depends on the hypothesis.
    """

    stat: Array
    conditioning_stat: Array
    roots: Array
    scale: Array | float = 1.0
    df_denom: Array | None = None

    @classmethod
    def unconditional(cls, stat: Array) -> Evaluation:
        return cls(
            stat=stat, conditioning_stat=np.full(stat.size, np.inf), roots=np.empty((stat.size, 0))
        )

    def pvalue(self, distribution: NullDistribution) -> Array:
        return distribution.pvalue(self.stat * self.scale, self.conditioning_stat * self.scale)

    def critical_value(self, distribution: NullDistribution, alpha: float) -> Array:
        return distribution.critical_value(self.conditioning_stat * self.scale, alpha) / self.scale

    def margin(self, distribution: NullDistribution, alpha: float) -> Array:
        """Negative exactly where the test rejects."""
        return distribution.margin(
            self.stat * self.scale, self.conditioning_stat * self.scale, alpha
        )


@dataclass(frozen=True)
class Settings:
    """The choices of a fit, and the parts of a covariance's variant, that a procedure may need."""

    critical_values: str = "projection"
    tabulated: bool = False
    whiten: bool = True
    reference: WaldDistribution = ASYMPTOTIC
    subvector_reference: WaldDistribution = ASYMPTOTIC
    may_be_indefinite: bool = False
    refusal: str = ""
    resampled: Resampled | None = None
    alpha: float = 0.05
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)


class SetRule(ABC):
    """Whatever gives a confidence set for one coefficient.

    Attributes
    ----------
    is_guard
        Whether it is there only because the residuals are very skewed.
    """

    is_guard = False

    @abstractmethod
    def invert(self, alpha: float) -> Intervals:
        """The values of a single target that it accepts."""


class Test(SetRule):
    """A test of the targets' coefficients: a statistic, and its distribution under the null."""

    distribution: NullDistribution
    df_denom: float = np.inf

    @abstractmethod
    def at(self, betas: Array) -> Evaluation:
        """The statistic at each row of `betas`, which has a column for each target."""


class Procedure(Test):
    """A test that depends on the coefficients through a direction of the pencil."""

    pencil: Pencil
    reference: WaldDistribution = ASYMPTOTIC

    @abstractmethod
    def evaluate(self, directions: Array) -> Evaluation:
        """The statistic at each row of `directions`. See `Pencil.directions`."""

    def at(self, betas: Array) -> Evaluation:
        return self.evaluate(self.pencil.directions(betas))

    def margin(self, angles: Array, alpha: float) -> Array:
        return self.evaluate(on_circle(angles)).margin(self.distribution, alpha)

    def envelope(self, alpha: float) -> Intervals:
        """Arcs that hold every accepted angle."""
        return [(-HALF_PI, HALF_PI)]

    def landmarks(self) -> Array:
        """Angles that a scan must visit so as not to step over a narrow piece or gap."""
        return self.pencil.landmarks()

    def arcs(self, alpha: float) -> Intervals:
        """The angles that the test accepts, for a single target."""
        return scan_arcs(
            lambda angles: self.margin(angles, alpha), self.landmarks(), self.envelope(alpha)
        )

    def invert(self, alpha: float) -> Intervals:
        return self.pencil.betas(self.arcs(alpha))


class Calibrated(Procedure):
    """A homoskedastic test under the F distribution, rescaled as the AR statistic is."""

    def __init__(self, test: Procedure, reference: WaldDistribution) -> None:
        self.test = test
        self.pencil = test.pencil
        self.distribution = test.distribution
        self.reference = reference
        self.df = self.pencil.n_instruments - self.pencil.n_nuisance
        self.df_denom = reference.df_denom(self.df)

    def evaluate(self, directions: Array) -> Evaluation:
        evaluation = self.test.evaluate(directions)
        ar = self.pencil.roots(directions)[:, -1]
        # With no noise left AR overflows, and would scale a finite statistic to zero.
        ar = np.where(np.isinf(ar), evaluation.stat, ar)
        return replace(evaluation, scale=calibration(self.reference, ar, self.df))

    def landmarks(self) -> Array:
        return self.test.landmarks()


def calibrated(
    build: Callable[[Pencil, Settings], Procedure],
) -> Callable[[Pencil, Settings], Procedure]:
    """A builder of the same homoskedastic test, `Calibrated` under the F distribution."""

    def build_calibrated(pencil: Pencil, settings: Settings) -> Procedure:
        test = build(pencil, settings)
        return test if settings.reference == ASYMPTOTIC else Calibrated(test, settings.reference)

    return build_calibrated
