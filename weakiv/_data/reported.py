"""A reduced form and first stages that were estimated elsewhere, checked and matched by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from weakiv._caveats.words import plural
from weakiv._data.alignment import is_unlabelled
from weakiv._data.estimates_reader import EstimatesReader
from weakiv._data.implied_correlation import ImpliedCorrelation, implied_correlation
from weakiv._errors import check_finite
from weakiv._limits import check_memory
from weakiv._typing import Array

_MOST_INSTRUMENTS = 400
# Tables are rounded, so a correlation matrix may be this far from symmetric or semidefinite.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class ReportedEstimates:
    """The instruments' coefficients in each equation: the reduced form, then the first stages.

    Attributes
    ----------
    coefficients
        m + 1 by k.
    cov
        That of their rows, end to end.
    instrument_cov
        Z'Z net of the controls, at any scale, if it is known.
    assumption
        What was taken to hold of the samples, as the end of "The estimates ...".
    implied
        The correlation, if it was found from the TSLS standard error.
    """

    equations: tuple[str, ...]
    instruments: tuple[str, ...]
    coefficients: Array
    cov: Array
    instrument_cov: Array | None
    assumption: str
    implied: ImpliedCorrelation | None = None


def read_estimates(
    reduced_form: object,
    first_stage: object,
    cov: object,
    std_errors: object,
    correlation: object,
    instrument_cov: object,
    tsls_std_error: float | None = None,
    names: object = None,
) -> ReportedEstimates:
    """The arguments of `from_estimates`."""
    if (cov is None) == (std_errors is None):
        raise ValueError("Give either cov or std_errors, and not both.")
    if tsls_std_error is not None and (std_errors is None or correlation is not None):
        raise ValueError("tsls_std_error goes with std_errors, in place of correlation.")
    if (std_errors is None) != (correlation is None and tsls_std_error is None):
        raise ValueError(
            "std_errors needs correlation, that of the reduced form's and the first stage's "
            "estimates, and cov takes none. It is zero only for separate samples. With one "
            "instrument, "
            "tsls_std_error can stand in for it."
        )
    reader = EstimatesReader()
    coefficients = reader.equations(reduced_form, first_stage, "reduced_form", "first_stage")
    count, k = coefficients.shape
    if not count - 1 <= k <= _MOST_INSTRUMENTS:
        raise ValueError(
            f"The estimates have {plural(k, 'instrument')} for {plural(count - 1, 'regressor')}. "
            "It takes at least one for "
            f"each, and at most {_MOST_INSTRUMENTS}."
        )
    check_memory(
        8.0 * 4 * (count * k) ** 2,
        f"The covariance of {count * k:,} estimates",
        "Use fewer regressors or instruments.",
    )
    equations = _equation_names(reduced_form, first_stage, count - 1)
    reader.name_equations(equations)
    instruments = None
    if names is not None:
        labels = (*equations, *reader.labels)
        equations, instruments = _read_names(names, count - 1, k)
        _check_names(equations + instruments, labels)
        reader.name_equations(equations)
    implied = None
    if std_errors is not None:
        errors = reader.equations(*_pair(std_errors, "std_errors"), "std_errors", "std_errors")
        if errors.shape != coefficients.shape or (errors <= 0).any():
            raise ValueError("std_errors must have a positive number for each estimate.")
        if tsls_std_error is not None:
            implied = implied_correlation(coefficients, errors, tsls_std_error)
            correlation = implied.value
        between = _correlations(reader.by_equation(correlation), count)
        joint = np.kron(between, np.eye(k)) * np.outer(errors, errors)
        samples = (
            "come from separate samples"
            if not between[0, 1:].any()
            else "have the correlation given"
        )
        if implied:
            samples = "have the correlation that the TSLS standard error implies"
        assumption = samples + ", and those of different instruments are uncorrelated" * (k > 1)
    elif isinstance(cov, tuple) or (isinstance(cov, list) and _is_ragged_or_deep(cov)):
        own, first = _pair(cov, "cov")
        joint = block_diag(
            reader.matrix(own, range(1), "cov"), reader.matrix(first, range(1, count), "cov")
        )
        assumption = "come from separate samples"
    else:
        joint = reader.matrix(cov, range(count), "cov")
        assumption = "have the joint covariance given"
    _check_covariance(joint, "cov" if std_errors is None else "correlation", definite=k)
    gram = (
        None
        if instrument_cov is None
        else reader.matrix(instrument_cov, range(1), "instrument_cov")
    )
    if gram is not None:
        _check_covariance(gram, "instrument_cov", definite=k)
    reader.require_one_order()
    default = ["instruments"] if k == 1 else [f"instruments.{j}" for j in range(k)]
    if instruments is None:
        instruments = tuple(map(str, default if is_unlabelled(reader.labels) else reader.labels))
    return ReportedEstimates(
        equations=equations,
        instruments=instruments,
        implied=implied,
        coefficients=coefficients,
        cov=(joint + joint.T) / 2,
        instrument_cov=gram,
        assumption=assumption,
    )


def _is_ragged_or_deep(entries: list[Any]) -> bool:
    """Whether a list holds two blocks, and not the rows of one matrix."""
    return len(entries) == 2 and np.ndim(entries[0]) != 1


def _pair(argument: Any, option: str) -> tuple[object, object]:
    if not isinstance(argument, (tuple, list)) or len(argument) != 2:
        raise ValueError(
            f"{option} must be a pair: that of the reduced form, then the first stage."
        )
    return argument[0], argument[1]


def _correlations(correlation: Any, count: int) -> Array:
    values = check_finite("correlation", correlation)
    if not values.ndim:
        values = np.where(np.eye(count), 1.0, values)
    if (
        values.shape != (count, count)
        or np.abs(values).max() > 1 + _ROUNDING
        or not np.allclose(values.diagonal(), 1)
    ):
        raise ValueError(
            f"correlation must be a number from -1 to 1, or a {count} by {count} matrix of those."
        )
    return values


def _check_covariance(matrix: Array, option: str, definite: int) -> None:
    """It may be singular, but not in its first `definite` rows. Units do not matter."""
    variances = matrix.diagonal()
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    scaled = matrix / np.outer(scales, scales)
    if np.abs(scaled - scaled.T).max() > 100 * _ROUNDING:
        raise ValueError(f"{option} must be symmetric. Check the order of its rows and columns.")
    if (variances < 0).any() or np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
        raise ValueError(
            f"{option} gives some combination a negative variance. Give it more digits."
        )
    if np.linalg.eigvalsh(scaled[:definite, :definite])[0] <= 1e-12:
        raise ValueError(
            f"{option} is singular for the instruments. Drop those that repeat others."
        )


def _equation_names(reduced_form: object, first_stage: object, m: int) -> tuple[str, ...]:
    """Those of the Series or columns, unless they are missing or alike."""
    default = ["endog"] if m == 1 else [f"endog.{j}" for j in range(m)]
    outcome = getattr(reduced_form, "name", None) if isinstance(reduced_form, pd.Series) else None
    given = (
        list(first_stage.columns)
        if isinstance(first_stage, pd.DataFrame)
        else [getattr(first_stage, "name", None)]
    )
    if not all(isinstance(name, str) for name in given) or len({outcome, *given}) <= m:
        return ("dependent" if outcome in (None, *given) else str(outcome), *default)
    return ("dependent" if outcome is None else str(outcome), *map(str, given))


def _read_names(names: Any, m: int, k: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the equations, and those of the instruments."""
    is_triple = isinstance(names, (tuple, list)) and len(names) == 3
    parts = [tuple(map(str, np.atleast_1d(part))) for part in names] if is_triple else []
    if list(map(len, parts)) != [1, m, k] or len(set(sum(parts, ()))) < 1 + m + k:
        raise ValueError(
            f"names must be (outcome, regressors, instruments), with 1, {m} and {k} distinct "
            f"names; got {names!r}."
        )
    return parts[0] + parts[1], parts[2]


def _check_names(names: Sequence[str], labels: Sequence[object]) -> None:
    """`names` renames by position, so it must not give one variable the label of another."""
    for name, label in zip(names, labels, strict=True):
        if name != label and name in labels:
            raise ValueError(
                f"names lists {name!r} where the estimates have {label!r}. List the names in the "
                "order of the estimates, or leave them out."
            )
