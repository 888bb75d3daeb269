"""Formula columns built by linearmodels' own parser, behind the same checks as patsy's."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from weakiv._inputs.columns import Columns, find_missing
from weakiv._inputs.dataset import Extras, complete_rows
from weakiv._inputs.dtypes import as_categories, as_numbers, check_is_text
from weakiv._inputs.formula_text import FormulaText
from weakiv._inputs.frames import get_column
from weakiv._limits import check_design_size
from weakiv._typing import Array


def build_with_formulaic(
    text: FormulaText, frame: pd.DataFrame, scope: Mapping[str, Any], extras: Extras
) -> tuple[list[Columns], Array | None]:
    """The dependent variable, controls, regressors and instruments, and the rows kept."""
    from formulaic.errors import FormulaicError
    from linearmodels.iv._utility import IVFormulaParser

    controls = f"{text.exog} + " if text.exog else ""
    formula = f"{text.dependent} ~ {controls}[{text.endog} ~ {text.instruments}]"
    try:
        clean, missing = _clean_columns(text, frame)
        matrices = IVFormulaParser(formula, clean, context={"np": np, **scope}).data
    except FormulaicError as error:
        raise ValueError(f"Cannot evaluate the formula: {text.restore(str(error))}") from error
    parts = []
    for matrix in matrices:
        if matrix is None:
            matrix = clean.iloc[:, :0]
        names = tuple(":".join(map(text.label, name.split(":"))) for name in matrix.columns)
        parts.append(Columns(names, matrix.to_numpy(dtype=float)))
        missing |= find_missing(parts[-1])
    kept = complete_rows(missing | extras.missing())
    return [
        part if kept is None else Columns(part.names, part.values[kept]) for part in parts
    ], kept


def _clean_columns(text: FormulaText, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The used columns, and the missing categories, which formulaic would code as zeros."""
    from formulaic import Formula

    terms = [term for part in text.parts if part for term in Formula(f"0 + {part}")]
    columns, missing, levels = {}, {}, {}
    for code in dict.fromkeys(str(factor.expr) for term in terms for factor in term.factors):
        levels[code] = 1
        for key in dict.fromkeys(re.findall(r"[^\W\d][\w.]*", code) + re.findall(r"\w+", code)):
            name = text.stand_ins.get(key, key)
            if key not in text.stand_ins and name not in frame.columns:
                continue
            column = get_column(frame, name, "formula")
            numbers = as_numbers(column)
            if numbers is None and code == key:
                check_is_text(column, name, f"write C({text.restore(key)})")
            if code.startswith("C(") or (numbers is None and code == key):
                missing[name] = column.isna().to_numpy()
            if re.match(rf"C\(\s*{re.escape(key)}\s*[,)]", code) or (
                numbers is None and code == key
            ):
                levels[code] = column.nunique()
            if numbers is None:
                columns[key] = (
                    as_categories(column).remove_unused_categories()
                    if levels[code] > 1
                    else column.array
                )
            elif column.dtype.kind in "iub" and not np.isnan(numbers).any():
                columns[key] = column.to_numpy(dtype=bool if column.dtype.kind == "b" else np.int64)
            else:
                columns[key] = numbers
    widths = {
        text.restore(str(term)): math.prod(levels[str(factor.expr)] for factor in term.factors)
        for term in terms
    }
    check_design_size(len(frame), widths)
    return pd.DataFrame(columns, index=frame.index), missing
