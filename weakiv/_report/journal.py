"""One table as LaTeX for a paper: centred, with its notes as wide as it is."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Sequence

from weakiv._report.cells import Figure
from weakiv._report.escaping import to_latex, to_latex_except
from weakiv._report.records import Block

# A table of up to this many characters fits any page.
_SURE_TO_FIT = 70
# Beyond this many, headings and unions of intervals are stacked as well.
_CROWDED = 100
# Only TeX knows the page. It wraps the row labels if it must, and then shrinks the type.
_FIT_TO_PAGE = r"""\ifdim\wd0>\linewidth
  \def\stub#1{}\sbox0{\body}%
  \ifdim\dimexpr\linewidth-\wd0<9em \scriptsize\setlength{\tabcolsep}{2.5pt}\sbox0{\body}\fi
  \edef\stubwidth{\the\dimexpr\ifdim\dimexpr\linewidth-\wd0<9em 9em\else\linewidth-\wd0\fi}%
  \def\stub#1{\parbox[b]{\stubwidth}{\raggedright\hyphenpenalty10000 \hangindent1em\strut#1\strut}}%
  \sbox0{\body}%
\fi"""
# A table of this many rows may be taller than the page, and is then set tighter.
_TALL = 40
_FIT_TO_HEIGHT = r"""\ifdim\dimexpr\ht0+\dp0>0.8\textheight
  \scriptsize\def\arraystretch{0.9}\sbox0{\body}%
\fi
\ifdim\dimexpr\ht0+\dp0>0.88\textheight \tiny\def\stub#1{#1}\sbox0{\body}\fi"""


def journal_table(
    block: Block,
    notes: Sequence[str],
    booktabs: bool,
    caption: str | None,
    label: str | None,
    markup: Sequence[str] = (),
) -> str:
    """It needs no package but booktabs, if those rules are asked for. A caption makes it float.

    The texts in `markup` are LaTeX already, and are not escaped.
    """
    escape = to_latex_except(markup)
    rows = [row for j, row in enumerate(block.rows) if j not in block.spans]
    width = sum(max(map(len, column)) + 2 for column in zip(block.header, *rows, strict=True))
    tabular = _tabular(block, booktabs, width, escape)
    parts = [r"\begin{center}"] if caption is None else [r"\begin{table}[htbp]", r"\centering"]
    if caption is not None:
        reference = "" if label is None else rf"\label{{{label}}}"
        parts.append(rf"\caption{{{escape(caption)}}}{reference}\medskip")
    parts.append(r"\footnotesize\setlength{\tabcolsep}{4pt}")
    is_tall = len(block.rows) >= _TALL
    if width <= _SURE_TO_FIT and not is_tall:
        parts.append(f"\\sbox0{{{tabular}}}%")
    else:
        parts += [
            r"\def\stub#1{#1}%",
            f"\\def\\body{{{tabular}}}%",
            r"\sbox0{\body}%",
            _FIT_TO_PAGE,
            *[_FIT_TO_HEIGHT] * is_tall,
        ]
    parts.append(r"\edef\notewidth{\the\wd0}\noindent\makebox[\linewidth]{\usebox0}\par\smallskip")
    if notes:
        text = " ".join(map(escape, notes))
        parts.append(rf"\noindent\makebox[\linewidth]{{\parbox{{\notewidth}}{{\sloppy {text}}}}}")
    return "\n".join([*parts, r"\end{center}" if caption is None else r"\end{table}"])


def check_label(label: object, caption: object) -> None:
    if label is not None and caption is None:
        raise ValueError("label refers to the number of a caption. Give caption= too.")
    if label is not None and not re.fullmatch(r"[\w:.-]+", str(label), re.ASCII):
        raise ValueError(f'label must be made of letters, digits and ":_.-"; got {label!r}.')


def _tabular(block: Block, booktabs: bool, width: int, escape: Callable[[str], str]) -> str:
    count = len(block.header)
    top, middle, bottom = (
        (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else [r"\hline"] * 3
    )

    def spanning(text: str, font: str) -> str:
        return rf"\multicolumn{{{count}}}{{l}}{{\{font}{{{escape(text)}}}}} \\"

    def line(row: Sequence[str]) -> str:
        stub = escape(row[0])
        stub = rf"\stub{{{stub}}}" if stub and width > _SURE_TO_FIT else stub
        entries = (_stacked(cell, escape) if width > _CROWDED else escape(cell) for cell in row[1:])
        return " & ".join([stub, *entries]) + r" \\"

    lines = [rf"\begin{{tabular}}{{l{'c' * (count - 1)}}}"]
    lines += [spanning(part, "textbf") for part in _wrapped(block.title, max(width, 50), escape)]
    lines += [top, line(block.header), middle]
    for j, row in enumerate(block.rows):
        lines += [middle] * (j > 0 and j in block.breaks)
        lines.append(spanning(row[0], "textit") if j in block.spans else line(row))
    return "\n".join([*lines, bottom, r"\end{tabular}"])


def _wrapped(text: str, width: int, escape: Callable[[str], str]) -> list[str]:
    """Its lines. The user's own LaTeX is never broken."""
    if escape(text) != to_latex(text):
        return [text]
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


def _stacked(cell: str, escape: Callable[[str], str]) -> str:
    pieces = _wrapped(cell, 14, escape)
    if isinstance(cell, Figure):
        pieces = list(map(Figure, cell.replace(" U ", " U\n").split("\n")))
    if len(pieces) < 2:
        return escape(cell)
    stacked = r"\\".join(map(to_latex, pieces))
    return rf"\shortstack{{{stacked}}}"
