"""Whitened coordinates in which a hypothesis is a direction, beta = infinity included."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._cached import cached_property
from weakiv._moments.moments import Moments
from weakiv._numerics.arrays import positive_qr, square_root, unit_rows
from weakiv._typing import Array, Intervals

HALF_PI = np.pi / 2
# A direction whose noise is a smaller share than this has none: its root is infinite.
_NO_NOISE = 1e-16


@dataclass(frozen=True)
class Pencil:
    """Columns [W, targets, y], orthonormal in the metric signal + k * noise.

    In this metric a root of the order of a critical value changes by the same order over a
    radian, whatever the sample size, the units or the instruments' strength. So one even
    scan of an angle resolves every confidence set.

    Attributes
    ----------
    signal, noise
        The two halves of the orthonormal columns. A direction a has the Anderson-Rubin
        ratio ``k * |signal @ a|^2 / |noise @ a|^2``.
    loadings
        The columns' residuals in the basis of ``moments.scores``.
    triangle
        Maps coefficients on the original columns to these coordinates.
    """

    moments: Moments
    signal: Array
    noise: Array
    loadings: Array
    triangle: Array

    @classmethod
    def of(cls, moments: Moments) -> Pencil:
        k = moments.n_instruments
        if moments.scores is None:
            scale = np.sqrt(k / moments.dof)
            basis, triangle = positive_qr(
                np.concatenate([moments.fitted, scale * moments.residual])
            )
            loadings = basis[k:] / scale
        else:
            noise_root = square_root(np.einsum("ijkk->ij", moments.scores))
            basis, triangle = positive_qr(
                np.vstack([moments.fitted, noise_root @ moments.residual])
            )
            loadings = np.linalg.solve(triangle.T, moments.residual.T).T
        return cls(
            moments=moments, signal=basis[:k], noise=basis[k:], loadings=loadings, triangle=triangle
        )

    @property
    def n_instruments(self) -> int:
        return self.moments.n_instruments

    @property
    def n_nuisance(self) -> int:
        return self.moments.n_nuisance

    def directions(self, betas: Array) -> Array:
        """The unit vector of y - targets @ beta, net of W, for each row of `betas`."""
        weights = np.concatenate([-betas, np.ones((len(betas), 1))], axis=1)
        vectors = weights @ self.triangle[self.n_nuisance :, self.n_nuisance :].T
        return unit_rows(vectors / np.abs(vectors).max(axis=1, keepdims=True))

    def beta(self, angles: Array) -> Array:
        """The coefficient of a single target at each angle."""
        (slope, centre), (_, unit) = self.triangle[-2:, -2:]
        finite = (centre + unit * np.tan(angles)) / slope
        return np.where(np.abs(angles) < HALF_PI, finite, np.copysign(np.inf, angles))

    def betas(self, arcs: Intervals) -> Intervals:
        return [(low, high) for low, high in self.beta(np.reshape(arcs, (-1, 2))).tolist()]

    def restrict(self, matrix: Array, directions: Array) -> Array:
        """`matrix` on the columns [W, y - targets @ beta], for each direction."""
        split = self.n_nuisance
        restricted = np.empty((len(directions), len(matrix), split + 1))
        restricted[:, :, :split] = matrix[:, :split]
        restricted[:, :, split] = directions @ matrix[:, split:].T
        return restricted

    def roots(self, directions: Array) -> Array:
        """Descending roots of each restricted problem."""
        return self.n_instruments * signal_to_noise(self.restrict(self.noise, directions))

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Noise shares of the unrestricted problem, largest first, and their directions."""
        _, singular, vectors = np.linalg.svd(self.noise)
        shares = np.zeros(len(vectors))
        shares[: singular.size] = np.minimum(singular**2, 1.0)
        return np.where(shares < _NO_NOISE, 0.0, shares), vectors

    @property
    def full_roots(self) -> Array:
        """Ascending roots of the unrestricted problem; the first belongs to LIML."""
        return self.n_instruments * _odds(self.spectrum[0])

    @property
    def liml(self) -> Array:
        """LIML estimates of the targets' coefficients."""
        weights = np.linalg.solve(self.triangle, self.spectrum[1][0])
        with np.errstate(divide="ignore", invalid="ignore"):
            return -weights[self.n_nuisance : -1] / weights[-1]

    def landmarks(self) -> Array:
        """Angles at which a root is stationary or two roots come closest."""
        split = self.n_nuisance
        gram = self.noise.T @ self.noise
        coupling = np.linalg.eigh(gram[:split, :split])[1].T @ gram[:split, split:]
        uncoupled = coupling[:, ::-1] * [1, -1]
        return angles_of(np.vstack([self.spectrum[1][:, split:], uncoupled]))

    def sublevel_arcs(self, bound: float) -> Intervals:
        """Where the smallest root is at most `bound`: a quadratic inequality in beta."""
        split = self.n_nuisance
        quadratic = self.signal.T @ self.signal - (bound / self.n_instruments) * (
            self.noise.T @ self.noise
        )
        if split and np.linalg.eigvalsh(quadratic[:split, :split])[0] <= 0:
            return [(-HALF_PI, HALF_PI)]
        cross = quadratic[:split, split:]
        return arcs_of_quadratic(
            quadratic[split:, split:] - cross.T @ np.linalg.solve(quadratic[:split, :split], cross)
        )


def arcs_of_quadratic(quadratic: Array) -> Intervals:
    """The angles whose direction a has a' Q a <= 0, for a symmetric 2 by 2 matrix Q."""
    values, vectors = np.linalg.eigh(quadratic)
    if values[0] > 0:
        return []
    if values[1] <= 0:
        return [(-HALF_PI, HALF_PI)]
    centre = float(angles_of(vectors[:, :1].T)[0])
    half_width = float(np.arctan(np.sqrt(-values[0] / values[1])))
    start = centre - half_width
    stop = centre + half_width
    if start >= -HALF_PI and stop <= HALF_PI:
        return [(start, stop)]
    return [(-HALF_PI, float(wrap(stop))), (float(wrap(start)), HALF_PI)]


def on_circle(angles: Array) -> Array:
    """The direction of a single target at each angle."""
    return np.array([-np.sin(angles), np.cos(angles)]).T


def angles_of(directions: Array) -> Array:
    return wrap(np.arctan2(-directions[:, 0], directions[:, 1]))


def wrap(angles: Array | float) -> Array:
    """The same directions, as angles within a quarter turn of zero."""
    return angles - np.pi * np.round(angles / np.pi)


def signal_to_noise(noise: Array) -> Array:
    """Descending generalised eigenvalues, from the noise rows of orthonormal columns.

    Nothing is inverted, so a direction without noise simply has an infinite root.
    """
    shares = np.zeros((len(noise), noise.shape[2]))
    singular = np.linalg.svd(noise, compute_uv=False)
    shares[:, : singular.shape[1]] = singular**2
    return _odds(shares[:, ::-1])


def generalised_roots(signal: Array, noise: Array) -> Array:
    """Descending roots of |root * noise'noise - signal'signal| = 0, for stacks of matrices."""
    basis = np.linalg.qr(np.concatenate([signal, noise], axis=1))[0]
    return signal_to_noise(basis[:, signal.shape[1] :])


def _odds(shares: Array) -> Array:
    ratio = np.maximum(1 - shares, 0.0) / np.maximum(shares, _NO_NOISE)
    return np.where(shares < _NO_NOISE, np.inf, ratio)
