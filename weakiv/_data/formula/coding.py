"""From terms to columns. patsy decides which dummies are redundant; the dummies stay sparse."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from weakiv._caveats.record import warn
from weakiv._data.columns import Columns
from weakiv._data.formula.engines import Term
from weakiv._data.frames import library_of
from weakiv._typing import Array, Matrix


@dataclass(frozen=True)
class FactorType:
    """What a factor is in the fit: columns of numbers with these suffixes, or these levels."""

    suffixes: tuple[str, ...] = ("",)
    levels: pd.Index | None = None
    contrast: object = None

    @property
    def width(self) -> int:
        return len(self.suffixes if self.levels is None else self.levels)


@dataclass(frozen=True)
class CodedFactor:
    """A factor within a product. `matrix` has a row for each level, and is None for numbers."""

    name: str
    suffixes: Sequence[str]
    matrix: sparse.csr_array | None = None


Product = tuple[CodedFactor, ...]


def plan_columns(
    terms: list[Term],
    context: list[Term],
    factor_types: Mapping[str, FactorType],
    omits_references: bool,
) -> list[Product]:
    """The products that `terms` expand to, less the dummies that `context` already spans.

    With `omits_references`, a product with a variable also leaves out a reference that is named.
    """
    everything = list({frozenset(term): term for term in terms + context + terms}.values())
    if all(factor_types[name].levels is None for term in terms for name in term):
        return [
            tuple(CodedFactor(name, factor_types[name].suffixes) for name in term) for term in terms
        ]
    import patsy

    # Two levels stand in for any number: a factor keeps both columns, or one.
    keys = {name: f"f{j}" for j, name in enumerate(factor_types)}
    data = {
        keys[n]: np.arange(2.0) if factor_type.levels is None else ["a", "b"]
        for n, factor_type in factor_types.items()
    }
    names = {key: name for name, key in keys.items()}

    def lookup(term: Term) -> object:
        return patsy.Term([patsy.LookupFactor(keys[name]) for name in term])

    everything.sort(key=lambda term: frozenset(term) not in map(frozenset, context))
    info = patsy.design_matrix_builders([list(map(lookup, everything))], lambda: iter([data]), 0)[0]
    products = []
    for subterm in (coding for term in terms for coding in info.term_codings[lookup(term)]):
        full = {
            f: contrast.matrix.shape[1] == 2 for f, contrast in subterm.contrast_matrices.items()
        }
        members = {names[f.name()]: full.get(f, False) for f in subterm.factors}
        if omits_references and len(full) < len(members):
            members = {
                n: whole and not _names_reference(factor_types[n].contrast)
                for n, whole in members.items()
            }
        products.append(tuple(_code(n, factor_types[n], whole) for n, whole in members.items()))
    return products


def _names_reference(contrast: object) -> bool:
    """patsy calls it ``reference``, and formulaic ``base``, which is a sentinel unless given."""
    if type(contrast).__name__ not in ("Treatment", "TreatmentContrasts"):
        return False
    level = getattr(contrast, "reference", getattr(contrast, "base", None))
    return level is not None and library_of(level) != "formulaic"


def _code(name: str, factor_type: FactorType, full: bool) -> CodedFactor:
    if factor_type.levels is None:
        return CodedFactor(name, factor_type.suffixes)
    levels = factor_type.levels.tolist()
    if (
        full or factor_type.contrast is None
    ):  # as in linearmodels, no contrast applies to a full set
        texts = [level.decode() if isinstance(level, bytes) else str(level) for level in levels]
        suffixes = (
            [f"[{text}]" for text in texts] if full else [f"[T.{text}]" for text in texts[1:]]
        )
        return CodedFactor(
            name, suffixes, sparse.eye_array(len(levels), format="csr")[:, int(not full) :]
        )
    try:
        matrix, suffixes = _contrast(factor_type.contrast, levels)
    except Exception as error:
        raise ValueError(f"Cannot code the term {name!r}: {error}") from error
    _warn_of_absent_reference(name, factor_type.contrast, factor_type.levels)
    return CodedFactor(name, suffixes, sparse.csr_array(matrix))


def _warn_of_absent_reference(name: str, contrast: object, levels: pd.Index) -> None:
    """patsy reads a whole number that is no level as a position. Among numbers that misleads."""
    reference = getattr(contrast, "reference", getattr(contrast, "omit", None))
    if not isinstance(reference, int) or reference in levels.tolist():
        return
    if pd.to_numeric(levels.astype(str).to_series(), errors="coerce").notna().any():
        used = levels.tolist()[reference]
        warn(
            "absent-reference",
            f"No observation has the level {reference} that {name!r} names, so {reference} was "
            f"read as a position, and the level that is left out is {used!r}.",
            f"Name a level that the sample has, or write {used!r} if that one is meant.",
            about=name,
        )


def _contrast(contrast: Any, levels: list[Any]) -> tuple[Array, list[str]]:
    import patsy

    if isinstance(contrast, Mapping):
        return np.transpose(list(contrast.values())), [f"[{key}]" for key in contrast]
    instance = contrast() if isinstance(contrast, type) else contrast
    if library_of(instance) == "formulaic":
        matrix = instance.get_coding_matrix(levels)
        pattern = instance.get_factor_format(levels)
        return matrix.to_numpy(), [pattern.format(name="", field=field) for field in matrix.columns]
    coded = patsy.contrasts.code_contrast_matrix(False, levels, instance, patsy.Treatment)
    odd = [level for level in levels if not isinstance(level, (str, int, float))]
    suffixes = coded.column_suffixes
    for level in odd:
        suffixes = [suffix.replace(repr(level), str(level)) for suffix in suffixes]
    return coded.matrix, suffixes


def build_columns(products: list[Product], values: Mapping[str, Array], n_rows: int) -> Columns:
    """`values` holds each factor's numbers, or its codes. The first factor varies fastest."""
    names = []
    parts = []
    for factors in products:
        choices = product(*([f.name + suffix for suffix in f.suffixes] for f in factors[::-1]))
        product_names = [":".join(choice[::-1]) or "Intercept" for choice in choices]
        if product_names:
            names += product_names
            parts.append(_multiply(factors, values, n_rows))
    return Columns(tuple(names), tuple(parts), n_rows)


def is_sparse(factors: Product) -> bool:
    """Whether each row has at most one non-zero among several columns."""
    sizes = [
        len(f.suffixes) if f.matrix is None else np.diff(f.matrix.indptr).max() for f in factors
    ]
    return any(f.matrix is not None for f in factors) and max(sizes) <= 1


def _multiply(factors: Product, values: Mapping[str, Array], n_rows: int) -> Matrix:
    if not factors:
        return np.broadcast_to(1.0, (n_rows, 1))
    if not is_sparse(factors):
        blocks = [
            values[f.name] if f.matrix is None else f.matrix.toarray()[values[f.name]]
            for f in factors
        ]
        total = blocks[0]
        for block in blocks[1:]:
            wide = np.multiply(block[:, :, None], total[:, None, :], dtype=float)
            total = wide.reshape(n_rows, block.shape[1] * total.shape[1])
        return total
    places = np.zeros(n_rows, dtype=np.int32)
    entries = np.ones(n_rows)
    width = 1
    for factor in factors:
        column = values[factor.name]
        if factor.matrix is None:
            entries *= column[:, 0]
        else:
            places += width * abs(factor.matrix).argmax(axis=1).ravel().astype(np.int32)[column]
            entries *= factor.matrix.sum(axis=1)[column]
            width *= len(factor.suffixes)
    present = entries != 0
    starts = np.append(0, present.cumsum()).astype(np.int32)
    return sparse.csr_array((entries[present], places[present], starts), shape=(n_rows, width))
