"""A statsmodels Summary made of a title, tables and notes."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from weakiv._cached import cached_property
from weakiv._report.cells import Figure
from weakiv._report.escaping import to_latex
from weakiv._report.records import Block, Page
from weakiv._report.table import WIDTH, RenderedTable, csv_lines

_FORMAT = 4


class Document(Summary):
    """Renders a page. It is made on first use, so that ``res.summary(...)`` does not make two."""

    def __init__(self, make_page: Callable[[], Page]) -> None:
        self._make_page = make_page

    @cached_property
    def page(self) -> Page:
        return self._make_page()

    @cached_property
    def title(self) -> str:
        return self.page.title

    @cached_property
    def tables(self) -> list[SimpleTable]:
        return [RenderedTable(block) for block in self.page.blocks]

    @cached_property
    def extra_txt(self) -> str | None:
        return "\n".join(self.page.notes) or None

    def __copy__(self) -> Document:
        """Unlike a pickle, it keeps what made it."""
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        return twin

    def __getstate__(self) -> dict[str, object]:
        """Its finished text as plain data. What made it holds the rows."""
        tables = [
            _plain(one.block) if isinstance(one, RenderedTable) else one for one in self.tables
        ]
        return {"format": _FORMAT, "title": self.title, "tables": tables, "notes": self.extra_txt}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "format" not in state:  # formats 1 and 2 are the attributes themselves
            self.__dict__.update(state, _fit=None)
            return
        if state["format"] > _FORMAT:
            raise ValueError("This report was stored by a later weakiv. Upgrade to open it.")
        self.title = state["title"]
        self.extra_txt = state["notes"]
        self.tables = [_table(one) if isinstance(one, dict) else one for one in state["tables"]]

    def __call__(self) -> Document:
        return self

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes. The summary's own stay, because they qualify its numbers."""
        self.extra_txt = "\n".join([*self._notes, *etext])

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def as_text(self) -> str:
        """The summary as plain text."""
        body = "\n\n".join(table.as_text() for table in self.tables)
        width = max(map(len, body.splitlines()))
        page_width = max(width, getattr(self.tables[0], "page_width", WIDTH))
        notes = [
            textwrap.fill(note, page_width, subsequent_indent="  ", break_on_hyphens=False)
            for note in self._notes
        ]
        title = [line.center(width).rstrip() for line in textwrap.wrap(self.title, width)]
        return "\n".join([*title, "=" * width, body, "=" * width, *notes])

    def as_latex(self, booktabs: bool = False) -> str:
        """The summary as LaTeX, which needs no package unless `booktabs` rules are asked for."""
        parts = [rf"\textbf{{{to_latex(self.title)}}}"] if self.title else []
        parts += [table.as_latex_tabular(center=False, booktabs=booktabs) for table in self.tables]
        if self._notes:
            notes = "\\par\n".join(map(to_latex, self._notes))
            parts.append(rf"\parbox{{\linewidth}}{{\footnotesize {notes}}}")
        body = "\n\\par\\medskip\n".join(parts)
        opening = r"\begin{flushleft}\footnotesize\setlength{\tabcolsep}{4pt}"
        return "\n".join([opening, body, r"\end{flushleft}"])

    def as_html(self) -> str:
        """The summary as HTML."""
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p>"] if self.title else []
        parts += [table.as_html() for table in self.tables]
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self._notes])

    def as_csv(self) -> str:
        """The summary as comma-separated values, with a blank line between tables."""
        parts = [csv_lines([[self.title]]), *(table.as_csv() for table in self.tables)]
        parts.append(csv_lines([[note] for note in self._notes]))
        return "\n\n".join(part for part in parts if part.strip('"')) + "\n"

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Notebooks cannot set a tabular, so they get the HTML."""


def _plain(block: Block) -> dict[str, object]:
    """Each cell becomes its text, and whether it is a figure."""
    rows = [[(str(cell), isinstance(cell, Figure)) for cell in row] for row in block.rows]
    return vars(block) | {"rows": rows}


def _table(plain: dict[str, Any]) -> RenderedTable:
    rows = [
        [Figure(text) if is_figure else text for text, is_figure in row] for row in plain["rows"]
    ]
    return RenderedTable(replace(Block(**plain), rows=rows))
