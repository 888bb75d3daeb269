"""The reports of 0.1.0 and 0.2.0, which were pickled together with the fits behind them.

A report that had been printed holds its text. One that had not holds some figures, which are laid
out here. Everything else in such a pickle becomes a `_Remnant`, and is thrown away.
"""

from __future__ import annotations

import pickle
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import pandas as pd

from weakiv._caveats.record import warn
from weakiv._report import cells
from weakiv._report.document import Document
from weakiv._report.records import Block, Page
from weakiv._report.table import RenderedTable
from weakiv._summaries.comparison import Comparison
from weakiv._summaries.fit_summary import ResultsSummary

_UNMOVED = (
    *("weakiv._report.cells", "weakiv._report.records", "weakiv._report.document"),
    *("weakiv._sets", "weakiv._results.set_column"),
)
# The columns of a local projection's ``irf``: their headings, and the decimals of plain numbers.
_RESPONSES = {"estimate": ("TSLS", 4), "std_error": ("Std. err.", 4), "ar_set": ("AR set", 0)}
_STRENGTH = {
    "effective_f": ("Effective F", 2),
    "effective_f_critical_value": ("Critical value", 2),
    "nagar_bias": ("Nagar bias", 0),
}


class OldFitError(Exception):
    """A model or a fit of another version stands outside any report."""


class OldReportUnpickler(pickle.Unpickler):
    """Gives today's classes for the old reports, and remnants for the rest of weakiv's."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _REPLACEMENTS:
            return _REPLACEMENTS[module, name]
        is_ours = module.startswith("weakiv.") and module not in _UNMOVED
        # A formula's syntax tree has other fields in each version of Python.
        if is_ours or module in ("ast", "_ast"):
            return _Remnant
        return super().find_class(module, name)


class _Remnant:
    """The attributes of an object whose class is gone."""

    def __init__(self, *arguments: object) -> None:
        pass

    def __new__(cls, *arguments: object) -> Any:
        return super().__new__(cls)

    def __reduce__(self) -> NoReturn:
        raise OldFitError


class _OldTable(RenderedTable):
    """A table of either version. That of 0.1.0 had no sections, and a narrower page."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        of_0_1 = {"_sections": [state["_body"]], "page_width": 80}
        self.__dict__.update(state if "_sections" in state else of_0_1 | state)


class _ReportOf01(Document):
    """A report of 0.1.0. It is stored again as today's class `current`."""

    current: type[Document] = Document
    heading = ""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._make_page = self._page

    def _page(self: Any) -> Page:
        if "_content" not in vars(self):
            return self._unprinted()
        tables, notes = self._content
        return Page(self.heading, [table.block for table in tables], notes)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return object.__new__, (self.current,), self.__getstate__()


class _SummaryOf01(_ReportOf01):
    """The summary of a fit."""

    current = ResultsSummary
    heading = "Weak-instrument-robust IV inference"

    def _unprinted(self: Any) -> Page:
        return _test_page(self._results._test)


class _TableOf01(_ReportOf01, Comparison):
    """A table of several fits."""

    current = Comparison

    def _unprinted(self: Any) -> Page:
        return _incomplete("", [_coefficient_block(self._frames, self._label, None, False, {})])


class _ProjectionOf01(_ReportOf01):
    """The summary of a local projection."""

    heading = "Local projections with instruments"

    def _unprinted(self: Any) -> Page:
        irf = self._results.irf
        states = irf.groupby(level="state") if irf.index.nlevels > 1 else []
        panels = {f"state {state}": rows.droplevel("state") for state, rows in states}
        return _incomplete(self.heading, list(_response_blocks(panels or {"": irf})))


class _SummaryLayoutOf02(_Remnant):
    """What a summary of 0.2.0 held before it was called or printed."""

    def page(self: Any) -> Page:
        return _test_page(self.fit.ar)


class _TableLayoutOf02(_Remnant):
    """What a table of 0.2.0 held before it was printed."""

    def page(self: Any) -> Page:
        style = self.style
        block = _coefficient_block(
            self.frames, self.method, style.digits, style.stars, style.labels
        )
        own_rows = [[title, *map(str, line)] for title, line in style.rows.items()]
        return _incomplete("", [Block("", block.header, [*block.rows, *own_rows])])


class _ProjectionLayoutOf02(_Remnant):
    """What the summary of a local projection held in 0.2.0 before it was printed."""

    def page(self: Any) -> Page:
        return Page(_ProjectionOf01.heading, list(_response_blocks(self.panels)), self.remarks)


_REPLACEMENTS: Mapping[tuple[str, str], type] = {
    ("weakiv._report.table", "Table"): _OldTable,
    ("weakiv._report.summary", "ResultsSummary"): _SummaryOf01,
    ("weakiv._report.comparison", "Comparison"): _TableOf01,
    ("weakiv._report.lp_summary", "ProjectionSummary"): _ProjectionOf01,
    ("weakiv._results.summary", "ResultsSummary"): ResultsSummary,
    ("weakiv._results.comparison", "Comparison"): Comparison,
    ("weakiv._results.summary", "_Layout"): _SummaryLayoutOf02,
    ("weakiv._results.comparison", "_Layout"): _TableLayoutOf02,
    ("weakiv._lp.summary", "Layout"): _ProjectionLayoutOf02,
}


def _incomplete(title: str, blocks: list[Block]) -> Page:
    text = "This report was stored before it had any text. These are the figures that it held."
    warn("unprinted-report", text, "For the rest, print it in the version that stored it.")
    return Page(title, blocks, [text])


def _test_page(test: Any) -> Page:
    pairs = zip(test.target, test.beta0, strict=True)
    null = ", ".join(f"{name} = {value:g}" for name, value in pairs)
    row = [null, cells.number(test.stat), cells.pvalue(test.pval)]
    return _incomplete("Anderson-Rubin test", [Block("", ["H0", "Statistic", "p-value"], [row])])


def _coefficient_block(
    frames: Mapping[str, pd.DataFrame],
    test: str,
    digits: int | None,
    stars: bool,
    labels: Mapping[str, str],
) -> Block:
    def column(frame: Any, name: str) -> list[str]:
        if name not in frame.index:
            return [""] * 4
        row = frame.loc[name]
        is_robust = row.robust_set is not None
        marks = cells.stars(row.robust_pval if is_robust else row.wald_pval) if stars else ""
        return [
            cells.Figure(cells.number(row.estimate, digits=digits) + marks),
            cells.in_parentheses(cells.number(row.std_error, digits=digits)),
            cells.confidence_set(row.robust_set, digits) if is_robust else "",
            cells.pvalue(row.robust_pval, digits),
        ]

    rows: list[list[str]] = []
    for name in dict.fromkeys(name for frame in frames.values() for name in frame.index):
        stubs = [labels.get(name, name), "", f"{test} set", f"{test} p-value"]
        columns = [column(frame, name) for frame in frames.values()]
        rows += map(list, zip(stubs, *columns, strict=True))
    return Block("", ["", *frames], rows)


def _response_blocks(panels: Mapping[str, Any]) -> Iterator[Block]:
    for label, irf in panels.items():
        wald = list(map(cells.interval, irf.wald_lower, irf.wald_upper))
        tables = {
            "Responses": _formatted(irf, _RESPONSES) | {"Wald interval": wald},
            "Instrument strength": _formatted(irf, _STRENGTH),
        }
        if "small_sample" in irf and set(irf.small_sample.dropna()) - {"none"}:
            tables["Small-sample correction"] = {
                "Effective count": [cells.number(one, digits=1) for one in irf.effective_count],
                "df": [cells.number(one, digits=1) for one in irf.df_denom],
                "AR p": list(map(cells.pvalue, irf.ar_pval)),
                "Asymptotic set": list(map(cells.confidence_set, irf.asymptotic_set)),
                "Asymptotic p": list(map(cells.pvalue, irf.asymptotic_pval)),
            }
        for title, columns in tables.items():
            rows = list(zip(map(cells.Figure, irf.index), *columns.values(), strict=True))
            yield Block(", ".join(filter(None, [title, label])), ["h", *columns], rows)


def _formatted(irf: Any, columns: Mapping[str, tuple[str, int]]) -> dict[str, list[str]]:
    return {
        heading: [
            cells.number(one, decimals) if decimals else cells.confidence_set(one)
            for one in irf[name]
        ]
        for name, (heading, decimals) in columns.items()
    }
