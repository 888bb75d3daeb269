"""Montiel Olea and Pflueger's (2013) effective F, for one endogenous regressor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._moments.moments import Moments
from weakiv._numerics.arrays import in_batches
from weakiv._numerics.search import refine_peaks
from weakiv._typing import Array


@dataclass(frozen=True)
class EffectiveF:
    """
    The effective first-stage F statistic and its generalised critical value.

    Attributes
    ----------
    stat : float
        The statistic; ``inf`` if the instruments explain the regressor exactly.
    critical_value : float
        Above this, a Nagar bias beyond `tau` times the worst-case benchmark is rejected.
        With two instruments it is far too low; use that of `LewisMertens`.
    df : float
        Effective degrees of freedom.
    tau, alpha : float
        The tolerated bias and the level of the test.
    bias : {"mean"}
        Which bias it bounds: Nagar's approximation to that of the mean. See `LewisMertens`.

    Examples
    --------
    >>> import weakiv
    >>> res = weakiv.from_estimates(0.045, 0.34, std_errors=(0.016, 0.08), correlation=0.3)
    >>> round(res.effective_f().stat, 2)
    18.06
    """

    stat: float
    critical_value: float
    df: float
    tau: float
    alpha: float
    bias: str = "mean"


def effective_f(moments: Moments, tau: float, alpha: float) -> EffectiveF:
    """|q'x|^2 / tr W, where W is the k by k covariance of q'x (Montiel Olea and Pflueger)."""
    blocks = moments.covariance(moments.residual)
    first_stage = blocks[0, 0]
    trace = np.trace(first_stage)
    if trace == 0:  # an exact first stage beats even the largest critical value
        return EffectiveF(
            stat=np.inf,
            critical_value=largest_critical_value(tau, alpha),
            df=1.0,
            tau=tau,
            alpha=alpha,
        )
    noncentrality = _worst_relative_bias(blocks) / tau
    values = np.linalg.eigvalsh(first_stage) / trace
    df = (1 + 2 * noncentrality) / (values @ values + 2 * noncentrality * values[-1])
    stat = np.square(moments.fitted[:, 0]).sum() / trace
    return EffectiveF(
        stat=float(stat),
        critical_value=_critical_value(df, noncentrality, alpha),
        df=float(df),
        tau=tau,
        alpha=alpha,
    )


def largest_critical_value(tau: float, alpha: float) -> float:
    """That of one instrument, which no other covariance or number of them exceeds."""
    return _critical_value(1.0, 1 / tau, alpha)


def _critical_value(df: float, noncentrality: float, alpha: float) -> float:
    return float(special.chndtrix(1 - alpha, df, noncentrality * df) / df)


def _worst_relative_bias(blocks: Array) -> float:
    """sup over beta and C0 of |tr S12 - 2 C0' S12 C0| / sqrt(tr S1 tr S2)."""
    if blocks.shape[2] == 1:
        return 1.0
    # Split y's error into a multiple of the regressor's and a rest; beta is then an angle.
    traces = np.einsum("ijkk->ij", blocks)
    slope = traces[0, 1] / traces[0, 0]
    rest = traces[1, 1] - slope * traces[0, 1]
    regressor = blocks[0, 0] / traces[0, 0]
    cross = (blocks[0, 1] + blocks[1, 0]) / 2 - slope * blocks[0, 0]
    cross = cross / np.sqrt(rest * traces[0, 0]) if rest > 1e-14 * traces[1, 1] else 0 * cross

    def ratio(angles: Array) -> Array:
        cosine = np.cos(angles)
        sine = np.sin(angles)
        values = np.linalg.eigvalsh(
            np.multiply.outer(cosine, regressor) + np.multiply.outer(sine, cross)
        )
        return np.abs(cosine[:, None] - 2 * values[:, [0, -1]]).max(axis=1)

    step = np.pi / 64
    angles = step * np.arange(64)
    heights = in_batches(ratio, angles, cells=regressor.size)
    peaks = np.flatnonzero((heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1)))
    best = angles[peaks[np.argsort(-heights[peaks])[:2]]]
    return float(refine_peaks(lambda x, _: ratio(x), best - step, best + step, rounds=3)[1].max())
