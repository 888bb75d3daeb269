"""The weights of a UJIVE that does not move when controls are added to y or x.

X holds the controls and absorbed effects, and F = [X Z]. M_X and M annihilate them, and
P = M_X - M projects on the instruments net of the controls. UJIVE is y'Gx / x'Gx, with

    G = P - M_X Theta M,    where Theta is block-diagonal and (M_X Theta M)_cc = P_cc

for every cluster c. An independent observation is a cluster of one. Then GX = 0 and G'X = 0, so the
estimate is invariant, and G_cc = 0, so no cluster predicts its own regressor. Kolesar's (2013)
estimator has G = P - DM with D_c = P_cc M_cc^-1, and is the same wherever that G is invariant.
This G is weakiv's own. The equations for Theta are

    Theta_c - H_c Theta_c - Theta_c L_c + X_c J F_c' = P_cc,    J = (X'X)^-1 X'Theta F (F'F)^-1,

where H_c and L_c are the cluster's blocks of the projections on X and on F. In the code those
projections are `short` and `long`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakiv._moments.jackknife.blocks import BlockDiagonal, Blocks, cluster_blocks
from weakiv._moments.projections import Projection, row_bilinears, scale_rows, thinned
from weakiv._moments.rows import diagonal_matrix
from weakiv._numerics.arrays import transpose
from weakiv._typing import Array, Matrix

# The gap is the norm of the equations' residual, relative to that of their right-hand side.
_SOLVED_GAP = 1e-10
_ACCEPTED_GAP = 1e-6
_DIVERGED_GAP = 1e4
_MOST_STEPS = 200


@dataclass(frozen=True)
class UJIVEWeights:
    """Theta. If its equations have no solution, it is D, which is invariant but may be biased."""

    theta: sparse.csr_array
    is_solved: bool


def weights_by_row(short: Projection, long: Projection) -> UJIVEWeights:
    """Theta for independent observations: a diagonal that solves (M_X o M) theta = diag(P)."""
    controls_inverse = thinned(short.inverse)
    short_room = 1 - short.leverages
    long_room = 1 - long.leverages

    def left_side(theta: Array) -> Array:
        middle = _middle(controls_inverse, long, scale_rows(short.columns, theta))
        through_others = row_bilinears(short.columns, middle, long.columns)
        return (short_room + long_room - 1) * theta + through_others

    def precondition(residual: Array) -> Array:
        return residual / (short_room * long_room)

    target = long.leverages - short.leverages
    theta, is_solved = _solve(left_side, precondition, target, start=target / long_room)
    return UJIVEWeights(diagonal_matrix(theta), is_solved)


def weights_by_cluster(short: Projection, long: Projection, clusters: Array) -> UJIVEWeights:
    """Theta for clusters, whose rows have been rotated so that each M_cc is diagonal."""
    batches = list(cluster_blocks(sparse.csr_array(long.columns), clusters))
    layout = BlockDiagonal(batches)
    controls_inverse = thinned(short.inverse)
    hats = [_controls_blocks(batch, short.inverse) for batch in batches]
    short_inverses = [np.linalg.inv(np.eye(hat.shape[1]) - hat) for hat in hats]
    long_rooms = [1 - long.leverages[batch.rows][:, None, :] for batch in batches]

    def left_side(entries: Array) -> Array:
        weighted = sparse.csr_array(layout.matrix(entries).T @ short.columns)
        middle = _middle(controls_inverse, long, weighted)
        parts = zip(layout.stacks(entries), hats, long_rooms, batches, strict=True)
        return layout.entries(
            theta * room - hat @ theta + _controls_blocks(batch, middle)
            for theta, hat, room, batch in parts
        )

    def precondition(entries: Array) -> Array:
        parts = zip(layout.stacks(entries), short_inverses, long_rooms, strict=True)
        return layout.entries(inverse @ block / room for block, inverse, room in parts)

    target = layout.diagonal(long.leverages) - layout.entries(hats)
    blocks = zip(layout.stacks(target), long_rooms, strict=True)
    start = layout.entries(block / room for block, room in blocks)
    entries, is_solved = _solve(left_side, precondition, target, start)
    return UJIVEWeights(layout.matrix(entries), is_solved)


def _middle(controls_inverse: Matrix, long: Projection, weighted: Matrix) -> Array:
    """J, from `weighted`, which is Theta'X."""
    return np.asarray(controls_inverse @ (weighted.T @ long.columns) @ long.inverse)


def _controls_blocks(batch: Blocks, middle: Array) -> Array:
    """Each cluster's block of X `middle` F', or of X `middle` X' if `middle` is narrower.

    The batch holds rows of F, whose first columns are X.
    """
    height, width = middle.shape
    if not height:
        return np.zeros((*batch.rows.shape, batch.rows.shape[1]))
    if batch.columns is None:
        return batch.values[:, :, :height] @ middle @ transpose(batch.values[:, :, :width])
    left = batch.columns[:, :, None]
    right = batch.columns[:, None, :]
    entries = middle[np.minimum(left, height - 1), np.minimum(right, width - 1)]
    entries *= (left < height) & (right < width)
    return batch.values @ entries @ transpose(batch.values)


def _solve(
    left_side: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    target: Array,
    start: Array,
) -> tuple[Array, bool]:
    """Preconditioned conjugate gradients: the best iterate and True, or else `start` and False.

    The equations are positive semidefinite, and with very few clusters may have no solution. The
    gap can then fall and grow again, so scipy's solver, which gives its last iterate, will not do.
    """
    scale = target @ precondition(target)
    best = theta = start
    least_gap = np.inf
    residual = target - left_side(start)
    direction = np.zeros_like(start)
    previous_norm = 1.0
    for _ in range(_MOST_STEPS + 1):
        preconditioned = precondition(residual)
        norm = residual @ preconditioned
        gap = np.sqrt(abs(norm) / scale)
        if gap < least_gap:
            best, least_gap = theta, gap
        if not _SOLVED_GAP <= gap <= _DIVERGED_GAP:
            break
        direction = preconditioned + norm / previous_norm * direction
        image = left_side(direction)
        curvature = direction @ image
        if curvature <= 0:
            break
        theta = theta + norm / curvature * direction
        residual = residual - norm / curvature * image
        previous_norm = norm
    return (best, True) if least_gap <= _ACCEPTED_GAP else (start, False)
