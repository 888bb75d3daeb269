"""The numbers of a table, and the lines of its plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from weakiv._findings.report_records import TableColumn
from weakiv._report.records import EstimateLine
from weakiv._sets import ConfidenceSet

Frames = dict[Any, pd.DataFrame]


def figures_of_table(
    panels: Mapping[str, Mapping[str, TableColumn]], labels: Mapping[str, str]
) -> tuple[Frames, list[EstimateLine], str]:
    """Each column's frame, by its heading or its panel and heading; the lines, and their axis."""
    columns = {
        (title, heading): column
        for title, panel in panels.items()
        for heading, column in panel.items()
    }
    frames = {key if key[0] else key[1]: column.table.frame for key, column in columns.items()}
    # Instruments are on another scale, so first stages and reduced forms are left out.
    leading = [one for one in columns.values() if one.alpha is not None] or columns.values()
    names = list(dict.fromkeys(name for one in leading for name in one.table.frame.index))
    several = len(names) > 1
    lines = [
        line
        for name in names
        for key, column in columns.items()
        if name in column.table.frame.index
        for line in _lines(
            column, name, ", ".join(filter(None, [labels.get(name, name) * several, *key]))
        )
    ]
    return frames, lines, "Coefficient" if len(names) != 1 else labels.get(names[0], names[0])


def _lines(column: TableColumn, name: str, label: str) -> Iterator[EstimateLine]:
    row: Any = column.table.frame.loc[name]
    if column.alpha is None:
        wald = (
            None if np.isnan(row.wald_lower) else ConfidenceSet([(row.wald_lower, row.wald_upper)])
        )
        yield EstimateLine(label, float(row.estimate), wald, "wald")
        return
    yield EstimateLine(label, float(row.estimate), row.robust_set, "robust")
    if (found := column.recommended.get(name)) and found.lead:
        yield EstimateLine(label, float(found.estimate.value), found.lead.accepted, "recommended")
