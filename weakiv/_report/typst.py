"""One table as Typst source."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence

from weakiv._report.cells import Figure
from weakiv._report.escaping import to_typeset, to_typst
from weakiv._report.records import Block

# Only Typst knows the page. It shrinks the type until the table fits, and gives the note its width.
_FIT_TO_PAGE = """layout(page => {{
  let body(size) = text(size: size, hyphenate: false, {table})
  let size = (9pt, 8pt, 7pt, 6pt).find(one => measure(body(one)).width <= page.width)
  let size = if size == none {{ 6pt * (page.width / measure(body(6pt)).width) }} else {{ size }}
  block(width: measure(body(size)).width, breakable: true, {{
    set par(justify: false)
    body(size)
    block(above: 0.6em, width: 100%, breakable: false, align(left, text(size: size)[{note}]))
  }})
}})"""
# In characters: a row's label wraps beyond the first, and another text beyond the second.
_LABEL = 28
_TEXT = 14


def typst_table(block: Block, notes: Sequence[str], caption: str | None, label: str | None) -> str:
    """It may run over several pages, and repeats its header on each."""
    table = "table(\n    " + ",\n    ".join(_arguments(block)) + ",\n  )"
    body = _FIT_TO_PAGE.format(table=table, note=_text(" ".join(notes)))
    if caption is None:
        return f"#align(center, {body})\n"
    reference = "" if label is None else f" <{label}>"
    return (
        "#[\n#show figure: set block(breakable: true)\n"
        f"#figure(kind: table, caption: figure.caption(position: top)[{_text(caption)}], {body})"
        f"{reference}\n]\n"
    )


def _text(text: str) -> str:
    return to_typst(to_typeset(text))


def _cell(cell: str, wraps_at: int) -> str:
    """Lines are broken here, between words or the pieces of a set, and never by Typst."""
    if isinstance(cell, Figure):
        lines: Sequence[str] = list(map(Figure, cell.replace(" U ", " U\n").split("\n")))
    else:
        lines = textwrap.wrap(cell, wraps_at, break_long_words=False, break_on_hyphens=False)
    return "[" + " \\ ".join(map(_text, lines)) + "]"


def _row(row: Sequence[str]) -> str:
    return ", ".join([_cell(row[0], _LABEL), *(_cell(cell, _TEXT) for cell in row[1:])])


def _arguments(block: Block) -> Iterator[str]:
    """A last, empty column spans the rows that must stay on one page."""
    count = len(block.header)
    yield f"columns: (auto,) * {count} + (0pt,)"
    yield "stroke: none"
    yield "inset: (x: 0.4em, y: 0.3em)"
    yield "align: (x, _) => bottom + if x == 0 { left } else { center }"
    spanning = f"table.cell(colspan: {count}, align: left)"
    title = f"{spanning}[#strong[{_text(block.title)}]], [], " if block.title else ""
    rules = "table.hline(stroke: 0.08em)", "table.hline(stroke: 0.05em)"
    yield f"table.header({title}{rules[0]}, {_row(block.header)}, [], {rules[1]})"
    for j, row in enumerate(block.rows):
        if j and j in block.breaks:
            yield rules[1]
        cells = f"{spanning}[#emph[{_text(row[0])}]]" if j in block.spans else _row(row)
        if not (j and block.stays_with_next(j - 1)):
            end = next(i for i in range(j, len(block.rows)) if not block.stays_with_next(i))
            cells += f", table.cell(rowspan: {end - j + 1}, breakable: false)[]"
        yield cells
    yield rules[0]
