"""The Anderson-Rubin test under any covariance of the scores."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from weakiv._covariance.definite import supports_tests
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._inference.distributions import ChiSquared
from weakiv._inference.inversion import arcs_between
from weakiv._inference.pencil import Pencil, leading_directions, wrap
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._moments.moments import contract
from weakiv._numerics.arrays import in_batches, transpose, wald_statistic
from weakiv._numerics.sphere import fixed_directions, minimise_on_sphere
from weakiv._typing import Array, Intervals

_STARTS_PER_NUISANCE = 10
# Residual loadings this small are rounding error, and the statistic is infinite.
_NO_RESIDUAL = 1e-12


class RobustAndersonRubin(Procedure):
    """g(a)' S(a)^-1 g(a), minimised over the nuisance coefficients in a."""

    distribution: ChiSquared

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        self.pencil = pencil
        self.reference = settings.reference
        self.blocks = pencil.moments.blocks
        df = pencil.n_instruments - pencil.n_nuisance * (settings.critical_values == "chi2")
        self.distribution = ChiSquared(df, settings.reference)
        self.df_denom = settings.reference.df_denom(df)
        self.indefinite = settings.optional and not supports_tests(self.blocks, pencil.moments.dof)
        if self.indefinite and pencil.n_nuisance:
            raise NotAvailableError(
                "The covariance is indefinite, so the statistic has no minimum."
            )

    def evaluate(self, directions: Array) -> Evaluation:
        if self.pencil.n_nuisance:
            return Evaluation.unconditional(self.minimum(directions)[:, 0])
        return Evaluation.unconditional(
            in_batches(self._plain, directions, cells=self.pencil.n_instruments**2)
        )

    def minimum(self, directions: Array) -> Array:
        """The statistic, followed by the minimising combination of [W, y - targets @ beta]."""
        cells = (
            4 * _STARTS_PER_NUISANCE * self.pencil.n_nuisance * (self.pencil.n_instruments + 4) ** 2
        )
        return in_batches(self._minimum, directions, cells=cells)

    def _plain(self, directions: Array) -> Array:
        loadings = directions @ self.pencil.loadings.T
        floor = _NO_RESIDUAL * np.linalg.norm(self.pencil.loadings)
        exact = np.linalg.norm(loadings, axis=1) <= floor
        loadings[exact] = 1.0
        covariances = contract(self.blocks, loadings)
        if self.indefinite:
            exact |= np.linalg.eigvalsh(covariances)[:, 0] <= 0
            covariances[exact] = np.eye(self.pencil.n_instruments)
        stat = wald_statistic(directions @ self.pencil.signal.T, covariances)
        return np.where(exact, np.inf, stat)

    def _minimum(self, directions: Array) -> Array:
        """Search from LIML, the other stationary points of its ratio, and fixed directions."""
        pencil = self.pencil
        size = self.pencil.n_nuisance + 1
        axes = leading_directions(pencil.restrict(pencil.noise, directions))
        mixes = np.vstack([np.eye(size), fixed_directions(size, _STARTS_PER_NUISANCE * (size - 1))])
        signal = pencil.restrict(pencil.signal, directions)
        loadings = pencil.restrict(pencil.loadings, directions)

        def objective(points: Array, live: Array) -> tuple[Array, Array, Array]:
            owners = live // len(mixes)
            return _bounded_statistic(points, signal[owners], loadings[owners], self.blocks)

        # The nudge keeps a start off a direction that has no residual, where S is zero.
        starts = ((mixes + 1e-3) @ axes).reshape(-1, size)
        points, values, converged = minimise_on_sphere(objective, starts, scale=1e-3)
        values = values.reshape(-1, len(mixes))
        converged = converged.reshape(-1, len(mixes))
        least = values.min(axis=1)
        if not (np.where(converged, values, np.inf).min(axis=1) <= least + 1e-9).all():
            raise ConvergenceError(
                "The search for the nuisance coefficients in the robust Anderson-Rubin statistic "
                "did not converge. Test all endogenous regressors jointly, which needs no search."
            )
        best = points[values.argmin(axis=1) + len(mixes) * np.arange(len(values))]
        return np.column_stack([pencil.n_instruments * np.expm1(np.maximum(least, 0.0)), best])

    def arcs(self, alpha: float) -> Intervals:
        if self.pencil.n_nuisance:
            return super().arcs(alpha)
        crossings = self._crossings(self.distribution.quantile(alpha))
        return arcs_between(lambda angles: self.margin(angles, alpha), crossings)

    def _crossings(self, bound: float) -> Array:
        """Real roots of det(bound * S(a) - g(a) g(a)'), for a = (-tan(angle), 1)."""
        signal = self.pencil.signal
        quadratic = bound * self.pencil.moments.covariance(self.pencil.loadings)
        quadratic -= np.einsum("ki,lj->ijkl", signal, signal)
        top, bottom = singular_points(quadratic)
        # A spurious candidate costs one evaluation, so nearly real roots are kept.
        real = np.abs(top.imag) <= 1e-4 * np.hypot(top.real, bottom.real)
        return wrap(np.arctan2(top.real, bottom.real)[real])


def singular_points(quadratic: Array) -> Array:
    """The complex tan(angle), as fractions, at which a form in 2 by 2 blocks is singular."""
    size = quadratic.shape[2]
    left = np.zeros((2 * size, 2 * size))
    right = np.eye(2 * size)
    left[:size, size:] = np.eye(size)
    left[size:, :size] = -quadratic[1, 1]
    left[size:, size:] = quadratic[0, 1] + quadratic[1, 0]
    right[size:, size:] = quadratic[0, 0]
    return linalg.eigvals(left, right, homogeneous_eigvals=True, check_finite=False)


def _bounded_statistic(
    points: Array, signal: Array, loadings: Array, blocks: Array
) -> tuple[Array, Array, Array]:
    """log(1 + AR / k), which Newton's method finds tamer than AR, and its derivatives."""
    count = len(points)
    size = signal.shape[1]
    moment = (signal @ points[:, :, None])[:, :, 0]
    residual = (loadings @ points[:, :, None])[:, :, 0]
    inverse = np.linalg.inv(contract(blocks, residual))
    solved = (inverse @ moment[:, :, None])[:, :, 0]
    applied = (solved @ blocks.reshape(-1, size).T).reshape(count, *blocks.shape[:3])
    applied = applied + applied.swapaxes(1, 2)
    change = transpose(np.einsum("nijk,nj->nik", applied, residual)) @ loadings
    gradient = (solved[:, None, :] @ (2 * signal - change))[:, 0]
    net = signal - change
    bend = transpose(loadings) @ np.einsum("nijk,nk->nij", applied, solved) @ loadings
    hessian = 2 * transpose(net) @ inverse @ net - bend

    stat = np.abs((moment * solved).sum(axis=1))
    gradient = gradient / (size + stat)[:, None]
    hessian = hessian / (size + stat)[:, None, None] - gradient[:, :, None] * gradient[:, None, :]
    return np.log1p(stat / size), gradient, hessian
