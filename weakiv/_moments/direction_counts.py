"""The effective number of observations or clusters behind each direction of the instruments.

For orthonormal instruments q, with the rows q_c in cluster c,

    T = sum over c of (q_c'q_c)^2,    n_j = 1 / lambda_j(T).

An independent observation is a cluster of one. The eigenvector v_j of T gives the direction q v_j,
and n_j is its effective count: a judge with m cases has about m. It ignores the outcome, and does
not change when the instruments are mixed. The measure is weakiv's own.
"""

from __future__ import annotations

import numpy as np

from weakiv._limits import check_memory
from weakiv._moments.reduction import Reduction
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows
from weakiv._moments.scores import group_grams, group_stacks
from weakiv._numerics.arrays import transpose
from weakiv._typing import Array


def direction_counts(data: Reduction, instruments: Array, by_cluster: bool) -> tuple[Array, Array]:
    """The counts n_j in ascending order, and the v_j as columns."""
    if by_cluster:
        squared_grams = _of_clusters(data, instruments)
    else:
        squared_grams = data.total(_of_rows, [instruments])
    eigenvalues, eigenvectors = np.linalg.eigh(squared_grams)
    return 1 / eigenvalues[::-1], eigenvectors[:, ::-1]


def _of_rows(rows: Rows, transform: RowTransform) -> Array:
    """T = sum over i of |q_i|^2 q_i q_i'. A row of frequency f counts as f observations."""
    total = np.zeros((transform.width(rows),) * 2)
    for span, instruments in transform.blocks(rows):
        leverages = np.einsum("in,in->n", instruments, instruments)
        if (copies := rows.counts(span)) is not None:
            leverages /= copies
        total += (instruments * leverages) @ instruments.T
    return total


def _of_clusters(data: Reduction, instruments: Array) -> Array:
    k = instruments.shape[1]
    if data.source.partitioned:
        check_memory(
            16.0 * data.group_counts[0] * k * k,
            "Checking each instrument's number of clusters on partitioned data",
            'Use small_sample="score".',
        )
        grams = data.total(group_grams, [instruments], 0).reshape(-1, k)
        return grams.T @ grams
    total = np.zeros((k, k))
    values = np.ascontiguousarray(data.columns("This result", instruments).T)
    for _, stack in group_stacks(values, data.source.require_in_memory().groups[0].codes):
        if stack.shape[1] < k:  # the smaller square matrix is then q_c q_c'
            total += stack.reshape(-1, k).T @ (stack @ transpose(stack) @ stack).reshape(-1, k)
        else:
            grams = (transpose(stack) @ stack).reshape(-1, k)
            total += grams.T @ grams
    return total
