"""The distribution of the minimised statistic given the purged columns, by simulation.

At the true direction a, g = Ra is normal with mean zero and independent of the purged columns D.
So R* = D + [C_1 S^(-1/2) xi, ..., C_p S^(-1/2) xi], with standard normal xi, is distributed as R
given D, whatever the first stage. Arrays here have the draws along their last axis.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from weakiv._inference.nuisance.candidates import plausible_margin
from weakiv._inference.nuisance.profile import NuisanceProfile
from weakiv._inference.nuisance.ratios import SINGULAR, WaldRatios, invert_covariances
from weakiv._inference.nuisance.strong import bartlett_factors
from weakiv._numerics.arrays import in_batches, matrix_power, transpose
from weakiv._numerics.sphere import complement
from weakiv._typing import Array

_LOG2_POINTS = 9
# The largest simulated values are too noisy to match. This many pairs of them are left out.
_NOISY_PAIRS = 3
# Beyond this size LAPACK inverts a stack faster than elimination along the draws does.
_ELIMINATED = 10
# Below the search's own limit, so that draws around a minimum at its edge can still move.
_LEAST_PIVOT = SINGULAR / 1000


@lru_cache(maxsize=8)
def normal_draws(dimension: int, seed: int) -> Array:
    """k by 1,024: scrambled Sobol points and their mirror images, so a's sign is immaterial."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(dimension, seed=seed).random_base2(_LOG2_POINTS) + 2.0**-31
    normal = special.ndtri(uniform).T
    return np.ascontiguousarray(np.hstack([normal, -normal]))


class ConditionalSimulator:
    """Simulates the minimised statistic of one pencil, with the same draws at every direction.

    Attributes
    ----------
    chi2_knots
        Zero, and the sorted sums of squares of the draws' last k - m coordinates. With strong
        nuisance regressors those are the simulated statistics themselves.
    """

    def __init__(self, profile: NuisanceProfile, seed: int) -> None:
        self.n_nuisance = profile.pencil.n_nuisance
        self.draws = normal_draws(profile.pencil.n_instruments, seed)
        self.home = _home_frame(profile)
        self.chi2_knots = _knots(np.square(self.draws[self.n_nuisance :]).sum(axis=0)[None])[0]

    def to_chi2(self, ratios: WaldRatios, points: Array, values: Array) -> Array:
        """The chi-squared values with the same simulated tail probabilities as `values`."""

        def read(knots: Array, problem: int) -> float:
            return _match(values[problem], knots, self.chi2_knots)

        factors, sizes = bartlett_factors(ratios, points)
        figures = np.where(np.isfinite(sizes), values / factors, np.nan)
        return self._read_off(
            ratios, points, figures, read, values.min(initial=self.chi2_knots[-1])
        )

    def from_chi2(self, ratios: WaldRatios, points: Array, value: float) -> Array:
        """The inverse of `to_chi2`, at one chi-squared value."""

        def read(knots: Array, problem: int) -> float:
            return _match(value, self.chi2_knots, knots)

        factors, sizes = bartlett_factors(ratios, points)
        figures = np.where(np.isfinite(sizes), value * factors, np.nan)
        return self._read_off(ratios, points, figures, read, min(value, self.chi2_knots[-1]))

    def _read_off(
        self,
        ratios: WaldRatios,
        points: Array,
        figures: Array,
        read: Callable[[Array, int], float],
        near: float,
    ) -> Array:
        """Fills NaN `figures` with `read(knots, problem)`, which needs quantiles `near` here.

        No statistic exceeds its own |xi|^2, so upper quantiles need only the larger draws. Where
        those do not suffice, `read` gives NaN and all draws are used.
        """
        for floor in (0.8 * near, 0.0):
            wanted = np.flatnonzero(np.isnan(figures))
            if wanted.size:
                knots = self._knots_above(ratios.take(wanted), points[wanted], floor)
                figures[wanted] = list(map(read, knots, wanted.tolist()))
        return figures

    def _knots_above(self, ratios: WaldRatios, points: Array, floor: float) -> Array:
        """The simulated quantiles that match `chi2_knots`, with -inf for those under `floor`."""
        draws = self.draws[:, np.square(self.draws).sum(axis=0) >= floor]
        statistics = np.full((len(points), self.draws.shape[1]), -np.inf)
        statistics[:, : draws.shape[1]] = in_batches(
            lambda chosen: self._statistics(ratios.take(chosen), points[chosen], draws),
            np.arange(len(points)),
            cells=40 * draws.size * ratios.n_instruments,  # so that a batch stays in cache
        )
        if floor:
            statistics[statistics < floor] = -np.inf
        return _knots(statistics)

    def _statistics(self, ratios: WaldRatios, points: Array, draws: Array) -> Array:
        """max(min AR*, |xi|^2 - Delta) of each draw.

        Any upper bound on the minimum keeps the test valid. This one is the least of the start and
        two steps, each to the minimum of the nearest Kronecker problem.
        """
        count, k, p = ratios.signal.shape
        terms = ratios.terms(points)
        purged = ratios.purged(terms)
        root = matrix_power(terms.covariance, -0.5)
        frame = self._frame(root @ purged @ complement(points))
        shocks = terms.cross @ (root @ frame)[:, None] @ draws
        columns = transpose(purged)[..., None] + shocks

        # In the first step S is the same for every draw, and whitened it is the identity.
        omega = np.einsum("nkl,nijlk->nij", terms.inverse, ratios.blocks) / k
        pull = omega @ points[:, :, None]
        whitened = transpose(frame) @ root @ purged
        at_start = np.square(draws).sum(axis=0)
        half = pull[..., None] * (transpose(whitened) @ draws + pull * at_start / 2)[:, None]
        gram = (transpose(whitened) @ whitened)[..., None] + half + half.swapaxes(1, 2)
        size = draws.shape[1]
        first = _least_eigenvector(gram, omega[..., None], points[..., None])

        moment, covariance = _moments_at(columns, ratios.blocks, first)
        inverse, singular = _invert(covariance, _LEAST_PIVOT)
        solved = np.einsum("nkld,nld->nkd", inverse, moment)
        at_first = np.where(singular, np.inf, np.einsum("nkd,nkd->nd", moment, solved))
        flat = ratios.blocks.reshape(count, p * p, k * k)
        omega = (flat @ inverse.reshape(count, k * k, size)).reshape(count, p, p, size) / k
        pairs = (first[:, :, None] * solved[:, None]).reshape(count, p * k, size)
        joined = ratios.blocks.swapaxes(2, 3).reshape(count, p * k, p * k)
        nearest = columns - (joined @ pairs).reshape(columns.shape)
        nearest += np.einsum("nijd,njd->nid", omega, first)[:, :, None] * moment[:, None]
        gram = np.einsum("nikd,njkd->nijd", nearest, np.einsum("nkld,njld->njkd", inverse, nearest))
        second = _least_eigenvector(gram, omega, first)
        at_second = _wald(*_moments_at(columns, ratios.blocks, second))

        least = np.minimum(np.minimum(at_first, at_second), at_start)
        return np.maximum(least, np.maximum(at_start - plausible_margin(self.n_nuisance), 0.0))

    def _frame(self, spanned: Array) -> Array:
        """Orthonormal axes whose first m span the columns of `spanned`.

        They are those nearest to the home frame, so they move continuously with the hypothesis.
        """
        basis = np.linalg.qr(spanned)[0]
        inside = basis @ (transpose(basis) @ self.home)
        m = self.n_nuisance
        split = np.concatenate([inside[:, :, :m], self.home[:, m:] - inside[:, :, m:]], axis=2)
        left, _, right = np.linalg.svd(split)
        return left @ right


def _home_frame(profile: NuisanceProfile) -> Array:
    """Orthonormal axes of the instruments, of which the first m span the nuisance first stage.

    They come from the data alone, so no result depends on units or on the order of any columns.
    """
    pencil = profile.pencil
    m = pencil.n_nuisance
    basis = np.linalg.qr(pencil.signal[:, :m], mode="complete")[0]
    variance = np.einsum("iikl->kl", profile.blocks)
    parts = [part @ np.linalg.eigh(part.T @ variance @ part)[1] for part in np.hsplit(basis, [m])]
    axes = np.hstack(parts)
    coupling = axes.T @ (variance + pencil.signal @ pencil.signal.T) @ axes
    # Only signs relative to the first axis matter. Its own block is reached through the other one.
    signs = np.copysign(1.0, coupling[0])
    signs[:m] = np.copysign(1.0, coupling[m, :m]) * signs[m]
    return axes * signs


def _match(value: float, knots: Array, images: Array) -> float:
    """Linear interpolation, with a slope of one beyond the last knot. NaN beside an unknown one."""
    known = np.isfinite(knots + images)
    known[0] = known[1]
    if not known.any() or value < knots[known][0]:
        return np.nan
    return float(np.interp(value, knots[known], images[known]) + max(value - knots[-1], 0.0))


def _knots(statistics: Array) -> Array:
    """Zero and each row's order statistics, averaged in pairs as the draws come in pairs."""
    ordered = np.sort(statistics, axis=1)
    pairs = (ordered[:, ::2] + ordered[:, 1::2]) / 2
    return np.hstack([np.zeros((len(pairs), 1)), pairs[:, :-_NOISY_PAIRS]])


def _moments_at(columns: Array, blocks: Array, directions: Array) -> tuple[Array, Array]:
    """g and S at each draw's own direction."""
    count, p, k, size = columns.shape
    moment = np.einsum("nikd,nid->nkd", columns, directions)
    pairs = (directions[:, :, None] * directions[:, None]).reshape(count, p * p, size)
    covariance = transpose(blocks.reshape(count, p * p, k * k)) @ pairs
    return moment, covariance.reshape(count, k, k, size)


def _wald(moment: Array, covariance: Array) -> Array:
    """g'S^-1 g by elimination, which overwrites both. It is infinite where S is singular."""
    total = np.zeros(moment[:, 0].shape)
    for j in range(moment.shape[1]):
        total[covariance[:, j, j] < _LEAST_PIVOT] = np.inf
        reciprocal = np.isfinite(total) / np.maximum(covariance[:, j, j], _LEAST_PIVOT)
        total += moment[:, j] ** 2 * reciprocal
        slopes = covariance[:, j + 1 :, j] * reciprocal[:, None]
        moment[:, j + 1 :] -= slopes * moment[:, j, None]
        covariance[:, j + 1 :, j + 1 :] -= slopes[:, :, None] * covariance[:, j, None, j + 1 :]
    return total


def _least_eigenvector(gram: Array, omega: Array, start: Array) -> Array:
    """The unit minimiser of b'Mb / b'Omega b, by twelve inverse iterations from `start`."""
    gram += 1e-6 * omega
    power = np.einsum("nijd,njld->nild", _invert(gram, 1e-30)[0], omega)
    power /= np.einsum("niid->nd", power)[:, None, None] + 1e-100
    for _ in range(2):
        power = np.einsum("nijd,njld->nild", power, power)
    for _ in range(3):
        start = np.einsum("nijd,njd->nid", power, start)
    return start / (np.sqrt(np.einsum("nid,nid->nd", start, start))[:, None] + 1e-300)


def _invert(matrices: Array, floor: float) -> tuple[Array, Array]:
    """The inverses of n by k by k by draws, in place, and where a pivot was under `floor`."""
    k = matrices.shape[1]
    if k > _ELIMINATED:
        stack = np.moveaxis(matrices, 3, 1).reshape(-1, k, k)
        inverses, singular = invert_covariances(stack)
        shaped = inverses.reshape(len(matrices), -1, k, k)
        return np.ascontiguousarray(np.moveaxis(shaped, 1, 3)), singular.reshape(len(matrices), -1)
    singular = np.zeros(matrices[:, 0, 0].shape, dtype=bool)
    for j in range(k):
        singular |= matrices[:, j, j] < floor
        reciprocal = ~singular / np.maximum(matrices[:, j, j], floor)
        column = matrices[:, :, j].copy()
        matrices[:, :, j] = 0.0
        matrices[:, j, j] = 1.0
        row = matrices[:, j] * reciprocal[:, None]
        matrices -= column[:, :, None] * row[:, None]
        matrices[:, j] = row
    return matrices, singular
