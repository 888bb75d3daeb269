"""The estimate y'Gx / x'Gx of the average effect, and the sums behind its confidence set.

G is P for TSLS, and P - M_X Theta M for UJIVE; `ujive_weights.py` defines these matrices. With
e = y - beta x, the score is e'Gx, and its variance is the sum over clusters c of t_c^2, where

    t_c = (Gx)_c' (M_X)_cc^(-1/2) (M_X e)_c + (G'e)_c' M_cc^(-1/2) (Mx)_c.

In the code Gx is `instrument`, G'e is `reverse`, and Mx is `noise`. UJIVE's standard error is the
same sum at the estimate, without the two inverse roots, over (x'Gx)^2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakiv._moments.jackknife.ujive_weights import UJIVEWeights
from weakiv._moments.projections import Projection
from weakiv._moments.skewness import Skewness
from weakiv._typing import Array


@dataclass(frozen=True)
class AverageEffect:
    """An estimate, and what tests any other value. With d = beta - estimate, e'Gx = -d signal.

    Attributes
    ----------
    signal
        x'Gx.
    variance
        2 by 2: the variance of e'Gx is its quadratic form in (1, -d).
    instrument_squares, reverse_gram
        |Gx|^2, and the same form for |G'e|^2. They give the variance under homoskedasticity.
    cluster_squares, reverse_cluster_gram
        The same for the clusters' weighted sums of Gx and G'e, which random effects add to that.
    leaves_out, may_be_biased
        Whether it is UJIVE, and whether the equations for its weights had no solution.
    """

    estimate: float
    std_error: float
    signal: float
    variance: Array
    instrument_squares: float
    reverse_gram: Array
    cluster_squares: float
    reverse_cluster_gram: Array
    leaves_out: bool
    may_be_biased: bool


@dataclass(frozen=True)
class Leverages:
    """The projections on X and on F, and their blocks within clusters. Each M_cc is diagonal.

    Attributes
    ----------
    control_scale
        Block-diagonal: the inverse root of (M_X)_cc.
    by_cluster
        Sums the rows of each cluster.
    roots
        The roots of the rows' weights.
    """

    short: Projection
    long: Projection
    control_scale: sparse.csr_array
    by_cluster: sparse.csr_array
    roots: Array

    @property
    def effective_count(self) -> float:
        """k^2 over the sum of the clusters' squared leverages in the instruments."""
        leverages = self.by_cluster @ (self.long.leverages - self.short.leverages)
        return float(leverages.sum() ** 2 / (leverages @ leverages))

    def average_effect(self, outcomes: Array, weights: UJIVEWeights | None) -> AverageEffect:
        """UJIVE, or TSLS if there are no `weights`. `outcomes` is [x y], net of the controls."""
        room = 1 - self.long.leverages
        x, y = outcomes.T
        noise = self.long.residual(x)
        instrument = x - noise
        if weights is not None:
            instrument -= self.short.residual(weights.theta @ noise)
        signal = instrument @ x
        estimate = instrument @ y / signal
        net = np.column_stack([y - estimate * x, x])
        left_out = 0.0 if weights is None else weights.theta.T @ net
        reverse = net - self.long.residual(net + left_out)
        plain = self.by_cluster @ (instrument * net[:, 0] + reverse[:, 0] * noise)
        terms = self.by_cluster @ (
            instrument[:, None] * (self.control_scale @ net)
            + reverse * (noise / np.sqrt(room))[:, None]
        )
        instrument_sums = self.by_cluster @ (instrument * self.roots)
        reverse_sums = self.by_cluster @ (reverse * self.roots[:, None])
        return AverageEffect(
            estimate=float(estimate),
            std_error=float(np.linalg.norm(plain) / abs(signal)),
            signal=float(signal),
            variance=terms.T @ terms,
            instrument_squares=float(instrument @ instrument),
            reverse_gram=reverse.T @ reverse,
            cluster_squares=float(instrument_sums @ instrument_sums),
            reverse_cluster_gram=reverse_sums.T @ reverse_sums,
            leaves_out=weights is not None,
            may_be_biased=weights is not None and not weights.is_solved,
        )


def net_of_controls(short: Projection, values: Array) -> Array:
    """M_X `values`. The second projection removes what rounding left of a large control."""
    return short.residual(short.residual(values))


def rare_events(short: Projection, long: Projection, outcome: Array, kept: Array) -> float:
    """`Skewness.events` of the weighted outcome, on the `kept` rows."""
    leverages = (long.leverages - short.leverages)[kept]
    count = leverages.sum() ** 2 / (leverages @ leverages + 1e-300)
    return Skewness.of(long.residual(outcome)[kept]).events(count)
