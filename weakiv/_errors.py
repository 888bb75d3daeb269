"""Exceptions, warnings, and the checks of options that every layer shares."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from weakiv._typing import Array


class WeakIVWarning(UserWarning):
    """Category of every warning that weakiv issues: dropped rows, few clusters, and so on."""


class ConvergenceError(RuntimeError):
    """A numerical search did not converge, so there is no number to report."""


class NotAvailableError(ValueError):
    """The quantity asked for does not exist for this model or covariance.

    The message says why, and what to use instead. Summaries and tables show it as a note.
    """


class TooFewGroupsError(NotAvailableError):
    """There are no more clusters or dates than instruments, so only conventional figures exist."""


class AbsentAttributeError(NotAvailableError, AttributeError):
    """The same, for an attribute that other libraries probe with ``hasattr``."""


class ExactFitError(ValueError):
    """The regressors explain the dependent variable exactly, with these coefficients."""

    coefficients: dict[str, float]


def quote_names(names: Iterable[object], most: int = 30) -> str:
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def unknown_name(what: str, value: object, valid: Collection[str]) -> ValueError:
    """The error for a name that is not among `valid`, with the likeliest correction."""
    close = difflib.get_close_matches(str(value), list(valid), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return ValueError(f"Unknown {what} {value!r}.{hint} Choose from: {quote_names(valid)}.")


def check_choice(option: str, value: object, valid: Collection[str]) -> str:
    if not isinstance(value, str) or value not in valid:
        raise unknown_name(option, value, valid)
    return value


def check_flag(option: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_, int)):
        raise ValueError(f"{option} must be True or False; got {value!r}.")
    return bool(value)


def check_probability(option: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{option} must be a number strictly between 0 and 1; got {value!r}.")
    return float(value)


def check_probabilities(option: str, value: ArrayLike) -> Array:
    probabilities = _as_floats(option, value)
    _require(
        option, probabilities, (probabilities > 0) & (probabilities < 1), "strictly between 0 and 1"
    )
    return probabilities


def check_nonnegative(option: str, value: ArrayLike) -> Array:
    values = _as_floats(option, value)
    _require(option, values, values >= 0, "zero or more")
    return values


def check_numbers(option: str, value: ArrayLike) -> Array:
    """They may be infinite."""
    values = _as_floats(option, value)
    _require(option, values, ~np.isnan(values), "a number")
    return values


def check_finite(option: str, value: ArrayLike) -> Array:
    values = _as_floats(option, value)
    _require(option, values, np.isfinite(values), "finite")
    return values


def check_counts(option: str, value: ArrayLike, least: int = 1) -> Array:
    values = _as_floats(option, value)
    whole = np.isfinite(values) & (values >= least) & (values == np.floor(values))
    _require(option, values, whole, f"a whole number, {least} or more")
    return values.astype(np.int64)


def check_count(option: str, value: ArrayLike, least: int = 1) -> int:
    if type(value) is int and value >= least:
        return value
    values = check_counts(option, value, least)
    if values.ndim:
        raise ValueError(f"{option} must be a single whole number; got {value!r}.")
    return int(values)


def _as_floats(option: str, value: ArrayLike) -> Array:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{option} must be numeric; got {value!r}.") from None


def _require(option: str, values: Array, valid: Array, requirement: str) -> None:
    if not valid.all():
        raise ValueError(f"{option} must be {requirement}; got {values[~valid].flat[0]:g}.")


def not_partitioned(purpose: str) -> NotAvailableError:
    return NotAvailableError(
        f"{purpose} needs all rows at once or in order, which partitioned data (Dask) does not "
        "give. If the columns fit in memory, call .compute() on them and build the model from that."
    )
