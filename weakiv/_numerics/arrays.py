"""Small array helpers: quadrature nodes, batches and factorisations."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from weakiv._typing import Array

_BATCH_CELLS = 2_000_000
_PANEL = 512


@lru_cache(maxsize=16)
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def panel_rule(edges: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights of a Gauss-Legendre rule on each panel between `edges`."""
    nodes, weights = gauss_legendre(count)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def in_batches(function: Callable[..., Array], *arrays: Array, cells: int) -> Array:
    """Apply `function` to slices of rows, where each row needs about `cells` floats of work."""
    size = max(_BATCH_CELLS // cells, 1)
    if len(arrays[0]) <= size:
        return function(*arrays)
    starts = range(0, len(arrays[0]), size)
    return np.concatenate([function(*(a[s : s + size] for a in arrays)) for s in starts])


def elementwise(function: Callable[..., float], *arrays: Array) -> Any:
    """Broadcast a function of scalars."""
    return scalar_or_array(np.vectorize(function, otypes=[float])(*arrays))


def scalar_or_array(values: Array) -> Any:
    return float(values) if values.ndim == 0 else values


def unit_rows(vectors: Array) -> Array:
    return vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def invert_upper(triangle: Array) -> Array:
    """Inverse of an upper triangular matrix; infinite where it is singular."""
    if not triangle.size:
        return triangle
    inverse, singular = lapack.dtrtri(triangle)
    return np.full_like(triangle, np.inf) if singular else inverse


def upper_factor(matrix: Array) -> Array:
    """R of a tall matrix's QR. LAPACK is called directly: numpy's wrapper costs more than it."""
    return _upper_part(lapack.dgeqrf(matrix)[0])


def _upper_part(packed: Array) -> Array:
    steps = np.arange(packed.shape[1])
    return packed[: steps.size] * (steps[:, None] <= steps)


def positive_qr(matrix: Array) -> tuple[Array, Array]:
    """QR factors of a tall matrix with a non-negative diagonal, which makes them unique."""
    packed, reflectors = lapack.dgeqrf(matrix)[:2]
    basis = lapack.dorgqr(packed, reflectors)[0]
    triangle = _upper_part(packed)
    signs = np.copysign(1.0, triangle.diagonal())
    return basis * signs, triangle * signs[:, None]


def square_root(matrices: Array) -> Array:
    """F with F'F equal to each positive semi-definite matrix."""
    values, vectors = np.linalg.eigh(matrices)
    return np.sqrt(np.maximum(values, 0.0))[..., None] * transpose(vectors)


def gram_of_rows(values: Array) -> Array:
    """The inner products of the rows of `values`."""
    return values @ values.T


def mirror_upper(matrix: Array) -> Array:
    """Copy the upper triangle onto the lower, in place and a panel at a time."""
    for start in range(0, len(matrix), _PANEL):
        stop = start + _PANEL
        corner = matrix[start:stop, start:stop]
        corner[:] = np.triu(corner) + np.triu(corner, 1).T
        matrix[stop:, start:stop] = matrix[start:stop, stop:].T
    return matrix


def sandwich_of_known(bread: Array, meat: Array) -> Array:
    """``bread @ meat @ bread.T``, where a NaN variance spoils only the rows that load on it."""
    unknown = np.isnan(meat.diagonal())
    if not unknown.any():
        return bread @ meat @ bread.T
    product = bread @ np.nan_to_num(meat) @ bread.T
    spoilt = bread[:, unknown].any(axis=1)
    product[spoilt] = product[:, spoilt] = np.nan
    return product


def matrix_power(matrices: Array, power: float, floor: float = 0.0) -> Array:
    """A power of each symmetric matrix. Eigenvalues up to `floor` count as zero, and stay so."""
    values, vectors = np.linalg.eigh(matrices)
    powers = np.where(values > floor, values, np.inf if power < 0 else 0.0) ** power
    return (vectors * powers[..., None, :]) @ transpose(vectors)


def solve_or_limit(matrices: Array, columns: Array) -> Array:
    """S^-1 @ columns, for a stack of covariances of which some may be exactly singular.

    Those get a ridge the size of rounding error. What is outside their range then solves to a huge
    value, and the rest as by a generalised inverse.
    """
    try:
        return np.linalg.solve(matrices, columns)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        values = np.maximum(values, 1e-16 * values[..., -1:] + 1e-100)
        return vectors @ (transpose(vectors) @ columns / values[..., None])


def wald_statistic(vectors: Array, covariances: Array) -> Array:
    """v' S^-1 v for each row."""
    return (vectors * solve_or_limit(covariances, vectors[..., None])[..., 0]).sum(axis=-1)


def wald_on_range(vectors: Array, covariances: Array) -> Array:
    """The same where S may be singular by design: infinite unless v vanishes wherever S does."""
    values, axes = np.linalg.eigh(covariances)
    squares = np.square(np.einsum("...k,...kj->...j", vectors, axes))
    noisy = values > 1e-11 * values[..., -1:]
    stats = (squares / np.where(noisy, values, np.inf)).sum(axis=-1)
    outside = (squares * ~noisy).sum(axis=-1) > 1e-12 * squares.sum(axis=-1)
    return np.where(outside, np.inf, stats)
