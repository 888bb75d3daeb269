"""Shortcuts for strongly identified nuisance regressors, and for those with their own instruments.

docs/reference/methods.md has the arguments.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from weakiv._inference.nuisance.ratios import WaldRatios, invert_covariances
from weakiv._inference.pencil import Pencil
from weakiv._moments.moments import Moments, contract, join_blocks
from weakiv._numerics.arrays import matrix_power, transpose
from weakiv._numerics.sphere import complement
from weakiv._typing import Array

# A variance under this share of its column's total is rounding error.
_ZERO = 1e-14
# Up to these, the correction's own error is under that of the simulation which it replaces.
_MOST_CURVATURE = 0.06
_MOST_NOISE = 0.1


def without_nuisance(pencil: Pencil) -> Pencil | None:
    """The pencil of the k - m instruments that have nothing to do with the m nuisance regressors.

    They exist where their first stage is zero with no variance, as for other groups or periods.
    The least AR is then their AR, since the nuisance coefficients can fit all other moments.
    """
    moments = pencil.moments
    m = pencil.n_nuisance
    left, lengths, _ = np.linalg.svd(pencil.signal[:, :m])
    if lengths[-1] < 1e-7:
        return None
    apart = left[:, m:]
    variances = contract(moments.blocks, pencil.loadings[:, :m].T)
    floors = _ZERO * np.einsum("jkk->j", variances)
    if (np.abs(apart.T @ variances @ apart).max(axis=(1, 2)) > floors).any():
        return None
    reduced = Moments(
        fitted=apart.T @ moments.fitted[:, m:],
        residual=moments.residual[:, m:],
        dof=moments.dof,
        n_nuisance=0,
    )
    return Pencil.of(replace(reduced, scores=apart.T @ moments.blocks @ apart))


class GlobalBound:
    """Proves that a local minimum of AR over the nuisance coefficients is the global one.

    The nuisance columns are combined so that their first stage is orthonormal axes Q. Then
    `noise` bounds how far one standard deviation of the scores can move it.
    """

    def __init__(self, pencil: Pencil) -> None:
        m = pencil.n_nuisance
        self.pencil = pencil
        self.scores = pencil.moments.blocks
        self.axes, lengths, rotation = np.linalg.svd(pencil.signal[:, :m], full_matrices=False)
        self.noise = np.inf
        if lengths[-1] > 1e-7:
            self.loadings = pencil.loadings[:, :m] @ rotation.T / lengths
            self.blocks = pencil.moments.covariance(self.loadings)
            self.noise = _largest_deviation(self.axes.T @ self.blocks @ self.axes)

    def is_possible(self, level: float) -> bool:
        return self.noise**2 * level < 1

    def far_above(self, directions: Array, level: float) -> Array:
        """About T where T is proved to exceed `level`, with no search, and otherwise NaN.

        AR under `level` confines the nuisance coefficients to a ball around least squares. One
        combination of the moments is the same all over it, and its variance there is bounded.
        """
        if not self.is_possible(level):
            return np.full(len(directions), np.nan)
        m = self.pencil.n_nuisance
        moments = directions @ self.pencil.signal[:, m:].T
        residuals = directions @ self.pencil.loadings[:, m:].T
        covariances = contract(self.scores, residuals - moments @ self.axes @ self.loadings.T)
        others = null_space(self.axes.T)
        inverses, singular = invert_covariances(others.T @ covariances @ others)
        weights = (inverses @ (moments @ others)[:, :, None])[:, :, 0] @ others.T
        stat = np.abs((weights * moments).sum(axis=1))
        spreads = np.linalg.eigvalsh(self.axes.T @ covariances @ self.axes)[:, -1]
        radii = np.sqrt(level * np.abs(spreads)) / (1 - self.noise * np.sqrt(level))
        bends = np.linalg.eigvalsh(contract(self.blocks.transpose(2, 3, 0, 1), weights))[:, -1]
        deviations = np.sqrt(stat) + radii * np.sqrt(np.abs(bends))
        return np.where(~singular & (stat > np.sqrt(level) * deviations), stat, np.nan)

    def holds(self, vectors: Array, levels: Array) -> Array:
        """For minimisers in the pencil's coordinates: whether no lower AR is under `levels`."""
        shifts = self.noise * np.sqrt(levels)
        if not (shifts < 1).any():
            return shifts < 1
        covariances = contract(self.scores, vectors @ self.pencil.loadings.T)
        inverses, singular = invert_covariances(covariances)
        multipliers = (inverses @ (vectors @ self.pencil.signal.T)[:, :, None])[:, :, 0]
        bends = contract(self.blocks.transpose(2, 3, 0, 1), multipliers)
        spreads = self.axes.T @ covariances @ self.axes
        products = np.linalg.eigvalsh(bends)[:, -1] * np.linalg.eigvalsh(spreads)[:, -1]
        return ~singular & (2 * np.sqrt(np.abs(products)) + shifts < 1)


def _largest_deviation(blocks: Array) -> float:
    """A bound on the standard deviation of u'Ed over unit vectors, from the covariance of E."""
    sums = np.einsum("ijkk->ij", blocks), np.einsum("iikl->kl", blocks), join_blocks(blocks)
    return float(np.sqrt(max(min(np.linalg.eigvalsh(one)[-1] for one in sums), 0.0)))


def bartlett_factors(ratios: WaldRatios, points: Array) -> tuple[Array, Array]:
    """The mean of the simulated statistic over k - m, and the size of the terms that give it.

    The statistic is a squared distance to a surface. Where that is nearly flat, it is this factor
    times chi-squared. The size is infinite where the nuisance regressors are too weak for that.
    """
    count, k, p = ratios.signal.shape
    m = p - 1
    terms = ratios.terms(points)
    others = complement(points)
    root = matrix_power(terms.covariance, -0.5)
    left, lengths, rotation = np.linalg.svd(root @ ratios.purged(terms) @ others)
    # On these columns and axes the first stage is the identity above zeros, and so is S.
    columns = others @ transpose(rotation) / np.maximum(lengths, 1e-50)[:, None]
    axes = root @ left
    cross = (transpose(columns) @ terms.cross.reshape(count, p, k * k)).reshape(count, m, k, k)
    cross = transpose(axes[:, None, :, m:]) @ cross @ axes[:, None]
    along = cross[..., :m]

    def variances(weights: Array) -> Array:
        flat = ratios.blocks.reshape(count, p * p, k * k) @ weights.reshape(count, k * k, 1)
        return transpose(columns) @ flat.reshape(count, p, p) @ columns

    normal = np.einsum("njj->n", variances(axes[:, :, m:] @ transpose(axes[:, :, m:])))
    spread = (normal - np.square(cross[..., m:]).sum(axis=(1, 2, 3))) / (k - m)
    shift = np.square(np.einsum("njaj->na", along)).sum(axis=1) / (k - m)
    twist = np.einsum("niaj,njai->n", along, along) / (k - m)
    size = np.abs(spread) + shift + np.abs(twist)
    noise = np.linalg.eigvalsh(variances(terms.inverse))[:, -1]
    is_flat = (size <= _MOST_CURVATURE) & (noise <= _MOST_NOISE) & np.isfinite(terms.stat)
    return 1 + shift - spread - twist, np.where(is_flat, size, np.inf)
