"""Heteroskedasticity that scales all errors alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from weakiv._covariance.base import Covariance
from weakiv._covariance.robust import Robust
from weakiv._errors import check_flag
from weakiv._reduced.reduction import Reduction
from weakiv._typing import Array


class Kronecker(Robust):
    name = family = "kronecker"
    aliases, options, kinds = (), ("whiten",), Covariance.kinds
    description = "kronecker (heteroskedastic, Kronecker form)"
    wald_name = Robust.name
    caveat = (
        "The AR test allows Kronecker heteroskedasticity only, not any form. The Wald figures "
        "and the strength measures use the robust covariance."
    )

    def __init__(self, data: Reduction, debiased: bool, clusters: Sequence[Array], whiten: bool):
        super().__init__(data, debiased)
        self.whiten = whiten

    @classmethod
    def read_options(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"whiten": check_flag("whiten", given.get("whiten", True))}
