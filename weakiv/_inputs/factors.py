"""Evaluating one factor of a formula on clean columns."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from weakiv._errors import unknown_name
from weakiv._inputs.columns import Columns, find_missing
from weakiv._inputs.dtypes import (
    as_categories,
    as_numbers,
    check_is_text,
    check_not_numbers_as_text,
)
from weakiv._inputs.formula_text import USE_FORMULAIC, FormulaText
from weakiv._inputs.frames import check_aligned, check_length, get_column, row_labels
from weakiv._typing import Array

# An expression that calls one of these decides for itself what a missing value means.
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "shift"}
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)


@dataclass(frozen=True)
class Category:
    """What `C(...)` returns: the data, and how to code it."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _scale(values: Any, center: bool = True, scale: bool = True, ddof: float = 1) -> Any:
    """formulaic's `scale`, whose default ddof differs from patsy's."""
    present = np.sum(~np.isnan(values), axis=0)
    values = values - np.nanmean(values, axis=0) if center else values
    return values / np.sqrt(np.nansum(values**2, axis=0) / (present - ddof)) if scale else values


_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "exp2")}
_FUNCTIONS |= {"np": np, "C": Category, "scale": _scale, "exp10": lambda x: 10.0**x}


@dataclass(frozen=True)
class Factor:
    """A factor's values on all input rows: a float matrix, or categories and their contrast."""

    name: str
    values: Array | pd.Categorical
    missing: Array
    contrast: Any = None


class FactorEvaluator:
    def __init__(self, text: FormulaText, frame: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        self.text, self.frame = text, frame
        # The caller's own C or scale may be patsy's, or some unrelated variable.
        own = {
            name: value
            for name, value in scope.items()
            if name not in _FUNCTIONS or (name != "C" and not _is_patsy(value))
        }
        self.scope = {**vars(patsy.builtins), **_FUNCTIONS, **own}

    def evaluate(self, code: str) -> Factor:
        tree = self._parse(code)
        name = self.text.label(ast.unparse(tree))
        nodes = list(ast.walk(tree))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        columns = {
            node.id: get_column(self.frame, self.text.stand_ins.get(node.id, node.id), "formula")
            for node in nodes
            if isinstance(node, ast.Name) and id(node) not in called and self._is_column(node.id)
        }
        declared = isinstance(tree, ast.Call) and getattr(tree.func, "id", "") == "C"
        exact = declared or any(isinstance(node, _BITWISE) for node in nodes)
        incomplete = np.zeros(len(self.frame), dtype=bool)
        for column in columns.values():
            incomplete |= column.isna().to_numpy()

        try:
            variables = {key: _clean(column, exact) for key, column in columns.items()}
            value = self._run(ast.unparse(tree), variables, incomplete)
        except (patsy.PatsyError, TypeError, ValueError) as error:
            self._check_text(columns, declared)
            raise self._explain(error, name) from error
        factor = self._classify(name, value, columns)
        # A comparison turns a missing value into False, which must not pass for data.
        words = {getattr(node, "attr", getattr(node, "id", "")) for node in nodes}
        compares = "isin" in words or any(isinstance(node, ast.Compare) for node in nodes)
        if compares and not words & _HANDLES_MISSING:
            return Factor(name, factor.values, factor.missing | incomplete, factor.contrast)
        return factor

    def _is_column(self, name: str) -> bool:
        return name in self.text.stand_ins or name in self.frame.columns

    def _parse(self, code: str) -> ast.expr:
        shown = self.text.restore(code)
        try:
            tree = ast.parse(code, mode="eval").body
        except SyntaxError:
            raise ValueError(f"Cannot read the term {shown!r}. {USE_FORMULAIC}") from None
        # patsy would run these as Python, where formulaic gives them another meaning.
        if isinstance(tree, (ast.Set, ast.BinOp, ast.Constant)):
            raise ValueError(
                f"The term {shown!r} is not patsy's syntax. Put arithmetic inside I(...), with "
                f"** for a power. {USE_FORMULAIC}"
            )
        return _QuotedNames(self.text.stand_ins, self.frame.columns).visit(tree)

    def _run(self, code: str, variables: dict[str, pd.Series], incomplete: Array) -> Any:
        factor, state = patsy.EvalFactor(code), {}  # type: ignore[var-annotated]
        passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment([self.scope]))
        # One missing value would spoil a mean or a spline's knots for every row.
        partial = passes > 0 and incomplete.any()
        if partial:
            variables = {name: column[~incomplete] for name, column in variables.items()}
        with np.errstate(all="ignore"):
            for step in range(passes):
                factor.memorize_chunk(state, step, variables)
                factor.memorize_finish(state, step)
            value = factor.eval(state, variables)
        if not partial:
            return value
        spread = np.full((incomplete.size, *np.shape(value)[1:]), np.nan)
        spread[~incomplete] = value
        return spread

    def _classify(self, name: str, value: Any, columns: dict[str, pd.Series]) -> Factor:
        data = value.data if isinstance(value, Category) else value
        if np.ndim(data) == 0:
            raise ValueError(f"The term {name!r} is a single value, not a column. {USE_FORMULAIC}")
        check_length(f"The term {name!r}", len(data), len(self.frame))
        check_aligned({"data": self.frame.index, f"the term {name!r}": row_labels(data)})
        if isinstance(value, Category):
            labels = as_categories(pd.Series(data))
            if value.levels is not None:
                stray = [level for level in labels.dropna().unique() if level not in value.levels]
                if stray:
                    raise ValueError(f"The levels given in {name!r} omit the value {stray[0]!r}.")
                labels = labels.set_categories(value.levels)
            return Factor(name, labels, labels.codes < 0, value.contrast)

        numbers = (
            np.asarray(data, dtype=float) if np.ndim(data) == 2 else as_numbers(pd.Series(data))
        )
        if numbers is None:
            self._check_text(columns, declared=False)
            check_is_text(pd.Series(data), name, f"write C({name})")
            labels = as_categories(pd.Series(data))
            return Factor(name, labels, labels.codes < 0)
        numbers = numbers.reshape(len(numbers), -1)
        find_missing(Columns((name,) * numbers.shape[1], numbers))
        return Factor(name, numbers, np.isnan(numbers).any(axis=1))

    def _check_text(self, columns: dict[str, pd.Series], declared: bool) -> None:
        for key, column in {} if declared else columns.items():
            check_not_numbers_as_text(
                column, str(column.name), f"write C({self.text.restore(key)})"
            )

    def _explain(self, error: Exception, name: str) -> ValueError:
        cause = error.__cause__ or error
        if isinstance(cause, NameError):
            valid = [str(label) for label in self.frame.columns]
            problem = unknown_name("variable", cause.name or name, valid)
            return ValueError(f"{problem} {USE_FORMULAIC}" if cause.name != name else str(problem))
        return ValueError(f"Cannot evaluate the term {name!r}: {cause}. {USE_FORMULAIC}")


class _QuotedNames(ast.NodeTransformer):
    """Treat Q("name") and a dotted column name as backticked, so that they are cleaned too."""

    def __init__(self, stand_ins: dict[str, str], columns: pd.Index) -> None:
        self.stand_ins, self.columns = stand_ins, columns

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = ast.unparse(node)
        return self._stand_in(name) if name in self.columns else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        quoted = getattr(node.func, "id", "") == "Q" and len(node.args) == 1
        if quoted and isinstance(node.args[0], ast.Constant):
            return self._stand_in(str(node.args[0].value))
        return self.generic_visit(node)

    def _stand_in(self, name: str) -> ast.Name:
        alias = f"_backtick_{len(self.stand_ins)}_"
        self.stand_ins[alias] = name
        return ast.Name(alias, ast.Load())


def _is_patsy(value: Any) -> bool:
    return any(value is member for member in vars(patsy.builtins).values())


def _clean(column: pd.Series, exact: bool) -> pd.Series:
    """Numbers as float64, so that no power overflows. `exact` keeps integers and booleans."""
    numbers = as_numbers(column)
    if numbers is None:
        if pd.api.types.is_string_dtype(column.dtype) and column.dtype != object:
            return column.astype(object).where(column.notna(), None)
        return column
    if exact and pd.api.types.is_bool_dtype(column.dtype):
        return column.astype("boolean" if column.isna().any() else bool)
    if exact and pd.api.types.is_integer_dtype(column.dtype):
        return column.astype("Int64" if column.isna().any() else np.int64)
    return pd.Series(numbers, index=column.index, name=column.name)
