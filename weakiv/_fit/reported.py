"""A reduced form from coefficients that were estimated elsewhere."""

from __future__ import annotations

import numpy as np

from weakiv._data.reported import ReportedEstimates
from weakiv._moments.moments import split_blocks
from weakiv._moments.reduced_form import ReducedForm
from weakiv._typing import Array


def in_coordinates(given: ReportedEstimates) -> tuple[ReducedForm, Array]:
    """[Z Y y] in a basis whose first k vectors are orthonormal instruments, and the scores' blocks.

    The others stand for the equations' errors, whose covariance is the mean over the instruments.
    """
    count, k = given.coefficients.shape
    errors = np.sqrt(given.cov.diagonal()[:k])
    if given.instrument_cov is None:
        correlations = given.cov[:k, :k] / np.outer(errors, errors)
        root = np.linalg.cholesky(np.linalg.inv(correlations)).T / errors
    else:
        root = np.linalg.cholesky(given.instrument_cov).T
    order = np.roll(np.arange(count), -1)  # the outcome comes last
    blocks = root @ split_blocks(given.cov, count)[order][:, order] @ root.T
    mean = np.einsum("ijkk->ij", blocks) / k
    scales = np.sqrt(np.where(mean.diagonal() > 0, mean.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(mean / np.outer(scales, scales))
    kept = values > 1e-12 * values[-1]
    residual = (vectors[:, kept] * np.sqrt(values[kept])).T * scales
    inverse = vectors[:, kept] / np.sqrt(values[kept]) / scales[:, None]
    scores = np.tensordot(inverse, np.tensordot(inverse, blocks, (0, 1)), (0, 1))
    factor = np.block(
        [[root, root @ given.coefficients[order].T], [np.zeros((len(residual), k)), residual]]
    )
    form = ReducedForm(
        factor, n_controls=0, n_instruments=k, n_endog=count - 1, n_observations=None, absorbed_df=0
    )
    return form, scores
