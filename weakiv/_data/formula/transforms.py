"""Transforms that learn from the data. They learn on complete rows, and their state is plain."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from weakiv._data.dtypes import as_numbers
from weakiv._data.frames import to_series
from weakiv._typing import Array


@dataclass(frozen=True)
class MeanAndSquares:
    """Count, mean and sum of squared deviations. Those of two sets of rows add."""

    count: int
    mean: Array
    squares: Array

    @classmethod
    def of(cls, values: Array) -> MeanAndSquares:
        mean = values.sum(axis=0) / max(len(values), 1)
        return cls(count=len(values), mean=mean, squares=np.square(values - mean).sum(axis=0))

    def __add__(self, other: MeanAndSquares) -> MeanAndSquares:
        count = self.count + other.count
        gap = other.mean - self.mean
        share = other.count / max(count, 1)
        squares = self.squares + other.squares + gap**2 * self.count * share
        return MeanAndSquares(count=count, mean=self.mean + gap * share, squares=squares)


def scale(
    known: MeanAndSquares,
    values: Array,
    center: bool | float = True,
    scale: bool | float | Array = True,
    ddof: float = 1,
) -> Array:
    """`center` and `scale` are numbers, or say whether to learn them, as in formulaic."""
    origin = known.mean * center if isinstance(center, (bool, np.bool_)) else center
    if isinstance(scale, (bool, np.bool_)):
        squares = known.squares + known.count * (known.mean - origin) ** 2
        scale = np.sqrt(squares / (known.count - ddof)) if scale else 1.0
    return (values - origin) / scale


def center(known: MeanAndSquares, values: Array) -> Array:
    return values - known.mean


def standardize(
    known: MeanAndSquares,
    values: Array,
    center: bool | float = True,
    rescale: bool | float = True,
    ddof: float = 0,
) -> Array:
    """patsy's: it divides by the standard deviation even if it does not centre."""
    deviation = np.sqrt(known.squares / (known.count - ddof))
    unit = (deviation if rescale else 1.0) if isinstance(rescale, (bool, np.bool_)) else rescale
    return scale(known, values, center, unit)


STANDARDISERS = {"scale": scale, "center": center, "standardize": standardize}


@dataclass(frozen=True)
class NamedColumns:
    """Several columns of one term, with what is appended to its name for each."""

    values: Array
    suffixes: tuple[str, ...]


def is_transform(function: object) -> bool:
    marks = ("__patsy_stateful_transform__", "__is_stateful_transform__")
    return merges(function) or any(getattr(function, mark, False) for mark in marks)


def merges(function: object) -> bool:
    """Whether its state can be learnt partition by partition."""
    return any(function is standardiser for standardiser in STANDARDISERS.values())


def run_transform(
    function: Callable[..., object],
    arguments: list[Any],
    keywords: dict[str, object],
    index: pd.Index,
    state: Any,
) -> tuple[object, object]:
    """The value on all rows, and the state. That is learnt if `state` is None."""
    count = 1 + sum(np.shape(a)[:1] == (len(index),) and np.ndim(a) == 2 for a in arguments[1:])
    columns = [_numbers(argument) for argument in arguments[:count]]
    complete = ~np.isnan(np.column_stack(columns)).any(axis=1)
    arguments = [column[complete] for column in columns] + arguments[count:]
    if merges(function):
        state = state or MeanAndSquares.of(arguments[0])
        value = function(state, *arguments, **keywords)
    elif hasattr(function, "__patsy_stateful_transform__"):
        transform = function.__patsy_stateful_transform__()
        if state is None:
            transform.memorize_chunk(*arguments, **keywords)
            transform.memorize_finish()
            state = dict(vars(transform))  # patsy's own objects refuse to be pickled
        vars(transform).update(state)
        value = transform.transform(*arguments, **keywords)
    else:
        state = {} if state is None else state
        value = function(*arguments, **keywords, _state=state)

    value = unwrap(value)
    values = value.values if isinstance(value, NamedColumns) else np.asarray(value)
    padded = np.full((len(index), *values.shape[1:]), np.nan)
    padded[complete] = values
    if isinstance(value, NamedColumns):
        return NamedColumns(padded, value.suffixes), state
    return pd.Series(padded, index) if padded.ndim == 1 else padded, state


def _numbers(argument: Any) -> Array:
    argument = argument.values if isinstance(argument, NamedColumns) else argument
    numbers = (
        np.asarray(argument, dtype=float)
        if np.ndim(argument) == 2
        else as_numbers(to_series(argument))
    )
    if numbers is None:
        raise TypeError("it needs numbers")
    return numbers


def unwrap(value: Any) -> object:
    """What a function of formulaic returns, as plain values."""
    metadata = getattr(value, "__formulaic_metadata__", None)
    names = getattr(metadata, "column_names", None)
    if metadata is not None:
        value = value.__wrapped__
        if metadata.kind.value == "categorical":
            return pd.Categorical(value)
    if isinstance(value, Mapping):
        names = [name for name in value if not str(name).startswith("__")]
        value = np.column_stack([value[name] for name in names])
    if names is None:
        return value
    return NamedColumns(np.asarray(value, dtype=float), tuple(f"[{name}]" for name in names))
