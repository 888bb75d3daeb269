"""The Anderson-Rubin test under any covariance of the scores."""

from __future__ import annotations

from functools import partial

import numpy as np

from weakiv._cached import cached_property
from weakiv._covariance.definite import supports_tests
from weakiv._cutoffs import HARD_NUISANCE, STRONG_NUISANCE_F
from weakiv._errors import NotAvailableError
from weakiv._inference.anderson_rubin.control import arcs_of_a_control, has_closed_form
from weakiv._inference.distributions import ChiSquared, headroom
from weakiv._inference.inversion import arcs_between, scan_arcs
from weakiv._inference.nuisance.profile import NuisanceProfile
from weakiv._inference.nuisance.ratios import boundary_angles
from weakiv._inference.pencil import HALF_PI, Pencil, arcs_of_quadratic, on_circle
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._moments.moments import contract
from weakiv._numerics.arrays import in_batches, wald_statistic
from weakiv._typing import Array, Intervals

# Residual loadings this small are rounding error, and the statistic is infinite.
_NO_RESIDUAL = 1e-12


class RobustAndersonRubin(Procedure):
    """AR = g(a)' S(a)^-1 g(a), minimised over the nuisance coefficients gamma.

    For a = (-gamma, -beta, 1), g(a) = q'[W Y y]a holds the orthonormal instruments' products with
    the error, and S(a) is its covariance from the reduced-form residuals. The degrees of freedom
    are k for the projection method, and k - m_W for ``critical_values="chi2"``.
    """

    distribution: ChiSquared

    def __init__(self, pencil: Pencil, settings: Settings, apart: Pencil | None = None) -> None:
        """`apart` is the pencil of `without_nuisance`, whose statistic is the same."""
        self.pencil = pencil
        subvector = settings.critical_values == "chi2"
        self.reference = settings.subvector_reference if subvector else settings.reference
        self.blocks = pencil.moments.blocks
        df = pencil.n_instruments - (pencil.n_nuisance if subvector else 0)
        self.distribution = ChiSquared(df, self.reference)
        self.df_denom = self.reference.df_denom(df)
        self.indefinite = settings.may_be_indefinite and not supports_tests(
            self.blocks, pencil.moments.dof
        )
        self.refusal = settings.refusal if self.indefinite else ""
        if self.indefinite and pencil.n_nuisance:
            raise NotAvailableError(
                "The covariance is indefinite, so the statistic has no minimum. Use "
                'small_sample="auto".'
            )
        if apart is not None:
            self.pencil = apart
            self.blocks = apart.moments.blocks

    @cached_property
    def profile(self) -> NuisanceProfile:
        return NuisanceProfile(self.pencil)

    @property
    def search_is_hard(self) -> bool:
        """Whether AR may have narrow valleys over many nuisance coefficients."""
        return self.pencil.n_nuisance >= HARD_NUISANCE and self.profile.spread.has_narrow_valleys

    @property
    def has_strong_nuisance(self) -> bool:
        """Whether a bound shows that each combination of the nuisance regressors is identified."""
        return self.profile.bound.noise**2 <= 1 / STRONG_NUISANCE_F

    def evaluate(self, directions: Array) -> Evaluation:
        if self.pencil.n_nuisance:
            return Evaluation.unconditional(self.profile.statistic(directions))
        return Evaluation.unconditional(
            in_batches(self._plain, directions, cells=self.pencil.n_instruments**2)
        )

    def _plain(self, directions: Array) -> Array:
        """The statistic where there is no nuisance regressor."""
        loadings = directions @ self.pencil.loadings.T
        floor = _NO_RESIDUAL * np.linalg.norm(self.pencil.loadings)
        exact = np.linalg.norm(loadings, axis=1) <= floor
        loadings[exact] = 1.0
        covariances = contract(self.blocks, loadings)
        if self.indefinite:
            exact |= np.linalg.eigvalsh(covariances)[:, 0] <= 0
            if self.refusal and exact.any():
                raise NotAvailableError(self.refusal)
            covariances[exact] = np.eye(self.pencil.n_instruments)
        stat = wald_statistic(directions @ self.pencil.signal.T, covariances)
        return np.where(exact, np.inf, stat)

    def margin(self, angles: Array, alpha: float) -> Array:
        if not self.pencil.n_nuisance:
            return super().margin(angles, alpha)
        bound = self.distribution.quantile(alpha)
        return headroom(self.profile.statistic(on_circle(angles), bound, 1.2 * bound), bound)

    def envelope(self, alpha: float) -> Intervals:
        return self.profile.envelope(self.distribution.quantile(alpha))

    def arcs(self, alpha: float) -> Intervals:
        """The accepted angles.

        With no nuisance regressor, their ends solve det(c S(a) - g(a) g(a)') = 0. That is a
        quadratic eigenvalue problem, for the critical value c. Other cases are scanned.
        """
        if self.refusal:
            raise NotAvailableError(self.refusal)
        bound = self.distribution.quantile(alpha)
        margin = partial(self.margin, alpha=alpha)
        if not self.pencil.n_nuisance:
            blocks = self.pencil.moments.covariance(self.pencil.loadings)
            signal = self.pencil.signal
            if self.pencil.n_instruments == 1:  # Fieller's inequality, g(a)^2 <= bound S(a)
                return arcs_of_quadratic(signal.T @ signal - bound * blocks[:, :, 0, 0])
            return arcs_between(margin, boundary_angles(signal, blocks, bound))
        if has_closed_form(self.pencil) and not self.profile.spread.has_narrow_valleys:
            return arcs_of_a_control(self.pencil, bound)
        if self.profile.accepts_all(bound):
            return [(-HALF_PI, HALF_PI)]
        return scan_arcs(margin, self.landmarks(), self.envelope(alpha), self.profile.core(bound))
