"""Keeping results true to the data as it was when the model was built."""

from __future__ import annotations

import numpy as np

from weakiv._errors import NotAvailableError
from weakiv._inputs.columns import Columns
from weakiv._inputs.dataset import ROLES, Dataset
from weakiv._typing import Array

_COPIED_CELLS = 4_000_000
_CHECKSUM_ROWS = 2**16


class GuardedData:
    """Small inputs are copied. Large ones are borrowed, and checked before each later use."""

    def __init__(self, dataset: Dataset) -> None:
        parts = {role: getattr(dataset, role) for role in ROLES}
        self.checksum: Array | None = None
        if dataset.formula is None and dataset.kept is None:
            if sum(part.values.size for part in parts.values()) <= _COPIED_CELLS:
                fields = dict(vars(dataset))
                fields.update({r: Columns(p.names, p.values.copy("K")) for r, p in parts.items()})
                dataset = Dataset(**fields)
            else:
                self.checksum = _checksum(dataset)
        self.dataset = dataset

    def verify(self) -> None:
        if self.checksum is None:
            return
        change = np.abs(_checksum(self.dataset) - self.checksum)
        if not (change <= 1e-11 * np.abs(self.checksum).max(axis=0)).all():
            raise NotAvailableError(
                "The input arrays were changed after the model was built, and this result needs "
                "their rows. Build the model again, or give it copies."
            )


def _checksum(dataset: Dataset) -> Array:
    # Unequal weights notice a shuffle, which a plain sum would not.
    weights = np.linspace(1.0, 2.0, _CHECKSUM_ROWS)
    sums = []
    for start in range(0, dataset.n_rows, _CHECKSUM_ROWS):
        blocks = [getattr(dataset, role).values[start : start + _CHECKSUM_ROWS] for role in ROLES]
        sums.append(np.concatenate([weights[: len(block)] @ block for block in blocks]))
    return np.array(sums)
