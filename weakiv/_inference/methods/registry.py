"""The tests by name, and the procedure for each under each family of covariances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from weakiv._covariance.reference import ASYMPTOTIC
from weakiv._inference.anderson_rubin.bootstrap import robust_anderson_rubin
from weakiv._inference.anderson_rubin.homoskedastic import AndersonRubin
from weakiv._inference.anderson_rubin.kronecker import KroneckerAndersonRubin
from weakiv._inference.methods.clr import ConditionalLikelihoodRatio, RobustLikelihoodRatio
from weakiv._inference.methods.kj import KJTest
from weakiv._inference.methods.lc import LinearCombination
from weakiv._inference.methods.lm import KTest, LagrangeMultiplier
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Calibrated, Procedure, Settings

Builder = Callable[[Pencil, Settings], Procedure]


@dataclass(frozen=True)
class Method:
    """`procedures` has a builder for each family of covariances that supports the test."""

    title: str
    procedures: dict[str, Builder]
    bootstraps: bool = False


def _calibrated(build: Builder) -> Builder:
    def calibrated(pencil: Pencil, settings: Settings) -> Procedure:
        test = build(pencil, settings)
        return test if settings.reference == ASYMPTOTIC else Calibrated(test, settings.reference)

    return calibrated


# The one test that is built from the rows' leverages, and not from a covariance.
JACKKNIFE = "jackknife"
METHODS = {
    "ar": Method(
        "Anderson-Rubin",
        {
            "homoskedastic": AndersonRubin,
            "kronecker": KroneckerAndersonRubin,
            "robust": robust_anderson_rubin,
        },
        bootstraps=True,
    ),
    "clr": Method(
        "Conditional likelihood ratio",
        {"homoskedastic": _calibrated(ConditionalLikelihoodRatio), "robust": RobustLikelihoodRatio},
    ),
    "lm": Method(
        "Lagrange multiplier", {"homoskedastic": _calibrated(LagrangeMultiplier), "robust": KTest}
    ),
    "kj": Method("K-J", {"homoskedastic": KJTest, "robust": KJTest}),
    "lc": Method(
        "Linear combination", {"homoskedastic": LinearCombination, "robust": LinearCombination}
    ),
    JACKKNIFE: Method("Jackknife Anderson-Rubin", {}),
}
