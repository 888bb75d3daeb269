"""The brief summary: its line on strength, and how it is kept to one screen."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from weakiv._caveats.record import Caveat
from weakiv._findings.findings import Findings
from weakiv._fit.fit import Fit
from weakiv._inference.methods.records import StrengthTest
from weakiv._report import cells
from weakiv._report.document import Document
from weakiv._report.records import Block, Page
from weakiv._summaries.remarks import Remarks

LEAST_ROWS = 4
MOST_LINES = 30
# These say what was done to the data. The other warnings question a figure, and so come first.
_ROUTINE = ("missing-rows", "zero-weights", "collinear-columns", "singletons", "unexposed-shocks")
_MORE = "summary() has more."


def at_a_glance(fit: Fit, found: Findings) -> list[Block]:
    """The test of strength, and the joint test if the fit has several targets."""
    rows = []
    if (test := found.strength) is not None:
        doubt = ", but the sample is small" if found.rough_size and not test.is_weak else ""
        rows.append(["Strength:", _verdict(test) + doubt])
    if len(fit.targets) > 1 and fit.has_ar(fit.targets):
        rows.append(["Joint AR test:", f"{fit.ar.null}, {cells.p_equals(fit.ar.pval)}"])
    return [Block(title="", header=[], rows=rows, align="ll")] if rows else []


def _verdict(test: StrengthTest) -> str:
    figures = f"{test.name} {cells.number(test.stat, 2)}"
    bar = cells.number(test.critical_value, 2)
    if not bar:
        return f"{figures}, which has no established threshold"
    if test.is_weak:
        return f"possibly weak ({figures}, below its threshold of {bar})"
    return f"adequate ({figures}, above its threshold of {bar})"


def brief_page(
    title: str,
    blocks: Sequence[Block],
    remarks: Remarks,
    caveats: Sequence[str],
    advice: str,
) -> Page:
    """The fullest page that fits. It says so if anything is left out."""
    ordered = sorted(remarks.warnings, key=lambda note: note.code in _ROUTINE)
    pages = (
        Page(title, tables, [*notes, advice])
        for tables, notes in _ever_shorter(blocks, ordered, list(remarks.explanations), caveats)
    )
    for page in pages:
        if len(_lines(page)) <= MOST_LINES:
            break
    return page


def _lines(page: Page) -> list[str]:
    return Document(lambda: page).as_text().splitlines()


def _ever_shorter(
    blocks: Sequence[Block], warnings: Sequence[Caveat], remarks: list[str], caveats: Sequence[str]
) -> Iterator[tuple[Sequence[Block], list[str]]]:
    """Remedies go first, then later coefficients, then explanations, and last of all warnings."""
    yield blocks, [*map(str, warnings), *remarks, *caveats]
    texts = [
        textwrap.shorten(note.text.rstrip(";:.") + ".", 170, placeholder=" ...")
        for note in warnings
    ]
    header, coefficients, *rest = blocks
    least = min(len(coefficients.rows), LEAST_ROWS)
    for count in range(len(coefficients.rows), least - 1, -1):
        blocks = [header, _first_rows(coefficients, count), *rest]
        yield blocks, [*texts, *remarks, *caveats, _MORE]
    for count in range(len(remarks) - 1, -1, -1):
        yield blocks, [*texts, *remarks[:count], *caveats, _MORE]
    for count in range(len(texts) - 1, -1, -1):
        notes = [*texts[:count], *caveats, f"summary() has {len(texts) - count} more warning(s)."]
        yield blocks, notes
    # Only very long names, or several methods side by side, come this far.
    notes = [f"summary() has more, with {len(texts)} warning(s)."]
    yield [header, _first_rows(coefficients, 1), *rest[-1:]], notes
    yield [_first_rows(coefficients, 1)], notes


def _first_rows(block: Block, count: int) -> Block:
    if count >= len(block.rows):
        return block
    return replace(block, rows=[*block.rows[:count], ["...", *[""] * (len(block.header) - 1)]])
