"""The conditional likelihood ratio test (Moreira 2003; Kleibergen 2021 for a subvector).

There are k instruments, m_Y targets and m_W other endogenous regressors. Q1 and Q2 are independent
chi-squared variables on m_Y (`df`) and k - m_W - m_Y (`overid_df`) degrees of freedom.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from weakiv._cached import cached_property
from weakiv._covariance.definite import supports_conditioning
from weakiv._errors import NotAvailableError
from weakiv._inference.context import FitContext
from weakiv._inference.distributions import pvalue_margin
from weakiv._inference.methods.base import PencilMethod
from weakiv._inference.methods.records import Nuisance
from weakiv._inference.nuisance.ratios import WaldRatios
from weakiv._inference.nuisance.search import Spread, find_minima
from weakiv._inference.pencil import Pencil, signal_to_noise
from weakiv._inference.procedure import Evaluation, Procedure, Settings, calibrated
from weakiv._inference.purged import Purged, PurgedTest
from weakiv._moments.moments import join_blocks
from weakiv._numerics.arrays import (
    in_batches,
    panel_rule,
    solve_or_limit,
    transpose,
    wald_statistic,
)
from weakiv._numerics.search import find_roots
from weakiv._typing import Array, Intervals


@dataclass(frozen=True)
class LikelihoodRatioBound:
    """The distribution of (Q1 + Q2 - s + sqrt((Q1 + Q2 + s)^2 - 4 Q2 s)) / 2, given s.

    It exceeds z exactly when Q1 / z + Q2 / (z + s) > 1, with Q1 and Q2 chi-squared on `df`
    and `overid_df` degrees of freedom.
    """

    df: int
    overid_df: int

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        """P(Q1 > z) + P(Q1 < z and Q1 / z + Q2 / (z + s) > 1), for z = `stat`."""
        tail = special.chdtrc(self.df, stat)
        if self.overid_df:
            tail = tail + in_batches(self._shared_tail, stat, conditioning_stat, cells=1000)
        return np.minimum(tail, 1.0)

    def _shared_tail(self, stat: Array, conditioning_stat: Array) -> Array:
        """P(Q1 < z and Q2 > (z + s)(1 - Q1 / z)), integrated over Q1 = z cos^2 t."""
        stat = np.clip(stat, 1e-300, 1e6)[:, None]
        conditioning_stat = np.clip(conditioning_stat, 1e-300, 1e100)[:, None]
        reach = np.arcsin(
            np.sqrt(np.minimum(special.chdtri(self.overid_df, 1e-20) / conditioning_stat, 1.0))
        )
        nodes, weights = panel_rule(np.linspace(0, 1, 5 + int(self.overid_df**0.5) // 2), 24)
        sine = np.sin(reach * nodes)
        cosine = np.cos(reach * nodes)
        log_density = (
            self.df / 2 * np.log(stat / 2)
            + (self.df - 1) * np.log(cosine)
            - stat * cosine**2 / 2
            - special.gammaln(self.df / 2)
        )
        beyond = special.chdtrc(self.overid_df, (stat + conditioning_stat) * sine**2)
        return (2 * reach * sine * np.exp(log_density) * beyond) @ weights

    def bracket(self, alpha: float, count: int) -> tuple[Array, Array]:
        """Critical values lie between those for s = infinity and s = 0."""
        low, high = special.chdtri([self.df, self.df + self.overid_df], alpha)
        return np.full(count, 0.999 * low), np.full(count, 1.001 * high)

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        return find_roots(
            lambda stat, live: self.margin(stat, conditioning_stat[live], alpha),
            self.bracket(alpha, conditioning_stat.size),
        )

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        low, high = special.chdtri([self.df, self.df + self.overid_df], alpha)
        # Far outside the range of the critical values, a bound on the p-value decides.
        pvalues = special.chdtrc(np.where(stat > high, self.df + self.overid_df, self.df), stat)
        near = (stat > 0.3 * low) & (stat < 1.5 * high)
        pvalues[near] = self.pvalue(stat[near], conditioning_stat[near])
        return pvalue_margin(pvalues, alpha)


class ConditionalLikelihoodRatio(Procedure):
    """LR = AR(beta) - lambda_1, given s = lambda_1 + lambda_2 - AR(beta), under homoskedasticity.

    lambda_1 <= lambda_2 (`least`, `second`) are the smallest roots of the unrestricted problem, so
    lambda_1 is the minimum of AR. With several targets and no other regressor, s is `_purged_root`.
    """

    distribution: LikelihoodRatioBound

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        self.pencil = pencil
        n_targets = pencil.moments.n_targets
        self.distribution = LikelihoodRatioBound(
            n_targets, pencil.n_instruments - pencil.n_nuisance - n_targets
        )

    def evaluate(self, directions: Array) -> Evaluation:
        roots = self.pencil.roots(directions)
        least, second = self.pencil.full_roots[:2]
        stat = np.maximum(roots[:, -1] - least, 0.0)
        if not self.pencil.n_nuisance and self.distribution.df > 1:
            return Evaluation(
                stat=stat, conditioning_stat=self._purged_root(directions), roots=roots
            )
        return Evaluation(
            stat=stat,
            conditioning_stat=np.maximum(second - np.minimum(stat, 1e300), 0.0),
            roots=roots,
        )

    def _purged_root(self, directions: Array) -> Array:
        """Smallest root among the columns whose noise is orthogonal to the residual's."""
        noise = self.pencil.noise
        normals = directions @ noise.T @ noise
        others = transpose(np.linalg.svd(normals[:, None, :])[2][:, 1:])
        return self.pencil.n_instruments * signal_to_noise(noise @ others)[:, -1]

    def arcs(self, alpha: float) -> Intervals:
        # For one target z + s is constant, so the set is a sublevel set of the AR statistic.
        least, second = self.pencil.full_roots[:2]
        threshold = find_roots(
            lambda stat, _: self.distribution.margin(stat, np.maximum(second - stat, 0.0), alpha),
            self.distribution.bracket(alpha, 1),
        )
        return self.pencil.sublevel_arcs(least + threshold[0])


class RobustLikelihoodRatio(PurgedTest):
    """(AR - r + sqrt((AR - r)^2 + 4 K r)) / 2, given r (Kleibergen 2005).

    r is the least Wald statistic of a combination of the purged first stage.
    """

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        super().__init__(pencil, settings)
        self.distribution = LikelihoodRatioBound(self.n_targets, self.overid_df)
        if self.overid_df and not supports_conditioning(self.blocks, pencil.moments.dof):
            raise NotAvailableError(
                'method="clr" needs a positive definite covariance of the reduced form and the '
                "first stage together, and this one is not. With clusters, that takes more than "
                'twice as many clusters as instruments. Use method="ar" or "lc".'
            )

    def statistic(self, purged: Purged) -> tuple[Array, Array]:
        """The statistic and r (`rank`). An exactly identified model has CLR = AR."""
        if not self.overid_df:
            return purged.ar, np.full(purged.ar.size, np.inf)
        rank = self._strength(purged)
        gap = purged.ar - rank
        root = np.sqrt(gap**2 + 4 * purged.k * rank)
        # Two equal forms, of which each is free of cancellation on one side.
        return np.where(
            gap > 0, (gap + root) / 2, 2 * purged.k * rank / (root + np.abs(gap) + 1e-300)
        ), rank

    def _strength(self, purged: Purged) -> Array:
        """The least Wald statistic of a combination of the purged columns, given the moments."""
        loadings = transpose(self.pencil.loadings @ purged.others)
        count, width, r = loadings.shape
        k = self.pencil.n_instruments
        half = (loadings @ self.blocks.reshape(r, -1)).reshape(count, width, r, k * k)
        unconditional = (loadings[:, None] @ half).reshape(count, width, width, k, k)
        cross = (loadings @ purged.cross.reshape(count, r, -1)).reshape(count, width * k, k)
        explained = cross @ solve_or_limit(purged.covariance, transpose(cross))
        blocks = unconditional - explained.reshape(count, width, k, width, k).swapaxes(2, 3)
        if width == 1:
            # A column with no noise of its own is known exactly, and infinitely strong.
            floor = 1e-14 * np.einsum("nijkk->n", unconditional) + 1e-30
            covariance = blocks[:, 0, 0] + floor[:, None, None] * np.eye(k)
            return np.abs(wald_statistic(purged.first_stage[:, :, 0], covariance))
        ratios = WaldRatios.whitened(purged.first_stage, blocks)
        return np.minimum(find_minima(ratios, self._conditional_spread).least().values, 1e30)

    @cached_property
    def _conditional_spread(self) -> Spread:
        """Given the moments, no eigenvalue is under the least of the joint covariance."""
        joint = np.linalg.eigvalsh(join_blocks(self.blocks))
        return Spread(least=joint[0] / joint.mean(), greatest=np.inf)


class CLRMethod(PencilMethod):
    """The likelihood ratio test, given the strength of the instruments."""

    name = "clr"
    label = "CLR"
    title = "Conditional likelihood ratio"
    prose = "conditional likelihood ratio"
    procedures: ClassVar = {
        "homoskedastic": calibrated(ConditionalLikelihoodRatio),
        "robust": RobustLikelihoodRatio,
    }
    closed_form = True
    uses_correction = True
    takes_nuisance = True
    assumes_constant_effect = True

    def sources(self, context: FitContext) -> tuple[str, ...]:
        robust = () if context.covariance.homoskedastic else ("kleibergen2005",)
        return ("moreira2003", *robust)

    def nuisance(self, context: FitContext) -> Nuisance:
        if not context.covariance.homoskedastic:
            return Nuisance(may_be_weak=False)
        return Nuisance(True, "a subvector bound on its distribution", ("kleibergen2021",))
