"""One table as Markdown."""

from __future__ import annotations

from collections.abc import Sequence

from weakiv._report.escaping import to_markdown
from weakiv._report.records import Block


def markdown_table(block: Block, notes: Sequence[str], caption: str | None = None) -> str:
    """A pipe table, as GitHub, pandoc and Quarto read it."""
    rows = [list(map(to_markdown, row)) for row in (block.header, *block.rows)]
    for j in block.spans:
        rows[j + 1][0] = f"**{rows[j + 1][0]}**"
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, [":" + "-" * (widths[0] - 1), *("-" * (one - 1) + ":" for one in widths[1:])])
    lines = [
        f"| {' | '.join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])} |"
        for row in rows
    ]
    titles = [f"**{to_markdown(text)}**" for text in (caption, block.title) if text]
    return "\n\n".join([*titles, "\n".join(lines), *map(to_markdown, notes)]) + "\n"
