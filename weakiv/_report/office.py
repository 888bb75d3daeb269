"""Word and Typst files, which maketables lays out.

It would read some of a user's text as markup, so it is given a token for each text, and the texts
are put in afterwards.
"""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from weakiv._report.cells import Figure
from weakiv._report.escaping import to_typst
from weakiv._report.records import Block

_TOKEN = re.compile(r"@(\d+)@")


def save_document(
    path: Path, block: Block, notes: Sequence[str], caption: str | None, label: str | None
) -> None:
    try:
        from maketables import MTable
    except ImportError as error:
        raise ImportError(
            f'A {path.suffix} file needs maketables: pip install "weakiv[tables]"'
        ) from error
    texts: list[str] = []

    def token(text: str) -> str:
        # A line may break after a hyphen, but not after a minus sign.
        signed = text.replace("-", "\u2212") if isinstance(text, Figure) else text
        texts.append(" ".join(signed.split()))
        return f"@{len(texts) - 1}@"

    stubs = [(bisect(block.breaks, j), token(row[0])) for j, row in enumerate(block.rows)]
    table: Any = MTable(
        pd.DataFrame(
            [list(map(token, row[1:])) for row in block.rows],
            pd.MultiIndex.from_tuples(stubs),
            list(map(token, block.header[1:])),
        ),
        notes=token(" ".join([f"{block.title}."] * bool(block.title) + list(notes))),
        caption=None if caption is None else token(caption),
        tab_label=label,
        rgroup_display=False,
    )
    if path.suffix.lower() == ".typ":
        source = _TOKEN.sub(lambda found: to_typst(texts[int(found[1])]), table.make(type="typst"))
        path.write_text(source, encoding="utf-8")
        return
    document = table.make(type="docx", docx_style={"font_size_pt": 9, "notes_font_size_pt": 8})
    _fit_columns(document, block)
    rows = document.tables[0].rows
    for j in block.spans:
        stub = rows[j + 1].cells[0].merge(rows[j + 1].cells[-1])
        stub.text = ""
        run = stub.paragraphs[0].add_run(stubs[j][1])
        run.italic = True
        run.font.size = rows[0].cells[1].paragraphs[0].runs[0].font.size
    for element in document.element.body.xpath(".//w:t"):
        element.text = _TOKEN.sub(lambda found: texts[int(found[1])], element.text or "")
    document.save(str(path))


def _fit_columns(document: Any, block: Block) -> None:
    """Widths in proportion to the text. A wrapped label ends on the line of its estimate."""
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT

    section = document.sections[0]
    section.left_margin = section.right_margin = section.top_margin
    page = section.page_width - 2 * section.left_margin
    rows = [row for j, row in enumerate(block.rows) if j not in block.spans]
    lengths = [min(max(map(len, column)), 24) + 3 for column in zip(*rows, strict=True)]
    table = document.tables[0]
    table.autofit = False
    for column, length in zip(table.columns, lengths, strict=True):
        column.width = page * length // sum(lengths)
        for cell in column.cells[:-1]:
            cell.width = column.width
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
