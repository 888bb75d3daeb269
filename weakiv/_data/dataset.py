"""The complete rows of a model's variables, with their weights and absorbed effects."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from weakiv._data.columns import Columns
from weakiv._data.labels import Labels
from weakiv._errors import quote_names
from weakiv._moments.rows import Levels, Rows
from weakiv._typing import Array, Matrix

ROLES = ("dependent", "exog", "endog", "instruments")


@dataclass(frozen=True)
class Effect:
    """An absorbed effect. A slope by group has `values`, and `parent` places its group's effect."""

    name: str
    labels: Labels
    values: Array | None = None
    parent: int | None = None

    def on(self, kept: Array | None) -> Effect:
        if kept is None:
            return self
        values = None if self.values is None else self.values[kept]
        return Effect(
            name=self.name, labels=self.labels.on(kept), values=values, parent=self.parent
        )


@dataclass(frozen=True)
class Dataset:
    """The rows that a model uses, as named columns in their four roles.

    Attributes
    ----------
    index
        Row labels of the input, dropped rows included; None for unlabelled input.
    kept
        Which input rows remain; None if all do.
    dates
        Each row's time, among levels that also hold the times of dropped rows.
    is_panel
        Whether several rows share a date. Otherwise the dates only mark gaps.
    units
        The code of each row's unit, in a model with a ``panel``.
    is_portable
        Whether linearmodels would build the same regressors from the formula, on any rows.
    is_in_order
        Whether the rows are known to follow the order of time.
    owns_arrays
        Whether the user has no hold on its arrays, so that they need no copy and no check.
    """

    dependent: Columns
    exog: Columns
    endog: Columns
    instruments: Columns
    weights: Array | None = None
    frequency: bool = False
    effects: tuple[Effect, ...] = ()
    index: pd.Index | None = None
    kept: Array | None = None
    dates: Labels | None = None
    is_panel: bool = False
    units: Array | None = None
    formula: str | None = None
    is_portable: bool = False
    is_in_order: bool = False
    owns_arrays: bool = False

    def __post_init__(self) -> None:
        if len(self.dependent) != 1:
            raise ValueError(
                f"The dependent variable must be one numeric column; got {len(self.dependent)}: "
                f"{quote_names(self.dependent.names, 5)}."
            )
        if not self.endog:
            raise ValueError(
                "The model has no endogenous regressor. Give one as endog, or as [x ~ z] in a "
                "formula. For OLS, keep linearmodels' IV2SLS(dependent, exog, None, None), "
                "whose fit compare accepts."
            )
        names = self.exog.names + self.endog.names
        if len(set(names)) < len(names):
            repeated = [name for name, count in Counter(names).items() if count > 1]
            raise ValueError(
                f"The name {quote_names(repeated)} stands twice among the regressors. A variable "
                "is either exogenous or endogenous, and different variables need different names."
            )

    @property
    def n_rows(self) -> int:
        return self.dependent.n_rows

    @property
    def nobs(self) -> int:
        return (
            int(self.weights.sum()) if self.frequency and self.weights is not None else self.n_rows
        )

    @property
    def slopes(self) -> dict[str, tuple[str, str]]:
        """The group and the variable of each absorbed slope, whose name is "group[variable]"."""
        groups = {e.name: self.effects[e.parent].name for e in self.effects if e.parent is not None}
        return {name: (group, name[len(group) + 1 : -1]) for name, group in groups.items()}

    @property
    def n_dropped(self) -> int:
        return 0 if self.kept is None else self.kept.size - self.n_rows

    @property
    def full_index(self) -> pd.Index:
        return pd.RangeIndex(self.n_rows + self.n_dropped) if self.index is None else self.index

    @property
    def kept_index(self) -> pd.Index:
        return self.full_index if self.kept is None else self.full_index[self.kept]

    @property
    def parts(self) -> tuple[Matrix, ...]:
        """The pieces of [X Z Y y], side by side."""
        return self.exog.parts + self.instruments.parts + self.endog.parts + self.dependent.parts

    def as_rows(self, keep_sparse: bool) -> Rows:
        parts = self.parts
        dummies = None
        if keep_sparse:
            dummies = sparse.hstack([p for p in parts if sparse.issparse(p)], format="csr")
            parts = tuple(part for part in parts if isinstance(part, np.ndarray))
        effects = tuple(
            Levels(e.labels.codes, len(e.labels.levels), values=e.values, parent=e.parent)
            for e in self.effects
        )
        return Rows(
            parts,
            self.weights,
            self.frequency,
            effects=effects,
            dummies=dummies,
            labels=self.kept_index,
        )

    def private_copy(self) -> Dataset:
        """Column by column in memory, which is also how blocks are read."""
        twin = copy.copy(self)
        for role in ROLES:
            columns = getattr(self, role)
            parts = (p.copy("F") if isinstance(p, np.ndarray) else p for p in columns.parts)
            vars(twin)[role] = Columns(columns.names, tuple(parts), columns.n_rows)
        return twin

    def on_all_rows(self, values: Array, filler: float = np.nan) -> Array:
        """Values of the kept rows, on all input rows."""
        if self.kept is None:
            return values
        padded = np.full((self.kept.size, *values.shape[1:]), filler)
        padded[self.kept] = values
        return padded

    def subset(self, rows: Array) -> Dataset:
        parts: dict[str, Any] = {role: getattr(self, role).on(rows) for role in ROLES}
        return replace(
            self,
            **parts,
            weights=None if self.weights is None else self.weights[rows],
            effects=tuple(effect.on(rows) for effect in self.effects),
            kept=self.on_all_rows(rows, False),
            units=None if self.units is None else self.units[rows],
            dates=self.dates and replace(self.dates, codes=self.dates.codes[rows]),
        )
