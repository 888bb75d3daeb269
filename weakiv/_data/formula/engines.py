"""What differs between patsy and formulaic: how text splits into terms, and the built-in names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from weakiv._data.formula.text import USE_FORMULAIC, FormulaText
from weakiv._data.formula.transforms import STANDARDISERS
from weakiv._typing import Array

ENGINES = ("patsy", "formulaic")
# patsy takes whatever float() accepts for a number, even a column such as inf, for inflation.
_READ_AS_NUMBER = re.compile(r"\b(inf|infinity|nan)\b", re.IGNORECASE)
_PROTECTED = re.compile(r"\b_name_(?=(inf|infinity|nan)\b)", re.IGNORECASE)
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
# A term is the tuple of its factors' code; the constant is the empty tuple.
Term = tuple[str, ...]


@dataclass(frozen=True)
class Category:
    """What `C(...)` returns: the data, and how to code it."""

    data: object
    contrast: object = None
    levels: object = None


def _declare(
    data: object, contrast: object = None, levels: object = None, *, contrasts: object = None
) -> Category:
    """The engines spell the second argument differently."""
    return Category(data=data, contrast=contrasts if contrast is None else contrast, levels=levels)


def _exp10(values: Array) -> Array:
    return 10.0**values


def parse_terms(part: str, text: FormulaText, engine: str) -> list[Term]:
    """The terms of one part of a formula, lower orders first."""
    source = f"0 + {part}" if part else "0"
    terms = _by_patsy(source, part, text) if engine == "patsy" else _by_formulaic(source, text)
    return sorted(terms, key=len)


def _by_patsy(source: str, part: str, text: FormulaText) -> list[Term]:
    import patsy

    try:
        terms = patsy.ModelDesc.from_formula(
            _READ_AS_NUMBER.sub(r"_name_\g<0>", source)
        ).rhs_termlist
    except patsy.PatsyError as error:
        raise ValueError(
            f"Cannot read {text.restore(part).strip()!r} in the formula: {error.message}. "
            f"{USE_FORMULAIC}"
        ) from None
    return [tuple(_PROTECTED.sub("", factor.code) for factor in term.factors) for term in terms]


def _by_formulaic(source: str, text: FormulaText) -> list[Term]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        terms = list(Formula(source))
    except (FormulaicError, SyntaxError) as error:
        reason = text.restore(_COLOURS.sub("", str(error)))
        raise ValueError(
            f"Cannot read {text.restore(source.removeprefix('0 + '))!r} in the formula: "
            f"{reason}. Python code, such as a chain of calls, goes in I(...)."
        ) from error
    return [tuple(str(f.expr) for f in term.factors if f.expr != "1") for term in terms]


@lru_cache(maxsize=2)
def built_ins(engine: str) -> dict[str, object]:
    """Both engines share every name that both have, but for the splines' extra options."""
    import patsy.builtins

    names = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    if engine == "formulaic":
        from formulaic.transforms import TRANSFORMS

        names = TRANSFORMS | names | {name: TRANSFORMS[name] for name in ("bs", "cr", "cc")}
    names |= {name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "exp2")}
    return names | STANDARDISERS | {"np": np, "C": _declare, "exp10": _exp10}


def is_engines_own(value: object) -> bool:
    """Whether the caller's name is only an import from an engine."""
    return str(getattr(value, "__module__", "")).partition(".")[0] in ENGINES
