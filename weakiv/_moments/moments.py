"""What a test or a strength measure needs to know of the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from weakiv._typing import Array


@dataclass(frozen=True)
class Moments:
    """Columns [W, targets, y], split into what the instruments explain and the rest.

    Attributes
    ----------
    fitted
        k by q: the columns' products with the orthonormal instruments.
    residual
        r by q: their residuals in an orthonormal basis E.
    scores
        r by r by k by k: block (i, j) is the covariance of the instruments' products with
        E_i and E_j. None stands for homoskedastic errors.
    """

    fitted: Array
    residual: Array
    dof: int
    n_nuisance: int
    scores: Array | None = None

    @property
    def n_instruments(self) -> int:
        return self.fitted.shape[0]

    @property
    def n_targets(self) -> int:
        return self.fitted.shape[1] - self.n_nuisance - 1

    @property
    def blocks(self) -> Array:
        """`scores`, written out under homoskedasticity too."""
        if self.scores is not None:
            return self.scores
        return np.multiply.outer(np.eye(len(self.residual)), np.eye(self.n_instruments) / self.dof)

    def covariance(self, residual: Array) -> Array:
        """Blocks of the covariance of `fitted`, for columns with these residual coordinates."""
        count, _, k, _ = self.blocks.shape
        left = residual.T @ self.blocks.reshape(count, -1)
        return (residual.T @ left.reshape(-1, count, k * k)).reshape(len(left), len(left), k, k)

    def with_scores(self, products: Array) -> Moments:
        """The same, with this rk by rk covariance of the scores."""
        return replace(self, scores=split_blocks(products, len(self.residual)))

    def with_target(self, position: int) -> Moments:
        """One of the targets alone, with the others among the nuisance regressors."""
        order = list(range(self.fitted.shape[1]))
        order.insert(-1, order.pop(self.n_nuisance + position))
        return Moments(
            fitted=self.fitted[:, order],
            residual=self.residual[:, order],
            dof=self.dof,
            n_nuisance=len(order) - 2,
            scores=self.scores,
        )

    def first_stage(self) -> Moments:
        """The regressors alone, with the last one in the place of y."""
        fitted = self.fitted[:, :-1]
        residual = self.residual[:, :-1]
        return Moments(
            fitted=fitted,
            residual=residual,
            dof=self.dof,
            n_nuisance=fitted.shape[1] - 1,
            scores=self.scores,
        )


def contract(blocks: Array, loadings: Array) -> Array:
    """The k by k covariance of each combination of residuals, one for each row of `loadings`."""
    pairs = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(loadings), -1)
    return (pairs @ blocks.reshape(pairs.shape[1], -1)).reshape(-1, *blocks.shape[2:])


def join_blocks(blocks: Array) -> Array:
    """The r by r by k by k blocks as one rk by rk matrix."""
    size = blocks.shape[0] * blocks.shape[2]
    return blocks.swapaxes(1, 2).reshape(size, size)


def split_blocks(matrix: Array, count: int) -> Array:
    """The inverse of `join_blocks`, for `count` blocks a side."""
    size = len(matrix) // count
    return np.ascontiguousarray(matrix.reshape(count, size, count, size).swapaxes(1, 2))
