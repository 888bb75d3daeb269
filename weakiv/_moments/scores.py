"""Sums of scores over rows and within groups.

A transform shows `count` residuals followed by the instruments. The scores are each residual times
each instrument, and last the instruments' sum of squares, from which the effective count follows.
With no instrument in the transform, the residuals themselves are the scores.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows
from weakiv._numerics.arrays import gram_of_rows
from weakiv._typing import Array


def score_blocks(
    rows: Rows, transform: RowTransform, count: int, least: int = 0
) -> Iterator[tuple[slice, Array]]:
    assert transform.matrix is not None
    size = max(len(transform.matrix) - count, 1)
    buffer = None
    for span, values in transform.blocks(rows, count * size, least):
        instruments = values[count:]
        if not len(instruments):
            copies = rows.counts(span)
            instruments = np.sqrt(np.ones(values.shape[1]) if copies is None else copies)[None]
        if buffer is None:
            buffer = np.empty((count * size + 1, values.shape[1] + 8))
        scores = buffer[:, : values.shape[1]]
        for j in range(count):
            np.multiply(instruments, values[j], out=scores[j * size : (j + 1) * size])
        np.einsum("in,in->n", instruments, instruments, out=scores[-1])
        yield span, scores


def row_products(rows: Rows, transform: RowTransform, count: int) -> Array:
    """The sum of the outer products of the observations' scores."""
    total = 0.0
    for span, scores in score_blocks(rows, transform, count):
        if (copies := rows.counts(span)) is not None:
            scores /= np.sqrt(copies)
        total = total + gram_of_rows(scores)  # type: ignore[assignment]
    return np.asarray(total)


def group_sums(
    rows: Rows, transform: RowTransform, count: int, which: tuple[int, ...]
) -> tuple[Array, ...]:
    """For each of the groupings `which`, the scores' sums, with a row for each group."""
    groups = [rows.groups[j] for j in which]
    sums: list[Array] = []
    for span, scores in score_blocks(rows, transform, count, max(group.count for group in groups)):
        sums = sums or [np.zeros((len(scores), group.count)) for group in groups]
        for group, totals in zip(groups, sums, strict=True):
            codes = group.codes[span].astype(np.intp, copy=False)
            for total, score in zip(totals, scores, strict=True):
                total += np.bincount(codes, score, group.count)
    return tuple(totals.T for totals in sums)


def group_grams(rows: Rows, transform: RowTransform, which: int) -> Array:
    """Each group's Gram matrix of the columns in the transform."""
    assert transform.matrix is not None
    group = rows.groups[which]
    width = len(transform.matrix)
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


def sums_from_grams(grams: Array, residuals: Array, instruments: Array) -> Array:
    """`group_sums` for columns with these coordinates, with no pass over the rows."""
    applied = grams @ instruments
    lengths = np.einsum("gik,ik->g", applied, instruments)
    return np.column_stack([(residuals.T @ applied).reshape(len(grams), -1), lengths])


def group_stacks(values: Array, codes: Array) -> Iterator[tuple[Array, Array]]:
    """Groups of one size at a time: their codes, and their rows of `values` in a stack."""
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes[sizes > 0]):
        members = np.flatnonzero(sizes == size)
        step = max(200_000 // (values.shape[1] * max(size, values.shape[1])), 1)
        for first in range(0, members.size, step):
            chosen = members[first : first + step]
            yield chosen, values[order[starts[chosen, None] + np.arange(size)]]
