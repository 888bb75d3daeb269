"""Columns side by side, with the rows that any of them fills."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from weakiv._covariance.form import UNCORRECTED
from weakiv._findings.findings import Findings
from weakiv._findings.rule import DEFAULT
from weakiv._notes import gather
from weakiv._report import cells
from weakiv._report.records import Block, Page
from weakiv._summaries.odd_sets import explain_set
from weakiv._summaries.table.columns import PValue, TableColumn

TableRows = list[list[str]]
# A line's place among its neighbours, its title, and one column's entry.
Line = tuple[tuple[int, str], str]


@dataclass(frozen=True)
class Style:
    """The arguments of `compare` that decide how its table looks."""

    digits: int | None
    stars: bool
    rows: Mapping[str, list[object]]
    labels: Mapping[str, str]
    notes: Sequence[str] | None


class TableLayout:
    """Fills the rows of the table, section by section."""

    def __init__(self, columns: Mapping[str, TableColumn], style: Style) -> None:
        self.headings = list(columns)
        self.columns = list(columns.values())
        self.style = style
        self.sets = [shown for column in self.columns for shown in column.table.sets.values()]
        self.coverages = {column.coverage for column in self.columns if column.coverage}
        self.estimators = dict.fromkeys(column.estimator for column in self.columns)
        tests = {shown.label for shown in self.sets} or {DEFAULT.method.label}
        self.test = tests.pop() if len(tests) == 1 else ""

    def page(self) -> Page:
        outcomes = [self._label(column.dependent) for column in self.columns]
        title = ""
        heading = [["Dep. variable", *outcomes]]
        if len(outcomes) > 2 and len(set(outcomes)) == 1:
            title = ": ".join(heading.pop()[:2])
        if len(self.estimators) > 1 or not self.coverages:
            heading.append(["Estimator", *(column.estimator for column in self.columns)])
        rows: TableRows = []
        breaks = []
        for section in (heading, self.coefficients(), self._instruments(), self._sample()):
            breaks.append(len(rows))
            rows += section
        block = Block(
            title=title,
            header=["", *self.headings],
            rows=rows,
            align="l" + "r" * len(self.columns),
            width=max(88, 24 * (len(self.columns) + 1)),
            breaks=breaks,
        )
        return Page("", [block], self._notes() if self.style.notes is None else self.style.notes)

    def _label(self, name: str) -> str:
        return self.style.labels.get(name, name)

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
        digits = self.style.digits
        yield (
            self._label(name),
            cells.Figure(self._number(row.estimate) + self._stars(column, name)),
        )
        yield "", cells.in_parentheses(self._number(row.std_error))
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
        digits = self.style.digits
        estimate = found.estimate
        is_new = estimate is not found.tsls
        yield estimate.estimator, self._number(estimate.value) if is_new else ""
        yield "", cells.in_parentheses(self._number(estimate.std_error)) if is_new else ""
        yield self._set_title("recommended"), cells.confidence_set(found.lead.accepted, digits)
        yield "Its p-value", cells.pvalue(found.lead.pval, digits)
        changes = [
            value for name, value in found.choice.changes.items() if name != "critical_values"
        ]
        yield "Its test", ", ".join([found.lead.label, *changes])

    def _number(self, value: float) -> cells.Figure:
        return cells.number(value, digits=self.style.digits)

    def _stars(self, column: TableColumn, name: str) -> str:
        """A test that rejects the model says nothing of the coefficient."""
        row: Any = column.table.frame.loc[name]
        found = column.table.found.get(name)
        is_empty = row.robust_set is not None and row.robust_set.is_empty
        if not self.style.stars or is_empty or (found and found.rejects_model):
            return ""
        return cells.stars(row.robust_pval if column.coverage else row.wald_pval)

    def _stats(self, *kinds: str) -> TableRows:
        return [
            row
            for kind in kinds
            for row in self._merged(
                [
                    ((0, title), self._entry(value))
                    for title, value in column.stats.get(kind, {}).items()
                ]
                for column in self.columns
            )
        ]

    def _instruments(self) -> TableRows:
        rows = []
        for name in dict.fromkeys(name for column in self.columns for name in column.first_stage):
            pairs = [column.first_stage.get(name, (float("nan"),) * 2) for column in self.columns]
            rows.append([f"First stage: {self._label(name)}", *(self._number(b) for b, _ in pairs)])
            rows.append(["", *(cells.in_parentheses(self._number(error)) for _, error in pairs)])
        return rows + self._stats("strength", "overidentification", "instruments")

    def _sample(self) -> TableRows:
        rows = [
            [f"Absorbed: {self._label(name)}", *(_absorbs(column, name) for column in self.columns)]
            for name in dict.fromkeys(name for column in self.columns for name in column.effects)
        ]
        rows += [[title, *map(self._entry, line)] for title, line in self.style.rows.items()]
        rows += self._stats("level") if len(self.coverages) > 1 else []
        rows += self._stats("critical_values", "cov_type")
        rows += [
            row for row in self._stats("small_sample") if set(row[1:]) - {"", UNCORRECTED.name}
        ]
        return rows + self._stats("clusters", "nobs")

    def _entry(self, value: object) -> str:
        if isinstance(value, PValue):
            return cells.pvalue(value, self.style.digits)
        if isinstance(value, bool) or not isinstance(value, Real):
            return "" if value is None else value if isinstance(value, str) else str(value)
        return cells.Figure(value) if isinstance(value, Integral) else self._number(float(value))

    def _notes(self) -> list[str]:
        subject = f"{min(self.estimators)} estimates" if len(self.estimators) == 1 else "Estimates"
        notes = [f"{subject}, with standard errors in parentheses. P-values are for zero."]
        notes += [self._legend()] if self.style.stars else []
        leads = [found.lead for column in self.columns for found in column.recommended.values()]
        if leads:
            notes.append('The recommended set is the one to report; method="auto" shows it alone.')
        shown = [*self.sets, *filter(None, leads)]
        notes += dict.fromkeys(remark.text for one in shown for remark in explain_set(one))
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

    def _legend(self) -> str:
        tests = []
        if self.coverages:
            test = f"the {self.test} test" if self.test else "each set's test"
            tests.append(f"{test}, which is robust to weak instruments, in IV columns")
        if others := dict.fromkeys(one.estimator for one in self.columns if not one.coverage):
            tests.append(f"the t test in {' and '.join(others)} columns")
        return f"Stars follow {' and '.join(tests)}: * p<0.1, ** p<0.05, *** p<0.01."


def _in_order(lines: Iterable[tuple[str, str]]) -> Iterator[Line]:
    return (((place, title), entry) for place, (title, entry) in enumerate(lines))


def _absorbs(column: TableColumn, name: str) -> str:
    if name in column.effects:
        return "yes"
    # Other libraries' fits may hold the effect in a way that cannot be seen.
    return "no" if column.coverage or column.effects else ""
