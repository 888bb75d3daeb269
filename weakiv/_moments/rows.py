"""Block-wise access to the columns [X Z Y y], which are never joined in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

import numpy as np
from scipy import sparse

from weakiv._typing import Array, Matrix

# What a pass over the rows is given besides them, and the piece that it returns.
Arguments = ParamSpec("Arguments")
Piece = TypeVar("Piece")

PADDING = 8  # rows a power of two apart in memory would evict each other from the cache
_CACHE_CELLS = 200_000
_LEAST_ROWS = 2048
_MOST_CELLS = 8_000_000


@dataclass(frozen=True)
class Levels:
    """Each row's level, out of `count`.

    An absorbed slope has `values`, and `parent` is the position of the effect with its levels.
    For clusters and dates, ``labels[code]`` is what the user calls a level.
    """

    codes: Array
    count: int
    values: Array | None = None
    parent: int | None = None
    labels: Any = None


@dataclass(frozen=True)
class Exposure:
    """What a shift-share instrument is made of: n rows' shares in J shocks.

    Attributes
    ----------
    shares
        n by J, dense or sparse. Every shock has some share.
    shocks
        J by the number of instruments.
    controls, control_names
        The shocks' controls, of which the first is a constant.
    clusters
        Each shock's cluster, if they have any.
    labels
        What the user calls each shock.
    """

    shares: Matrix
    shocks: Array
    controls: Array
    control_names: tuple[str, ...]
    clusters: Levels | None
    labels: Any = None


class Source(Protocol):
    """Rows that may lie in one place or in partitions."""

    @property
    def partitioned(self) -> bool: ...

    def total(
        self,
        task: Callable[Concatenate[Rows, Arguments], Piece],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Piece:
        """`task(rows, ...)` of every partition, merged in order."""

    def require_in_memory(self, purpose: str = "This result") -> Rows:
        """All rows at once and in order, or an error that names `purpose`."""


@dataclass(frozen=True)
class Rows:
    """Side-by-side columns of any numeric type, dense or sparse.

    Attributes
    ----------
    frequency
        Whether a weight is the number of copies of its row.
    groups
        The clusterings, or the dates, of the fit at hand.
    dummies
        Further columns, too many to be made dense even in a block.
    numbers
        The numeric columns that the fit's covariance needs, by the option that named them.
    labels
        What the user calls each row, for warnings.
    """

    parts: tuple[Matrix, ...]
    weights: Array | None = None
    frequency: bool = False
    effects: tuple[Levels, ...] = ()
    groups: tuple[Levels, ...] = ()
    dummies: sparse.csr_array | None = None
    numbers: Mapping[str, Array] = field(default_factory=dict)
    exposure: Exposure | None = None
    labels: Any = None
    partitioned = False

    def __len__(self) -> int:
        return self.parts[0].shape[0]

    @property
    def width(self) -> int:
        return sum(part.shape[1] for part in self.parts)

    def total(
        self,
        task: Callable[Concatenate[Rows, Arguments], Piece],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Piece:
        return task(self, *args, **kwargs)

    def require_in_memory(self, purpose: str = "This result") -> Rows:
        return self

    def with_columns(
        self,
        groups: Sequence[Levels],
        numbers: Mapping[str, Array],
        exposure: Exposure | None = None,
    ) -> Rows:
        """The same rows, with what a covariance needs to know of them."""
        return replace(self, groups=tuple(groups), numbers=numbers, exposure=exposure)

    def slices(self, width: int = 0, least: int = 0) -> Iterator[slice]:
        """Blocks of which `width` columns stay in cache, or of `least` rows if memory allows."""
        width = max(width, self.width)
        length = len(self)
        size = max(_CACHE_CELLS // width, min(max(_LEAST_ROWS, least), _MOST_CELLS // width), 1)
        for start in range(0, length, size):
            yield slice(start, min(start + size, length))

    def block(self, span: slice, out: Array) -> Array:
        """Write the raw rows of `span` into `out`, one to a column."""
        start = 0
        for part in self.parts:
            piece = part[span]
            stop = start + part.shape[1]
            out[start:stop] = (piece if isinstance(piece, np.ndarray) else piece.toarray()).T
            start = stop
        return out

    def counts(self, span: slice) -> Array | None:
        """How many observations each row stands for; None for one each."""
        return self.weights[span] if self.frequency and self.weights is not None else None

    def scattered(self) -> Array:
        """About 128 of the raw rows, one to a column."""
        span = slice(0, None, len(self) // 128 + 1)
        return self.block(span, np.empty((self.width, len(range(len(self))[span]))))

    def centre(self) -> Array:
        """Rough column means, exact for a constant column."""
        sample = self.scattered()
        return sample[:, 0] + (sample - sample[:, :1]).sum(axis=1) / sample.shape[1]


def merge(left: Any, right: Any) -> Any:
    """The piece of two sets of rows, from the piece of each. None is that of no rows."""
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, tuple):
        return tuple(map(merge, left, right))
    if isinstance(left, dict):
        return {key: merge(left.get(key), right.get(key)) for key in left | right}
    return left + right


def indicators(codes: Array, count: int, values: Array | None = None) -> sparse.csr_array:
    """A row for each row of `codes`, with ones or `values` in the columns that it lists."""
    each = codes.size // max(len(codes), 1)
    data = np.ones(codes.size) if values is None else values.ravel()
    starts = np.arange(len(codes) + 1, dtype=codes.dtype) * each
    return sparse.csr_array((data, codes.ravel(), starts), shape=(len(codes), count))


def diagonal_matrix(values: Array) -> sparse.csr_array:
    """The sparse square matrix with these values on its diagonal."""
    return indicators(np.arange(values.size), values.size, values)
