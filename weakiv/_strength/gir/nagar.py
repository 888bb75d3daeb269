"""GIR's (3.2) confidence interval for the Nagar bias of TSLS, with one endogenous regressor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from weakiv._covariance.definite import is_definite
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.distributions import ChiSquared
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Settings
from weakiv._moments.moments import Moments, join_blocks
from weakiv._numerics.arrays import transpose, unit_rows, upper_factor
from weakiv._numerics.search import refine_peaks
from weakiv._numerics.sphere import fixed_directions, minimise_on_sphere
from weakiv._typing import Array, Intervals

_SCAN = np.linspace(-np.pi / 2, np.pi / 2, 33)
_SCREENED = 64
_MANY_INSTRUMENTS = 30


@dataclass(frozen=True)
class NagarInterval:
    """The interval, the case that produced it, and the points (beta, C) that attain its ends."""

    case: Literal["bounded", "rejected", "no first stage", "unbounded coefficient"]
    intervals: Intervals
    attained_at: tuple[tuple[float, Array], ...] = ()


def nagar_interval(moments: Moments, alpha: float) -> NagarInterval:
    """The range of the Nagar bias C'(tr(S_12) I - 2 S_12) C / |C|^4 over GIR's joint set (47).

    The set holds the coefficients beta and first stages C (k entries) for which the Wald test of
    E[q'x] = C and E[q'y] = beta C accepts, on 2 k degrees of freedom. S_12 is the covariance of
    q'(y - x beta) with q'x. The values of beta in the set are the Anderson-Rubin set at that
    critical value.
    """
    exact_first_stage = not moments.residual[:, 0].any()
    if not exact_first_stage and not (
        len(moments.residual) == 2 and is_definite(moments.blocks, moments.dof)
    ):
        raise NotAvailableError(
            "The Nagar bias needs a positive definite covariance of the reduced form and the "
            "first stage together, and this one is not. With clusters, that takes more than "
            "twice as many clusters as instruments."
        )
    distribution = ChiSquared(2 * moments.n_instruments)
    if moments.n_instruments == 1 and not exact_first_stage:
        return _with_one_instrument(moments, distribution.quantile(alpha))
    pencil = Pencil.of(moments)
    joint_test = RobustAndersonRubin(pencil, Settings())
    joint_test.distribution = distribution
    arcs = joint_test.arcs(alpha)
    if not arcs:
        return NagarInterval("rejected", [])
    if exact_first_stage:
        return NagarInterval("bounded", [(0.0, 0.0)])
    joint = _JointSet(pencil, distribution.quantile(alpha))
    if np.isinf(pencil.betas(arcs)).any():
        case = "no first stage" if joint.at_zero <= joint.bound else "unbounded coefficient"
        return NagarInterval(case, [(-np.inf, np.inf)])  # type: ignore[arg-type]
    if moments.scores is None and moments.n_instruments == 2:  # the bias has the factor K - 2
        return NagarInterval("bounded", [(0.0, 0.0)])

    extremes = [end for arc in arcs for end in _BiasSearch(joint, arc).ends()]
    low = min(extremes, key=lambda end: end[0])
    high = max(extremes, key=lambda end: end[0])
    return NagarInterval(
        case="bounded", intervals=[(low[0], high[0])], attained_at=(low[1:], high[1:])
    )


def _with_one_instrument(moments: Moments, bound: float) -> NagarInterval:
    """The joint set is then an ellipse, and the bias is stationary at the roots of a quartic.

    Let c be the first stage, and d the part of the reduced form that is uncorrelated with it. In
    units of the ellipse's half-axes, the bias is proportional to (d + sin t) / (c + cos t)^3.
    """
    root = np.linalg.cholesky(moments.blocks[:, :, 0, 0]).T @ moments.residual
    (c_axis, tilt), (_, d_axis) = bound**0.5 * upper_factor(root)
    c = moments.fitted[0, 0] / c_axis
    d = (moments.fitted[0, 1] - tilt * c) / d_axis
    if abs(c) <= 1:
        is_zero = c**2 + d**2 <= 1
        return NagarInterval(
            "no first stage" if is_zero else "unbounded coefficient", [(-np.inf, np.inf)]
        )
    # c cos t + 3 d sin t + 2 - cos 2t = 0, as a polynomial in exp(it). A root off the unit circle
    # only adds a point of the ellipse.
    phases = np.angle(np.roots([-1, c - 3j * d, 4, c + 3j * d, -1]))
    cs = c + np.cos(phases)
    ds = d + np.sin(phases)
    biases = d_axis / (bound * c_axis) * ds / cs**3
    betas = (tilt + d_axis * ds / cs) / c_axis
    ends = biases.argmin(), biases.argmax()
    return NagarInterval(
        case="bounded",
        intervals=[(float(biases.min()), float(biases.max()))],
        attained_at=tuple((float(betas[end]), c_axis * cs[end, None]) for end in ends),
    )


class _JointSet:
    """The set (47) for the pencil's whitened Y and y, in which beta is tan(angle)."""

    def __init__(self, pencil: Pencil, bound: float) -> None:
        self.pencil = pencil
        self.bound = bound
        size = pencil.n_instruments
        self.blocks = pencil.moments.covariance(pencil.loadings)
        precision = np.linalg.inv(join_blocks(self.blocks))
        self.precision = precision.reshape(2, size, 2, size).swapaxes(1, 2)
        self.scores = (precision @ pencil.signal.T.ravel()).reshape(2, size)
        self.at_zero = float((self.scores * pencil.signal.T).sum())

    def slices(self, angles: Array) -> tuple[Array, Array, Array]:
        """At each beta: C = centre + shape @ unit vector, and M with bias C'MC / |C|^4."""
        beta = np.tan(angles)[:, None, None]
        (regressor, cross), (crossed, outcome) = self.precision
        root = np.linalg.inv(
            np.linalg.cholesky(regressor + beta * (cross + crossed + beta * outcome))
        )
        centre = transpose(root) @ (
            root @ (self.scores[0] + beta[:, 0] * self.scores[1])[..., None]
        )
        miss = self.pencil.signal.T - np.concatenate([centre, beta * centre], axis=2).swapaxes(1, 2)
        miss = miss.reshape(len(angles), -1)
        spent = ((miss @ join_blocks(self.precision)) * miss).sum(axis=1)
        shape = np.sqrt(np.maximum(self.bound - spent, 0.0))[:, None, None] * transpose(root)
        s12 = (self.blocks[0, 1] + self.blocks[1, 0]) / 2 - beta * self.blocks[0, 0]
        traces = np.einsum("nii->n", s12)[:, None, None]
        return centre[:, :, 0], shape, traces * np.eye(self.pencil.n_instruments) - 2 * s12


class _BiasSearch:
    """Extremes of the bias over the part of the joint set above one arc of betas.

    The bias scales as 1 / |C|^2 along a ray, so extremes lie on each ellipsoid's surface.
    Beta runs over the arc as the sine of a phase, in which the ellipsoids open smoothly.
    """

    def __init__(self, joint: _JointSet, arc: tuple[float, float]) -> None:
        self.joint = joint
        self.size = joint.pencil.n_instruments
        self.middle = (arc[0] + arc[1]) / 2
        self.half = (arc[1] - arc[0]) / 2
        self.scale = 0.0

    def ends(self) -> list[tuple[float, float, Array]]:
        """(bias, beta, C) at each candidate extreme, in the variables' own units."""
        phases = np.tile(_SCAN, 2)
        signs = np.repeat([1.0, -1.0], _SCAN.size)
        heights, points = self._climb(phases, signs, None)
        table = np.pad(heights.reshape(2, -1), [(0, 0), (1, 1)], constant_values=-np.inf)
        peaks = np.flatnonzero((table[:, 1:-1] >= table[:, :-2]) & (table[:, 1:-1] >= table[:, 2:]))
        signs = signs[peaks]
        points = points[peaks]
        step = _SCAN[1] - _SCAN[0]

        def height(trial: Array, owners: Array) -> Array:
            heights, moved = self._climb(trial, signs[owners], points[owners])
            best = heights.reshape(peaks.size, -1).argmax(axis=1)
            points[:] = moved.reshape(peaks.size, -1, self.size)[np.arange(peaks.size), best]
            return heights

        window = np.clip([phases[peaks] - step, phases[peaks] + step], _SCAN[0], _SCAN[-1])
        phases, heights = refine_peaks(height, window[0], window[1], rounds=4)
        angles = self.middle + self.half * np.sin(phases)
        centre, shape, _ = self.joint.slices(angles)
        (slope, _), (_, unit) = self.joint.pencil.triangle
        biases = signs * heights * unit / slope
        betas = self.joint.pencil.beta(angles)
        first_stages = slope * (centre + (shape @ points[:, :, None])[:, :, 0])
        return list(zip(biases.tolist(), betas.tolist(), first_stages, strict=True))

    def _climb(self, phases: Array, signs: Array, known: Array | None) -> tuple[Array, Array]:
        """The largest signed bias on each ellipsoid, and its unit vector."""
        centre, shape, quadratic = self.joint.slices(self.middle + self.half * np.sin(phases))
        quadratic *= signs[:, None, None]
        if known is None:
            heights, starts = self._screen(centre, shape, quadratic)
            self.scale = self.scale or float(np.abs(heights).max()) or 1.0
        else:
            starts = known[:, None, :]
        count = starts.shape[1]

        def objective(points: Array, live: Array) -> tuple[Array, Array, Array]:
            owners = live // count
            return _bias_derivatives(
                points, centre[owners], shape[owners], -quadratic[owners] / self.scale
            )

        points, values, converged = minimise_on_sphere(
            objective, starts.reshape(-1, self.size), 1e-3
        )
        best = values.reshape(-1, count).argmin(axis=1) + count * np.arange(len(phases))
        if not converged[best].all():
            raise ConvergenceError(
                "The search for an end of the Nagar-bias interval did not converge. Use the "
                "effective F, which needs no search."
            )
        return -values[best] * self.scale, points[best]

    def _screen(self, centre: Array, shape: Array, quadratic: Array) -> tuple[Array, Array]:
        """The most promising of many unit vectors on each ellipsoid, best first."""
        extreme_axes = transpose(np.linalg.eigh(quadratic)[1][:, :, [0, -1]])
        aimed = np.concatenate([centre[:, None, :], extreme_axes], axis=1) @ shape + 1e-100
        fixed = fixed_directions(self.size, _SCREENED // 2)
        trials = np.concatenate([aimed, np.broadcast_to(fixed, (len(centre), *fixed.shape))], 1)
        trials = unit_rows(np.concatenate([trials, -trials], axis=1))
        keep = 4 if self.size <= _MANY_INSTRUMENTS else 1
        first_stages = centre[:, None, :] + trials @ transpose(shape)
        heights = ((first_stages @ quadratic) * first_stages).sum(2) / (first_stages**2).sum(2) ** 2
        chosen = np.arange(len(centre))[:, None], np.argsort(-heights, axis=1)[:, :keep]
        return heights[chosen], trials[chosen]


def _bias_derivatives(
    points: Array, centre: Array, shape: Array, quadratic: Array
) -> tuple[Array, Array, Array]:
    """C'MC / |C|^4 with its derivatives in the unit vector."""
    c = centre[:, :, None] + shape @ points[:, :, None]
    norm = transpose(c) @ c
    pull = quadratic @ c
    ratio = transpose(c) @ pull / norm
    gradient = (2 * pull - 4 * ratio * c) / norm**2
    mixed = (12 * ratio * c - 8 * pull) @ transpose(c) / norm
    hessian = (
        2 * quadratic - 4 * ratio * np.eye(len(centre[0])) + mixed + transpose(mixed)
    ) / norm**2
    back = transpose(shape)
    return (ratio / norm)[:, 0, 0], (back @ gradient)[:, :, 0], back @ hessian @ shape
