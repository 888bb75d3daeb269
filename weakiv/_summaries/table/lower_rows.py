"""The rows of a table on the instruments and on the sample."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import cast

import numpy as np

from weakiv._covariance.base import STATA
from weakiv._findings.records import Statistic
from weakiv._findings.report_records import TableColumn
from weakiv._report import cells
from weakiv._sets import ConfidenceSet
from weakiv._summaries.phrases import TABLE_MARK, errors_in_a_cell
from weakiv._summaries.table.coefficient_rows import TableRows, merged
from weakiv._summaries.table.style import Style

# The default kinds of rows. A rule parts the first group from the second.
_ON_THE_INSTRUMENTS = ("first_stage", "strength", "overidentification", "instruments")
_ON_THE_SAMPLE = (
    "effects",
    "level",
    "critical_values",
    "cov_type",
    "debiased",
    "small_sample",
    "clusters",
    "nobs",
)
STATS = (
    *_ON_THE_INSTRUMENTS,
    *(kind for kind in _ON_THE_SAMPLE if kind != "debiased"),
    *("dependent_mean", "rsquared", "effective_count"),
    *("effective_f", "kleibergen_paap_f", "sanderson_windmeijer_f"),
    *("bias", "size_distortion", "nagar_bias"),
)
_CONVENTIONS = {False: "none", True: "n - k", STATA: "as in Stata"}
_TITLES = {
    "overidentification": "Overidentification p-value",
    "instruments": "Instruments",
    "critical_values": "Critical values",
    "small_sample": "Small-sample correction",
    "rsquared": "R-squared",
    "nobs": "Observations",
    "dependent_mean": "Mean of dep. variable",
}


class LowerRows:
    """Fills those rows for the `columns` of one panel. `stated` are kinds that the note gives."""

    def __init__(self, columns: Sequence[TableColumn], style: Style, stated: set[str]) -> None:
        self.columns = columns
        self.style = style
        self.stated = stated

    def sections(self) -> tuple[TableRows, TableRows]:
        """The rows on the instruments, and those on the sample. Chosen ones keep their order."""
        own = [[title, *map(self._entry, line)] for title, line in self.style.rows.items()]
        if self.style.stats is not None:
            kinds = [*self.style.stats, *({"debiased"} - self.stated)]
            rows = [row for kind in kinds for row in self._of_kind(kind)]
            rows = [row for j, row in enumerate(rows) if not (row[0] and row in rows[:j])]
            paired = "first_stage" in self.style.stats  # a pair of rows must stay in its panel
            return (rows, own) if paired else ([], own + rows)
        first = [row for kind in _ON_THE_INSTRUMENTS for row in self._of_kind(kind)]
        kinds = [kind for kind in _ON_THE_SAMPLE[1:] if kind not in self.stated]
        return first, self._of_kind("effects") + own + [r for k in kinds for r in self._of_kind(k)]

    def _of_kind(self, kind: str) -> TableRows:
        if kind == "first_stage":
            return self._first_stages()
        if kind == "effects":
            names = dict.fromkeys(name for one in self.columns for name in one.effects)
            return [
                [f"Absorbed: {self.style.label(name)}", *(_absorbs(c, name) for c in self.columns)]
                for name in names
            ]
        rows = merged(self._lines(column, kind) for column in self.columns)
        # With one instrument, several F statistics of one regression are the same number.
        if kind == "strength" and not self.style.has_horizons:
            return [
                row
                for j, row in enumerate(rows)
                if not any(_repeats(row, later) for later in rows[j + 1 :])
            ]
        return rows

    def _lines(self, column: TableColumn, kind: str) -> Iterator[tuple[str, str]]:
        """One column's titles and entries."""
        errors = column.standard_errors
        if kind == "cov_type" and errors:
            yield "Standard errors", errors_in_a_cell(errors, self.style.label)
        elif kind == "debiased" and errors and errors.convention is not None:
            yield "Degrees-of-freedom adjustment", _CONVENTIONS[errors.convention]
        elif kind == "effective_count" and kind in column.facts:
            count, units = cast("tuple[float, str]", column.facts[kind])
            yield f"Effective {units}", cells.number(count, digits=1)
        elif kind == "rsquared" and kind in column.facts:
            rsquared = cast("float", column.facts[kind])
            yield _TITLES[kind], cells.number(rsquared, digits=self.style.decimals() or 3)
        elif kind == "clusters" and errors:
            yield "Clusters", cells.Figure(", ".join(map(str, errors.n_clusters)))
        elif kind == "level" and column.alpha is not None:
            yield "Level of sets", cells.percent(1 - column.alpha)
        elif kind == "overidentification" and kind in column.facts:
            pval = cast("float", column.facts[kind])
            yield _TITLES[kind], cells.pvalue(pval, self.style.decimals())
        elif kind in column.facts:
            yield _TITLES[kind], self._entry(column.facts[kind])
        for one in column.statistics:
            is_usual = isinstance(one.value, float) and not one.regressor
            if one.key == kind or (kind == "strength" and is_usual):
                yield self._statistic(one)

    def _statistic(self, statistic: Statistic) -> tuple[str, str]:
        title = statistic.label
        if statistic.regressor:
            title += f": {self.style.label(statistic.regressor)}"
        if not isinstance(statistic.value, ConfidenceSet):
            return title, cells.number(statistic.value, 2)
        text = cells.confidence_set(statistic.value, self.style.decimals())
        return f"{title} interval", type(text)(text + TABLE_MARK * bool(statistic.extension))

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
            estimates = (self.style.number(estimate, name) for estimate, _ in pairs)
            errors = (cells.in_parentheses(self.style.number(error, name)) for _, error in pairs)
            rows += [[f"First stage: {self.style.label(name)}", *estimates], ["", *errors]]
        return rows

    def _entry(self, value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, Real):
            return "" if value is None else value if isinstance(value, str) else str(value)
        return (
            cells.Figure(value) if isinstance(value, Integral) else self.style.number(float(value))
        )


def _repeats(row: Sequence[str], other: Sequence[str]) -> bool:
    """Whether every entry of `row` stands in `other` too."""
    return all(cell in ("", twin) for cell, twin in zip(row[1:], other[1:], strict=True))


def _absorbs(column: TableColumn, name: str) -> str:
    """An effect for each combination, such as region^year, holds those of its parts."""
    parts = set(map(str.strip, name.split("^")))
    if any(parts <= set(map(str.strip, one.split("^"))) for one in column.effects):
        return "yes"
    # Other libraries' fits may hold the effect in a way that cannot be seen.
    return "no" if column.alpha is not None or column.effects else ""
