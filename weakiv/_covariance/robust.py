"""Independent rows, with errors of any variance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from weakiv._covariance.base import Covariance
from weakiv._covariance.definite import supports_tests
from weakiv._errors import NotAvailableError
from weakiv._limits import check_score_size
from weakiv._notes import warn
from weakiv._reduced.moments import Moments
from weakiv._reduced.reduction import Reduction
from weakiv._reduced.scores import Scores, robust_sum
from weakiv._typing import Array

# A dummy for one row fits that row exactly, so the residuals hide its own variance.
_COLLAPSED = 0.01


class Robust(Covariance):
    name = "robust"
    aliases: ClassVar[tuple[str, ...]] = ("heteroskedastic", "hccm", "heteroskedasticcovariance")
    family = "robust"
    kinds: ClassVar[tuple[str, ...]] = ("projection", "chi2")

    def __init__(self, data: Reduction, debiased: bool, clusters: Sequence[Array] = ()) -> None:
        super().__init__(data, debiased, clusters)
        scores = Scores(data.rows(), data.form, data.tsls)
        check_score_size(scores.width)
        self.scores, self.meat = scores.split(self.total(scores))
        self.scores *= data.form.nobs / data.form.dof if debiased else 1.0

    @property
    def description(self) -> str:
        return "robust (heteroskedastic)"

    def total(self, scores: Scores) -> Array:
        return robust_sum(scores)

    def check(self, moments: Moments) -> None:
        if not supports_tests(moments):
            cause = (
                "Two-way clustering can do that; cluster one way, on the coarser label."
                if len(self.clusters) == 2
                else "An instrument or a tested control is probably non-zero in only one or two "
                "rows or clusters; drop it, or merge small categories."
            )
            raise NotAvailableError(
                f"The {self.name} covariance of the scores is not positive definite, so "
                f"the test does not exist. {cause}"
            )
        relative = np.einsum("iikl->kl", moments.blocks) * moments.dof / len(moments.blocks)
        if np.linalg.eigvalsh(relative)[0] < _COLLAPSED:
            warn(
                f"In one direction the {self.name} covariance of the scores is under "
                f"{_COLLAPSED:.0%} of the homoskedastic one, so the test may reject too often. "
                "Look for an instrument or a tested control that is non-zero in very few rows or "
                "clusters."
            )
