"""The complete rows of a model's variables, with their weights and absorbed effects."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from weakiv._errors import quote_names
from weakiv._inputs.columns import Columns, PendingColumns, find_missing, read_columns
from weakiv._inputs.dtypes import as_numbers, check_not_numbers_as_text
from weakiv._inputs.frames import check_aligned, check_length, label_columns, row_labels
from weakiv._notes import warn
from weakiv._typing import Array

ROLES = ("dependent", "exog", "endog", "instruments")


@dataclass(frozen=True)
class Dataset:
    """
    Attributes
    ----------
    index
        Row labels of the input, dropped rows included; None for unlabelled input.
    kept
        Which input rows remain; None if all do.
    placeholders
        How many rows are all zero and only keep the others' dates apart.
    """

    dependent: Columns
    exog: Columns
    endog: Columns
    instruments: Columns
    weights: Array | None = None
    effects: dict[str, Array] = field(default_factory=dict)
    index: pd.Index | None = None
    kept: Array | None = None
    formula: str | None = None
    placeholders: int = 0

    @property
    def n_rows(self) -> int:
        return len(self.dependent.values)

    @property
    def n_dropped(self) -> int:
        return 0 if self.kept is None else self.kept.size - self.n_rows

    @property
    def kept_index(self) -> pd.Index:
        index = pd.RangeIndex(self.n_rows + self.n_dropped) if self.index is None else self.index
        return index if self.kept is None else index[self.kept]

    def subset(self, rows: Array) -> Dataset:
        kept = np.ones(self.n_rows, dtype=bool) if self.kept is None else self.kept.copy()
        kept[kept.copy()] = rows
        parts: dict[str, Any] = {
            role: Columns(getattr(self, role).names, getattr(self, role).values[rows])
            for role in ROLES
        }
        return replace(
            self,
            **parts,
            weights=None if self.weights is None else self.weights[rows],
            effects={name: pd.factorize(codes[rows])[0] for name, codes in self.effects.items()},
            kept=kept,
        )


@dataclass(frozen=True)
class Extras:
    """Weights and absorbed effects on all input rows; a missing label has the code -1."""

    weights: Array | None
    effects: dict[str, Array]
    labels: dict[str, pd.Index | None]

    def missing(self) -> dict[str, Array]:
        missing = {name: codes < 0 for name, codes in self.effects.items()}
        if self.weights is not None:
            missing |= find_missing(Columns(("weights",), self.weights[:, None]))
        return missing

    def assemble(
        self, parts: list[Columns], index: pd.Index | None, kept: Array | None, formula: str | None
    ) -> Dataset:
        rows = slice(None) if kept is None else kept
        weights = None if self.weights is None else self.weights[rows].copy()
        if weights is not None and (weights <= 0).any():
            raise ValueError(
                f"weights must be positive, but {(weights <= 0).sum()} are zero or negative. "
                "Drop those rows first."
            )
        _check_parts(*parts)
        effects = {name: pd.factorize(codes[rows])[0] for name, codes in self.effects.items()}
        return Dataset(
            parts[0], parts[1], parts[2], parts[3], weights, effects, index, kept, formula
        )


def read_extras(weights: Any, absorb: Any, n_rows: int, frame: pd.DataFrame | None) -> Extras:
    numbers, effects, labels = None, {}, {}
    if weights is not None:
        columns = label_columns(getattr(weights, "pandas", weights), frame, "weights")
        if len(columns) != 1:
            raise ValueError(f"weights must be a single column; got {len(columns)}.")
        name, column = columns[0]
        check_length("weights", len(column), n_rows)
        labels["weights"] = row_labels(column)
        numbers = as_numbers(pd.Series(column))
        if numbers is None:
            check_not_numbers_as_text(pd.Series(column), name, "it cannot be a weight")
            raise ValueError(f"The weights in {name!r} must be numbers.")
    if absorb is not None and not (isinstance(absorb, (list, tuple)) and not absorb):
        for j, (name, column) in enumerate(label_columns(absorb, frame, "absorb")):
            name = f"{name}.{j}" if name in effects else name
            check_length(f"absorb ({name})", len(column), n_rows)
            labels[f"absorb ({name})"] = row_labels(column)
            effects[name] = pd.factorize(column)[0]
    return Extras(numbers, effects, labels)


def complete_rows(missing: dict[str, Array]) -> Array | None:
    """The rows missing in no variable, or None if that is all of them. Warns of the others."""
    counts = {name: int(rows.sum()) for name, rows in missing.items() if rows.any()}
    if not counts:
        return None
    kept = ~np.logical_or.reduce([missing[name] for name in counts])
    where = ", ".join(f"{name!r} ({count:,})" for name, count in list(counts.items())[:12])
    if not kept.any():
        raise ValueError(f"No rows remain: every row has a missing value, in {where}.")
    warn(f"Dropped {(~kept).sum():,} of {kept.size:,} rows with missing values, in {where}.")
    return kept


def dataset_from_arrays(inputs: tuple[Any, ...], weights: Any, absorb: Any) -> Dataset:
    if inputs[0] is None:
        raise ValueError("dependent must hold the outcome; got None.")
    given = {role: data for role, data in zip(ROLES, inputs, strict=True) if data is not None}
    pending = {role: read_columns(data, role) for role, data in given.items()}
    n_rows = len(pending["dependent"].numbers.values)
    if pending["dependent"].categories:
        raise ValueError(
            f"The dependent variable {pending['dependent'].numbers.names[0]!r} must be numeric."
        )
    for role, part in pending.items():
        check_length(role, len(part.numbers.values), n_rows)
    extras = read_extras(weights, absorb, n_rows, None)
    index = check_aligned({role: row_labels(data) for role, data in given.items()} | extras.labels)

    missing = extras.missing()
    for part in pending.values():
        for name, rows in (find_missing(part.numbers) | part.missing_categories()).items():
            missing[name] = rows | missing.get(name, False)
    kept = complete_rows(missing)
    nothing = PendingColumns(Columns((), np.empty((n_rows, 0))), {})
    return extras.assemble(
        [pending.get(role, nothing).finish(kept) for role in ROLES], index, kept, None
    )


def _check_parts(dependent: Columns, exog: Columns, endog: Columns, instruments: Columns) -> None:
    if len(dependent) != 1:
        raise ValueError(
            f"The dependent variable must be one numeric column; got {len(dependent)}: "
            f"{quote_names(dependent.names, 5)}."
        )
    if not endog:
        raise ValueError(
            "The model has no endogenous regressor. Give one as endog, or as [x ~ z] in a "
            "formula. For OLS, use linearmodels or statsmodels."
        )
    names = exog.names + endog.names
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(
            f"The name {quote_names(repeated)} stands twice among the regressors. A variable is "
            "either exogenous or endogenous, and different variables need different names."
        )
