"""The layout of `compare`'s table."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any

import pandas as pd

from weakiv._errors import NotAvailableError
from weakiv._findings.coefficients import Coefficients
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import find_method
from weakiv._interop.least_squares import LeastSquares
from weakiv._notes import Note, collecting, gather
from weakiv._report import cells
from weakiv._report.document import Document
from weakiv._report.records import Block, Page
from weakiv._report.remarks import STATISTIC_NAMES
from weakiv._results.set_column import SetColumn
from weakiv._summaries.odd_sets import explain_set
from weakiv._summaries.reader import footnotes

_LISTED_INSTRUMENTS = 4
TableRows = list[list[str]]


@dataclass(frozen=True)
class Style:
    """The arguments of `compare` that decide how its table looks."""

    method: str
    digits: int | None
    stars: bool
    rows: Mapping[str, list[object]]
    labels: Mapping[str, str]
    notes: Sequence[str] | None


class Comparison(Document):
    """Specifications side by side, as a statsmodels ``Summary``."""

    def __init__(self, make_page: Callable[[], Page], frames: dict[str, pd.DataFrame]) -> None:
        super().__init__(make_page)
        self._frames = frames

    @property
    def summary(self) -> Comparison:
        """The table itself, for scripts written against linearmodels' ``compare``."""
        return self

    def to_frame(self) -> pd.DataFrame:
        """The coefficients' figures, indexed by model and coefficient."""
        return pd.concat(self._frames, names=["model", "coefficient"])

    def __getstate__(self) -> dict[str, object]:
        frames = {
            label: {"index": list(frame.index), "columns": frame.to_dict("list")}
            for label, frame in self._frames.items()
        }
        return super().__getstate__() | {"frames": frames}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "frames" in state:
            self._frames = {
                label: pd.DataFrame(plain["columns"], plain["index"]).assign(
                    robust_set=SetColumn(plain["columns"]["robust_set"])
                )
                for label, plain in state["frames"].items()
            }


class ComparisonLayout:
    """Fills the rows of the table, section by section."""

    def __init__(
        self,
        columns: Mapping[str, Fit | LeastSquares],
        tables: Mapping[str, Coefficients],
        style: Style,
    ) -> None:
        self.columns = columns
        self.tables = tables
        self.frames = {name: table.frame for name, table in tables.items()}
        self.style = style
        self.fits = {name: fit for name, fit in columns.items() if isinstance(fit, Fit)}
        self.mixed = len(self.fits) < len(columns)
        self.method = find_method(style.method)

    def page(self) -> Page:
        heading = self._row(
            "Dep. variable",
            lambda fit: self._label(fit.sample.dependent),
            lambda ols: self._label(ols.dependent),
        )
        title = ""
        if len(self.columns) > 2 and len(set(heading[0][1:])) == 1:
            title = ": ".join(heading[0][:2])
            heading = []
        if self.mixed:
            heading += self._row("Estimator", lambda fit: "TSLS", lambda ols: ols.estimator)
        rows: TableRows = []
        breaks = []
        for section in (heading, self._coefficients(), self._instruments(), self._sample()):
            breaks.append(len(rows))
            rows += section
        width = max(88, 24 * (len(self.columns) + 1))
        align = "l" + "r" * len(self.columns)
        block = Block(
            title=title,
            header=["", *self.columns],
            rows=rows,
            align=align,
            width=width,
            breaks=breaks,
        )
        return Page("", [block], self._notes() if self.style.notes is None else self.style.notes)

    def _label(self, name: str) -> str:
        return self.style.labels.get(name, name)

    def _row(
        self,
        title: str,
        of_iv: Callable[[Fit], str],
        of_ols: Callable[[LeastSquares], str] = lambda _: "",
    ) -> TableRows:
        """One line, or none if no column has the entry."""
        entries = [""] * len(self.columns)
        for j, column in enumerate(self.columns.values()):
            with suppress(NotAvailableError):
                entries[j] = of_iv(column) if isinstance(column, Fit) else of_ols(column)
        return [[title, *entries]] if any(entries) else []

    def _coefficients(self) -> TableRows:
        coverages = {cells.percent(1 - fit.alpha) for fit in self.fits.values()}
        coverage = f"{coverages.pop()} " if len(coverages) == 1 else ""
        return coefficient_rows(self.frames, self.fits, self.style, coverage)

    def _instruments(self) -> TableRows:
        rows = []
        digits = self.style.digits
        listed = [
            fit
            for fit in self.fits.values()
            if fit.sample.reduced_form.n_endog == 1
            and fit.sample.reduced_form.n_instruments <= _LISTED_INSTRUMENTS
        ]
        for name in dict.fromkeys(name for fit in listed for name in fit.sample.instruments):

            def first_stage(fit: Fit, column: str, name: str = name) -> cells.Figure:
                if fit not in listed or name not in fit.sample.instruments:
                    return cells.Figure("")
                values = fit.strength.first_stage_table[column].droplevel(0)
                return cells.number(values[name], digits=digits)

            rows += self._row(
                f"First stage: {self._label(name)}", lambda fit: first_stage(fit, "estimate")
            )
            rows += self._row("", lambda fit: cells.in_parentheses(first_stage(fit, "std_error")))
        for key, title in STATISTIC_NAMES.items():
            rows += self._row(title, partial(_statistic, key))
        own_tests = {}
        for fit in self.fits.values():
            with suppress(NotAvailableError):
                own_tests[fit] = self.method.strength(fit.tester)
        measured = {fit: test for fit, test in own_tests.items() if test}
        for name in dict.fromkeys(test.name for test in measured.values()):
            rows += self._row(
                cells.capitalised(name),
                lambda fit: cells.number(measured[fit].stat, 2) if fit in measured else "",
            )
        rows += self._row(
            "Overidentification p-value",
            lambda fit: cells.pvalue(_cheap(fit).overidentification.pval, digits),
        )
        return rows + self._row(
            "Instruments", lambda fit: cells.Figure(fit.sample.reduced_form.n_instruments)
        )

    def _sample(self) -> TableRows:
        fits = self.fits.values()
        rows = []
        absorbed = [_effects(column) for column in self.columns.values()]
        for name in dict.fromkeys(name for names in absorbed for name in names):
            rows += self._row(
                f"Absorbed: {self._label(name)}", partial(_absorbs, name), partial(_absorbs, name)
            )
        rows += [[title, *map(self._entry, line)] for title, line in self.style.rows.items()]
        if len({fit.alpha for fit in fits}) > 1:
            rows += self._row("Level of sets", lambda fit: cells.percent(1 - fit.alpha))
        if self.method.uses_critical_values and any(
            fit.sample.reduced_form.n_endog > 1 for fit in fits
        ):
            rows += self._row("Critical values", lambda fit: fit.tester.critical_values)
        rows += self._row("Errors", lambda fit: fit.covariance.name, lambda ols: ols.covariance)
        forms = {fit: fit.tester.form(fit.targets, self.method) for fit in fits}
        if any(form.is_correction for form in forms.values()):
            rows += self._row("Small-sample form", lambda fit: forms[fit].name)
        rows += self._row(
            "Clusters",
            lambda fit: _counts(fit.covariance.n_clusters),
            lambda ols: _counts(ols.n_clusters),
        )
        return rows + self._row(
            "Observations",
            lambda fit: cells.Figure(fit.sample.nobs),
            lambda ols: cells.Figure(ols.nobs),
        )

    def _entry(self, value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, Real):
            return "" if value is None else str(value)
        return (
            cells.Figure(value)
            if isinstance(value, Integral)
            else cells.number(float(value), digits=self.style.digits)
        )

    def _other_estimators(self) -> str:
        names = (one.estimator for one in self.columns.values() if isinstance(one, LeastSquares))
        return " and ".join(dict.fromkeys(names))

    def _notes(self) -> list[str]:
        notes = [
            f"{'Estimates' if self.mixed else 'TSLS estimates'}, with standard errors in "
            "parentheses. P-values are for zero."
        ]
        if self.style.stars:
            tests = []
            if self.fits:
                label = self.method.label
                tests.append(
                    f"the {label} test, which is robust to weak instruments, in IV columns"
                )
            if self.mixed:
                tests.append(f"the t test in {self._other_estimators()} columns")
            notes.append(f"Stars follow {' and '.join(tests)}: * p<0.1, ** p<0.05, *** p<0.01.")
        sets = [shown for table in self.tables.values() for shown in table.sets.values()]
        notes += dict.fromkeys(remark.text for shown in sets for remark in explain_set(shown))
        if any(frame.note.astype(bool).any() for frame in self.frames.values()):
            notes.append(f"n/a: the {self.method.label} test does not exist for that coefficient.")
        for_readers = {
            name: footnotes(fit, [*self.tables[name].notes, *_notes_of_checks(fit)])
            for name, fit in self.fits.items()
        }
        return notes + [note.text for note in gather(for_readers, "column")]


def coefficient_rows(
    frames: Mapping[str, pd.DataFrame], iv_columns: Container[str], style: Style, coverage: str
) -> TableRows:
    """For each coefficient: its estimate, standard error, robust set and robust p-value."""
    digits = style.digits
    method = find_method(style.method).label
    rows = []
    for name in dict.fromkeys(name for frame in frames.values() for name in frame.index):
        titles = style.labels.get(name, name), "", f"{coverage}{method} set", f"{method} p-value"
        entries = []
        for label, frame in frames.items():
            if name not in frame.index:
                entries.append([""] * len(titles))
                continue
            row = frame.loc[name]
            is_iv = label in iv_columns
            marks = cells.stars(row.robust_pval if is_iv else row.wald_pval) if style.stars else ""
            entries.append(
                [
                    cells.Figure(cells.number(row.estimate, digits=digits) + marks),
                    cells.in_parentheses(cells.number(row.std_error, digits=digits)),
                    cells.confidence_set(row.robust_set, digits) if is_iv else "",
                    cells.pvalue(row.robust_pval, digits),
                ]
            )
        rows += [list(line) for line in zip(titles, *entries, strict=True) if any(line[1:])]
    return rows


def _notes_of_checks(fit: Fit) -> Iterable[Note]:
    """The warnings about the rows on strength and overidentification."""
    with collecting() as notes, suppress(NotAvailableError):
        _cheap(fit).strength.diagnostics  # noqa: B018
        fit.overidentification  # noqa: B018
    return notes


def _cheap(fit: Fit) -> Fit:
    if not fit.tests_are_cheap:
        raise NotAvailableError(
            "The robust covariance of so many instruments is formed only on request."
        )
    return fit


def _counts(counts: tuple[int, ...]) -> cells.Figure:
    return cells.Figure(", ".join(map(str, counts)))


def _statistic(key: str, fit: Fit) -> str:
    return cells.number(_cheap(fit).strength.valid_diagnostics.stat.get(key, math.nan), 2)


def _effects(column: Fit | LeastSquares) -> tuple[str, ...]:
    if isinstance(column, LeastSquares):
        return column.effects
    return column.sample.effects


def _absorbs(name: str, column: Fit | LeastSquares) -> str:
    if name in _effects(column):
        return "yes"
    # Other libraries' fits may hold the effect in a way that cannot be seen.
    return "no" if isinstance(column, Fit) or column.effects else ""
