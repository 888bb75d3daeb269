"""Evaluating one factor of a formula, operation by operation."""

from __future__ import annotations

import ast
import copy
import re
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn
from weakiv._data.formula import operations
from weakiv._data.formula.transforms import is_transform, merges, run_transform, unwrap
from weakiv._data.frames import check_aligned
from weakiv._limits import check_design_size

_OPERATIONS = (ast.Call, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Attribute, ast.Subscript)
_ABOUT_GAPS = re.compile(r"na|na_option|na_value|na_rep|dummy_na|fill_value")
_SIZES = ("df", "degree", "knots")
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


@dataclass
class TransformState:
    """What terms have learnt from the rows of the fit, by the code that learnt it.

    Attributes
    ----------
    standardisers
        The state of centring and scaling, which can be learnt partition by partition.
    others
        Other transforms' state, such as knots.
    summaries
        Values such as ``c.mean()``.
    """

    standardisers: dict[str, object] = field(default_factory=dict)
    others: dict[str, object] = field(default_factory=dict)
    summaries: dict[str, object] = field(default_factory=dict)

    def copy(self) -> TransformState:
        return TransformState(
            standardisers=dict(self.standardisers),
            others=dict(self.others),
            summaries=dict(self.summaries),
        )


class ExpressionEvaluator(ast.NodeTransformer):
    """Replaces each operation on columns, innermost first, by a name for its value.

    `columns` holds the names that stand for the data, and `names` all the others.
    """

    def __init__(
        self,
        label: str,
        columns: dict[str, Any],
        names: dict[str, Any],
        index: pd.Index,
        transform_state: TransformState,
    ) -> None:
        self.label = label
        self.masked_rows = 0
        self.index = index
        self.transform_state = transform_state
        self.names = names | columns
        self.rowwise = {n for n, v in self.names.items() if operations.is_column(v, len(index))}
        self.derived = set(columns) | self.rowwise

    def run(self, tree: ast.expr) -> Any:
        with np.errstate(all="ignore"):
            value = unwrap(self._compiled(self.visit(copy.deepcopy(tree)), [])([]))
        if self.masked_rows:
            warn(
                "term-masks-rows",
                f"The term {self.label!r} gives a value where its input is missing. That may be an "
                "oversight, so those rows count as missing.",
                "If it fills the gaps on purpose, compute it first as a column, which keeps them.",
                about=self.label,
            )
        return value

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _OWN_SCOPE):
            return node
        if not isinstance(node, _OPERATIONS) or not self._names_in(node, self.derived):
            return self.generic_visit(node)
        key = ast.unparse(node)
        if key in self.transform_state.summaries:
            return self._bind(self.transform_state.summaries[key], derived=False)
        self.generic_visit(node)
        if not self._names_in(node, self.derived):  # only summaries were left in it
            return node
        function = self._called(node)
        if isinstance(node, ast.Call):
            self._check_width(node, function)
        if isinstance(node, ast.Call) and is_transform(function):
            return self._bind(self._transform(function, node, key))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            self._check_exclusive_or(node)
        value = self._operate(node, function)
        shape = getattr(value, "shape", ())
        if (
            isinstance(value, (*operations.COLUMN_TYPES, pd.DataFrame))
            and shape[:1] == self.index.shape
        ):
            return self._bind(value)
        if pd.api.types.is_scalar(value) or type(value) is np.ndarray:
            self.transform_state.summaries[key] = value
            return self._bind(value, derived=False)
        return node  # a method, a grouping or a subset: it is evaluated with what uses it

    def _check_width(self, node: ast.Call, function: object) -> None:
        """Refuse a basis or a set of dummies that would be too wide, before it is built."""
        n_rows = len(self.index)
        if function is pd.get_dummies or getattr(node.func, "attr", "") == "get_dummies":
            # A method is called as column.str.get_dummies().
            column = node.args[0] if function is not None and node.args else node.func
            operands = [self.names[name] for name in self._names_in(column, self.rowwise)]
            width = sum(pd.Series(operand).nunique() for operand in operands)
            check_design_size(n_rows, {self.label: width}, width)
        elif is_transform(function) and not merges(function):
            sizes = [*node.args[1:], *(word.value for word in node.keywords if word.arg in _SIZES)]
            values = [
                self._compiled(size, [])([])
                for size in sizes
                if not self._names_in(size, self.derived)
            ]
            width = max(
                (int(v) if isinstance(v, Integral) else np.size(v) for v in values), default=1
            )
            check_design_size(n_rows, {self.label: width}, width, "Lower its degrees of freedom.")

    def _operate(self, node: ast.expr, function: Any) -> Any:
        used = self._names_in(node, self.rowwise)
        operation = self._compiled(node, used)
        operands = [self.names[name] for name in used]
        if isinstance(node, ast.Subscript) and not any(np.any(pd.isna(o)) for o in operands):
            return operation(operands)  # a whole number or a logical is a key here
        opaque = function is not None and isinstance(getattr(node, "func", None), ast.Name)
        value = operations.apply(
            operation, operands, self.index, opaque, _fills_gaps(node, function)
        )
        if _runs_callers_code(node, function):
            self._count_masked_rows(operation, operands, value)
        if isinstance(value, np.ndarray):  # numpy has paired its rows by position
            labelled = {n: getattr(o, "index", None) for n, o in zip(used, operands, strict=True)}
            for index in labelled.values():
                check_aligned({"data": self.index, f"a variable in {self.label!r}": index})
        return value

    def _count_masked_rows(
        self,
        operation: operations.Operation,
        operands: list[operations.Operand],
        value: operations.Operand,
    ) -> None:
        """Count the rows to which the caller's function gave a value, and `apply` none."""
        if not (operations.is_column(value, len(self.index)) and pd.isna(value).any()):
            return
        with suppress(Exception):
            count = int(
                (np.asarray(pd.isna(value)) & np.asarray(pd.notna(operation(operands)))).sum()
            )
            self.masked_rows = max(self.masked_rows, count)

    def _transform(self, function: Any, node: ast.Call, key: str) -> Any:
        call = ast.Call(self._bind(lambda *a, **k: (list(a), k), False), node.args, node.keywords)
        states = (
            self.transform_state.standardisers if merges(function) else self.transform_state.others
        )
        arguments, keywords = self._compiled(call, [])([])
        value, states[key] = run_transform(
            function, arguments, keywords, self.index, states.get(key)
        )
        return value

    def _check_exclusive_or(self, node: ast.BinOp) -> None:
        operands = (node.left, node.right)
        sides = [pd.Series(self._compiled(side, [])([])).dropna() for side in operands]
        if all(side.dtype.kind == "b" or side.isin([0, 1]).all() for side in sides):
            return
        text = f"In {self.label!r}, ^ is an exclusive or."
        remedy = "For a power, write **."
        if any(side.dtype.kind == "f" for side in sides):
            raise ArithmeticError(f"{text} {remedy}")
        warn("exclusive-or", text, remedy, about=self.label)

    def _called(self, node: ast.expr) -> object:
        """The function that `node` calls, unless it is a method of the data."""
        if not isinstance(node, ast.Call) or self._names_in(node.func, self.derived):
            return None
        return self._compiled(node.func, [])([])

    def _bind(self, value: object, derived: bool = True) -> ast.Name:
        name = f"_value_{len(self.names)}_"
        self.names[name] = value
        if derived:
            self.derived.add(name)
            if operations.is_column(value, len(self.index)):
                self.rowwise.add(name)
        return ast.Name(name, ast.Load())

    def _compiled(self, node: ast.expr, inputs: list[str]) -> operations.Operation:
        code = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        return lambda values: eval(code, self.names | dict(zip(inputs, values, strict=True)))

    @staticmethod
    def _names_in(node: ast.AST, among: set[str]) -> list[str]:
        identifiers = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
        return list(dict.fromkeys(name for name in identifiers if name in among))


def _fills_gaps(node: ast.expr, function: object) -> bool:
    """Whether the call says what a missing value becomes, by a keyword or by its nature."""
    if not isinstance(node, ast.Call):
        return False
    if any(_ABOUT_GAPS.fullmatch(argument.arg or "") for argument in node.keywords):
        return True
    return function is np.fmax or function is np.fmin or function is np.nan_to_num


def _runs_callers_code(node: ast.expr, function: object) -> bool:
    if function is None:
        return getattr(getattr(node, "func", None), "attr", "") in (
            "apply",
            "map",
            "pipe",
            "transform",
        )
    module = str(getattr(function, "__module__", None) or "numpy").partition(".")[0]
    return module not in ("numpy", "pandas", "scipy", "patsy", "formulaic", "weakiv")
