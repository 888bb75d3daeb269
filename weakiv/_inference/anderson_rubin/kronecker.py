"""The subvector Anderson-Rubin test under Kronecker heteroskedasticity (HW, A.4)."""

from __future__ import annotations

import numpy as np

from weakiv._inference.anderson_rubin.homoskedastic import RootTest
from weakiv._inference.pencil import Pencil, generalised_roots
from weakiv._inference.procedure import Evaluation, Settings
from weakiv._numerics.arrays import in_batches, square_root, transpose, unit_rows
from weakiv._typing import Array

# Residual variation below this share of the largest is rounding error.
_NEGLIGIBLE = 1e-9


class KroneckerAndersonRubin(RootTest):
    """The subvector statistic under the Kronecker product G x H nearest to the scores' covariance.

    For D = [W, y - Y beta], it is the smallest root of |kappa G - D'q H^-1 q'D| = 0 (Hoekstra and
    Windmeijer 2026, appendix A.4). vec(G) vec(H)' is the best rank-one approximation to the
    `rearranged` covariance, whose rows are its k by k blocks. With `whiten`, D is first given
    orthonormal residuals, since the printed statistic depends on the units of W.
    """

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        super().__init__(pencil, settings)
        self.whiten = settings.whiten
        self.rearranged = pencil.moments.blocks.reshape(len(pencil.loadings) ** 2, -1)
        self.gram = self.rearranged @ self.rearranged.T

        # Rank is decided once, not at each beta, so that the test is continuous at infinity.
        split = pencil.n_nuisance
        floor = _NEGLIGIBLE * np.linalg.norm(pencil.loadings)
        left, singular, _ = np.linalg.svd(pencil.loadings[:, :split], full_matrices=False)
        self.nuisance_basis = left[:, singular > floor]
        rest = pencil.loadings[:, split:]
        rest = rest - self.nuisance_basis @ (self.nuisance_basis.T @ rest)
        self.own_residual = rest * (np.linalg.norm(rest, axis=0) > floor)

    def evaluate(self, directions: Array) -> Evaluation:
        cells = 4 * self.pencil.n_instruments**2 + self.gram.size
        return self.from_roots(in_batches(self._roots, directions, cells=cells))

    def _roots(self, directions: Array) -> Array:
        """The roots at each direction, descending."""
        pencil = self.pencil
        count = len(directions)
        columns = self._whitened(directions) if self.whiten else self._as_printed(directions)
        # Where D has no residual at all every root is infinite, under any H.
        columns[~columns.any(axis=(1, 2))] = 1.0
        pairs = np.einsum("nia,njb->nijab", columns, columns).reshape(count, len(self.gram), -1)
        leading = np.linalg.eigh(transpose(pairs) @ self.gram @ pairs)[1][:, :, -1:]
        h_factor = unit_rows((pairs @ leading)[:, :, 0] @ self.rearranged)
        k = pencil.n_instruments
        h_factor *= np.sign(h_factor @ np.eye(k).ravel())[:, None]  # a positive trace
        size = len(pencil.loadings)
        g_factor = (h_factor @ self.rearranged.T).reshape(count, size, size)
        h_root = _root_or_limit(h_factor.reshape(count, k, k))
        return generalised_roots(
            np.linalg.solve(h_root, pencil.restrict(pencil.signal, directions)),
            square_root(g_factor) @ pencil.restrict(pencil.loadings, directions),
        )

    def _whitened(self, directions: Array) -> Array:
        """An orthonormal basis of the residuals of D = (W, y - Y beta)."""
        residual = directions @ self.own_residual.T
        residual /= np.linalg.norm(residual, axis=1, keepdims=True) + 1e-300
        shared = np.broadcast_to(self.nuisance_basis, (len(residual), *self.nuisance_basis.shape))
        return np.concatenate([shared, residual[:, :, None]], axis=2)

    def _as_printed(self, directions: Array) -> Array:
        """The residuals of D in the variables' own units."""
        split = self.pencil.n_nuisance
        weights = np.linalg.solve(self.pencil.triangle[split:, split:], directions.T).T
        columns = self.pencil.restrict(self.pencil.moments.residual, weights / weights[:, -1:])
        return columns / (np.abs(columns).max(axis=(1, 2), keepdims=True) + 1e-300)


def _root_or_limit(h_factors: Array) -> Array:
    """L with L L' = H. At an infinite beta, H is singular if groups have their own regressors."""
    try:
        return np.linalg.cholesky(h_factors)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(h_factors)
        return vectors * np.sqrt(np.maximum(np.abs(values), 1e-16))[:, None, :]
