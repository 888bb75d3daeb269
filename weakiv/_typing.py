"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Array | sparse.csr_array
Intervals: TypeAlias = list[tuple[float, float]]
