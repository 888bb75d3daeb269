"""Bell and McCaffrey's adjustment of the instruments, and the sums behind its degrees of freedom.

Q holds the orthonormal controls and instruments, q = Q @ instruments, and E the residuals. The
adjusted instruments of a group c are a_c = (I - Q_c Q_c')^(-1/2) q_c.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows, merge
from weakiv._numerics.arrays import gram_of_rows, matrix_power, transpose
from weakiv._typing import Array

# A group that leaves less than this of a direction unexplained is fitted exactly in it.
FITTED_EXACTLY = 1e-7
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
        mixes = inflate(hat, np.broadcast_to(instruments, (len(grams), *instruments.shape)))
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
        adjusted = inflate(basis @ transpose(basis), basis @ instruments)
        products = transpose(stack) @ adjusted
        scores = products[:, size:].reshape(len(stack), -1)
        return cls(gram=transpose(adjusted) @ adjusted, overlap=products[:, :size], scores=scores)


def inflate(hats: Array, columns: Array) -> Array:
    """(I - H)^(-1/2) @ columns. Where H is small its power series is quicker than its roots."""
    traces = np.einsum("gii->g", hats)
    low = (traces < _LOW_LEVERAGE) & (len(hats) > 100)
    inflated = np.empty(columns.shape)
    inflated[~low] = (
        matrix_power(np.eye(hats.shape[1]) - hats[~low], -0.5, FITTED_EXACTLY) @ columns[~low]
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
    return (room > FITTED_EXACTLY) / np.sqrt(np.maximum(room, FITTED_EXACTLY))


def pair_sum(left: Array, right: Array) -> float:
    """The sum over a stack of tr(L R) + tr(L) tr(R)."""
    traces = np.einsum("gii->g", left) @ np.einsum("gii->g", right)
    return float(np.einsum("gij,gji->", left, right) + traces)


def tensor_sum(products: Array, size: int) -> float:
    """`pair_sum` of U_c'U_d with itself over all pairs, from the sum of vec(U_c) vec(U_c)'."""
    tensor = products.reshape(-1, size, len(products) // size, size)
    return float(np.square(products).sum() + np.einsum("aibj,ajbi->", tensor, tensor))


Between = Literal["tensor", "pairs", "none"]


@dataclass(frozen=True)
class AdjustedTerms:
    """The sums over groups behind the adjusted covariance and its nu. Two sets of groups add.

    With U_c = Q_c'a_c and C_cc = a_c'a_c - U_c'U_c, which are k by k:

    Attributes
    ----------
    products
        rk by rk: the sum of the adjusted scores' outer products.
    bias
        The sum of C_cc. It is the identity if the covariance is unbiased.
    within, shared
        `pair_sum` of C_cc with itself, and of U_c'U_c with itself.
    tensor, kept
        For the terms between groups: the sum of vec(U_c) vec(U_c)', or else the U_c themselves.
    """

    products: Array
    bias: Array
    within: float
    shared: float
    tensor: Array | None = None
    kept: tuple[Array, ...] = ()

    def __add__(self, other: AdjustedTerms) -> AdjustedTerms:
        return AdjustedTerms(
            products=self.products + other.products,
            bias=self.bias + other.bias,
            within=self.within + other.within,
            shared=self.shared + other.shared,
            tensor=merge(self.tensor, other.tensor),
            kept=self.kept + other.kept,
        )


def group_terms(groups: AdjustedGroups, between: Between) -> AdjustedTerms:
    """The terms of a batch of groups. `between` says how those between groups will be found."""
    shared = transpose(groups.overlap) @ groups.overlap
    residual_grams = groups.gram - shared
    flat = groups.overlap.reshape(len(shared), -1)
    return AdjustedTerms(
        products=groups.scores.T @ groups.scores,
        bias=residual_grams.sum(axis=0),
        within=pair_sum(residual_grams, residual_grams),
        shared=pair_sum(shared, shared),
        tensor=flat.T @ flat if between == "tensor" else None,
        kept=(groups.overlap,) if between == "pairs" else (),
    )


def row_terms(
    rows: Rows, transform: RowTransform, instruments: Array, between: Between
) -> AdjustedTerms:
    """`group_terms` where each observation is a group. "pairs" keeps the rows of [Q a]."""
    size, k = instruments.shape

    def of_block(span: slice, values: Array) -> AdjustedTerms:
        length = values.shape[1]
        copies = rows.counts(span)
        copies = np.ones(length) if copies is None else copies
        basis = values[:size] / np.sqrt(copies)
        leverages = np.einsum("in,in->n", basis, basis)
        adjusted = instruments.T @ basis * row_inflation(leverages)
        squares = np.einsum("in,in->n", adjusted, adjusted)

        def gram_with(columns: Array) -> Array:
            return gram_of_rows((columns[:, None] * adjusted).reshape(-1, length))

        return AdjustedTerms(
            products=gram_with(values[size:]),
            bias=(adjusted * (copies * (1 - leverages))) @ adjusted.T,
            within=2 * np.square(squares * (1 - leverages)) @ copies,
            shared=2 * np.square(squares * leverages) @ copies,
            tensor=gram_with(values[:size]) if between == "tensor" else None,
            kept=(np.vstack([values[:size], adjusted]),) if between == "pairs" else (),
        )

    blocks = transform.blocks(rows, k * (size if between == "tensor" else 4))
    return reduce(merge, (of_block(*block) for block in blocks))
