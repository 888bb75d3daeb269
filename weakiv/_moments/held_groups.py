"""Rows that are kept by group, with the part of CR2 that every choice of instruments shares.

Q is an orthonormal basis of the controls and instruments, E one of the residuals, and a subscript c
takes a group's rows. The instruments of any test are q = Q @ instruments. So Bell and McCaffrey's
(2002) adjusted instruments,

    a_c = (I - Q_c Q_c')^(-1/2) Q_c @ instruments,

need only one inverse square root for each group, however many controls are tested.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakiv._cached import cached_property
from weakiv._moments.leverage import AdjustedGroups, inflate
from weakiv._moments.scores import Scores
from weakiv._numerics.arrays import transpose
from weakiv._typing import Array


class HeldGroups:
    """The rows of [Q E] of equally large groups, in a stack. Q has `size` columns."""

    def __init__(self, codes: Array, stack: Array, size: int) -> None:
        self.codes = codes
        self.stack = stack
        self.size = size
        self.columns = _by_column(stack)

    @cached_property
    def _inflated(self) -> Array:
        """(I - Q_c Q_c')^(-1/2) Q_c. The adjusted instruments are combinations of its columns."""
        basis = self.stack[:, :, : self.size]
        if basis.shape[1] <= self.size:
            return _by_column(inflate(basis @ transpose(basis), basis))
        identity = np.broadcast_to(np.eye(self.size), (len(basis), self.size, self.size))
        return _by_column(basis @ inflate(transpose(basis) @ basis, identity))

    def adjusted(self, instruments: Array) -> AdjustedGroups:
        """As `AdjustedGroups.of_stack`."""
        adjusted = _combined(self._inflated, instruments)
        products = transpose(adjusted @ self.stack)
        return AdjustedGroups(
            gram=adjusted @ transpose(adjusted),
            overlap=products[:, : self.size],
            scores=products[:, self.size :].reshape(len(products), -1),
        )


def _by_column(stack: Array) -> Array:
    return np.ascontiguousarray(stack.transpose(2, 0, 1))


def _combined(columns: Array, coordinates: Array) -> Array:
    """Groups by combinations by rows. A control's coordinates are zero on the earlier columns."""
    first = coordinates.any(axis=1).argmax()
    flat = coordinates[first:].T @ columns[first:].reshape(len(columns) - first, -1)
    return flat.reshape(-1, *columns.shape[1:]).swapaxes(0, 1)


def held_sums(
    held: Sequence[HeldGroups], residuals: Array, instruments: Array, n_groups: int
) -> Scores:
    """`group_sums` for columns with these coordinates."""
    width = residuals.shape[1] * instruments.shape[1]
    sums = Scores(np.zeros((width, n_groups)), np.zeros(n_groups))
    for groups in held:
        errors, columns = (_combined(groups.columns, one) for one in (residuals, instruments))
        sums.values[:, groups.codes] = (errors @ transpose(columns)).reshape(-1, width).T
        sums.leverages[groups.codes] = np.einsum("gkn,gkn->g", columns, columns)
    return sums
