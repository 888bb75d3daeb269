"""The range of a smallest eigenvalue over an ellipsoid: GIR's Appendices E and F."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from weakiv._errors import ConvergenceError
from weakiv._moments.moments import Moments, join_blocks
from weakiv._numerics.arrays import invert_upper, square_root, transpose
from weakiv._typing import Array

MAX_ITERATIONS = 500
_RANDOM_STARTS = 3
_ZERO = 1e-9

# A value and its gradient or Jacobian.
Smooth = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class MatrixFamily:
    """Matrices C, Omega and Sigma that move linearly with a point of the unit ball.

    Each `*_moves` stacks the change per unit of one coordinate. The three own separate
    coordinates, in this order.
    """

    first_stage: Array
    first_stage_moves: Array
    omega_moves: Array
    sigma: Array
    sigma_moves: Array

    @property
    def size(self) -> int:
        return len(self.first_stage_moves) + len(self.omega_moves) + len(self.sigma_moves)

    def at(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """C' Omega C and Sigma, each followed by its derivatives."""
        first = len(self.first_stage_moves)
        second = self.size - len(self.sigma_moves)
        c = self.first_stage + np.tensordot(point[:first], self.first_stage_moves, 1)
        weighted = c + np.tensordot(point[first:second], self.omega_moves, 1) @ c
        d_signal, d_sigma = np.zeros((2, self.size, *self.sigma.shape))
        half = weighted.T @ self.first_stage_moves
        d_signal[:first] = half + transpose(half)
        d_signal[first:second] = c.T @ self.omega_moves @ c
        d_sigma[second:] = self.sigma_moves
        sigma = self.sigma + np.tensordot(point[second:], self.sigma_moves, 1)
        return c.T @ weighted, d_signal, sigma, d_sigma


def robust_interval(first_stage: Moments, alpha: float) -> tuple[float, float]:
    """Appendix E: mineval(C'C) / tr W over the Wald set for C."""
    k, n = first_stage.fitted.shape
    covariance = join_blocks(first_stage.covariance(first_stage.residual))
    if not covariance.any():
        return np.inf, np.inf
    if n == k == 1:  # the range of a square, over the t ratio's interval
        ratio = abs(first_stage.fitted.item()) / covariance.item() ** 0.5
        reach = -special.ndtri(alpha / 2)
        return max(ratio - reach, 0.0) ** 2, (ratio + reach) ** 2
    moves = np.sqrt(special.chdtri(n * k, alpha)) * square_root(covariance)
    family = MatrixFamily(
        first_stage=first_stage.fitted,
        first_stage_moves=transpose(moves.reshape(-1, n, k)),
        omega_moves=np.empty((0, k, k)),
        sigma=np.trace(covariance) * np.eye(n),
        sigma_moves=np.empty((0, n, n)),
    )
    return _eigenvalue_range(family)


def joint_interval(
    fitted: Array, loadings: Array, omega_covariance: Array, sigma_covariance: Array, alpha: float
) -> tuple[float, float]:
    """Appendix F: the concentration over a Wald set for the first stage, Sigma and Omega.

    Sigma's estimate is ``loadings.T @ loadings`` and Omega's the identity. The covariances
    are those of the lower triangles of two identities: Omega's, and Sigma's once whitened.
    """
    k, n = fitted.shape
    rank = len(loadings)
    if not rank:
        return np.inf, np.inf
    first_stage_moves = np.eye(k * rank).reshape(-1, k, rank) @ loadings
    omega_moves = _symmetric_moves(omega_covariance, k)
    sigma_moves = loadings.T @ _symmetric_moves(sigma_covariance, rank) @ loadings
    radius = np.sqrt(special.chdtri(k * rank + len(omega_moves) + len(sigma_moves), alpha))
    family = MatrixFamily(
        first_stage=fitted,
        first_stage_moves=radius * first_stage_moves,
        omega_moves=radius * omega_moves,
        sigma=k * loadings.T @ loadings,
        sigma_moves=k * radius * sigma_moves.reshape(-1, n, n),
    )
    return _eigenvalue_range(family)


def _symmetric_moves(covariance: Array, size: int) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    varying = values > 1e-10 * max(values[-1], 1e-6)
    moves = np.zeros((int(varying.sum()), size, size))
    rows, columns = np.tril_indices(size)
    moves[:, rows, columns] = moves[:, columns, rows] = (vectors * np.abs(values) ** 0.5).T[varying]
    return moves


def _eigenvalue_range(family: MatrixFamily) -> tuple[float, float]:
    # Change variables so that the signal, its uncertainty and the eigenvalue are all near one.
    moves = family.first_stage_moves
    uncertainty = np.einsum("dki,dkj->ij", moves, moves) / moves.shape[1]
    signal = family.first_stage.T @ family.first_stage
    whiten = invert_upper(np.linalg.cholesky(signal + uncertainty).T)
    sigma = whiten.T @ family.sigma @ whiten
    values, axes = np.linalg.eigh(sigma)
    whiten = whiten @ axes[:, ::-1]
    unit = 1 / values[-1]
    scaled = replace(
        family,
        first_stage=family.first_stage @ whiten,
        first_stage_moves=moves @ whiten,
        sigma=unit * whiten.T @ family.sigma @ whiten,
        sigma_moves=unit * whiten.T @ family.sigma_moves @ whiten,
    )
    lowest = _lowest(scaled)
    inverse_highest = _inverse_highest(scaled)
    return (
        unit * lowest if lowest > _ZERO else 0.0,
        unit / inverse_highest if inverse_highest > _ZERO else np.inf,
    )


def _starts(family: MatrixFamily, sign: float) -> list[Array]:
    """The steepest way to move the smallest eigenvalue, and some fixed perturbations of it."""
    _, d_signal, _, d_sigma = family.at(np.zeros(family.size))
    slope = sign * (d_signal - d_sigma)[:, 0, 0]
    slope /= np.linalg.norm(slope) + 1e-300
    draws = np.random.default_rng(2018).standard_normal((_RANDOM_STARTS, family.size))
    draws /= np.linalg.norm(draws, axis=1, keepdims=True)
    return [0.7 * slope, *(0.3 * slope + 0.6 * draws)]


def _lowest(family: MatrixFamily) -> float:
    """Minimise v' C' Omega C v subject to v' Sigma v = 1."""
    size = family.size
    n = len(family.sigma)

    def quadratic(which: int, offset: float) -> Smooth:
        def evaluate(x: Array) -> tuple[Array, Array]:
            matrix, slopes = family.at(x[:size])[which : which + 2]
            v = x[size:]
            return v @ matrix @ v - offset, np.concatenate([slopes @ v @ v, 2 * matrix @ v])

        return evaluate

    def floored(x: Array) -> tuple[Array, Array]:
        # An indefinite Omega can make the form negative without bound; zero is the answer then.
        value, gradient = quadratic(0, 0.0)(x)
        return (value, gradient) if value > 0 else (0 * value, 0 * gradient)

    tilts = np.vstack([np.eye(n)[0], np.eye(n)[0] + np.random.default_rng(5).normal(size=(3, n))])
    starts = [np.concatenate(pair) for pair in zip(_starts(family, -1.0), tilts, strict=True)]
    return _best(floored, quadratic(2, 1.0), starts, size)


def _inverse_highest(family: MatrixFamily) -> float:
    """Minimise t subject to t C' Omega C - Sigma = L L', which is smooth where eigenvalues tie."""
    size = family.size
    n = len(family.sigma)
    rows, columns = np.tril_indices(n)
    units = np.eye(n * n).reshape(n, n, n, n)[rows, columns]

    def constraint(x: Array) -> tuple[Array, Array]:
        signal, d_signal, sigma, d_sigma = family.at(x[:size])
        slack = np.tensordot(x[size + 1 :], units, 1)
        half = units @ slack.T
        slopes = np.concatenate([x[size] * d_signal - d_sigma, [signal], -half - transpose(half)])
        return (x[size] * signal - sigma - slack @ slack.T)[rows, columns], slopes[
            :, rows, columns
        ].T

    def objective(x: Array) -> tuple[Array, Array]:
        gradient = np.zeros(x.size)
        gradient[size] = x[size] > 0
        return np.maximum(x[size], 0.0), gradient

    starts = []
    for point in _starts(family, 1.0):
        signal, _, sigma, _ = family.at(point)
        values, vectors = np.linalg.eigh(signal)
        signal = (vectors * np.maximum(values, 1e-3)) @ vectors.T
        bound = 1.2 * np.abs(np.linalg.eigvals(np.linalg.solve(signal, sigma))).max() + 1e-3
        slack = np.linalg.cholesky(bound * signal - sigma)
        starts.append(np.concatenate([point, [bound], slack[rows, columns]]))
    return _best(objective, constraint, starts, size)


def _best(objective: Smooth, equality: Smooth, starts: list[Array], size: int) -> float:
    from scipy.optimize import minimize

    in_ball = np.arange(starts[0].size) < size
    constraints = [
        {"type": "eq", "fun": lambda x: equality(x)[0], "jac": lambda x: equality(x)[1]},
        {"type": "ineq", "fun": lambda x: 1 - x**2 @ in_ball, "jac": lambda x: -2 * x * in_ball},
    ]
    # With very strong instruments the objective is nearly flat, and rounding defeats 1e-11.
    for tolerance in (1e-11, 1e-7):
        options = {"maxiter": MAX_ITERATIONS, "ftol": tolerance}
        minima = []
        for start in starts:
            result = minimize(  # type: ignore[call-overload]
                objective, start, jac=True, method="SLSQP", constraints=constraints, options=options
            )
            if result.success:
                minima.append(float(result.fun))
                if minima[-1] <= _ZERO:
                    break
        if minima:
            return min(minima)
    raise ConvergenceError(
        f"The search for an end of the concentration interval failed: {result.message}. "
        "Put the endogenous regressors on similar scales, or use the diagnostics table."
    )
