"""Splitting a formula in linearmodels' or fixest's form. Any name may stand in backticks."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

USE_FORMULAIC = 'If the formula uses syntax that only formulaic has, pass engine="formulaic".'
_QUOTED = re.compile(r"""`([^`]*)`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_QUOTED_OR_WORD = re.compile(_QUOTED.pattern + r"|[\w\u0300-\u036f]+")
_UNREADABLE = re.compile("Cannot read|Cannot evaluate|Unknown variable|The term|The formula")
_FORM = "Write it as 'y ~ 1 + controls + [endogenous ~ instruments]'."


@dataclass(frozen=True)
class FormulaText:
    """The four parts, in which each backticked name is replaced by a plain stand-in."""

    formula: str
    dependent: str
    exog: str
    endog: str
    instruments: str
    stand_ins: dict[str, str]
    absorb: tuple[str, ...] = ()

    @property
    def parts(self) -> tuple[str, str, str, str]:
        return self.dependent, self.exog, self.endog, self.instruments

    @property
    def waives_constant(self) -> bool:
        return _waives_constant(self.exog)

    def restore(self, code: str) -> str:
        if not self.stand_ins:
            return code
        return re.sub("|".join(self.stand_ins), lambda m: f"`{self.stand_ins[m[0]]}`", code)

    def label(self, code: str) -> str:
        """A factor's name as linearmodels prints it: bare if it is just a column."""
        return self.stand_ins.get(code) or self.restore(code)


def nesting(text: str) -> Iterator[tuple[str, int]]:
    """Each character with the number of brackets around it; strings are blanked out."""
    depth = 0
    for char in _QUOTED.sub(lambda match: "_" * len(match[0]), text):
        depth -= char in ")]}"
        yield char, depth
        depth += char in "([{"


def outermost(text: str) -> str:
    """`text` with whatever stands inside brackets blanked out."""
    return "".join("_" if depth else char for char, depth in nesting(text))


def split_at(text: str, separator: str) -> list[str]:
    """The stripped pieces between the separators that stand outside brackets."""
    cuts = [j for j, char in enumerate(outermost(text)) if char == separator]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _waives_constant(controls: str) -> bool:
    return bool(re.search(r"(^|\+)\s*0\s*($|[-+])|-\s*1\s*($|[-+])", outermost(controls)))


def _from_fixest(text: str, formula: str) -> tuple[str, list[str]]:
    """`y ~ controls | effects | endog ~ instruments` as a bracket formula and its effects."""
    main, *rest = split_at(text, "|")
    if rest and "~" in outermost(rest[-1]):
        main = f"{main} + [{rest.pop()}]"
    sides = split_at(main, "~")
    if len(rest) > 1 or len(sides) != 2 or not all(rest):
        raise ValueError(
            f"Cannot read the formula {formula!r}. With bars, write it as "
            "'y ~ controls | effects | endogenous ~ instruments'."
        )
    effects = [name for part in rest for name in split_at(part, "+") if name != "0"]
    if not effects and not _waives_constant(sides[1]):
        main = f"{sides[0]} ~ 1 + {sides[1]}"
    return main, effects


def split_formula(formula: str) -> FormulaText:
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string; got {type(formula).__name__}. {_FORM}")
    aliases: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        return aliases.setdefault(match[1], f"_backtick_{len(aliases)}_")

    def as_written(match: re.Match[str]) -> str:
        """Python would normalise a bare name, and so read another column or none."""
        name = match[0]
        if name[0] in "\"'`" or unicodedata.normalize("NFKC", name) == name:
            return name
        return f"`{name}`"

    text = _QUOTED.sub(stand_in, _QUOTED_OR_WORD.sub(as_written, formula))
    text = re.sub(r"[\r\n\t]", " ", text)
    marks = list(nesting(text))
    if sum((char in "([{") - (char in ")]}") for char, _ in marks) or "`" in dict(marks):
        raise ValueError(f"The formula {formula!r} has an unclosed bracket or backtick. {_FORM}")
    effects: list[str] = []
    if ("|", 0) in marks:
        text, effects = _from_fixest(text, formula)
        marks = list(nesting(text))
    tildes = [j for j, mark in enumerate(marks) if mark == ("~", 0)]
    if len(tildes) != 1:
        raise ValueError(f"The formula {formula!r} needs exactly one ~ outside brackets. {_FORM}")

    opens = [j for j, mark in enumerate(marks) if mark == ("[", 0) and j > tildes[0]]
    # A square bracket after a name or a call is an index, not the block.
    blocks = [j for j in opens if text[:j].rstrip()[-1] in "~+"]
    if len(blocks) != 1:
        ols = f" For OLS, keep linearmodels' IV2SLS.from_formula({formula!r}, data)."
        raise ValueError(
            f"The formula {formula!r} needs exactly one [endogenous ~ instruments] block, joined "
            f"to the controls by +; it has {len(blocks)}. {_FORM}{'' if opens else ols}"
        )
    start = blocks[0]
    stop = marks.index(("]", 0), start)
    if ("~", 1) not in marks[start:stop]:
        raise ValueError(f"The block in square brackets in {formula!r} has no ~. {_FORM}")
    middle = marks.index(("~", 1), start)
    before = text[tildes[0] + 1 : start].strip()
    after = text[stop + 1 :].strip()
    endog = text[start + 1 : middle].strip()
    instruments = text[middle + 1 : stop].strip()
    dependent = text[: tildes[0]].strip()
    if not (dependent and endog and instruments) or after[:1] not in ("", "+", "-"):
        raise ValueError(f"A part of the formula {formula!r} is empty or misplaced. {_FORM}")
    exog = f"{before.removesuffix('+')} {after}".strip().removeprefix("+")
    stand_ins = {alias: name for name, alias in aliases.items()}
    parts = FormulaText(
        formula=formula,
        dependent=dependent,
        exog=exog,
        endog=endog,
        instruments=instruments,
        stand_ins=stand_ins,
    )
    return replace(parts, absorb=tuple(map(parts.restore, effects)))


@contextmanager
def blaming_bare_names(formula: str, columns: Iterable[str]) -> Iterator[None]:
    """If reading the formula fails and it holds a column's name that needs backticks, say so."""
    try:
        yield
    except ValueError as error:
        if not (_UNREADABLE.match(str(error)) and isinstance(formula, str)):
            raise
        bare = _QUOTED.sub("", formula)
        for name in sorted(columns, key=len, reverse=True):
            is_plain = name.isidentifier() and not keyword.iskeyword(name)
            is_dotted = all(part.isidentifier() for part in name.split(".")) and "." in name
            if not (is_plain or is_dotted or name in ("", "0", "1")) and re.search(
                rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare
            ):
                raise ValueError(
                    f"The column {name!r} is not a Python name, so the formula cannot be read. Put "
                    f"it in backticks: `{name}`."
                ) from None
        raise
