"""The conditional likelihood ratio test under any covariance (Kleibergen 2005)."""

from __future__ import annotations

import numpy as np

from weakiv._covariance.definite import supports_conditioning
from weakiv._errors import NotAvailableError
from weakiv._inference.clr import LikelihoodRatioBound
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Settings
from weakiv._inference.purged import Purged, PurgedTest
from weakiv._numerics.arrays import transpose, wald_form
from weakiv._numerics.sphere import minimise_by_screening
from weakiv._reduced.moments import contract
from weakiv._typing import Array


class RobustLikelihoodRatio(PurgedTest):
    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        super().__init__(pencil, settings)
        self.law = LikelihoodRatioBound(self.n_targets, self.spare)
        if self.spare and not supports_conditioning(self.blocks, pencil.moments.dof):
            raise NotAvailableError(
                'method="clr" needs a positive definite covariance of the reduced form and the '
                "first stage together, and this one is not. With clusters, that takes more than "
                'twice as many clusters as instruments. Use method="ar" or "lc".'
            )

    def statistic(self, found: Purged) -> tuple[Array, Array]:
        if not self.spare:
            return found.ar, np.full(found.ar.size, np.inf)
        count, width = len(found.ar), found.others.shape[2]
        if width == 1:
            rank = self._strength(found, np.ones((count, 1)), slice(None))
        else:
            rank = minimise_by_screening(lambda *at: self._strength(found, *at), count, width)[0]
        gap = found.ar - rank
        root = np.sqrt(gap**2 + 4 * found.k * rank)
        # Two equal forms, of which each is free of cancellation on one side.
        return np.where(
            gap > 0, (gap + root) / 2, 2 * found.k * rank / (root + np.abs(gap) + 1e-300)
        ), rank

    def _strength(self, found: Purged, mixes: Array, owners: Array | slice) -> Array:
        """The Wald statistic of a combination of the purged first stage, given the moments."""
        columns = (found.others[owners] @ mixes[:, :, None])[:, :, 0]
        loadings = columns @ self.pencil.loadings.T
        cross, own = (
            np.einsum("ni,nikl->nkl", loadings, found.cross[owners]),
            contract(self.blocks, loadings),
        )
        given = own - cross @ np.linalg.solve(found.covariance[owners], transpose(cross))
        # A combination with no noise of its own is known exactly, and infinitely strong.
        floor = 1e-14 * np.einsum("nkk->n", own) + 1e-30
        given += floor[:, None, None] * np.eye(self.pencil.level)
        return np.abs(wald_form((found.first_stage[owners] @ mixes[:, :, None])[:, :, 0], given))
