"""The rows of a table that hold its estimates, standard errors, sets and p-values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from weakiv._caveats.words import capitalised
from weakiv._findings.records import DEFAULT, Findings, RobustSet
from weakiv._findings.report_records import TableColumn
from weakiv._report import cells
from weakiv._summaries.phrases import TABLE_MARK
from weakiv._summaries.table.style import Style

TableRows = list[list[str]]


def merged(each: Iterable[Iterable[tuple[str, str]]], by_place: bool = False) -> TableRows:
    """A row for each title that some column fills, from each column's titles and entries.

    With `by_place`, entries are matched by their place too, so that a title may repeat.
    """
    entries = [
        {(place * by_place, title): entry for place, (title, entry) in enumerate(lines)}
        for lines in each
    ]
    keys = sorted(dict.fromkeys(key for one in entries for key in one), key=lambda key: key[0])
    rows = [[key[1], *(one.get(key, "") for one in entries)] for key in keys]
    return [row for row in rows if any(row[1:])]


class CoefficientRows:
    """Fills those rows for the `columns` of one panel. `whole` holds the columns of all panels."""

    def __init__(
        self, columns: Sequence[TableColumn], whole: Sequence[TableColumn], style: Style
    ) -> None:
        self.columns = columns
        self.style = style
        tests = {one.test.label for column in columns for one in column.table.sets.values()}
        self.test = min(tests or {DEFAULT.method.label}) if len(tests) < 2 else ""
        levels = {column.alpha for column in whole if column.alpha is not None}
        self.coverage = f"{cells.percent(1 - min(levels))} " if len(levels) == 1 else ""

    def rows(self) -> TableRows:
        """All of them, coefficient by coefficient."""
        names = dict.fromkeys(name for column in self.columns for name in column.table.frame.index)
        return [
            row
            for name in names
            for row in merged((self._figures(one, name) for one in self.columns), by_place=True)
        ]

    def _figures(self, column: TableColumn, name: str) -> Iterator[tuple[str, str]]:
        """The titles and entries of one coefficient in one column."""
        if name not in column.table.frame.index:
            return
        row: Any = column.table.frame.loc[name]
        if name in column.fixed:
            yield name, self.style.number(row.estimate, name)
            return
        yield name, cells.Figure(self.style.number(row.estimate, name) + self._stars(column, name))
        yield "", cells.in_parentheses(self.style.number(row.std_error, name))
        if column.alpha is None:
            return
        shown = column.table.sets.get(name)
        test = self.test or "robust"
        is_left_out = name in column.recommended and not (shown or row.note)
        yield (
            capitalised(f"{self.coverage}{test} set"),
            "" if is_left_out else self._set(shown, name),
        )
        yield (
            capitalised(f"{test} p-value"),
            cells.pvalue(row.robust_pval, self.style.decimals(name)),
        )
        yield "Test", shown.test.label if shown and not self.test else ""
        if name in column.recommended:
            yield from self._recommended(column.recommended[name])

    def _set(self, shown: RobustSet | None, name: str) -> str:
        text = cells.confidence_set(shown.accepted if shown else None, self.style.decimals(name))
        return type(text)(text + TABLE_MARK) if shown and shown.extensions else text

    def _recommended(self, found: Findings) -> Iterator[tuple[str, str]]:
        assert found.lead is not None
        name = found.target
        estimate = found.estimate
        is_new = estimate is not found.tsls
        error = cells.in_parentheses(self.style.number(estimate.std_error, name))
        yield estimate.estimator, self.style.number(estimate.value, name) if is_new else ""
        yield "", error if is_new else ""
        yield capitalised(f"{self.coverage}recommended set"), self._set(found.lead, name)
        yield "Recommended p-value", cells.pvalue(found.lead.pval, self.style.decimals(name))
        parts = [found.lead.test.label]
        if "cov_type" in found.choice.changes:
            parts.append(found.choice.changes["cov_type"])
        if "bandwidth" in found.choice.changes:
            parts.append(f"bandwidth {found.standard_errors.bandwidth:g}")
        if "small_sample" in found.choice.changes and found.lead.correction:
            parts.append(found.lead.correction.label)
        yield "Recommended test", ", ".join(parts)

    def _stars(self, column: TableColumn, name: str) -> str:
        """A test that rejects the model says nothing of the coefficient."""
        row: Any = column.table.frame.loc[name]
        found = column.table.found.get(name)
        is_empty = row.robust_set is not None and row.robust_set.is_empty
        if not self.style.stars or is_empty or (found and found.rejects_model):
            return ""
        return cells.stars(row.wald_pval if column.alpha is None else row.robust_pval)
