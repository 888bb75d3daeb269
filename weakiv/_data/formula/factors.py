"""A factor of a formula: what its names refer to, and its values on a table."""

from __future__ import annotations

import ast
import importlib
import inspect
import keyword
import pickle
import re
import traceback
from collections import ChainMap
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from weakiv._data.dtypes import as_numbers, working_column
from weakiv._data.formula.engines import Category, built_ins, is_engines_own
from weakiv._data.formula.expressions import ExpressionEvaluator, TransformState
from weakiv._data.formula.text import USE_FORMULAIC, FormulaText
from weakiv._data.formula.transforms import NamedColumns
from weakiv._data.frames import Table, check_aligned, check_length, row_labels, to_series
from weakiv._data.labels import Labels, encode
from weakiv._data.text_numbers import check_not_numbers_as_text
from weakiv._data.time.panel import Panel
from weakiv._errors import unknown_name
from weakiv._typing import Array

_CALLED = "_called_"
_OUR_SPELLINGS = {
    "c": "For fixest's c(x, x2), write x + x2. Fit one outcome at a time.",
    "i": "For fixest's i(t, x, 2), write x:C(t, Treatment(2)); for i(t), write C(t).",
    "l": "For fixest's l(w, 1), write lag(w, 1), and give panel=(unit, time).",
    "f": "For fixest's f(w, 1), write lead(w, 1), and give panel=(unit, time).",
    "d": "For fixest's d(w), write diff(w), and give panel=(unit, time).",
    "factor": "For R's factor(t), write C(t).",
    **dict.fromkeys(("sw", "sw0", "csw", "csw0"), "Fit each model, and pass them to compare."),
}
_KEEPS_NAMES = ContextVar("keeps_names", default=False)
PANEL_FUNCTIONS = ("lag", "lead", "diff")


@dataclass(frozen=True)
class FactorValues:
    """A factor on all rows: a matrix of numbers with a suffix for each column, or labels.

    Labels are `declared` if they come from ``C(...)``.
    """

    data: Array | Labels
    suffixes: tuple[str, ...] = ("",)
    declared: bool = False
    contrast: object = None


class Factor:
    """One variable or expression of a formula, such as ``np.log(x)``. Terms multiply them.

    Attributes
    ----------
    name
        As linearmodels prints it.
    columns
        The column behind each of its names.
    borrowed
        The caller's variables and functions that it uses.
    """

    def __init__(
        self,
        code: str,
        text: FormulaText,
        engine: str,
        known: Container[str],
        scope: Mapping[str, object],
    ):
        self.engine = engine
        shown = text.restore(code)
        try:
            tree = ast.parse(code.strip(), mode="eval").body
        except SyntaxError:
            raise ValueError(f"Cannot read the term {shown!r}. {USE_FORMULAIC}") from None
        # patsy would run these as Python, where formulaic gives them another meaning.
        if engine == "patsy" and isinstance(tree, (ast.Set, ast.BinOp, ast.Constant)):
            raise ValueError(
                f"The term {shown!r} is not patsy's syntax. Put arithmetic inside I(...), with "
                f"** for a power. {USE_FORMULAIC}"
            )
        tree = _QuotedNames(text.stand_ins, known).visit(tree)
        self.name = text.label(ast.unparse(tree))
        self.code = text.restore(ast.unparse(tree))
        self.columns: dict[str, str] = {}
        self.borrowed: dict[str, object] = {}
        self.built_in: dict[str, str] = {}
        called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                self._resolve(node, id(node) in called, text.stand_ins, known, scope)
        self.tree = tree

    def _resolve(
        self,
        node: ast.Name,
        called: bool,
        quoted: dict[str, str],
        known: Container[str],
        scope: Mapping[str, object],
    ) -> None:
        """A column comes first, then the caller's name. Only a function replaces a function."""
        name = node.id
        is_built_in = node.id in built_ins(self.engine) or node.id in PANEL_FUNCTIONS
        if not called and (name in quoted or name in known):
            self.columns[name] = quoted.get(name, name)
            return
        if called and (is_built_in or name in scope):
            node.id = _CALLED + name
        usable = name in scope and (callable(scope[name]) or not called)
        if usable and not (
            is_built_in and (is_engines_own(scope[name]) or (called and name == "C"))
        ):
            self.borrowed[node.id] = scope[name]
        else:
            self.built_in[node.id] = name

    @property
    def is_plain(self) -> bool:
        """Whether it is a column, perhaps inside ``C(...)``, and so uses no other row."""
        tree = self.tree
        if (
            isinstance(tree, ast.Call)
            and getattr(tree.func, "id", "") == _CALLED + "C"
            and tree.args
        ):
            tree = tree.args[0]
        return isinstance(tree, ast.Name) and tree.id in self.columns

    def evaluate(
        self, table: Table, transform_state: TransformState, panel: Panel | None = None
    ) -> FactorValues:
        columns = {key: table.column(name, "formula") for key, name in self.columns.items()}
        if isinstance(self.tree, ast.Name) and columns:
            return self._classify(columns[self.tree.id], table)
        columns = {key: working_column(column) for key, column in columns.items()}
        available = built_ins(self.engine)
        if panel is not None:
            available = available | {name: getattr(panel, name) for name in PANEL_FUNCTIONS}
        names = {key: available[name] for key, name in self.built_in.items() if name in available}
        try:
            value = ExpressionEvaluator(
                self.name, columns, names | self.borrowed, table.index, transform_state
            ).run(self.tree)
        except Exception as error:
            self._check_text(columns)
            raise self._explain(error, table) from error
        if isinstance(value, pd.Series) and value.dtype.kind == "O" and as_numbers(value) is None:
            self._check_text(columns)
        return self._classify(value, table)

    def _classify(self, value: Any, table: Table) -> FactorValues:
        data: Any = value.data if isinstance(value, Category) else value
        data = data.values if isinstance(data, NamedColumns) else data
        if np.ndim(data) == 0:
            if self.engine == "formulaic" and isinstance(self.tree, ast.Constant):
                return FactorValues(np.full((len(table), 1), float(data)))
            raise ValueError(
                f"The term {self.name!r} is a single value, not a column. {USE_FORMULAIC}"
            )
        check_length(f"The term {self.name!r}", len(data), len(table))
        check_aligned({"data": table.index, f"the term {self.name!r}": row_labels(data)})
        if isinstance(value, Category):
            return FactorValues(
                data=self._levels(to_series(data), value.levels),
                suffixes=(),
                declared=True,
                contrast=value.contrast,
            )
        if np.ndim(data) == 2:
            return FactorValues(np.asarray(data, dtype=float), self._suffixes(value))
        column = to_series(data)
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub"
        numbers = np.asarray(column) if plain else as_numbers(column)
        return FactorValues(encode(column, self.name) if numbers is None else numbers[:, None])

    def _levels(self, column: pd.Series, levels: Any) -> Labels:
        labels = encode(column, self.name)
        if levels is None:
            return labels
        order = list(levels)
        stray = [level for level in labels.levels if level not in order]
        if stray:
            raise ValueError(f"The levels given in {self.name!r} omit the value {stray[0]!r}.")
        return encode(
            pd.Series(
                pd.Categorical.from_codes(labels.among(pd.Index(order)).codes, pd.Index(order))
            ),
            self.name,
        )

    def _suffixes(self, value: Any) -> tuple[str, ...]:
        if isinstance(value, NamedColumns):
            return value.suffixes
        # linearmodels numbers a spline's columns from 1, unless its constant is among them.
        first = int(bool(re.match(r"c[cr]\(|bs\((?!.*include_intercept=True)", self.name)))
        width = np.shape(value)[1]
        return ("",) if width == 1 else tuple(f"[{first + j}]" for j in range(width))

    def _check_text(self, columns: dict[str, pd.Series]) -> None:
        if not self.code.startswith("C("):
            for key, column in columns.items():
                name = self.columns[key]
                check_not_numbers_as_text(column, name, f"write C({as_code(name)})")

    def _explain(self, error: Exception, table: Table) -> ValueError:
        if isinstance(error, MemoryError):
            return ValueError(
                f"The term {self.name!r} is too large for the memory. Give it fewer columns."
            )
        if type(error) is ArithmeticError:
            return ValueError(str(error))
        if not isinstance(error, NameError):
            reason = str(error).rstrip(".")
            advice = "" if _is_raised_here(error) else f" {USE_FORMULAIC}"
            return ValueError(f"Cannot evaluate the term {self.name!r}: {reason}.{advice}")
        name = (error.name or self.name).removeprefix(_CALLED)
        if name in PANEL_FUNCTIONS:
            return ValueError(
                f"{self.name!r} needs panel=(unit, time). For one series, write x.shift(1), or "
                'pass engine="formulaic".'
            )
        if re.search(rf"(?<![\w.]){re.escape(name)}\s*\(", self.name):
            advice = _OUR_SPELLINGS.get(name, f"Import or define it. {USE_FORMULAIC}")
            return ValueError(f"Unknown function {name!r} in {self.name!r}. {advice}")
        if name in ("EntityEffects", "TimeEffects", "FixedEffects"):
            return ValueError(
                f"{name} belongs to linearmodels' PanelOLS. Leave it out of the formula, and name "
                'the column or index level of the effect instead, as in absorb=["firm", "year"].'
            )
        problem = unknown_name("variable", name, table.names)
        return problem if name == self.name else ValueError(f"{problem} {USE_FORMULAIC}")

    def __getstate__(self) -> dict[str, object]:
        """A module is stored by name. A local function is left out; `predict` then says so."""
        if _KEEPS_NAMES.get():
            return vars(self)
        borrowed = {}
        modules = {}
        built_in = dict(self.built_in)
        for key, value in self.borrowed.items():
            if isinstance(value, ModuleType):
                modules[key] = value.__name__
                continue
            try:
                pickle.dumps(value)
                borrowed[key] = value
            except Exception:
                built_in[key] = key
        return dict(vars(self), borrowed=borrowed, built_in=built_in, modules=modules)

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = state.pop("modules", {})
        vars(self).update(state)
        for key, name in modules.items():
            self.borrowed[key] = importlib.import_module(name)


@contextmanager
def keeping_callers_names() -> Iterator[None]:
    """Within this, a pickled factor keeps even what only cloudpickle can store."""
    token = _KEEPS_NAMES.set(True)
    try:
        yield
    finally:
        _KEEPS_NAMES.reset(token)


def callers_names() -> Mapping[str, object]:
    """The variables and functions of the caller of the function that calls this one."""
    frame = inspect.currentframe()
    caller = frame and frame.f_back and frame.f_back.f_back
    return ChainMap(caller.f_locals, caller.f_globals) if caller else {}


def as_code(name: str) -> str:
    """A column's name as it must be written in a formula."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _is_raised_here(error: Exception) -> bool:
    """Whether it is one of this package's refusals, which bring their own remedy."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return isinstance(error, ValueError) and frame.f_globals.get("__name__", "").startswith(
        "weakiv"
    )


class _QuotedNames(ast.NodeTransformer):
    """Treat Q("name") and a dotted column name as backticked."""

    def __init__(self, stand_ins: dict[str, str], known: Container[str]) -> None:
        self.stand_ins = stand_ins
        self.known = known

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = ast.unparse(node)
        return self._stand_in(name) if name in self.known else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        quoted = getattr(node.func, "id", "") == "Q" and len(node.args) == 1
        if quoted and isinstance(node.args[0], ast.Constant):
            return self._stand_in(str(node.args[0].value))
        return self.generic_visit(node)

    def _stand_in(self, name: str) -> ast.Name:
        alias = f"_backtick_{len(self.stand_ins)}_"
        self.stand_ins[alias] = name
        return ast.Name(alias, ast.Load())
