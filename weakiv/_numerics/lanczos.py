"""Inverse square roots of many independent blocks at once, by Lanczos' method."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from weakiv._numerics.arrays import in_batches, matrix_power
from weakiv._typing import Array

_MOST_STEPS = 80
_TOLERANCE = 1e-10


def blockwise_inverse_root(
    apply: Callable[[Array], Array], vector: Array, codes: Array, floor: float
) -> Array:
    """A^(-1/2) @ vector, where `apply` multiplies by A and `codes` gives each entry's block.

    A is symmetric with eigenvalues in [0, 1]. Those up to `floor` count as zero, and stay so.
    """

    def dot(left: Array, right: Array) -> Array:
        return np.bincount(codes, left * right)

    def divided(values: Array, lengths: Array) -> Array:
        return values / np.where(lengths > 0, lengths, np.inf)[codes]

    norms = np.sqrt(dot(vector, vector))
    basis = [divided(vector, norms)]
    diagonal = []
    beside = [np.zeros(norms.size)]
    # Conjugate gradients would leave this residual, which bounds the error of the root.
    residual = np.ones(norms.size)
    pivot = np.ones(norms.size)
    while True:
        step = apply(basis[-1])
        if len(basis) > 1:
            step -= beside[-1][codes] * basis[-2]
        diagonal.append(dot(step, basis[-1]))
        step -= diagonal[-1][codes] * basis[-1]
        length = np.sqrt(dot(step, step))
        pivot = np.maximum(np.abs(diagonal[-1] - beside[-1] ** 2 / pivot), floor)
        residual = np.minimum(residual * length / pivot, 1e10)
        length[(residual < _TOLERANCE) | (length < _TOLERANCE)] = 0.0
        if not length.any() or len(basis) == _MOST_STEPS:
            break
        beside.append(length)
        basis.append(divided(step, length))
    mixes = in_batches(
        partial(_first_column, floor=floor),
        np.transpose(diagonal),
        np.transpose(beside),
        cells=len(basis) ** 2,
    )
    return norms[codes] * sum(mix[codes] * axis for mix, axis in zip(mixes.T, basis, strict=True))


def _first_column(diagonal: Array, beside: Array, floor: float) -> Array:
    """That of the inverse root of each tridiagonal matrix."""
    steps = np.arange(diagonal.shape[1])
    matrices = np.zeros((*diagonal.shape, steps.size))
    matrices[:, steps, steps] = diagonal
    matrices[:, steps[1:], steps[:-1]] = beside[:, 1:]  # eigh reads the lower triangle
    return matrix_power(matrices, -0.5, floor)[:, :, 0]
