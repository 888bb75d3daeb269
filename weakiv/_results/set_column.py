"""A pandas column of confidence sets that Arrow can store, as lists of pairs of ends."""

from __future__ import annotations

import builtins
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike
from pandas.api.extensions import ExtensionArray, ExtensionDtype, take

from weakiv._sets import ConfidenceSet
from weakiv._typing import Array


class SetDtype(ExtensionDtype):
    """The type of a `SetColumn`."""

    # Under this name a stored column is read back as plain objects, with or without weakiv.
    name = "object"
    type = ConfidenceSet
    na_value = None

    @classmethod
    def construct_array_type(cls) -> builtins.type[SetColumn]:
        return SetColumn

    def _get_common_dtype(self, dtypes: list[object]) -> SetDtype | None:
        return self if all(isinstance(dtype, SetDtype) for dtype in dtypes) else None


class SetColumn(ExtensionArray):
    """A column of `ConfidenceSet`, with None where there is no set."""

    dtype = SetDtype()

    def __init__(self, sets: Collection[object] | ExtensionArray) -> None:
        self._sets = np.empty(len(sets), dtype=object)
        for j, value in enumerate(sets):
            self[j] = value

    @classmethod
    def _from_sequence(
        cls, scalars: Collection[object], *, dtype: object = None, copy: bool = False
    ) -> SetColumn:
        return cls(scalars)

    @classmethod
    def _from_factorized(cls, values: Collection[object], original: object) -> SetColumn:
        return cls(values)

    @classmethod
    def _concat_same_type(cls, to_concat: Sequence[SetColumn]) -> SetColumn:
        return cls([value for column in to_concat for value in column])

    def __len__(self) -> int:
        return self._sets.size

    def __getitem__(self, item: Any) -> Any:
        selected = self._sets[pd.api.indexers.check_array_indexer(self, item)]
        return SetColumn(selected) if isinstance(selected, np.ndarray) else selected

    def __setitem__(self, item: Any, value: Any) -> None:
        if pd.api.types.is_list_like(value):
            value = SetColumn(value)._sets
        elif not isinstance(value, ConfidenceSet):
            if not pd.isna(value):
                raise TypeError("This column holds confidence sets. Use .astype(object) first.")
            value = None
        self._sets[item] = value

    def __eq__(self, other: object) -> Any:
        return self._sets == (np.asarray(other) if pd.api.types.is_list_like(other) else other)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return self._sets.astype(dtype or object)

    def __arrow_array__(self, type: object = None) -> Any:
        import pyarrow as pa

        pairs = [
            None if entry is None else list(map(list, entry.intervals)) for entry in self._sets
        ]
        return pa.array(pairs, pa.list_(pa.list_(pa.float64())))

    @property
    def nbytes(self) -> int:
        return self._sets.nbytes

    def isna(self) -> Array:
        return pd.isna(self._sets)

    def fillna(self, value: Any, *arguments: object, **options: object) -> Any:
        filled = np.where(self.isna(), value, self._sets)
        # A frame needs an extension array back, and the filling need not be a set.
        return (
            SetColumn(filled)
            if isinstance(value, ConfidenceSet)
            else pd.arrays.NumpyExtensionArray(filled)
        )

    def take(self, indices: Any, *, allow_fill: bool = False, fill_value: Any = None) -> SetColumn:
        return SetColumn(take(self._sets, indices, allow_fill=allow_fill, fill_value=fill_value))

    def copy(self) -> SetColumn:
        return SetColumn(self._sets)
