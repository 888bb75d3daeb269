"""Keeping a variable's name plain text in LaTeX, CSV, Markdown, Typst and matplotlib."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

from weakiv._report.cells import Figure

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotesingle\textquotesingle{}",
    "`": r"\textasciigrave{}",
    # After \\ these would start an optional argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# What pdflatex can set with no package: these characters, and letters with these accents.
_PLAIN = set("ßÆæØøŒœŁł€£¥°±§µ²³×")  # noqa: RUF001
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")
_SYMBOLS = {
    "\u2260": r"$\neq$",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\u2212": "$-$",
    "\u2013": "--",
    "\N{DAGGER}": r"$^{\dagger}$",
    "\u00a0": "~",
}
_GREEK_CAPITALS = {"gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega"}


def to_latex(cell: str) -> str:
    if isinstance(cell, Figure):
        math = re.sub(r"e([-+])0*(\d+)", lambda m: rf"\times 10^{{{int(m[1] + m[2])}}}", cell)
        math = math.replace("inf", r"\infty").replace("U", r"{}\cup{}").replace(",", r",\,")
        math = re.sub(r"\*+$", r"^{\g<0>}", math)
        math = math.replace("\N{DAGGER}", r"^{\dagger}")
        return f"${math}$" if cell else ""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", cell)))


def _latex_character(char: str) -> str:
    if char.isascii():
        return _LATEX.get(char, char if char.isprintable() else " ")
    base, *marks = list(unicodedata.normalize("NFD", char))
    if char in _PLAIN or (ord(char) < 0x180 and base.isascii() and set(marks) <= _ACCENTS):
        return char
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, ""))
    if greek and "\u0391" <= char <= "\u03c9":
        letter = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" and letter != "omicron":
            return f"$\\{letter}$"
        if greek[1] == "CAPITAL" and letter in _GREEK_CAPITALS:
            return f"$\\{letter.capitalize()}$"
    return _SYMBOLS.get(char) or f"(U+{ord(char):04X})"


def to_typeset(cell: str) -> str:
    """For Word and Typst: a figure with its proper signs, and a text with no control character."""
    if not isinstance(cell, Figure):
        return " ".join("".join(c if c.isprintable() else " " for c in cell).split())
    signs = cell.replace("-", "\N{MINUS SIGN}").replace("inf", "\N{INFINITY}")
    # A line may then break only after a union's sign.
    return signs.replace(" ", "\N{NO-BREAK SPACE}").replace("U\N{NO-BREAK SPACE}", "\N{UNION} ")


def to_latex_except(markup: Sequence[str]) -> Callable[[str], str]:
    """`to_latex`, but for these texts, which are LaTeX already wherever they stand in a cell."""
    longest_first = sorted(filter(None, markup), key=len, reverse=True)
    if not longest_first:
        return to_latex
    pattern = re.compile(f"({'|'.join(map(re.escape, longest_first))})")

    def escape(cell: str) -> str:
        if isinstance(cell, Figure):
            return to_latex(cell)
        parts = pattern.split(cell)
        return "".join(part if j % 2 else to_latex(part) for j, part in enumerate(parts))

    return escape


def to_csv(cell: str) -> str:
    """A spreadsheet would run text that starts with one of these as a formula."""
    if isinstance(cell, Figure):
        return cell
    # Some split a line at semicolons or tabs, whatever the quotes.
    return re.sub(r"(^|[;\t])(?=\s*[-=+@])", r"\1'", cell)


def to_label(text: str) -> str:
    return text.replace("$", r"\$")


def to_markdown(text: str) -> str:
    text = " ".join(text.split())
    marked = re.sub(r"[\\`*_<>|~^$&@#]|\](?=[(\[{:])", r"\\\g<0>", text)
    # At the start of a note, these would open a list.
    return re.sub(r"^(\d*)([-+.)])(?= )", r"\1\\\2", marked)


def to_typst(text: str) -> str:
    return re.sub(r"[\\`*_<>~$@#\[\]/=+\"']|-(?![\d.])|(?<=\d)\.(?= )", r"\\\g<0>", text)
