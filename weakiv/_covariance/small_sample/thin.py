"""Directions of the instruments that rest on too few observations or clusters to test with.

A robust variance that comes from two observations is itself noise, and a test that uses it
over-rejects however large the rest of the sample is. With the counts n_j of
`_moments/direction_counts.py`, a direction is thin if n_j < 6 and n_j < max(n) / 5. Tests then
treat it as a control, which leaves the residuals as they were. The rule is weakiv's own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._moments.direction_counts import direction_counts
from weakiv._moments.heaviest import HeaviestUnits, heaviest_units
from weakiv._moments.reduction import Reduction
from weakiv._typing import Array

THIN_COUNT = 6
_THIN_SHARE_OF_LARGEST = 1 / 5


@dataclass(frozen=True)
class ThinDirections:
    """What the rule finds. The defaults stand for instruments with no count under `THIN_COUNT`.

    Attributes
    ----------
    counts
        The n_j, in ascending order. The first `n_thin` are thin.
    kept
        k by k - n_thin: the other directions. None if no direction is thin, or if too few would
        remain to identify the model.
    explained_share
        The thin directions' share of the first stage's explained variation; with several
        endogenous regressors, the largest such share.
    units
        The observations or clusters that the thin directions rest on.
    """

    counts: tuple[float, ...] = (np.inf,)
    n_thin: int = 0
    kept: Array | None = None
    explained_share: float = 0.0
    units: HeaviestUnits | None = None


def find_thin_directions(data: Reduction, by_cluster: bool) -> ThinDirections:
    """Apply the rule to the excluded instruments, by observation or by the first clustering."""
    reduced_form = data.reduced_form
    instruments = reduced_form.instruments()
    counts, directions = direction_counts(data, instruments, by_cluster)
    # Rounding must not decide the case of a judge with exactly six cases.
    counts = counts.round(8)
    n_thin = int((counts < min(THIN_COUNT, _THIN_SHARE_OF_LARGEST * counts[-1])).sum())
    if not n_thin:
        return ThinDirections(tuple(counts.tolist()))
    thin, kept = np.hsplit(directions, [n_thin])
    first_stage = reduced_form.moments(reduced_form.endog_positions).fitted[:, :-1]
    explained = np.square(thin.T @ first_stage).sum(axis=0) / np.square(first_stage).sum(axis=0)
    return ThinDirections(
        counts=tuple(counts.tolist()),
        n_thin=n_thin,
        kept=kept if kept.shape[1] >= reduced_form.n_endog else None,
        explained_share=float(explained.max()),
        units=heaviest_units(data, instruments @ thin, 0 if by_cluster else None),
    )
