"""The numbers of a table, and the lines of its plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from weakiv._findings.report_records import TableColumn
from weakiv._report.cells import percent
from weakiv._report.records import EstimateLine
from weakiv._sets import ConfidenceSet
from weakiv._summaries.phrases import TABLE_MARK, labeller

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
    leading = [one for one in columns.values() if one.is_instrumented] or columns.values()
    names = list(dict.fromkeys(name for one in leading for name in one.table.frame.index))
    label = labeller(labels)
    lines = [
        line
        for name in names
        for key, column in columns.items()
        if name in column.table.frame.index
        for line in _lines(column, name, label(name), ", ".join(map(label, filter(None, key))))
    ]
    return frames, lines, "Coefficient" if len(names) != 1 else label(names[0])


def _lines(column: TableColumn, name: str, coefficient: str, label: str) -> Iterator[EstimateLine]:
    row: Any = column.table.frame.loc[name]
    wald = None if np.isnan(row.wald_lower) else (float(row.wald_lower), float(row.wald_upper))
    if column.alpha is None:
        accepted = ConfidenceSet([wald]) if wald else None
        yield EstimateLine(label, float(row.estimate), accepted, "wald", coefficient, None, "95%")
        return
    coverage = percent(1 - column.alpha)
    extensions = column.table.sets[name].extensions if name in column.table.sets else ()
    yield EstimateLine(
        label=label + TABLE_MARK * bool(extensions),
        estimate=float(row.estimate),
        accepted=row.robust_set,
        kind="robust",
        coefficient=coefficient,
        wald=wald,
        coverage=coverage,
        extensions=extensions,
    )
    if (found := column.recommended.get(name)) and found.lead:
        yield EstimateLine(
            label=label + TABLE_MARK * bool(found.lead.extensions),
            estimate=float(found.estimate.value),
            accepted=found.lead.accepted,
            kind="recommended",
            coefficient=coefficient,
            coverage=coverage,
            extensions=found.lead.extensions,
        )
