"""The tests by name, and the procedure for each under each family of covariances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from weakiv._inference.anderson_rubin import AndersonRubin
from weakiv._inference.clr import ConditionalLikelihoodRatio
from weakiv._inference.kronecker import KroneckerAndersonRubin
from weakiv._inference.lagrange import LagrangeMultiplier
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Procedure, Settings
from weakiv._inference.robust import RobustAndersonRubin


@dataclass(frozen=True)
class Method:
    title: str
    procedures: dict[str, Callable[[Pencil, Settings], Procedure]]


METHODS = {
    "ar": Method(
        "Anderson-Rubin",
        {
            "homoskedastic": AndersonRubin,
            "kronecker": KroneckerAndersonRubin,
            "robust": RobustAndersonRubin,
        },
    ),
    "clr": Method("Conditional likelihood ratio", {"homoskedastic": ConditionalLikelihoodRatio}),
    "lm": Method("Lagrange multiplier", {"homoskedastic": LagrangeMultiplier}),
}
