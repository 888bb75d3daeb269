"""The Anderson-Rubin test under any covariance of the scores."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from weakiv._errors import ConvergenceError
from weakiv._inference.inversion import arcs_between
from weakiv._inference.laws import ChiSquared
from weakiv._inference.pencil import Pencil, leading_directions, wrap
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._numerics.arrays import in_batches, transpose
from weakiv._numerics.sphere import minimise_on_sphere, spread_directions
from weakiv._reduced.moments import contract
from weakiv._typing import Array, Intervals

_STARTS_PER_NUISANCE = 10
# Residual loadings this small are rounding error, and the statistic is infinite.
_NO_RESIDUAL = 1e-12


class RobustAndersonRubin(Procedure):
    """g(a)' S(a)^-1 g(a), minimised over the nuisance coefficients in a."""

    law: ChiSquared

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        self.pencil = pencil
        self.law = ChiSquared(pencil.level - pencil.n_nuisance * (settings.kind == "chi2"))
        self.blocks = pencil.moments.blocks

    def evaluate(self, directions: Array) -> Evaluation:
        pencil = self.pencil
        if pencil.n_nuisance:
            cells = 4 * _STARTS_PER_NUISANCE * pencil.n_nuisance * (pencil.level + 4) ** 2
            return Evaluation.unconditional(in_batches(self._minimum, directions, cells=cells))
        return Evaluation.unconditional(in_batches(self._plain, directions, cells=pencil.level**2))

    def _plain(self, directions: Array) -> Array:
        loadings = directions @ self.pencil.loadings.T
        floor = _NO_RESIDUAL * np.linalg.norm(self.pencil.loadings)
        exact = np.linalg.norm(loadings, axis=1) <= floor
        loadings[exact] = 1.0
        stat = wald_form(directions @ self.pencil.signal.T, contract(self.blocks, loadings))
        return np.where(exact, np.inf, stat)

    def _minimum(self, directions: Array) -> Array:
        """Search from LIML, the other stationary points of its ratio, and fixed directions."""
        pencil, size = self.pencil, self.pencil.n_nuisance + 1
        axes = leading_directions(pencil.restrict(pencil.noise, directions))
        mixes = np.vstack(
            [np.eye(size), spread_directions(size, _STARTS_PER_NUISANCE * (size - 1))]
        )
        signal = pencil.restrict(pencil.signal, directions)
        loadings = pencil.restrict(pencil.loadings, directions)

        def objective(points: Array, live: Array) -> tuple[Array, Array, Array]:
            owners = live // len(mixes)
            return _bounded_statistic(points, signal[owners], loadings[owners], self.blocks)

        # The nudge keeps a start off a direction that has no residual, where S is zero.
        starts = ((mixes + 1e-3) @ axes).reshape(-1, size)
        _, values, converged = minimise_on_sphere(objective, starts, scale=1e-3)
        values, converged = values.reshape(-1, len(mixes)), converged.reshape(-1, len(mixes))
        least = values.min(axis=1)
        if not (np.where(converged, values, np.inf).min(axis=1) <= least + 1e-9).all():
            raise ConvergenceError(
                "The search for the nuisance coefficients in the robust Anderson-Rubin statistic "
                "did not converge. Test all endogenous regressors jointly, which needs no search."
            )
        return pencil.level * np.expm1(np.maximum(least, 0.0))

    def arcs(self, alpha: float) -> Intervals:
        if self.pencil.n_nuisance:
            return super().arcs(alpha)
        crossings = self._crossings(self.law.quantile(alpha))
        return arcs_between(lambda angles: self.margin(angles, alpha), crossings)

    def _crossings(self, bound: float) -> Array:
        """Real roots of det(bound * S(a) - g(a) g(a)'), for a = (-tan(angle), 1)."""
        signal, size = self.pencil.signal, self.pencil.level
        form = bound * self.pencil.moments.covariance(self.pencil.loadings)
        form -= np.einsum("ki,lj->ijkl", signal, signal)
        left, right = np.zeros((2 * size, 2 * size)), np.eye(2 * size)
        left[:size, size:] = np.eye(size)
        left[size:, :size], left[size:, size:] = -form[1, 1], form[0, 1] + form[1, 0]
        right[size:, size:] = form[0, 0]
        top, bottom = linalg.eigvals(left, right, homogeneous_eigvals=True, check_finite=False)
        # A spurious candidate costs one evaluation, so nearly real roots are kept.
        real = np.abs(top.imag) <= 1e-4 * np.hypot(top.real, bottom.real)
        return wrap(np.arctan2(top.real, bottom.real)[real])


def wald_form(vectors: Array, covariances: Array) -> Array:
    """v' S^-1 v for each row."""
    return (vectors * np.linalg.solve(covariances, vectors[..., None])[..., 0]).sum(axis=-1)


def _bounded_statistic(
    points: Array, signal: Array, loadings: Array, blocks: Array
) -> tuple[Array, Array, Array]:
    """log(1 + AR / k), which Newton's method finds tamer than AR, and its derivatives."""
    count, size = len(points), signal.shape[1]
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
