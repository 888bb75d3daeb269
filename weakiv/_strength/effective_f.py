"""Montiel Olea and Pflueger's (2013) effective F, for one endogenous regressor.

The instruments q are orthonormal. `blocks` is the covariance of q'x and q'y, in k by k blocks, so
that blocks[0, 0] is their W_2. Ganics, Inoue and Rossi (2018) restate the statistic as their (42).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._display import Displayed
from weakiv._moments.moments import Moments
from weakiv._numerics.arrays import in_batches
from weakiv._numerics.search import refine_peaks
from weakiv._typing import Array


@dataclass(frozen=True, repr=False)
class EffectiveF(Displayed):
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

    def _lines(self) -> tuple[str, dict[str, str]]:
        return "Effective F (Montiel Olea and Pflueger 2013)", {
            "Statistic": f"{self.stat:.2f}",
            "Critical value": f"{self.critical_value:.2f}, at the {100 * self.alpha:g}% level",
            "Criterion": f"a worst-case Nagar bias of {100 * self.tau:g}%",
        }


def effective_f(moments: Moments, tau: float, alpha: float) -> EffectiveF:
    """F_eff = |q'x|^2 / tr W_2, with its generalised critical value.

    With B from `_worst_relative_bias`, `noncentrality` is d = B / tau, and `df` is

        K_eff = (tr W_2)^2 (1 + 2 d) / (tr(W_2^2) + 2 d tr(W_2) maxeig(W_2)).
    """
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
    """The critical value for one instrument, which no other design exceeds."""
    return _critical_value(1.0, 1 / tau, alpha)


def _critical_value(df: float, noncentrality: float, alpha: float) -> float:
    """The upper alpha quantile of a noncentral chi2(K_eff, d K_eff), divided by K_eff."""
    return float(special.chndtrix(1 - alpha, df, noncentrality * df) / df)


def _worst_relative_bias(blocks: Array) -> float:
    """B, the supremum over beta and unit vectors C0 of |tr S12 - 2 C0' S12 C0| / sqrt(tr S1 tr S2).

    S1, S2 and S12 are the covariances of q'(y - x beta) and q'x. For a given beta the supremum is
    at an extreme eigenvalue of the symmetric part of S12, so only beta is searched. After scaling,
    tr S1 = tr S2 = 1 and S12 = cos(t) `regressor` + sin(t) `cross`, whose trace is cos(t), for an
    angle t.
    """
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
