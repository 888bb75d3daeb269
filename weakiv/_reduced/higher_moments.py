"""Fourth moments of the rows, which only two optional results need."""

from __future__ import annotations

import numpy as np

from weakiv._reduced.form import ReducedForm
from weakiv._reduced.rows import Rows
from weakiv._reduced.tsls import TwoStage
from weakiv._typing import Array


def product_covariance(rows: Rows, to_basis: Array) -> Array:
    """Sampling covariance of the lower triangle of B'B, for B = rows @ to_basis."""
    left, right = np.tril_indices(to_basis.shape[1])
    total, sums = np.zeros((left.size, left.size)), np.zeros(left.size)
    for span in rows.slices(left.size):
        basis = rows.block(span) @ to_basis
        products = basis[:, left] * basis[:, right]
        total += products.T @ products
        sums += products.sum(axis=0)
    return total - np.outer(sums, sums) / len(rows)


def heteroskedasticity_statistic(
    rows: Rows, form: ReducedForm, tsls: TwoStage
) -> tuple[float, int]:
    """Koenker's n R^2 and its degrees of freedom, for the TSLS residual net of the instruments.

    The squared residual is regressed on the controls and instruments, on the sum of squares
    of each of those two groups once orthonormal, and on the squared first-stage fits.
    """
    controls, size = form.n_controls, form.n_exogenous
    first_stage = form.factor[controls:size, size:-1]
    first_stage = first_stage / np.linalg.norm(first_stage, axis=0)
    to_columns = np.vstack(
        [form.to_basis[:, :size].T, form.to_basis[:, size:] @ tsls.residual[size:]]
    )
    cross, own = np.zeros((size, form.n_endog + 4)), np.zeros((form.n_endog + 4,) * 2)
    for span in rows.slices():
        columns = to_columns @ rows.block(span).T
        basis, instruments = columns[:size], columns[controls:size]
        extra = np.vstack(
            [
                np.ones(columns.shape[1]),
                np.einsum("in,in->n", basis[:controls], basis[:controls]),
                np.einsum("in,in->n", instruments, instruments),
                np.square(first_stage.T @ instruments),
                np.square(columns[-1]),
            ]
        )
        cross += basis @ extra.T
        own += extra @ extra.T

    scale = np.sqrt(own.diagonal()) + 1e-300
    cross, own = cross / scale, own / scale / scale[:, None]
    total = own[-1, -1] - own[0, -1] ** 2
    rest = own - cross.T @ cross
    values, vectors = np.linalg.eigh(rest[:-1, :-1])
    kept = values > 1e-10
    unexplained = rest[-1, -1] - (np.square(rest[-1, :-1] @ vectors[:, kept]) / values[kept]).sum()
    explained = 1 - unexplained / total if total > 1e-12 else 0.0
    return float(len(rows) * max(explained, 0.0)), size + int(kept.sum()) - 1
