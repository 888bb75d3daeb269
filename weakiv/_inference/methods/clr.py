"""The conditional likelihood ratio test (Moreira 2003; Kleibergen 2021 for a subvector)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._covariance.definite import supports_conditioning
from weakiv._errors import NotAvailableError
from weakiv._inference.distributions import pvalue_margin
from weakiv._inference.pencil import Pencil, signal_to_noise
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._inference.purged import Purged, PurgedTest
from weakiv._moments.moments import contract
from weakiv._numerics.arrays import in_batches, panel_rule, transpose, wald_form
from weakiv._numerics.search import find_roots
from weakiv._numerics.sphere import minimise_by_screening
from weakiv._typing import Array, Intervals


@dataclass(frozen=True)
class LikelihoodRatioBound:
    """The law of (Q1 + Q2 - s + sqrt((Q1 + Q2 + s)^2 - 4 Q2 s)) / 2, given s.

    It exceeds z exactly when Q1 / z + Q2 / (z + s) > 1, with Q1 and Q2 chi-squared on `df`
    and `spare` degrees of freedom.
    """

    df: int
    spare: int

    def pvalue(self, stat: Array, given: Array) -> Array:
        tail = special.chdtrc(self.df, stat)
        if self.spare:
            tail = tail + in_batches(self._shared_tail, stat, given, cells=1000)
        return np.minimum(tail, 1.0)

    def _shared_tail(self, stat: Array, given: Array) -> Array:
        """P(Q1 < z and Q2 > (z + s)(1 - Q1 / z)), integrated over Q1 = z cos^2 t."""
        stat = np.clip(stat, 1e-300, 1e6)[:, None]
        given = np.clip(given, 1e-300, 1e100)[:, None]
        reach = np.arcsin(np.sqrt(np.minimum(special.chdtri(self.spare, 1e-20) / given, 1.0)))
        nodes, weights = panel_rule(np.linspace(0, 1, 5 + int(self.spare**0.5) // 2), 24)
        sine, cosine = np.sin(reach * nodes), np.cos(reach * nodes)
        log_density = (
            self.df / 2 * np.log(stat / 2)
            + (self.df - 1) * np.log(cosine)
            - stat * cosine**2 / 2
            - special.gammaln(self.df / 2)
        )
        beyond = special.chdtrc(self.spare, (stat + given) * sine**2)
        return (2 * reach * sine * np.exp(log_density) * beyond) @ weights

    def bracket(self, alpha: float, count: int) -> tuple[Array, Array]:
        """Critical values lie between those for s = infinity and s = 0."""
        low, high = special.chdtri([self.df, self.df + self.spare], alpha)
        return np.full(count, 0.999 * low), np.full(count, 1.001 * high)

    def critical_value(self, given: Array, alpha: float) -> Array:
        return find_roots(
            lambda stat, live: self.margin(stat, given[live], alpha),
            self.bracket(alpha, given.size),
        )

    def margin(self, stat: Array, given: Array, alpha: float) -> Array:
        low, high = special.chdtri([self.df, self.df + self.spare], alpha)
        # Far outside the range of the critical values, a bound on the p-value decides.
        pvalues = special.chdtrc(np.where(stat > high, self.df + self.spare, self.df), stat)
        near = (stat > 0.3 * low) & (stat < 1.5 * high)
        pvalues[near] = self.pvalue(stat[near], given[near])
        return pvalue_margin(pvalues, alpha)


class ConditionalLikelihoodRatio(Procedure):
    law: LikelihoodRatioBound

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        self.pencil = pencil
        n_targets = pencil.moments.n_targets
        self.law = LikelihoodRatioBound(n_targets, pencil.level - pencil.n_nuisance - n_targets)

    def evaluate(self, directions: Array) -> Evaluation:
        roots = self.pencil.roots(directions)
        least, second = self.pencil.full_roots[:2]
        stat = np.maximum(roots[:, -1] - least, 0.0)
        if not self.pencil.n_nuisance and self.law.df > 1:
            return Evaluation(stat, self._purged_root(directions), roots)
        return Evaluation(stat, np.maximum(second - np.minimum(stat, 1e300), 0.0), roots)

    def _purged_root(self, directions: Array) -> Array:
        """Smallest root among the columns whose noise is orthogonal to the residual's."""
        noise = self.pencil.noise
        normals = directions @ noise.T @ noise
        others = transpose(np.linalg.svd(normals[:, None, :])[2][:, 1:])
        return self.pencil.level * signal_to_noise(noise @ others)[:, -1]

    def arcs(self, alpha: float) -> Intervals:
        # For one target z + s is constant, so the set is a sublevel set of the AR statistic.
        least, second = self.pencil.full_roots[:2]
        threshold = find_roots(
            lambda stat, _: self.law.margin(stat, np.maximum(second - stat, 0.0), alpha),
            self.law.bracket(alpha, 1),
        )
        return self.pencil.sublevel_arcs(least + threshold[0])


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
