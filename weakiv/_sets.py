"""Confidence sets on the line, and regions on a grid.

Pickled sets name this module, so it must never move.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from weakiv._typing import Array, Intervals

_EDGE = " (touches the grid's edge)"


@dataclass(frozen=True, init=False, repr=False)
class ConfidenceSet:
    """
    An immutable union of closed intervals. ``x in s`` tests membership.

    Parameters
    ----------
    intervals : iterable of pairs
        Lower and upper ends, which may be infinite. Overlapping pieces are merged.
    touches_edge : bool, default False
        Whether the set comes from a grid and reaches its first or last point, so that it may
        go on beyond it.

    Attributes
    ----------
    intervals : tuple of (float, float)
        The disjoint pieces, from left to right.
    touches_edge : bool

    Examples
    --------
    >>> rays = ConfidenceSet([(-np.inf, 0.338), (0.417, np.inf)])
    >>> print(rays)
    (-inf, 0.338] U [0.417, inf)
    >>> 0.4 in rays, f"{rays:.1f}"
    (False, '(-inf, 0.3] U [0.4, inf)')
    """

    intervals: tuple[tuple[float, float], ...]
    touches_edge: bool

    def __init__(
        self, intervals: Iterable[Sequence[float]] = (), *, touches_edge: bool = False
    ) -> None:
        pieces: Intervals = []
        for low, high in sorted((float(low) + 0.0, float(high) + 0.0) for low, high in intervals):
            if not low <= high:
                raise ValueError(f"Each of intervals needs lower <= upper; got ({low}, {high}).")
            if pieces and low <= pieces[-1][1]:
                pieces[-1] = (pieces[-1][0], max(high, pieces[-1][1]))
            else:
                pieces.append((low, high))
        object.__setattr__(self, "intervals", tuple(pieces))
        object.__setattr__(self, "touches_edge", bool(touches_edge))

    @property
    def lower(self) -> float:
        """The smallest value in the set; NaN if it is empty."""
        return self.intervals[0][0] if self.intervals else math.nan

    @property
    def upper(self) -> float:
        """The largest value in the set; NaN if it is empty."""
        return self.intervals[-1][1] if self.intervals else math.nan

    @property
    def is_empty(self) -> bool:
        """Whether the test rejects every value."""
        return not self.intervals

    @property
    def is_bounded(self) -> bool:
        """Whether no end is infinite. For a set from a grid, see `touches_edge` too."""
        return not (math.isinf(self.lower) or math.isinf(self.upper))

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __format__(self, spec: str) -> str:
        if spec[:1] in ("<", ">", "^") or spec.isdigit():
            return format(str(self), spec)
        spec = spec or _fitting_spec(self.intervals, 3)
        pieces = [
            f"{'(' if math.isinf(low) else '['}{unsigned_zero(format(low, spec))}, "
            f"{unsigned_zero(format(high, spec))}{')' if math.isinf(high) else ']'}"
            for low, high in self.intervals
        ]
        return (" U ".join(pieces) or "empty") + (_EDGE if self.touches_edge else "")

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return format(self, _fitting_spec(self.intervals, 4))


def unsigned_zero(text: str) -> str:
    """A formatted number, without the minus sign of one that has rounded to zero."""
    return text.replace("-", "", 1) if re.fullmatch(r"\s*-0\.?0*(e\+00)?%?", text) else text


def _fitting_spec(intervals: Sequence[tuple[float, float]], digits: int) -> str:
    """`digits` decimals, or more where the ends are small, close together or close to zero."""
    ends = sorted({end for piece in intervals for end in piece if math.isfinite(end)})
    magnitude = math.floor(math.log10(max(map(abs, ends), default=0.0) or 1.0))
    gap = min((high - low for low, high in pairwise(ends)), default=math.inf)
    needed = 1 - math.floor(math.log10(gap)) if math.isfinite(gap) else -400
    if -5 <= magnitude < 7:
        decimals = max(digits, digits - 1 - magnitude, needed)
        # An end that would round to zero must still show on which side of zero it lies.
        nearest = min((abs(end) for end in ends if end), default=1.0)
        if nearest < 0.5 * 10.0**-decimals and nearest >= 10.0 ** -(decimals + 3):
            decimals = -math.floor(math.log10(nearest))
        return f".{decimals}f"
    return f".{max(digits - 1, magnitude + needed)}e"


def set_from_grid(grid: Array, accepted: Array) -> ConfidenceSet:
    """Each run of accepted grid points as an interval."""
    grid, first = np.unique(grid, return_index=True)
    accepted = accepted[first]
    changes = np.flatnonzero(np.diff(accepted, prepend=False, append=False))
    pieces = zip(grid[changes[::2]], grid[changes[1::2] - 1], strict=True)
    return ConfidenceSet(pieces, touches_edge=accepted[0] or accepted[-1])


class ConfidenceRegion:
    """
    The points of a grid that a joint test accepts. ``(b1, b2) in r`` tests a grid point.

    Returned by `SubvectorARResults.conf_set` for several targets.

    Examples
    --------
    >>> import weakiv
    >>> from linearmodels.datasets import card
    >>> formula = "lwage ~ 1 + exper + [educ ~ nearc4]"
    >>> res = weakiv.WeakIVModel.from_formula(formula, card.load()).fit()
    >>> region = res.conf_set(["educ", "exper"], grid=[[0.25, 0.11], [0.0, 0.0]])
    >>> (0.0, 0.0) in region
    False
    """

    def __init__(self, names: Sequence[str], grid: Array, accepted: Array) -> None:
        self._names = list(names)
        self._grid = grid.copy()
        self._accepted = accepted

    @property
    def points(self) -> pd.DataFrame:
        """The accepted points, with a column for each coefficient."""
        return pd.DataFrame(self._grid[self._accepted], columns=self._names)

    @property
    def is_empty(self) -> bool:
        """Whether the test rejects every point of the grid."""
        return not self._accepted.any()

    @property
    def touches_edge(self) -> bool:
        """Whether an accepted point has a coefficient at its smallest or largest grid value."""
        points = self._grid[self._accepted]
        return bool(((points == self._grid.min(axis=0)) | (points == self._grid.max(axis=0))).any())

    def __contains__(self, point: ArrayLike) -> bool:
        close = np.abs(self._grid - np.asarray(point)) <= 1e-9 * np.ptp(self._grid, axis=0)
        matches = close.all(axis=1)
        if not matches.any():
            raise ValueError(f"{point!r} is not on the grid. Use .test(beta0) for any point.")
        return bool(self._accepted[matches].any())

    def __repr__(self) -> str:
        counts = f"{self._accepted.sum()} of {self._accepted.size} grid points"
        return f"{counts} for ({', '.join(self._names)})" + (_EDGE if self.touches_edge else "")
