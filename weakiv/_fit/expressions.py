"""Reading text such as "a - 2*b" or "a / (1 - b)", in which any text may be a name."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from weakiv._errors import quote_names, unknown_name
from weakiv._typing import Array

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_OPERATORS = "-+*/()=,"
# With more ways than this to cut a text into names and numbers, backticks are asked for.
_MOST_CUTS = 2000


@dataclass(frozen=True, eq=False)
class Fraction:
    """One linear function of the coefficients over another: a weight for each, then a constant."""

    numerator: Array
    denominator: Array

    @property
    def is_linear(self) -> bool:
        return not self.denominator[:-1].any()

    def __add__(self, other: Fraction) -> Fraction:
        if np.array_equal(self.denominator, other.denominator):
            return Fraction(self.numerator + other.numerator, self.denominator)
        left = _times(self.numerator, other.denominator)
        right = _times(other.numerator, self.denominator)
        return _fraction(left + right, _times(self.denominator, other.denominator))

    def __neg__(self) -> Fraction:
        return Fraction(-self.numerator, self.denominator)

    def __mul__(self, other: Fraction) -> Fraction:
        return _fraction(
            _times(self.numerator, other.numerator), _times(self.denominator, other.denominator)
        )

    def __truediv__(self, other: Fraction) -> Fraction:
        return self * Fraction(other.denominator, other.numerator)


class _UnreadableError(ValueError):
    """One way to cut the text makes no sense."""


def _fraction(numerator: Array, denominator: Array) -> Fraction:
    """A constant denominator is divided out."""
    if denominator[:-1].any():
        return Fraction(numerator, denominator)
    if not denominator[-1]:
        raise _UnreadableError("it divides by zero")
    return Fraction(numerator / denominator[-1], denominator / denominator[-1])


def _times(left: Array, right: Array) -> Array:
    if left[:-1].any() and right[:-1].any():
        raise _UnreadableError("it multiplies coefficients")
    return left * right[-1] if left[:-1].any() else left[-1] * right


def respelt(text: str, names: Collection[str]) -> str:
    """`text` with each term spelt as among `names`: "I(x**2)" is the coefficient "I(x ** 2)".

    A formula's parser changes the spaces and quotation marks of a function's arguments.
    """
    if text in names or "(" not in text:
        return text
    squeezed = _squeezed(text)
    for name in sorted(names, key=len, reverse=True):
        if "(" in name and name not in text and _squeezed(name) in squeezed:
            letters = ["['\"]" if c == "'" else re.escape(c) for c in _squeezed(name)]
            pattern = r"(?<![\w.])" + r"\s*".join(letters)
            text = name.join(re.split(pattern, text))
    return text


def _squeezed(text: str) -> str:
    return "".join(text.split()).replace('"', "'")


def read_expression(text: str, names: Sequence[str]) -> Fraction:
    """The one combination or ratio that `text` can mean. Backticks quote a name."""
    for quoted in re.findall("`([^`]*)`", text):
        if quoted not in names and not any(f"`{quoted}`" in name for name in names):
            raise unknown_name("target", quoted, names)
    cuts = list(islice(_cuts(text, names), _MOST_CUTS))
    readings: dict[bytes, tuple[Fraction, list[str]]] = {}
    refusal = _unreadable(text, names, "it has an unknown name")
    for tokens in cuts[::-1]:
        try:
            fraction = _checked(text, _evaluate(text, tokens, len(names)))
        except _UnreadableError as error:
            refusal = _unreadable(text, names, str(error))
        except ValueError as error:
            refusal = error
        else:
            key = (np.append(fraction.numerator, fraction.denominator) + 0.0).tobytes()
            readings[key] = fraction, tokens
    if len(readings) > 1 or len(cuts) == _MOST_CUTS:
        spelt = [_with_backticks(tokens, names) for _, tokens in readings.values()][::-1]
        raise ValueError(
            f"The target {text!r} has more than one reading, such as {quote_names(spelt[:2])}. "
            "Put each name in backticks."
        )
    if not readings:
        raise refusal
    return next(iter(readings.values()))[0]


def _unreadable(text: str, names: Sequence[str], reason: str) -> Exception:
    if not re.search(r"[-+*/=,]", text):
        return unknown_name("target", text, names)
    return ValueError(
        f"Unknown target {text!r}: it is no coefficient, and cannot be read as a linear "
        f"combination or a ratio ({reason}). Write sums and multiples, as in 'a - 2*b' or "
        f"'a / (1 - b)', of: {quote_names(names)}."
    )


def _checked(text: str, fraction: Fraction) -> Fraction:
    parts = np.array([fraction.numerator, fraction.denominator])
    if fraction.is_linear and fraction.numerator[-1]:
        raise ValueError(f"The target {text!r} has a constant term. Pass that as beta0 instead.")
    if not (fraction.numerator.any() and np.isfinite(parts).all()):
        raise ValueError(f"The weights of the target {text!r} must be finite, and not all zero.")
    if np.linalg.matrix_rank(parts / np.abs(parts).max(axis=1, keepdims=True)) < 2:
        raise ValueError(
            f"The numerator of the target {text!r} is a multiple of its denominator, so there "
            "is nothing to estimate. Choose another target."
        )
    return fraction


def _cuts(text: str, names: Sequence[str]) -> Iterator[list[str]]:
    """Every way to cut `text` into operators, numbers and names. The j-th name is "b<j>"."""
    present = [(name, f"b{j}") for j, name in enumerate(names) if name and name in text]
    present.sort(key=lambda pair: -len(pair[0]))
    quoted = [(f"`{name}`", token) for name, token in present]
    is_quoting = any(spelling in text for spelling, _ in quoted)
    bare = [pair for pair in present if not (is_quoting and _NUMBER.fullmatch(pair[0].lstrip("-")))]
    stack: list[tuple[str, list[str]]] = [(text.strip(), [])]
    while stack:
        rest, tokens = stack.pop()
        if not rest:
            yield tokens
            continue
        options = [pair for pair in quoted + bare if rest.startswith(pair[0])]
        number = _NUMBER.match(rest)
        # In a plain sum, a number that is also a name can only be the name.
        if number and (re.search("[*/=]", text) or number[0] not in dict(options)):
            options.append((number[0], repr(float(number[0]))))
        if tokens and tokens[-1] not in "-+*/(=,":
            options = []
        options = [pair for pair in options if rest[len(pair[0]) :].lstrip()[:1] in "-+*/)=,"]
        if rest[0] in _OPERATORS:
            options.append((rest[0], rest[0]))
        stack += [(rest[len(part) :].lstrip(), [*tokens, token]) for part, token in options[::-1]]


def _with_backticks(tokens: list[str], names: Sequence[str]) -> str:
    return " ".join(f"`{names[int(one[1:])]}`" if one[0] == "b" else one for one in tokens)


def _evaluate(text: str, tokens: list[str], count: int) -> Fraction:
    """An equation stands for its left side less its right, as in statsmodels' ``t_test``."""
    if "," in tokens or tokens.count("=") > 1:
        raise ValueError(f"The target {text!r} holds several combinations. Pass them as a list.")
    source = "(" + " ".join(tokens).replace("=", ") - (") + ")"
    one = np.eye(1, count + 1, count)[0]

    def value(node: ast.expr) -> Fraction:
        match node:
            case ast.Constant(value=float(number)):
                return Fraction(number * one, one)
            case ast.Name(id=name) if name != "inf":
                return Fraction(np.eye(1, count + 1, int(name[1:]))[0], one)
            case ast.UnaryOp(op=sign, operand=operand):
                return -value(operand) if isinstance(sign, ast.USub) else value(operand)
            case ast.BinOp(left=left, op=ast.Add(), right=right):
                return value(left) + value(right)
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                return value(left) + -value(right)
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return value(left) * value(right)
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return value(left) / value(right)
        raise _UnreadableError("it is no finite arithmetic")

    try:
        with np.errstate(all="ignore"):
            return value(ast.parse(source, mode="eval").body)
    except (SyntaxError, RecursionError):
        raise _UnreadableError("its operators or brackets do not match") from None
