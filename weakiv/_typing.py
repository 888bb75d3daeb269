"""Type aliases shared by the whole package."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Array | sparse.csr_array
Intervals: TypeAlias = list[tuple[float, float]]


# Weights, effects or clusters: the name of a column or its values, or a list of those.
ColumnArgument: TypeAlias = str | ArrayLike | Sequence[str | ArrayLike]
Sparse: TypeAlias = sparse.sparray | sparse.spmatrix
# One coefficient or combination, or several; None stands for a default.
Target: TypeAlias = str | Sequence[str] | None
NullValues: TypeAlias = ArrayLike | Mapping[str, float]

# What a report calls a variable, given its name.
Label: TypeAlias = Callable[[str], str]

# The values of the public options. linearmodels' other spellings of `cov_type` come last.
CovType: TypeAlias = Literal[
    "unadjusted",
    "kronecker",
    "robust",
    "clustered",
    "kernel",
    "driscoll-kraay",
    "shift-share",
    "conley",
    "homoskedastic",
    "heteroskedastic",
]
CriticalValues: TypeAlias = Literal["hw", "gkm", "chi2", "projection", "conditional"]
SmallSample: TypeAlias = Literal["auto", "none", "cr2", "persistent", "score", "bootstrap", "f"]
Debiased: TypeAlias = bool | Literal["stata"] | None
KernelName: TypeAlias = Literal[
    "bartlett", "newey-west", "parzen", "gallant", "qs", "quadratic-spectral", "andrews", "uniform"
]
MethodName: TypeAlias = Literal["auto", "ar", "clr", "lm", "kj", "lc", "jackknife", "late", "tf"]
StrengthMethod: TypeAlias = Literal["noncentral", "projection", "joint"]
WeightType: TypeAlias = Literal["analytic", "frequency"]


class Default(str):
    """An option's default value, as opposed to the same text given by the user."""
