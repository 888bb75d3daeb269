"""Type aliases shared by the whole package."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Array | sparse.csr_array
Intervals: TypeAlias = list[tuple[float, float]]


# Weights, effects or clusters: the name of a column or its values, or a list of those.
ColumnArgument: TypeAlias = str | ArrayLike | Sequence[str | ArrayLike]
