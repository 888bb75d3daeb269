"""What Kleibergen's (2005) tests share: the first stage, purged of its covariance with the moments.

With g = Z'Ra and V its covariance, a column R_j is purged as D_j = Z'R_j - Cov(Z'R_j, g) V^-1 g.
That is linear in the column and zero for Ra itself, so any columns that complete `a` to a basis
span the same D. Orthogonal ones lose no digits, even at an infinite coefficient.
"""

from __future__ import annotations

import numpy as np

from weakiv._cached import cached_property
from weakiv._covariance.definite import supports_tests
from weakiv._errors import NotAvailableError
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.distributions import calibration
from weakiv._inference.nuisance.profile import NuisanceProfile
from weakiv._inference.nuisance.ratios import angles_near_poles
from weakiv._inference.pencil import HALF_PI, Pencil, on_circle, wrap
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._numerics.arrays import in_batches, solve_or_limit, transpose, unit_rows, wald_statistic
from weakiv._numerics.search import find_roots
from weakiv._numerics.sphere import complement
from weakiv._typing import Array, Intervals

_LADDER = np.outer([-1, 1], np.geomspace(1e-7, 1e-2, 6)).ravel()
_AROUND_A_POLE = np.array([-30, -8, -3, -1, -0.4, 0, 0.4, 1, 3, 8, 30])
# A pole of the inverse covariance this near the real line makes features finer than the scan.
_NEAR = 0.1
_LARGEST_TURN = 0.1
_HALVINGS = 10


class Purged:
    """g, V and the purged columns, at each row of unit vectors in a pencil's coordinates."""

    def __init__(self, pencil: Pencil, blocks: Array, vectors: Array) -> None:
        # The nudge keeps off a direction that has no residual, where V is zero.
        residuals = vectors @ pencil.loadings.T + 1e-15 * np.abs(pencil.loadings).max()
        count = len(blocks)
        size = pencil.n_instruments
        by_second = blocks.swapaxes(0, 1).reshape(count, -1)
        self.vectors = vectors
        self.moment = vectors @ pencil.signal.T
        self.cross = (residuals @ by_second).reshape(-1, count, size, size)
        self.covariance = np.einsum("ni,nikl->nkl", residuals, self.cross)
        self.solved = solve_or_limit(self.covariance, self.moment[:, :, None])
        pulls = (self.cross.reshape(-1, count * size, size) @ self.solved).reshape(-1, count, size)
        self.columns = pencil.signal - transpose(pulls) @ pencil.loadings
        self.ar = np.abs(np.einsum("nk,nk->n", self.moment, self.solved[:, :, 0]))

    @cached_property
    def others(self) -> Array:
        return complement(self.vectors)

    @cached_property
    def first_stage(self) -> Array:
        return self.columns @ self.others

    @cached_property
    def k(self) -> Array:
        """Kleibergen's K: the part of the Anderson-Rubin statistic along the first stage."""
        size, width = self.first_stage.shape[1:]
        if size == width:
            return self.ar
        flipped = transpose(self.first_stage)
        information = flipped @ solve_or_limit(self.covariance, self.first_stage)
        return np.clip(wald_statistic((flipped @ self.solved)[:, :, 0], information), 0.0, self.ar)


class PurgedTest(Procedure):
    """A test built on `Purged`, at the nuisance coefficients that minimise the AR statistic."""

    needs_strong_nuisance = True

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        self.pencil = pencil
        self.blocks = pencil.moments.blocks
        self.settings = settings
        self.reference = settings.reference
        self.ar_df = pencil.n_instruments
        if self.needs_strong_nuisance:
            self.reference = settings.subvector_reference
            self.ar_df -= pencil.n_nuisance
        if pencil.n_nuisance and self.needs_strong_nuisance and settings.critical_values != "chi2":
            raise NotAvailableError(
                "With other endogenous regressors this test assumes that they are strongly "
                'identified. Fit with critical_values="chi2" to accept that, or use method="ar" or '
                '"lc", which do not.'
            )
        if settings.may_be_indefinite and not supports_tests(self.blocks, pencil.moments.dof):
            raise NotAvailableError('The covariance is indefinite. Use method="ar".')
        self.n_targets = pencil.moments.n_targets
        self.overid_df = self.ar_df - self.n_targets
        self.df_denom = self.reference.df_denom(self.ar_df)

    @cached_property
    def profile(self) -> NuisanceProfile:
        return NuisanceProfile(self.pencil)

    def statistic(self, purged: Purged) -> tuple[Array, Array]:
        """The statistic, and what its distribution conditions on."""
        raise NotImplementedError

    def purge(self, directions: Array) -> Purged:
        """At the nuisance coefficients that minimise the AR statistic."""
        vectors = self.profile.minimisers(directions) if self.pencil.n_nuisance else directions
        return Purged(self.pencil, self.blocks, vectors)

    def scale(self, stat: Array) -> Array | float:
        return calibration(self.reference, stat, self.ar_df)

    def evaluate(self, directions: Array) -> Evaluation:
        cells = self.blocks.size * (1 + 100 * self.pencil.n_nuisance**2 + 50 * (self.n_targets > 1))
        stat, conditioning_stat, ar = in_batches(self._figures, directions, cells=cells).T
        return Evaluation(
            stat=stat,
            conditioning_stat=conditioning_stat,
            roots=np.empty((stat.size, 0)),
            scale=self.scale(ar),
        )

    def _figures(self, directions: Array) -> Array:
        purged = self.purge(directions)
        return np.column_stack([*self.statistic(purged), purged.ar])

    def arcs(self, alpha: float) -> Intervals:
        if self.needs_strong_nuisance and not self.overid_df:  # K is then the whole of AR
            return RobustAndersonRubin(self.pencil, self.settings).arcs(alpha)
        return super().arcs(alpha)

    def weighted_moment(self, purged: Purged) -> Array:
        """The statistic vanishes where this is orthogonal to the first stage."""
        return purged.solved[:, :, 0]

    def _slope(self, angles: Array) -> Array:
        directions = on_circle(angles)
        purged = self.purge(directions)
        turned = purged.vectors[:, -2:] @ np.array([[0.0, 1.0], [-1.0, 0.0]])
        first_stage = (purged.columns[:, :, -2:] @ turned[:, :, None])[:, :, 0]
        return np.arcsinh(np.einsum("nk,nk->n", first_stage, self.weighted_moment(purged)))

    def landmarks(self) -> Array:
        """The statistic's zeros, around which a piece of the set may be of any width."""
        marks = self.pencil.landmarks()
        if self.pencil.n_nuisance:
            marks = np.append(marks, marks[:, None] + _LADDER[[4, 5, 10, 11]])
        else:
            blocks = self.pencil.moments.covariance(self.pencil.loadings)
            marks = np.append(marks, angles_near_poles(blocks, _NEAR, _AROUND_A_POLE, 1e-10))
        scan = np.unique(np.append(wrap(marks), np.linspace(-HALF_PI, HALF_PI, 129)))
        if self.pencil.n_nuisance:
            added = self._where_the_minimiser_turns(scan)
            marks = np.append(marks, added)
            scan = np.union1d(scan, added)
        slopes = in_batches(self._slope, scan, cells=self.blocks.size)
        left = np.flatnonzero((slopes[1:] >= 0) != (slopes[:-1] >= 0))
        zeros = find_roots(
            lambda angles, _: self._slope(angles),
            (scan[left], scan[left + 1]),
            (slopes[left], slopes[left + 1]),
            1e-11,
        )
        return wrap(np.concatenate([marks, zeros, (zeros[:, None] + _LADDER).ravel()]))

    def _where_the_minimiser_turns(self, scan: Array) -> Array:
        """More angles where the nuisance estimate jumps or swings, and the statistic with it."""

        def residuals(angles: Array) -> Array:
            return unit_rows(
                self.profile.minimisers(on_circle(angles)) @ self.pencil.noise.T + 1e-100
            )

        angles = scan
        directions = residuals(scan)
        for _ in range(_HALVINGS):
            cosines = np.abs(np.einsum("nr,nr->n", directions[1:], directions[:-1]))
            middles = ((angles[1:] + angles[:-1]) / 2)[cosines < np.cos(_LARGEST_TURN)]
            if not middles.size:
                break
            angles, order = np.unique(np.append(angles, middles), return_index=True)
            directions = np.vstack([directions, residuals(middles)])[order]
        return np.setdiff1d(angles, scan)
