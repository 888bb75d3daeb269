"""Columns side by side, with the rows that any of them fills."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from weakiv._caveats.record import Caveat, gather
from weakiv._covariance.small_sample.correction import UNCORRECTED
from weakiv._findings.coefficients import Coefficients
from weakiv._findings.findings import Findings
from weakiv._findings.rule import DEFAULT
from weakiv._report import cells
from weakiv._report.records import Block, Page
from weakiv._summaries.odd_sets import explain_set
from weakiv._summaries.table.columns import PValue, TableColumn

TableRows = list[list[str]]
# A line's place among its neighbours, its title, and one column's entry.
Line = tuple[tuple[int, str], str]


# The kinds of lower rows. A rule parts the first group from the second.
_ON_THE_INSTRUMENTS = ("first_stage", "strength", "overidentification", "instruments")
_ON_THE_SAMPLE = (
    "effects",
    "level",
    "critical_values",
    "cov_type",
    "small_sample",
    "clusters",
    "nobs",
)
STATS = (*_ON_THE_INSTRUMENTS, *_ON_THE_SAMPLE, "dependent_mean")
# What stands where a panel lacks a column.
_BLANK = TableColumn("", "", Coefficients(pd.DataFrame({"note": []})), (), {})


@dataclass(frozen=True)
class Style:
    """The arguments of `compare` that decide how its table looks.

    `digits` holds the decimals by variable, and under None those of all others.
    """

    digits: Mapping[str | None, int]
    stars: bool
    rows: Mapping[str, list[object]]
    labels: Mapping[str, str]
    notes: Sequence[str] | None
    stats: Sequence[str] | None


def table_page(panels: Mapping[str, Mapping[str, TableColumn]], style: Style) -> Page:
    """A table with no panels has one, whose title is empty."""
    headings = list(dict.fromkeys(heading for panel in panels.values() for heading in panel))
    layouts = [
        TableLayout({heading: panel.get(heading, _BLANK) for heading in headings}, style)
        for panel in panels.values()
    ]
    whole = TableLayout(
        {
            f"{heading} of {title}" if title else heading: column
            for title, panel in panels.items()
            for heading, column in panel.items()
        },
        style,
    )
    title, _ = whole.heading()
    heads = [layout.heading(whole)[1] for layout in layouts]
    lowers = [layout.lower_sections() for layout in layouts]
    # What all panels have in common stands once.
    head = [row for row in heads[0] if all(row in one for one in heads)]
    foot = [row for row in lowers[0][1] if all(row in one[1] for one in lowers)]

    sections = [head]
    spanning = []
    for name, layout, own_head, lower in zip(panels, layouts, heads, lowers, strict=True):
        upper = [row for row in own_head if row not in head] + layout.coefficients()
        own = [row for row in lower[1] if row not in foot]
        if name:
            spanning.append(len(sections))
            sections.append([[name, *[""] * len(headings)], *upper, *lower[0], *own])
        else:
            sections += [upper, lower[0]]
    sections.append(foot)
    starts = [0, *accumulate(map(len, sections[:-1]))]
    block = Block(
        title=title,
        header=["", *headings],
        rows=[list(map(whole.relabelled, row)) for section in sections for row in section],
        align="l" + "r" * len(headings),
        width=max(88, 24 * (len(headings) + 1)),
        breaks=starts,
        spans=[starts[j] for j in spanning],
    )
    return Page("", [block], whole.notes())


class TableLayout:
    """Fills the rows of one panel, section by section."""

    def __init__(self, columns: Mapping[str, TableColumn], style: Style) -> None:
        self.headings = list(columns)
        self.columns = list(columns.values())
        self.style = style
        self.digits = style.digits.get(None)
        self.sets = [shown for column in self.columns for shown in column.table.sets.values()]
        self.coverages = {column.coverage for column in self.columns if column.coverage}
        self.estimators = dict.fromkeys(one.estimator for one in self.columns if one.estimator)
        tests = {shown.label for shown in self.sets} or {DEFAULT.method.label}
        self.test = tests.pop() if len(tests) == 1 else ""

    def heading(self, whole: TableLayout | None = None) -> tuple[str, TableRows]:
        """The title, and the rows that name outcomes and estimators, as the `whole` table needs."""
        whole = whole or self
        title = ""
        rows = [["Dep. variable", *(column.dependent for column in self.columns)]]
        outcomes = [self.relabelled(column.dependent) for column in whole.columns]
        if len(outcomes) > 2 and len(set(outcomes)) == 1:
            title = f"{self.relabelled(rows.pop()[0])}: {outcomes[0]}"
        if len(whole.estimators) > 1 or not whole.coverages:
            rows.append(["Estimator", *(column.estimator for column in self.columns)])
        return title, rows

    def relabelled(self, cell: str) -> str:
        return cell if isinstance(cell, cells.Figure) else self.style.labels.get(cell, cell)

    def _merged(self, each: Iterable[Iterable[Line]]) -> TableRows:
        """A row for each line that some column fills."""
        entries = [dict(lines) for lines in each]
        keys = sorted(dict.fromkeys(key for one in entries for key in one), key=lambda key: key[0])
        rows = [[key[1], *(one.get(key, "") for one in entries)] for key in keys]
        return [row for row in rows if any(row[1:])]

    def coefficients(self) -> TableRows:
        names = dict.fromkeys(name for column in self.columns for name in column.table.frame.index)
        return [
            row
            for name in names
            for row in self._merged(
                _in_order(self._figures(column, name)) for column in self.columns
            )
        ]

    def _figures(self, column: TableColumn, name: str) -> Iterator[tuple[str, str]]:
        """The titles and entries of one coefficient in one column."""
        if name not in column.table.frame.index:
            return
        row: Any = column.table.frame.loc[name]
        digits = self.style.digits.get(name, self.digits)
        yield name, cells.Figure(self._number(row.estimate, name) + self._stars(column, name))
        yield "", cells.in_parentheses(self._number(row.std_error, name))
        if not column.coverage:
            return
        shown = column.table.sets.get(name)
        test = self.test or "robust"
        yield self._set_title(test), cells.confidence_set(row.robust_set, digits)
        yield cells.capitalised(f"{test} p-value"), cells.pvalue(row.robust_pval, digits)
        yield "Test", shown.label if shown and not self.test else ""
        if name in column.recommended:
            yield from self._recommended(column.recommended[name])

    def _set_title(self, test: str) -> str:
        coverage = f"{min(self.coverages)} " if len(self.coverages) == 1 else ""
        return cells.capitalised(f"{coverage}{test} set")

    def _recommended(self, found: Findings) -> Iterator[tuple[str, str]]:
        assert found.lead is not None
        name = found.target
        digits = self.style.digits.get(name, self.digits)
        estimate = found.estimate
        is_new = estimate is not found.tsls
        yield estimate.estimator, self._number(estimate.value, name) if is_new else ""
        yield "", cells.in_parentheses(self._number(estimate.std_error, name)) if is_new else ""
        yield self._set_title("recommended"), cells.confidence_set(found.lead.accepted, digits)
        yield "Recommended p-value", cells.pvalue(found.lead.pval, digits)
        changes = [
            value for name, value in found.choice.changes.items() if name != "critical_values"
        ]
        yield "Recommended test", ", ".join([found.lead.label, *changes])

    def _number(self, value: float, name: str | None = None) -> cells.Figure:
        return cells.number(value, digits=self.style.digits.get(name, self.digits))

    def _stars(self, column: TableColumn, name: str) -> str:
        """A test that rejects the model says nothing of the coefficient."""
        row: Any = column.table.frame.loc[name]
        found = column.table.found.get(name)
        is_empty = row.robust_set is not None and row.robust_set.is_empty
        if not self.style.stars or is_empty or (found and found.rejects_model):
            return ""
        return cells.stars(row.robust_pval if column.coverage else row.wald_pval)

    def lower_sections(self) -> tuple[TableRows, TableRows]:
        """The rows on the instruments and those on the sample. Chosen ones keep their order."""
        own = [[title, *map(self._entry, line)] for title, line in self.style.rows.items()]
        if self.style.stats is not None:
            rows = [row for kind in self.style.stats for row in self._lower_rows(kind)]
            paired = "first_stage" in self.style.stats  # a pair of rows must stay in its panel
            return (rows, own) if paired else ([], own + rows)
        kinds = {kind: self._lower_rows(kind) for kind in STATS}
        if len(self.coverages) < 2:
            kinds["level"] = []
        kinds["effects"] += own
        kinds["small_sample"] = [
            row for row in kinds["small_sample"] if set(row[1:]) - {"", UNCORRECTED.name}
        ]
        first, second = (
            [row for kind in group for row in kinds[kind]]
            for group in (_ON_THE_INSTRUMENTS, _ON_THE_SAMPLE)
        )
        return first, second

    def _lower_rows(self, kind: str) -> TableRows:
        if kind == "first_stage":
            return self._first_stages()
        if kind == "effects":
            return [
                [
                    f"Absorbed: {self.relabelled(name)}",
                    *(_absorbs(one, name) for one in self.columns),
                ]
                for name in dict.fromkeys(name for one in self.columns for name in one.effects)
            ]
        return self._merged(
            [((0, title), self._entry(value)) for title, value in one.stats.get(kind, {}).items()]
            for one in self.columns
        )

    def _first_stages(self) -> TableRows:
        """Those that have no column of their own."""
        rows = []
        for name in dict.fromkeys(name for column in self.columns for name in column.first_stage):
            pairs = [column.first_stage.get(name, (np.nan, np.nan)) for column in self.columns]
            shown = [
                one.table.frame[["estimate", "std_error"]].loc[name].to_numpy()
                for one in self.columns
                if name in one.table.frame.index
            ]
            if all(
                np.isnan(pair[0]) or any(np.allclose(pair, one, 1e-8, 0) for one in shown)
                for pair in pairs
            ):
                continue
            rows.append(
                [
                    f"First stage: {self.relabelled(name)}",
                    *(self._number(b, name) for b, _ in pairs),
                ]
            )
            rows.append(["", *(cells.in_parentheses(self._number(se, name)) for _, se in pairs)])
        return rows

    def _entry(self, value: object) -> str:
        if isinstance(value, PValue):
            return cells.pvalue(value, self.digits)
        if isinstance(value, bool) or not isinstance(value, Real):
            return "" if value is None else value if isinstance(value, str) else str(value)
        return cells.Figure(value) if isinstance(value, Integral) else self._number(float(value))

    def notes(self) -> list[str]:
        legend = [self._legend()] if self.style.stars else []
        if self.style.notes is not None:
            return [*self.style.notes, *legend]
        subject = f"{min(self.estimators)} estimates" if len(self.estimators) == 1 else "Estimates"
        notes = [f"{subject}, with standard errors in parentheses. P-values are for zero."]
        notes += legend
        plain = {
            h: one for h, one in zip(self.headings, self.columns, strict=True) if not one.coverage
        }
        if plain and any(shown.is_corrected for shown in self.sets):
            notes.append(
                "Only the robust test is corrected for the size of the sample, so it can disagree "
                "with a t test of the same hypothesis."
            )
        notes += [
            f"Column {heading} has no standard errors under this covariance."
            for heading, one in plain.items()
            if len(one.table.frame) and one.table.frame.std_error.isna().all()
        ]
        leads = [found.lead for column in self.columns for found in column.recommended.values()]
        if leads:
            notes.append("Where there is a recommended set, inference rests on that.")
        notes += self._remarks_on_sets()
        if any(column.table.frame.note.astype(bool).any() for column in self.columns):
            notes.append(
                f"n/a: the {self.test or 'robust'} test does not exist for that coefficient."
            )
        by_column = {
            heading: column.notes
            for heading, column in zip(self.headings, self.columns, strict=True)
            if column.coverage
        }
        return notes + [note.text for note in gather(by_column, "column")]

    def _remarks_on_sets(self) -> list[str]:
        """Each once. Those that quote a column's own figures say which column."""
        general: dict[str, None] = {}
        by_column: dict[str, list[Caveat]] = {}
        for heading, column in zip(self.headings, self.columns, strict=True):
            leads = filter(None, (found.lead for found in column.recommended.values()))
            by_column[heading] = []
            for shown in (*column.table.sets.values(), *leads):
                for remark in explain_set(shown):
                    if remark.code.endswith("by-scarcity"):
                        by_column[heading].append(replace(remark, about=shown.target))
                    else:
                        general[remark.text] = None
        return [*general, *dict.fromkeys(note.text for note in gather(by_column, "column"))]

    def _legend(self) -> str:
        tests = []
        if self.coverages:
            test = f"the {self.test} test" if self.test else "each set's test"
            tests.append(f"{test}, which is robust to weak instruments, in IV columns")
        if others := dict.fromkeys(one.estimator for one in self.columns if not one.coverage):
            tests.append(
                f"the t test in {min(others) if len(others) == 1 else 'the other'} columns"
            )
        return f"Stars follow {' and '.join(tests)}: * p<0.1, ** p<0.05, *** p<0.01."


def _in_order(lines: Iterable[tuple[str, str]]) -> Iterator[Line]:
    return (((place, title), entry) for place, (title, entry) in enumerate(lines))


def _absorbs(column: TableColumn, name: str) -> str:
    """An effect for each combination, such as region^year, holds those of its parts."""
    parts = set(map(str.strip, name.split("^")))
    if any(parts <= set(map(str.strip, one.split("^"))) for one in column.effects):
        return "yes"
    # Other libraries' fits may hold the effect in a way that cannot be seen.
    return "no" if column.coverage or column.effects else ""
