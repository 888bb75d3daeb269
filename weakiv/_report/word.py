"""One table as a Word document."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from weakiv._report.cells import Figure
from weakiv._report.escaping import to_typeset
from weakiv._report.records import Block

_FONT = "Times New Roman"
# In points: the type sizes to try, the padding on each side of a cell, and the page's margin.
_SIZES = (10, 9, 8, 7, 6)
_LEAST_UPRIGHT_SIZE = 8
_PADDING = 3
_MARGIN = 54
# The mean width of a character as a share of the type size, with some to spare.
_CHARACTER = 0.56
# In characters: a row's label wraps beyond the first, and another text beyond the second.
_LABEL = 28
_TEXT = 14


def word_document(block: Block, notes: Sequence[str], caption: str | None) -> bytes:
    """The file's contents. A wide table gets smaller type, and then a landscape page."""
    try:
        import docx
        from docx.shared import Pt
    except ImportError as error:
        raise ImportError('A .docx file needs python-docx: pip install "weakiv[tables]"') from error

    document: Any = docx.Document()
    size, widths = _fit_to_page(document.sections[0], block)
    style = document.styles["Normal"]
    style.font.name = _FONT
    style.font.size = Pt(size)
    style.paragraph_format.space_after = Pt(0)
    style.paragraph_format.line_spacing = 1
    for text in filter(None, (caption, block.title)):
        heading = document.add_paragraph()
        heading.add_run(to_typeset(text)).bold = text is caption
        heading.alignment = 1
        heading.paragraph_format.keep_with_next = True
        heading.paragraph_format.space_after = Pt(4)
    _add_table(document, block, [Pt(width) for width in widths])
    if notes:
        note = document.add_paragraph(to_typeset(" ".join(notes)))
        section = document.sections[0]
        spare = section.page_width.pt - 2 * _MARGIN - sum(widths)
        note.paragraph_format.left_indent = note.paragraph_format.right_indent = Pt(spare / 2)
        note.paragraph_format.space_before = Pt(4)
        note.paragraph_format.keep_together = True
    contents = io.BytesIO()
    document.save(contents)
    return contents.getvalue()


def _unbroken_length(cell: str, wraps_at: int) -> int:
    """A figure may break only between the pieces of a set, and a text only between words."""
    if isinstance(cell, Figure):
        return max(map(len, cell.split(" U "))) + 2 * (" U " in cell)
    return max([min(len(cell), wraps_at), *map(len, cell.split())])


def _fit_to_page(section: Any, block: Block) -> tuple[int, list[float]]:
    """Set up the page, and return the type size and the columns' widths in points."""
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    rows = [block.header, *(row for j, row in enumerate(block.rows) if j not in block.spans)]
    lengths = [
        max(_unbroken_length(cell, _TEXT if j else _LABEL) for cell in column)
        for j, column in enumerate(zip(*rows, strict=True))
    ]

    def widths(size: int) -> list[float]:
        return [length * size * _CHARACTER + 2 * _PADDING for length in lengths]

    section.left_margin = section.right_margin = Pt(_MARGIN)
    section.top_margin = section.bottom_margin = Pt(_MARGIN)
    if sum(widths(_LEAST_UPRIGHT_SIZE)) > section.page_width.pt - 2 * _MARGIN:
        section.orientation = WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = section.page_height, section.page_width
    room = section.page_width.pt - 2 * _MARGIN
    size = next((size for size in _SIZES if sum(widths(size)) <= room), _SIZES[-1])
    if sum(widths(size)) > room:  # a wider page is better than broken figures
        section.page_width = Pt(sum(widths(size)) + 2 * _MARGIN)
    return size, widths(size)


def _add_table(document: Any, block: Block, widths: Sequence[int]) -> None:
    table = document.add_table(rows=0, cols=len(widths))
    table.alignment = 1
    table.autofit = False
    margins = _append(table._tbl.tblPr, "tblCellMar")
    for side in ("left", "right"):
        _append(margins, side, w=str(20 * _PADDING), type="dxa")
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    last = len(block.rows) - 1
    for j, texts in enumerate([block.header, *block.rows], -1):
        row = table.add_row()
        _append(row._tr.get_or_add_trPr(), "cantSplit")
        if j < 0:
            _append(row._tr.get_or_add_trPr(), "tblHeader")
        cells = list(row.cells)
        if j in block.spans:
            cells = [cells[0].merge(cells[-1])]
        for place, (cell, text) in enumerate(zip(cells, texts, strict=False)):
            paragraph = cell.paragraphs[0]
            paragraph.add_run(to_typeset(text)).italic = j in block.spans
            paragraph.alignment = int(place > 0)
            paragraph.paragraph_format.keep_with_next = j >= last - 1 or block.stays_with_next(j)
            borders = _append(cell._tc.get_or_add_tcPr(), "tcBorders")
            if j <= 0 or j in block.breaks:
                _append(borders, "top", val="single", sz="8" if j < 0 else "4")
            if j in (-1, last):
                _append(borders, "bottom", val="single", sz="4" if j < 0 else "8")
            if isinstance(text, Figure) and " U " not in text:
                _append(cell._tc.tcPr, "noWrap")
            # A wrapped label then ends on the line of its estimate.
            _append(cell._tc.tcPr, "vAlign", val="bottom")


def _append(parent: Any, tag: str, **attributes: str) -> Any:
    """python-docx has no call for borders or a repeated header, so those are set in its XML."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): one for name, one in attributes.items()})
    parent.append(element)
    return element
