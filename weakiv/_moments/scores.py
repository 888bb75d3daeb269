"""Sums of scores over rows and within groups.

A row transform shows r residuals followed by k orthonormal instruments q. Row i's scores are each
residual times each instrument, r k values with the residual varying slowest. Its leverage is
|q_i|^2, from which the effective count follows. With no instrument, the residuals themselves are
the scores.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import PADDING, Rows, merge
from weakiv._numerics.arrays import gram_of_rows
from weakiv._typing import Array


@dataclass(frozen=True)
class ScoreProducts:
    """One term of a covariance of the scores. Those of two sets of rows add.

    Attributes
    ----------
    products
        rk by rk: the sum over independent units (rows or clusters) of s s'.
    squared_leverage
        The sum over the same units of their leverage squared. The effective count is k^2 over it.
    """

    products: Array
    squared_leverage: float

    def __add__(self, other: ScoreProducts) -> ScoreProducts:
        return ScoreProducts(
            self.products + other.products, self.squared_leverage + other.squared_leverage
        )


@dataclass(frozen=True)
class Scores:
    """The scores of G units: rows, clusters or dates. Sums for the same units add.

    Attributes
    ----------
    values
        rk by G.
    leverages
        G: each unit's share of the instruments' sum of squares, k in all.
    """

    values: Array
    leverages: Array

    def __add__(self, other: Scores) -> Scores:
        return Scores(self.values + other.values, self.leverages + other.leverages)

    def as_independent(self) -> ScoreProducts:
        """Their covariance, if the units are independent."""
        return ScoreProducts(gram_of_rows(self.values), float(self.leverages @ self.leverages))


def score_blocks(
    rows: Rows, transform: RowTransform, n_residuals: int, least: int = 0
) -> Iterator[tuple[slice, Scores]]:
    """Each block of rows with its scores, which the next block overwrites."""
    k = max(transform.width(rows) - n_residuals, 1)
    buffer = None
    for span, values in transform.blocks(rows, n_residuals * k, least):
        length = values.shape[1]
        instruments = values[n_residuals:]
        if not len(instruments):
            copies = rows.counts(span)
            instruments = np.sqrt(np.ones(length) if copies is None else copies)[None]
        if buffer is None:
            buffer = np.empty((n_residuals * k, length + PADDING))
        scores = buffer[:, :length]
        for j in range(n_residuals):
            np.multiply(instruments, values[j], out=scores[j * k : (j + 1) * k])
        yield span, Scores(scores, np.einsum("in,in->n", instruments, instruments))


def row_scores(rows: Rows, transform: RowTransform, n_residuals: int) -> Scores:
    """The scores of all rows at once, for a covariance that relates one row to another."""
    k = max(transform.width(rows) - n_residuals, 1)
    scores = Scores(np.empty((n_residuals * k, len(rows))), np.empty(len(rows)))
    for span, block in score_blocks(rows, transform, n_residuals):
        scores.values[:, span] = block.values
        scores.leverages[span] = block.leverages
    return scores


def row_products(rows: Rows, transform: RowTransform, n_residuals: int) -> ScoreProducts:
    """White's sum over observations of s s'. A row of frequency f counts as f observations."""

    def of_block(span: slice, scores: Scores) -> ScoreProducts:
        if (copies := rows.counts(span)) is not None:
            roots = np.sqrt(copies)
            scores = Scores(scores.values / roots, scores.leverages / roots)
        return scores.as_independent()

    return reduce(merge, (of_block(*block) for block in score_blocks(rows, transform, n_residuals)))


def group_sums(
    rows: Rows, transform: RowTransform, n_residuals: int, which: tuple[int, ...]
) -> tuple[Scores, ...]:
    """The scores summed within groups, for each of the groupings `which`."""
    groups = [rows.groups[j] for j in which]
    most_groups = max(group.count for group in groups)
    sums: list[Scores] = []
    for span, scores in score_blocks(rows, transform, n_residuals, most_groups):
        if not sums:
            width = len(scores.values)
            sums = [Scores(np.zeros((width, g.count)), np.zeros(g.count)) for g in groups]
        for group, totals in zip(groups, sums, strict=True):
            codes = group.codes[span].astype(np.intp, copy=False)
            totals.leverages[:] += np.bincount(codes, scores.leverages, group.count)
            for total, score in zip(totals.values, scores.values, strict=True):
                total += np.bincount(codes, score, group.count)
    return tuple(sums)


def group_grams(rows: Rows, transform: RowTransform, which: int) -> Array:
    """Each group's Gram matrix of the columns in the transform."""
    group = rows.groups[which]
    width = transform.width(rows)
    grams = np.zeros((group.count, width, width))
    for span, values in transform.blocks(rows, least=256 * group.count):
        codes = group.codes[span].astype(np.min_scalar_type(group.count))  # for a radix sort
        ordered = values.take(np.argsort(codes, kind="stable"), axis=1)
        edges = [0, *np.bincount(codes).cumsum().tolist()]
        for j in range(len(edges) - 1):
            if edges[j + 1] > edges[j]:
                members = ordered[:, edges[j] : edges[j + 1]]
                grams[j] += members @ members.T
    return grams


def sums_from_grams(grams: Array, residuals: Array, instruments: Array) -> Scores:
    """`group_sums` for columns with these coordinates, with no pass over the rows."""
    applied = grams @ instruments
    values = (residuals.T @ applied).reshape(len(grams), -1).T
    return Scores(values, np.einsum("gik,ik->g", applied, instruments))


def group_stacks(
    values: Array, codes: Array, cells: float = 200_000
) -> Iterator[tuple[Array, Array]]:
    """Groups of one size at a time: their codes, and their rows of `values` in a stack."""
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes[sizes > 0]):
        members = np.flatnonzero(sizes == size)
        step = max(int(cells) // (values.shape[1] * max(size, values.shape[1])), 1)
        for first in range(0, members.size, step):
            chosen = members[first : first + step]
            yield chosen, values[order[starts[chosen, None] + np.arange(size)]]
