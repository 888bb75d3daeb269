"""The stored design of a formula: its terms, their levels, and their transforms' state."""

from __future__ import annotations

import copy
import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from weakiv._data.arguments import is_name
from weakiv._data.columns import Columns
from weakiv._data.dataset import ROLES, Dataset
from weakiv._data.formula import roles
from weakiv._data.formula.coding import FactorType, Product, build_columns, is_sparse, plan_columns
from weakiv._data.formula.engines import ENGINES, Term, parse_terms
from weakiv._data.formula.expressions import TransformState
from weakiv._data.formula.factors import Factor, FactorValues, as_code
from weakiv._data.formula.row_dependence import Excerpt
from weakiv._data.formula.text import FormulaText
from weakiv._data.frames import Table, check_aligned
from weakiv._data.label_checks import check_labels
from weakiv._data.labels import Labels, Tally
from weakiv._data.missing import Audit, Screen
from weakiv._data.text_numbers import STATA_REMEDY, check_undeclared
from weakiv._data.time.panel import Panel, read_panel_names
from weakiv._data.weights_and_effects import (
    NamedEffect,
    WeightsAndEffects,
    list_effects,
    read_weights_and_effects,
)
from weakiv._errors import check_choice
from weakiv._limits import check_design_size
from weakiv._typing import Array


@dataclass(frozen=True)
class Reading:
    """A design's factors, weights and effects on every row of one table."""

    table: Table
    values: dict[str, FactorValues]
    weights_and_effects: WeightsAndEffects
    panel: Panel | None
    audit: Audit
    kept: Array | None


@dataclass(frozen=True)
class FactorSurvey:
    """A factor's levels and counts in one partition. `a + b` merges two.

    `tally` is None for a numerical factor.
    """

    tally: Tally | None
    suffixes: tuple[str, ...]
    declared: bool
    contrast: object

    def __add__(self, other: FactorSurvey) -> FactorSurvey:
        if self.tally is None or other.tally is None:
            return other if self.tally is None else self
        return replace(self, tally=self.tally + other.tally)


class Design:
    """A formula's terms, with the levels and transforms that they learnt from the data.

    `weights` and `effects` hold names, or values until the first reading has used them.
    """

    def __init__(
        self,
        text: FormulaText,
        engine: str,
        known: Container[str],
        scope: Mapping[str, object],
        weights: object = None,
        frequency: bool = False,
        effects: Iterable[object] = (),
        panel: object = None,
    ) -> None:
        check_choice("engine", engine, ENGINES)
        self.formula = text.formula
        self.weights = weights
        self.frequency = frequency
        self.effects = [*list_effects(list(text.absorb), known, 100), *effects]
        self.panel = read_panel_names(panel)
        self.transform_state = TransformState()
        parsed = [parse_terms(part, text, engine) for part in text.parts]
        codes = dict.fromkeys(code for terms in parsed for term in terms for code in term)
        by_code = {code: Factor(code, text, engine, known, scope) for code in codes}
        self.factors = {factor.name: factor for factor in by_code.values()}
        self.terms: dict[str, list[Term]] = {
            role: list(dict.fromkeys(tuple(by_code[code].name for code in term) for term in terms))
            for role, terms in zip(ROLES, parsed, strict=True)
        }
        self.factor_types: dict[str, FactorType] = {}
        self.widths: dict[str, int] = {}
        self.products: dict[str, list[Product]] = {}
        self.excerpts: dict[str, Excerpt] = {}
        roles.move_own_instruments(self.terms)
        roles.check_powers(text)

    @property
    def columns(self) -> list[str]:
        """The names of all the columns that it reads."""
        names = [name for factor in self.factors.values() for name in factor.columns.values()]
        names += [
            name for e in self.effects if isinstance(e, NamedEffect) for name in e.groups + e.slopes
        ]
        if is_name(self.weights):
            names.append(str(self.weights))
        names += self.panel or ()
        return list(dict.fromkeys(names))

    @property
    def is_portable(self) -> bool:
        regressors = {
            name for role in ("exog", "endog") for term in self.terms[role] for name in term
        }
        learnt = any(vars(self.transform_state).values()) or self.panel or "|" in self.formula
        coded = [name for name in regressors if self.factor_types[name].levels is not None]
        return not learnt and not any(
            name in term for name in coded for term in self.terms["endog"]
        )

    def evaluate(
        self, table: Table, names: Iterable[str], transform_state: TransformState
    ) -> tuple[dict[str, FactorValues], Panel | None]:
        panel = self.panel and Panel.of(table, self.panel)
        return {
            name: self.factors[name].evaluate(table, transform_state, panel) for name in names
        }, panel

    def read(
        self, table: Table, transform_state: TransformState, also: Iterable[Labels] = ()
    ) -> Reading:
        """`also` are further labels that a row must have."""
        weights_and_effects = read_weights_and_effects(
            self.weights, self.frequency, self.effects, table, len(table)
        )
        check_aligned({"data": table.index} | weights_and_effects.indexes)
        values, panel = self.evaluate(table, self.factors, transform_state)
        screen = screen_values(values, len(table))
        for labels in (*also, *((panel.units, panel.times) if panel else ())):
            screen.labels(labels)
        weights_and_effects.screen(screen)
        return Reading(
            table=table,
            values=values,
            weights_and_effects=weights_and_effects,
            panel=panel,
            audit=screen.audit,
            kept=screen.kept,
        )

    def learn(self, surveys: Mapping[str, FactorSurvey], n_rows: int | None = None) -> None:
        """Fix each factor's levels and each term's columns. Refuses too many for `n_rows`."""
        self.factor_types = {}
        self.products = {}
        for name, surveyed in surveys.items():
            if surveyed.tally is not None:
                if not surveyed.declared:
                    factor = self.factors[name]
                    check_undeclared(
                        surveyed.tally,
                        name,
                        f"write C({as_code(name) if factor.is_plain else factor.code})",
                    )
                if any(name in term for term in self.terms["dependent"]):
                    raise ValueError(
                        f"The dependent variable {name!r} must be numeric. {STATA_REMEDY}"
                    )
                check_labels(surveyed.tally.levels, name)
            self.factor_types[name] = FactorType(
                suffixes=surveyed.suffixes,
                levels=None if surveyed.tally is None else surveyed.tally.levels,
                contrast=surveyed.contrast,
            )
        terms = [term for role in ROLES[1:] for term in self.terms[role]]
        self.widths = {
            ":".join(t): math.prod(self.factor_types[name].width for name in t) for t in terms
        }
        if n_rows is not None:
            self._check_size(n_rows, dense=0)
        # Coding a term in the context of the controls leaves out the dummies that they span.
        constant: list[Term] = [()] if self.effects else []
        contexts: list[list[Term]] = [[], constant, *[constant + self.terms["exog"]] * 2]
        for role, context in zip(ROLES, contexts, strict=True):
            self.products[role] = plan_columns(
                self.terms[role], context, self.factor_types, omits_references=role != "exog"
            )

    def relearnt(self, values: Mapping[str, FactorValues], names: tuple[str, ...]) -> Design:
        """A copy with the levels that `values` have, if those give these regressors."""
        design = copy.copy(self)
        design.terms = self.terms | {"dependent": [], "instruments": []}
        design.learn(survey(values, None))
        if sum((design.outline(role).names for role in ("exog", "endog")), ()) != names:
            raise ValueError(
                "These rows do not have the levels of linearmodels' fit, which does not hold "
                "them. Use WeakIVModel.from_formula, whose predict takes any rows."
            )
        return design

    def outline(self, role: str) -> Columns:
        """A role's columns, with no rows."""
        empty = {
            n: np.empty((0, k.width)) if k.levels is None else np.empty(0, int)
            for n, k in self.factor_types.items()
        }
        return build_columns(self.products[role], empty, 0)

    def check_dense_size(self, n_rows: int) -> None:
        built = (
            product
            for products in self.products.values()
            for product in products
            if not is_sparse(product)
        )
        widths = (math.prod(len(factor.suffixes) for factor in product) for product in built)
        self._check_size(n_rows, sum(width for width in widths if width > 1))

    def _check_size(self, n_rows: int, dense: int) -> None:
        excluded = [":".join(term) for term in self.terms["endog"] + self.terms["instruments"]]
        check_design_size(n_rows, self.widths, dense, excluded=excluded)

    def build(
        self, role: str, values: Mapping[str, FactorValues], kept: Array | None, n_rows: int
    ) -> Columns:
        chosen = {}
        for name in {factor.name for product in self.products[role] for factor in product}:
            data = values[name].data
            levels = self.factor_types[name].levels
            if isinstance(data, Labels) != (levels is not None) and n_rows:
                raise ValueError(
                    f"The term {name!r} holds numbers in some rows and labels in others. Give its "
                    "columns one type, as with pd.to_numeric."
                )
            if isinstance(data, Labels):
                data = data.codes if levels is None else data.among(levels).codes
            chosen[name] = data if kept is None else data[kept]
        return build_columns(self.products[role], chosen, n_rows)

    def dataset(self, reading: Reading) -> Dataset:
        kept = reading.kept
        dates = None if reading.panel is None else reading.panel.times
        columns: dict[str, Any] = {
            role: self.build(role, reading.values, kept, reading.audit.n_kept) for role in ROLES
        }
        units = None if reading.panel is None else reading.panel.units.codes
        if dates and units is not None and kept is not None:
            dates = replace(dates, codes=dates.codes[kept])
            units = units[kept]
        return Dataset(
            **columns,
            **reading.weights_and_effects.on(kept),
            index=reading.table.index,
            kept=kept,
            dates=dates,
            is_panel=bool(dates),
            units=units,
            formula=self.formula,
            is_portable=self.is_portable,
        )

    def fit_to(self, table: Table) -> Dataset:
        """Learn from a table that is in memory, and return its dataset."""
        if not len(table):
            raise ValueError("Too few observations: data is empty. Check any filter on it.")
        reading = self.read(table, self.transform_state)
        reading.audit.refuse_faults()
        if reading.audit.n_kept:
            self.learn(survey(reading.values, reading.kept), reading.audit.n_kept)
        reading.audit.report()
        self.check_dense_size(reading.audit.n_kept)
        self.keep_excerpts(table, reading.values)
        roles.check_shifts(self.factors, table, bool(self.panel))
        roles.check_exogenous(self.terms, self.factors, self.is_rowwise)
        dataset = self.dataset(reading)
        units = [reading.panel.units] if reading.panel else []
        for labels in [effect.labels for effect in dataset.effects] + units:
            check_labels(labels.levels, labels.name)
        self.weights = self.weights if is_name(self.weights) else None
        self.effects = [
            effect if isinstance(effect, NamedEffect) else None for effect in self.effects
        ]
        return dataset

    def keep_excerpts(self, table: Table, values: Mapping[str, FactorValues]) -> None:
        """The few rows of a prediction could not show that a factor depends on other rows."""
        computed = (name for name in values if not self.factors[name].is_plain)
        self.excerpts = {n: Excerpt.of(self.factors[n], table, values[n]) for n in computed}

    def is_rowwise(self, name: str) -> bool:
        excerpt = self.excerpts.get(name)
        return excerpt is None or excerpt.is_rowwise(self.factors[name], self.transform_state)


def screen_values(values: Mapping[str, FactorValues], n_rows: int) -> Screen:
    screen = Screen(n_rows)
    for name, evaluated in values.items():
        if isinstance(evaluated.data, Labels):
            screen.labels(evaluated.data)
        else:
            screen.numbers((name,), evaluated.data)
    return screen


def survey(values: Mapping[str, FactorValues], kept: Array | None) -> dict[str, FactorSurvey]:
    """What each factor is on the rows that are kept."""
    return {
        name: FactorSurvey(
            tally=Tally.of(evaluated.data.on(kept)) if isinstance(evaluated.data, Labels) else None,
            suffixes=evaluated.suffixes,
            declared=evaluated.declared,
            contrast=evaluated.contrast,
        )
        for name, evaluated in values.items()
    }
