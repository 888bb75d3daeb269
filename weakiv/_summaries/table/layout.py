"""Columns side by side, in panels, with the rows that any of them fills."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import accumulate

import pandas as pd

from weakiv._findings.records import Coefficients
from weakiv._findings.report_records import TableColumn
from weakiv._report.records import Block, Page
from weakiv._summaries.table.coefficient_rows import CoefficientRows, TableRows
from weakiv._summaries.table.lower_rows import LowerRows
from weakiv._summaries.table.note import TableNote
from weakiv._summaries.table.style import Style

# What stands where a panel lacks a column.
_BLANK = TableColumn("", "", Coefficients(pd.DataFrame({"note": []})))


def table_page(panels: Mapping[str, Mapping[str, TableColumn]], style: Style) -> Page:
    """The whole table. One with no panels has a single one, whose title is empty."""
    headings = list(dict.fromkeys(heading for panel in panels.values() for heading in panel))
    grid = [[panel.get(heading, _BLANK) for heading in headings] for panel in panels.values()]
    whole = [column for panel in panels.values() for column in panel.values()]
    note = TableNote(panels, style)
    title = _shared_outcome(whole, style)
    heads = [
        _head_rows(columns, whole, headings, panel_title, style, has_outcomes=not title)
        for panel_title, columns in zip(panels, grid, strict=True)
    ]
    lowers = [LowerRows(columns, style, note.stated).sections() for columns in grid]
    # What all panels have in common stands once.
    head = [row for row in heads[0] if all(row in one for one in heads)]
    foot = [row for row in lowers[0][1] if all(row in one[1] for one in lowers)]
    shared = [row for row in lowers[0][0] if all(row in one[0] for one in lowers)]
    shared = shared if len(panels) > 1 and shared == lowers[0][0] else []
    sections = [head]
    spanning = []
    for name, columns, own_head, lower in zip(panels, grid, heads, lowers, strict=True):
        upper = [row for row in own_head if row not in head]
        upper += CoefficientRows(columns, whole, style).rows()
        if name:
            own = [row for row in lower[0] if row not in shared]
            own += [row for row in lower[1] if row not in foot]
            spanning.append(len(sections))
            sections.append([[name, *[""] * len(headings)], *upper, *own])
        else:
            sections += [upper, lower[0]]
    sections += [shared, foot]
    starts = [0, *accumulate(map(len, sections[:-1]))]
    block = Block(
        title=title,
        header=["", *headings],
        rows=[list(map(style.label, row)) for section in sections for row in section],
        align="l" + "r" * len(headings),
        width=max(88, 24 * (len(headings) + 1)),
        breaks=starts,
        spans=[starts[j] for j in spanning],
    )
    return Page("", [block], note.sentences())


def _shared_outcome(whole: Sequence[TableColumn], style: Style) -> str:
    """The table's title, if more than two columns all have one outcome."""
    outcomes = {style.label(column.dependent) for column in whole}
    is_shared = len(whole) > 2 and len(outcomes) == 1
    return f"{style.label('Dep. variable')}: {min(outcomes)}" if is_shared else ""


def _head_rows(
    columns: Sequence[TableColumn],
    whole: Sequence[TableColumn],
    headings: Sequence[str],
    title: str,
    style: Style,
    has_outcomes: bool,
) -> TableRows:
    """The rows that name each column's outcome and estimator, unless its heading or panel does."""
    rows = []
    if has_outcomes and not all(column.regression for column in columns):
        rows.append(["Dep. variable", *(column.dependent for column in columns)])
    if any(column.regression for column in columns):
        words = (one.regression.in_words(style.label) if one.regression else "" for one in columns)
        rows.append(["Regression", *words])
    if len({column.estimator for column in whole}) > 1:
        rows.append(["Estimator", *(column.estimator for column in columns)])

    def is_repeated(row: Sequence[str]) -> bool:
        pairs = zip(row[1:], headings, strict=True)
        return all(
            not entry or style.label(entry) in (style.label(heading), style.label(title))
            for entry, heading in pairs
        )

    return [row for row in rows if not is_repeated(row)]
