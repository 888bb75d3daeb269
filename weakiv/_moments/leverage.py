"""Bell and McCaffrey's adjustment of the instruments, and the sums behind its degrees of freedom.

Q holds the orthonormal controls and instruments, q = Q @ instruments, and E the residuals. The
adjusted instruments of a group c are a_c = (I - Q_c Q_c')^(-1/2) q_c.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows
from weakiv._numerics.arrays import gram_of_rows, matrix_power, transpose
from weakiv._typing import Array

# A group that leaves less than this of a direction unexplained is fitted exactly in it.
_SINGULAR = 1e-7
_LOW_LEVERAGE = 0.02


@dataclass(frozen=True)
class AdjustedGroups:
    """For each group: a'a, Q'a, and the scores E'a in one row."""

    gram: Array
    overlap: Array
    scores: Array

    @classmethod
    def of_grams(cls, grams: Array, instruments: Array) -> AdjustedGroups:
        """From each group's Gram matrix of [Q E]."""
        size = len(instruments)
        hat = grams[:, :size, :size]
        mixes = _inflate(hat, np.broadcast_to(instruments, (len(grams), *instruments.shape)))
        overlap = hat @ mixes
        scores = grams[:, size:, :size] @ mixes
        return cls(
            gram=transpose(mixes) @ overlap, overlap=overlap, scores=scores.reshape(len(grams), -1)
        )

    @classmethod
    def of_stack(cls, stack: Array, instruments: Array) -> AdjustedGroups:
        """From the rows of [Q E] of equal groups, through whichever square matrix is smaller."""
        size = len(instruments)
        if stack.shape[1] > size:
            return cls.of_grams(transpose(stack) @ stack, instruments)
        basis = stack[:, :, :size]
        adjusted = _inflate(basis @ transpose(basis), basis @ instruments)
        products = transpose(stack) @ adjusted
        scores = products[:, size:].reshape(len(stack), -1)
        return cls(gram=transpose(adjusted) @ adjusted, overlap=products[:, :size], scores=scores)


def _inflate(hats: Array, columns: Array) -> Array:
    """(I - H)^(-1/2) @ columns. Where H is small its power series is quicker than its roots."""
    traces = np.einsum("gii->g", hats)
    low = (traces < _LOW_LEVERAGE) & (len(hats) > 100)
    inflated = np.empty(columns.shape)
    inflated[~low] = (
        matrix_power(np.eye(hats.shape[1]) - hats[~low], -0.5, _SINGULAR) @ columns[~low]
    )
    if low.any():
        hats = hats[low]
        term = columns[low]
        total = term.copy()
        for j in range(1, int(-30 / np.log(traces[low].max() + 1e-30)) + 1):
            term = hats @ term * (1 - 0.5 / j)
            total += term
        inflated[low] = total
    return inflated


def row_inflation(leverages: Array) -> Array:
    """1 / sqrt(1 - h) for single rows, and zero for those that are fitted exactly."""
    room = 1 - leverages
    return (room > _SINGULAR) / np.sqrt(np.maximum(room, _SINGULAR))


def pair_sum(left: Array, right: Array) -> float:
    """The sum over a stack of tr(L R) + tr(L) tr(R)."""
    traces = np.einsum("gii->g", left) @ np.einsum("gii->g", right)
    return float(np.einsum("gij,gji->", left, right) + traces)


def tensor_sum(products: Array, size: int) -> float:
    """`pair_sum` of U_c'U_d with itself over all pairs, from the sum of vec(U_c) vec(U_c)'."""
    tensor = products.reshape(-1, size, len(products) // size, size)
    return float(np.square(products).sum() + np.einsum("aibj,ajbi->", tensor, tensor))


def group_terms(groups: AdjustedGroups, mode: str) -> tuple[object, ...]:
    """The pieces of the covariance, of its bias, and of the degrees of freedom.

    The last serves the terms between different groups: their summed outer products for the
    mode "tensor", the groups' overlaps for "pairs", and nothing for "diagonal".
    """
    shared = transpose(groups.overlap) @ groups.overlap
    residual_grams = groups.gram - shared
    flat = groups.overlap.reshape(len(shared), -1)
    between = flat.T @ flat if mode == "tensor" else [groups.overlap] if mode == "pairs" else None
    within = np.array([pair_sum(residual_grams, residual_grams), pair_sum(shared, shared)])
    return groups.scores.T @ groups.scores, residual_grams.sum(axis=0), within, between


def row_terms(
    rows: Rows, transform: RowTransform, instruments: Array, mode: str
) -> tuple[object, ...]:
    """`group_terms` where each observation is a group. "pairs" keeps the rows of [Q a]."""
    size, count = instruments.shape
    products = 0.0
    bias = 0.0
    within = np.zeros(2)
    tensor = 0.0
    kept = []
    for span, values in transform.blocks(rows, count * (size if mode == "tensor" else 4)):
        copies = rows.counts(span)
        copies = np.ones(values.shape[1]) if copies is None else copies
        basis = values[:size] / np.sqrt(copies)
        roots = np.sqrt(copies)
        leverages = np.einsum("in,in->n", basis, basis)
        adjusted = instruments.T @ basis * row_inflation(leverages)
        lengths = np.einsum("in,in->n", adjusted, adjusted)
        products = products + gram_of_rows((values[size:, None] * adjusted).reshape(-1, roots.size))  # type: ignore[assignment]
        bias = bias + (adjusted * (copies * (1 - leverages))) @ adjusted.T
        within += 2 * np.square([lengths * (1 - leverages), lengths * leverages]) @ copies
        if mode == "tensor":
            tensor = tensor + gram_of_rows((values[:size, None] * adjusted).reshape(-1, roots.size))  # type: ignore[assignment]
        elif mode == "pairs":
            kept.append(np.vstack([values[:size], adjusted]))
    return products, bias, within, {"tensor": tensor, "pairs": kept}.get(mode)
