"""Opening what earlier releases pickled."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from weakiv._caveats.record import warn
from weakiv._data.local_projection import Specification
from weakiv._findings.coefficients import Coefficients
from weakiv._report import cells
from weakiv._report.records import Block, Page
from weakiv._summaries.table.columns import TableColumn
from weakiv._summaries.table.layout import Style, TableLayout

# Where the classes of 0.2.0's reports are now. Its modules of plain records have not moved.
_MOVED = {
    ("weakiv._results.summary", "ResultsSummary"): (
        "weakiv._summaries.fit_summary",
        "ResultsSummary",
    ),
    ("weakiv._results.comparison", "Comparison"): ("weakiv._summaries.comparison", "Comparison"),
    ("weakiv._report.table", "Table"): ("weakiv._report.table", "RenderedTable"),
    ("weakiv._results.summary", "_Layout"): (__name__, "_UnprintedSummary"),
    ("weakiv._results.comparison", "_Layout"): (__name__, "_UnprintedTable"),
    ("weakiv._lp.summary", "Layout"): (__name__, "_UnprintedProjection"),
}
_UNMOVED = ("weakiv._report.", "weakiv._sets", "weakiv._results.set_column")
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def read_pickle(path: str | os.PathLike[str]) -> Any:
    """
    Open a summary, table, frame or set that any release pickled, or a container of them.

    Like any pickle, the file can run code, so open only those that you trust.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    object
        A report has the text that it was stored with.

    Raises
    ------
    ValueError
        If the file holds a model or a fit of another version.
    """
    try:
        return pd.read_pickle(path)
    except (ModuleNotFoundError, AttributeError) as error:
        if "weakiv" not in str(error):
            raise
    with _OPENERS.get(Path(path).suffix, open)(path, "rb") as file:
        stored = _Format1(file).load()
    if isinstance(stored, _Remnant):
        raise ValueError(
            f"{os.fspath(path)!r} holds a model or a fit, which only the version that stored it "
            "can open. There, store its summary() or to_frame()."
        )
    return stored


class _Format1(pickle.Unpickler):
    """Reads 0.2.0's reports, which held the whole fit beside their page."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _MOVED:
            return super().find_class(*_MOVED[module, name])
        if module.startswith("weakiv.") and not module.startswith(_UNMOVED):
            return _Remnant
        return super().find_class(module, name)


class _Remnant:
    """The attributes of an object whose class is gone."""

    def __new__(cls, *arguments: object) -> Any:
        return super().__new__(cls)


def _unprinted(title: str, block: Block) -> Page:
    text = "weakiv 0.2.0 stored this report before it had any text. These are the figures it held."
    warn("unprinted-report", text, "For the rest, print it under that version.")
    return Page(title, [block], [text])


class _UnprintedSummary(_Remnant):
    """A summary that was never called or printed. Its fit holds one test."""

    def page(self: Any) -> Page:
        test = self.fit.ar
        null = ", ".join(
            f"{name} = {value:g}" for name, value in zip(test.target, test.beta0, strict=True)
        )
        row = [null, cells.number(test.stat), cells.pvalue(test.pval)]
        return _unprinted("Anderson-Rubin test", Block("", ["H0", "Statistic", "p-value"], [row]))


class _UnprintedTable(_Remnant):
    """A table that was never printed. It holds the coefficients' figures."""

    def page(self: Any) -> Page:
        columns = {
            heading: TableColumn(
                dependent="", estimator="", table=Coefficients(frame), effects=(), stats={}
            )
            for heading, frame in self.frames.items()
        }
        for heading, fit in self.fits.items():
            columns[heading] = replace(columns[heading], coverage=cells.percent(1 - fit.alpha))
        old = self.style
        style = Style(
            {} if old.digits is None else {None: old.digits}, old.stars, {}, old.labels, None, None
        )
        layout = TableLayout(columns, style)
        layout.test = self.method
        rows = [list(map(layout.relabelled, row)) for row in layout.coefficients()]
        rows += [[title, *map(str, line)] for title, line in self.style.rows.items()]
        return _unprinted("", Block("", ["", *self.frames], rows))


class _UnprintedProjection(_Remnant):
    """A local projection's summary that was never printed. It holds all of its figures."""

    def page(self) -> Page:
        from weakiv._summaries.lp.summary import ProjectionLayout

        held: dict[str, Any] = vars(self) | {"spec": Specification(**vars(vars(self)["spec"]))}
        return ProjectionLayout(**held, fits={}).page()
