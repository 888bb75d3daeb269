"""Formula columns built by patsy, with linearmodels' meaning, names and order."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from weakiv._inputs.columns import Columns
from weakiv._inputs.dataset import Extras, complete_rows
from weakiv._inputs.factors import Factor, FactorEvaluator
from weakiv._inputs.formula_text import USE_FORMULAIC, FormulaText
from weakiv._limits import check_design_size
from weakiv._typing import Array

# A term is the tuple of its factors' names; the constant is the empty tuple.
Term = tuple[str, ...]


def build_with_patsy(
    text: FormulaText, frame: pd.DataFrame, scope: Mapping[str, Any], extras: Extras
) -> tuple[list[Columns], Array | None]:
    """The dependent variable, controls, regressors and instruments, and the rows kept."""
    parts = [_parse(part, text) for part in text.parts]
    evaluator = FactorEvaluator(text, frame, scope)
    codes = dict.fromkeys(code for terms in parts for term in terms for code in term)
    evaluated = {code: evaluator.evaluate(code) for code in codes}
    factors = {factor.name: factor for factor in evaluated.values()}
    dependent, exog, endog, instruments = (
        list(dict.fromkeys(tuple(evaluated[code].name for code in term) for term in terms))
        for terms in parts
    )
    for name in (name for term in dependent for name in term):
        if isinstance(factors[name].values, pd.Categorical):
            raise ValueError(f"The dependent variable {name!r} must be numeric.")

    kept = complete_rows({name: f.missing for name, f in factors.items()} | extras.missing())
    design = _Design(factors, kept, len(frame))
    widths = {":".join(term): design.width(term) for term in exog + endog + instruments}
    check_design_size(design.n_rows, widths)
    # Coding a term in the context of the controls leaves out the dummies that they span.
    constant: list[Term] = [()] if extras.effects else []
    contexts = [[], constant, constant + exog, constant + exog]
    blocks = zip((dependent, exog, endog, instruments), contexts, strict=True)
    return [design.build(terms, context) for terms, context in blocks], kept


def _parse(part: str, text: FormulaText) -> list[Term]:
    try:
        terms = patsy.ModelDesc.from_formula(f"0 + {part}" if part else "0").rhs_termlist
    except patsy.PatsyError as error:
        raise ValueError(
            f"Cannot read {text.restore(part).strip()!r} in the formula: {error.message}. "
            f"{USE_FORMULAIC}"
        ) from None
    return sorted((tuple(factor.code for factor in term.factors) for term in terms), key=len)


class _ReducedOnly:
    """A contrast that, as in linearmodels, gives way to plain dummies where no level is omitted."""

    def __init__(self, contrast: Any) -> None:
        self.contrast = contrast

    def code_with_intercept(self, levels: Any) -> Any:
        return patsy.Treatment().code_with_intercept(levels)

    def code_without_intercept(self, levels: Any) -> Any:
        return patsy.contrasts.code_contrast_matrix(False, levels, self.contrast, patsy.Treatment)


class _Design:
    """Evaluated factors on the kept rows. patsy sees them under safe keys, such as <0>."""

    def __init__(self, factors: dict[str, Factor], kept: Array | None, n_rows: int) -> None:
        self.n_rows = n_rows if kept is None else int(kept.sum())
        self.names = list(factors)
        self.keys = {name: f"\0{j}\0" for j, name in enumerate(factors)}
        self.data: dict[str, Any] = {}
        self.widths: dict[str, int] = {}
        for name, factor in factors.items():
            values: Any = factor.values if kept is None else factor.values[kept]
            if isinstance(values, pd.Categorical):
                values = values.remove_unused_categories()
                self.widths[name] = len(values.categories)
                values = patsy.builtins.C(values, _ReducedOnly(factor.contrast))
            else:
                self.widths[name] = values.shape[1]
            self.data[self.keys[name]] = values

    def width(self, term: Term) -> int:
        return math.prod(self.widths[name] for name in term)

    def build(self, terms: list[Term], context: list[Term]) -> Columns:
        if not terms or terms == [()]:
            return Columns(("Intercept",) * len(terms), np.ones((self.n_rows, len(terms))))
        wanted = [self._term(term) for term in terms]
        everything = list(dict.fromkeys([*map(self._term, context), *wanted]))
        keep_all = patsy.NAAction(NA_types=[])
        try:
            info = patsy.design_matrix_builders(
                [everything], lambda: iter([self.data]), patsy.EvalEnvironment([{}]), keep_all
            )[0]
            info = info.subset(
                [term.name() for term in dict.fromkeys(self._as_known(wanted, everything))]
            )
            matrix = patsy.build_design_matrices([info], self.data, keep_all)[0]
        except patsy.PatsyError as error:
            raise ValueError(f"Cannot build the formula: {self._named(error.message)}.") from None
        return Columns(tuple(map(self._named, info.column_names)), np.asarray(matrix))

    @staticmethod
    def _as_known(wanted: list[patsy.Term], known: list[patsy.Term]) -> list[patsy.Term]:
        """b:a is the same term as a:b, but patsy looks terms up by name."""
        return [known[known.index(term)] for term in wanted]

    def _term(self, term: Term) -> patsy.Term:
        return patsy.Term([patsy.LookupFactor(self.keys[name]) for name in term])

    def _named(self, text: str) -> str:
        def restore(match: re.Match[str]) -> str:
            name, column = self.names[int(match[1])], match[2]
            if column is None:
                return name
            # linearmodels numbers a spline's columns from 1, unless its constant is among them.
            spline = re.match(r"c[cr]\(|bs\((?!.*include_intercept=True)", name)
            return f"{name}[{int(column) + 1 if spline else column}]"

        return re.sub(r"\x00(\d+)\x00(?:\[(\d+)\])?", restore, text)
