"""The estimate y'Gx / x'Gx of the average effect, and the sums behind its set.

G is P for TSLS. For UJIVE it is P - DM, where D has the blocks P_cc M_cc^-1, so that no cluster c
predicts itself. A row is a cluster of one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakiv._moments.projections import Projection
from weakiv._moments.skewness import Skewness
from weakiv._typing import Array

# With more instruments the bias of P spoils the test, and with fewer the noise of UJIVE's G does.
MOST_FOR_TSLS = 7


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
    """

    estimate: float
    std_error: float
    signal: float
    variance: Array
    instrument_squares: float
    reverse_gram: Array
    leaves_out: bool


@dataclass(frozen=True)
class Leverages:
    """The projections on X and on F, and their blocks within clusters. Each M_cc is diagonal.

    Attributes
    ----------
    own, control_scale
        Block-diagonal: P_cc, and the inverse root of (M_X)_cc.
    by_cluster
        Sums the rows of each cluster.
    """

    short: Projection
    long: Projection
    own: sparse.csr_array
    control_scale: sparse.csr_array
    by_cluster: sparse.csr_array

    def average_effect(self, outcomes: Array, leaves_out: bool) -> AverageEffect:
        """`outcomes` is [x y]. Its means matter if it `leaves_out`, since G'X is then not zero."""
        room = 1 - self.long.leverages
        x, y = outcomes.T
        noise = self.long.residual(x)
        instrument = self.short.residual(x) - noise
        if leaves_out:
            instrument -= self.own @ (noise / room)
        signal = instrument @ x
        estimate = instrument @ y / signal

        columns = np.column_stack([y - estimate * x, x])
        net = self.short.residual(columns)
        left_out = self.own @ columns / room[:, None] if leaves_out else 0.0
        reverse = net - self.long.residual(columns + left_out)
        plain = self.by_cluster @ (instrument * net[:, 0] + reverse[:, 0] * noise)
        terms = self.by_cluster @ (
            instrument[:, None] * (self.control_scale @ net)
            + reverse * (noise / np.sqrt(room))[:, None]
        )
        return AverageEffect(
            estimate=float(estimate),
            std_error=float(np.linalg.norm(plain) / abs(signal)),
            signal=float(signal),
            variance=terms.T @ terms,
            instrument_squares=float(instrument @ instrument),
            reverse_gram=reverse.T @ reverse,
            leaves_out=leaves_out,
        )


def centred(outcomes: Array, roots: Array, short: Projection, kept: Array) -> Array:
    """Weighted [x y], less their means on the `kept` rows if the controls span a constant."""
    has_constant = np.linalg.norm(short.residual(roots)) < 1e-6 * np.linalg.norm(roots)
    if has_constant and roots[kept].size:
        outcomes = outcomes - np.average(outcomes[kept], axis=0, weights=roots[kept] ** 2)
    return outcomes * roots[:, None]


def rare_events(short: Projection, long: Projection, outcome: Array, kept: Array) -> float:
    """`Skewness.events` of the weighted outcome, on the `kept` rows."""
    leverages = (long.leverages - short.leverages)[kept]
    count = leverages.sum() ** 2 / (leverages @ leverages + 1e-300)
    return Skewness.of(long.residual(outcome)[kept]).events(count)
