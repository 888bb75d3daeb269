"""The robust covariances for testing many controls, one at a time, from one pass over the rows.

A tested control adds its own direction u to the excluded instruments b. Everything that involves b
alone is shared, and so is the matrix of squared hat values behind nu.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._covariance.small_sample.absorbed import Adjustment
from weakiv._covariance.small_sample.cr2 import degrees_of_freedom
from weakiv._moments.leverage import row_inflation
from weakiv._moments.reduced_form import ReducedForm
from weakiv._moments.scores import ScoreProducts
from weakiv._numerics.arrays import gram_of_rows
from weakiv._typing import Array

_PANEL = 256


@dataclass(frozen=True)
class ControlTerms:
    """What the test of one control needs: the plain term, and the adjusted one if it is known."""

    plain: ScoreProducts
    adjustment: Adjustment | None


def terms_of_controls(
    values: Array, reduced_form: ReducedForm, axes: Array, adjust: bool, between: bool
) -> list[ControlTerms]:
    """`values` is [Q E], a column for each row. `axes` has the coordinates of each control's u.

    Without `between`, nu leaves out the terms between rows.
    """
    size = reduced_form.n_exogenous
    basis, residuals = np.split(values, [size])
    excluded = basis[reduced_form.n_controls :]
    own = axes[:size].T @ basis
    leverages = np.einsum("in,in->n", basis, basis)
    inflation = row_inflation(leverages)
    # With a row that is fitted exactly the adjustment is rescaled, for each control in its own way.
    adjust = adjust and bool(inflation.all())
    all_pairs = np.zeros(len(own))
    if adjust and between:
        all_pairs = _all_pairs(basis, own * inflation, excluded * inflation)

    terms = []
    for column, pairs in zip(own, all_pairs, strict=True):
        instruments = np.vstack([column, excluded])
        squares = np.einsum("in,in->n", instruments, instruments)
        scores = (residuals[:, None] * instruments).reshape(-1, column.size)
        plain = ScoreProducts(gram_of_rows(scores), float(squares @ squares))
        adjustment = None
        if adjust:
            shared = 2 * np.square(squares * inflation**2 * leverages).sum()
            variance = 2 * plain.squared_leverage + max(pairs - shared, 0.0)
            adjustment = (
                gram_of_rows(scores * inflation),
                degrees_of_freedom(variance, len(instruments)),
            )
        terms.append(ControlTerms(plain=plain, adjustment=adjustment))
    return terms


def _all_pairs(basis: Array, own: Array, excluded: Array) -> Array:
    """2 sum over rows i and j of (Q_i'Q_j)^2 (u_i u_j + b_i'b_j)^2, for each row u of `own`."""
    own = np.ascontiguousarray(own.T)
    squares = np.square(own)
    total = np.zeros(own.shape[1])
    for start in range(0, len(own), _PANEL):
        panel = slice(start, start + _PANEL)
        weights = np.square(basis[:, panel].T @ basis[:, start:])
        weights[:, _PANEL:] *= 2  # for the blocks below the diagonal
        total += np.einsum("nc,nc->c", squares[panel], weights @ squares[start:])
        overlaps = excluded[:, panel].T @ excluded[:, start:]
        weights *= overlaps
        total += 2 * np.einsum("nc,nc->c", own[panel], weights @ own[start:])
        total += np.vdot(weights, overlaps)
    return 2 * total
