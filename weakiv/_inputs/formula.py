"""A dataset from a formula and a data frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from weakiv._errors import check_choice
from weakiv._inputs.dataset import Dataset, read_extras
from weakiv._inputs.formula_text import FormulaText
from weakiv._inputs.formulaic_engine import build_with_formulaic
from weakiv._inputs.frames import check_aligned
from weakiv._inputs.patsy_engine import build_with_patsy

_ENGINES = {"patsy": build_with_patsy, "formulaic": build_with_formulaic}


def dataset_from_formula(
    text: FormulaText,
    frame: pd.DataFrame,
    scope: Mapping[str, Any],
    engine: str,
    weights: Any,
    absorb: Any,
) -> Dataset:
    build = _ENGINES[check_choice("engine", engine, _ENGINES)]
    if not len(frame):
        raise ValueError("Too few rows: data is empty.")
    extras = read_extras(weights, absorb, len(frame), frame)
    index = check_aligned({"data": frame.index} | extras.labels)
    parts, kept = build(text, frame, scope, extras)
    return extras.assemble(parts, index, kept, text.formula)
