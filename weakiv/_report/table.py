"""One table, laid out as text, LaTeX, HTML or CSV."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from itertools import accumulate, pairwise, zip_longest

from statsmodels.iolib.table import SimpleTable

from weakiv._report.cells import Figure
from weakiv._report.escaping import to_csv, to_latex
from weakiv._report.records import Block

WIDTH = 88
_LATEX_WIDTH = 80
_GAP = "  "
_NARROWEST = 10
_SIDES = {"l": "left", "r": "right"}
_CAPTION = '<caption style="text-align: left; white-space: nowrap">'


class RenderedTable(SimpleTable):
    """A ``SimpleTable`` that wraps to the page and escapes its text."""

    # Tables that earlier releases pickled lack these.
    _spans: Sequence[int] = ()
    _footer: Sequence[str] = ()
    page_width = WIDTH

    def __init__(self, block: Block) -> None:
        self._body = [list(row) for row in block.rows]
        self._head = [list(block.header)] if block.header else []
        super().__init__(self._body, list(block.header) or None, title=block.title or None)
        self._align = block.align or "l" + "r" * (len(self._body[0]) - 1)
        edges = pairwise([0, *block.breaks, len(self._body)])
        self._sections = [self._body[start:stop] for start, stop in edges if stop > start]
        self.page_width = block.page_width
        self._footer = block.footer
        self._width = block.width or block.page_width
        self._fill = block.width is None
        self._spans = block.spans

    @property
    def block(self) -> Block:
        """The record that it renders, with its title as that now stands."""
        return Block(
            title=self.title or "",
            header=self._head[0] if self._head else [],
            rows=self._body,
            align=self._align,
            width=None if self._fill else self._width,
            breaks=list(accumulate(map(len, self._sections))),
            spans=self._spans,
            footer=self._footer,
            page_width=self.page_width,
        )

    def _is_spanning(self, row: list[str]) -> bool:
        return any(row is self._body[j] for j in self._spans)

    def as_text(self, **_: object) -> str:
        widths = self._column_widths(self._width)
        used = sum(widths) + len(_GAP) * (len(widths) - 1)
        total = self._width if self._fill else used
        share = min((total - used) // max(len(widths) - 1, 1), 4)

        def lines(rows: list[list[str]]) -> list[str]:
            if rows and self._is_spanning(rows[0]):
                return textwrap.wrap(rows[0][0], total) + lines(rows[1:])
            return [
                (_GAP + " " * share)
                .join(
                    cell.ljust(width) if side == "l" else cell.rjust(width)
                    for cell, width, side in zip(line, widths, self._align, strict=True)
                )
                .rstrip()
                for line in _wrap_rows(rows, widths)
            ]

        title = self._title_lines(total)
        rule = ["-" * total] if title or self._head else []
        body = f"\n{'-' * total}\n".join("\n".join(lines(section)) for section in self._sections)
        return "\n".join([*title, *lines(self._head), *rule, body, *self._footer_lines(total)])

    def as_latex_tabular(self, center: bool = True, booktabs: bool = False, **_: object) -> str:
        # A character that LaTeX lacks is printed as its code, which is seven characters longer.
        codes = max(to_latex(" ".join(row)).count("(U+") for row in self._head + self._body)
        widths = self._column_widths(_LATEX_WIDTH - 7 * min(codes, 2), must_fit=self._fill)

        def lines(rows: list[list[str]]) -> list[str]:
            return [" & ".join(map(to_latex, line)) + r" \\" for line in _wrap_rows(rows, widths)]

        parts = [rf"\begin{{tabular}}{{{self._align}}}"]
        for line in self._title_lines(_LATEX_WIDTH - 8):
            parts.append(rf"\multicolumn{{{len(widths)}}}{{l}}{{\textbf{{{to_latex(line)}}}}} \\")
        top, middle, bottom = (
            (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else [r"\hline"] * 3
        )
        parts += [top, *lines(self._head)] + [middle] * len(self._head)
        for j, section in enumerate(self._sections):
            parts += [middle] * (j > 0) + lines(section)
        parts.append(bottom)
        for line in self._footer_lines(_LATEX_WIDTH):
            parts.append(rf"\multicolumn{{{len(widths)}}}{{l}}{{{to_latex(line)}}} \\")
        parts.append(r"\end{tabular}")
        return "\n".join([r"\begin{center}", *parts, r"\end{center}"] if center else parts)

    def as_html(self, **_: object) -> str:
        def line(row: list[str], tag: str, ruled: bool) -> str:
            cells = (
                f'<{tag} style="text-align: {_SIDES[side]}; padding: 0 0.6em">'
                f"{html.escape(cell)}</{tag}>"
                for cell, side in zip(row, self._align, strict=True)
            )
            rule = ' style="border-top: 1px solid"' * ruled
            if self._is_spanning(row):
                layout = f'colspan="{len(row)}" style="text-align: left; padding: 0 0.6em"'
                return f"<tr{rule}><th {layout}>{html.escape(row[0])}</th></tr>"
            return f"<tr{rule}>{''.join(cells)}</tr>"

        title = html.escape(self.title or "").splitlines()
        caption = [f"{_CAPTION}{'<br>'.join(title)}</caption>"] if title else []
        rows = [line(row, "th", True) for row in self._head]
        rows += [
            line(row, "td", not j) for section in self._sections for j, row in enumerate(section)
        ]
        layout = f'colspan="{len(self._align)}" style="text-align: left; padding: 0 0.6em"'
        rows += [f"<tr><td {layout}>{html.escape(text)}</td></tr>" for text in self._footer]
        style = "border-collapse: collapse; border-bottom: 1px solid; margin-bottom: 1em"
        return "\n".join(
            [f'<table class="simpletable" style="{style}">', *caption, *rows, "</table>"]
        )

    def as_csv(self, **_: object) -> str:
        title = [[line] for line in (self.title or "").splitlines()]
        return csv_lines(title + self._head + self._body + [[text] for text in self._footer])

    def _footer_lines(self, width: int) -> list[str]:
        return textwrap.wrap(" ".join(self._footer), width, break_on_hyphens=False)

    def _title_lines(self, width: int) -> list[str]:
        lines = (self.title or "").splitlines()
        return [part for line in lines for part in textwrap.wrap(line, width)]

    def _column_widths(self, page: int, must_fit: bool = True) -> list[int]:
        """Natural widths, narrowed first where that only breaks a header or a union."""
        columns = range(len(self._align))
        body = [row for row in self._body if not self._is_spanning(row)]
        widths = [max(len(row[j]) or 1 for row in self._head + body) for j in columns]
        room = page - len(_GAP) * (len(widths) - 1)
        gentle = [
            max(
                [len(word) for row in self._head for word in row[j].split()]
                + [1]
                + [_unbroken_length(row[j]) for row in body]
            )
            for j in columns
        ]
        harsh = [[_NARROWEST] * len(widths), [1] * len(widths)] * must_fit
        for floors in (gentle, *harsh):
            while sum(widths) > room and any(widths[j] > floors[j] for j in columns):
                widths[
                    max((j for j in columns if widths[j] > floors[j]), key=widths.__getitem__)
                ] -= 1
        return widths


def csv_lines(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(",".join(_quoted(to_csv(cell)) for cell in row) for row in rows)


def _quoted(cell: str) -> str:
    if not set(cell) & set(',;"\t\r\n'):
        return cell
    doubled = cell.replace('"', '""')
    return f'"{doubled}"'


def _unbroken_length(cell: str) -> int:
    if isinstance(cell, Figure):
        return max(map(len, cell.replace(" U ", " U\n").split("\n")))
    return max([min(len(cell), 16), *(min(len(word), 30) for word in cell.split())])


def _wrap_rows(rows: list[list[str]], widths: list[int]) -> list[Sequence[str]]:
    return [
        line for row in rows for line in zip_longest(*map(_wrap_cell, row, widths), fillvalue="")
    ]


def _wrap_cell(cell: str, width: int) -> list[str]:
    if not isinstance(cell, Figure):
        return textwrap.wrap(cell, width, break_on_hyphens=False) or [""]
    if len(cell) <= width:
        return [cell]
    pieces = cell.replace(" U ", " U\n").split("\n")
    return [
        Figure(line)
        for piece in pieces
        for line in textwrap.wrap(piece, width, break_on_hyphens=False)
    ]
