"""Noticing that two passes over partitioned data saw different rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from weakiv._errors import quote_names
from weakiv._moments.rows import merge
from weakiv._typing import Array


@dataclass(frozen=True)
class Fingerprint:
    """A count and checksums, which do not depend on the order of rows. Those of partitions add.

    Attributes
    ----------
    sums
        For each numeric column, and each pair of neighbours: a sum, and the scale of its rounding.
    hashes
        For each other column, the sum of its values' hashes.
    """

    n_rows: int
    sums: dict[tuple[str, ...], Array]
    hashes: dict[str, int]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Fingerprint:
        sums: dict[tuple[str, ...], Array] = {}
        hashes = {}
        previous = None
        for position, label in enumerate(frame.columns):
            name = str(label)
            column = frame.iloc[:, position]
            if column.dtype.kind not in "fiub":
                hashes[name] = int(pd.util.hash_pandas_object(column, index=False).to_numpy().sum())
                continue
            values = column.to_numpy(dtype=float, na_value=np.nan)
            with np.errstate(all="ignore"):
                squares = values @ values
                if not np.isfinite(squares):
                    usable = np.abs(values) < 1e140
                    hashes[name] = int(usable.size - usable.sum())
                    values = np.where(usable, values, 0.0)
                    squares = values @ values
            sums[name,] = np.array(
                [[values.sum(), np.sqrt(squares * values.size)], [squares, squares]]
            )
            if previous is not None:
                sums[previous[0], name] = np.array(
                    [[values @ previous[1], np.sqrt(squares) * previous[2]]]
                )
            previous = name, values, np.sqrt(squares)
        return cls(n_rows=len(frame), sums=sums, hashes=hashes)

    def __add__(self, other: Fingerprint) -> Fingerprint:
        return Fingerprint(
            n_rows=self.n_rows + other.n_rows,
            sums=merge(self.sums, other.sums),
            hashes=merge(self.hashes, other.hashes),
        )


class Witness:
    """What the passes so far have seen of a frame."""

    def __init__(self) -> None:
        self._n_rows: int | None = None
        self._sums: dict[tuple[str, ...], Array] = {}
        self._hashes: dict[str, int] = {}

    def confirm(self, seen: Fingerprint, columns: Iterable[str]) -> None:
        """Refuse a pass over these columns that disagrees with an earlier one."""
        if self._n_rows not in (None, seen.n_rows):
            raise frame_changed(f"it had {self._n_rows:,} rows, and now has {seen.n_rows:,}")
        self._n_rows = seen.n_rows
        for names, sums in seen.sums.items():
            first = self._sums.setdefault(names, sums)
            if (np.abs(sums[:, 0] - first[:, 0]) > 1e-11 * first[:, 1]).any():
                raise frame_changed(f"the values in {quote_names(names)} differ")
        for name in columns:
            total = seen.hashes.get(name, 0) % 2**64
            if self._hashes.setdefault(name, total) != total:
                raise frame_changed(f"the values in {name!r} differ")


def frame_changed(how: str) -> ValueError:
    return ValueError(
        f"The Dask frame changed between two passes over it: {how}. Its files were rewritten, or "
        "one of its steps is random. Call .persist() on it, and build the model from that."
    )
