"""What the jackknife keeps of the rows, and the steps that both of its forms share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._moments.factor import factor_rows
from weakiv._moments.jackknife.average_effect import AverageEffect
from weakiv._moments.projections import (
    Projection,
    as_dense,
    scale_rows,
    side_by_side,
    thinned,
)
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows, indicators
from weakiv._numerics.independent_columns import echelon
from weakiv._typing import Array, Matrix

# The limit on instruments plus twice the controls and levels: a square matrix of 1.8 GB.
MOST_COLUMNS = 15_000
BOTH_METHODS = 'The jackknife, like method="late",'
_SMALL_CELLS = 100_000
_PANEL = 64
# What dummies leave of a dense column of length one, if they span it.
_SPANNED = 3e-5


@dataclass(frozen=True)
class JackknifePolynomials:
    """Ascending coefficients of the jackknife test's Q and V in t = (beta - centre) / unit."""

    quadratic: Array
    quartic: Array
    centre: float
    unit: float


@dataclass(frozen=True)
class JackknifeSums:
    """All that UJIVE, the set for the average effect and the jackknife test need of the rows.

    Attributes
    ----------
    ujive, polynomials
        None if they were not needed. They take most of the time.
    events
        See `Skewness.events`.
    n_dropped
        The rows of leverage one, which the other counts leave out.
    n_clusters
        The clusters that are left out in turn; zero if single rows are.
    """

    ujive: AverageEffect | None
    late: AverageEffect
    polynomials: JackknifePolynomials | None
    events: float
    effective_count: float
    nobs: int
    n_instruments: int
    n_controls: int
    n_dropped: int
    n_clusters: int = 0


def check_jackknife_size(n_instruments: int, n_controls: int) -> None:
    if n_instruments + 2 * n_controls > MOST_COLUMNS:
        raise NotAvailableError(
            f"{BOTH_METHODS} would need too much memory: {n_instruments:,} instruments plus "
            f"twice {n_controls:,} controls and absorbed levels exceed its limit of "
            f"{MOST_COLUMNS:,}. Use coarser effects, fit parts of the sample apart, or use "
            "fuller()."
        )


def conditioned(
    controls: Sequence[Matrix], instruments: Sequence[Matrix], weights: Array | None, roots: Array
) -> tuple[Matrix, Matrix]:
    """Weighted X and Z, with their dense columns made orthonormal from left to right."""
    dense = [[p for p in parts if isinstance(p, np.ndarray)] for parts in (controls, instruments)]
    thin = [
        [scale_rows(p, roots) for p in parts if not isinstance(p, np.ndarray)]
        for parts in (controls, instruments)
    ]
    rows = Rows((np.empty((roots.size, 0)), *dense[0], *dense[1]), weights)
    basis = np.empty((roots.size, 0))
    split = 0
    if rows.width:
        factor = factor_rows(rows, RowTransform()).matrix[:, 1:]
        columns = echelon(
            factor,
            1e-10 * np.linalg.norm(factor[1:], axis=0) + 1e-14 * np.linalg.norm(factor, axis=0),
        )
        basis = RowTransform(columns.weights(np.eye(len(columns.coordinates))).T).whole(rows).T
        split = int(columns.independent[: sum(part.shape[1] for part in dense[0])].sum())
    joined = [
        side_by_side([dense_part, *rest])
        for dense_part, rest in zip(np.hsplit(basis, [split]), thin, strict=True)
    ]
    width = sum(part.shape[1] for part in joined)
    if not any(thin) or width * roots.size < _SMALL_CELLS or basis.shape[1] > width / 4:
        return as_dense(joined[0]), as_dense(joined[1])
    # With few dummies X'X is small, and it is not worth a pass over the rows to keep it sparse.
    if split and (joined[0].shape[1] - split) ** 2 > roots.size:
        joined[0] = _beside_dummies(basis[:, :split], side_by_side([*thin[0]]))
    return sparse.csr_array(joined[0]), sparse.csr_array(joined[1])


def _beside_dummies(orthonormal: Array, dummies: Matrix) -> Matrix:
    """The dummies, and a basis of what else the dense controls span. X'X is then mostly zero."""
    on_dummies = Projection.on(dummies)
    left, lengths, _ = np.linalg.svd(on_dummies.residual(orthonormal), full_matrices=False)
    return side_by_side([on_dummies.residual(left[:, lengths > _SPANNED]), on_dummies.columns])


def standardised(net: Array) -> tuple[Array, float, float]:
    """Two columns of unit length that span [x y], and the `centre` and `unit` of their coefficient.

    The second has no large multiple of the first, so polynomials in them keep their digits.
    """
    centre = float(net[:, 0] @ net[:, 1] / (net[:, 0] @ net[:, 0]))
    columns = np.column_stack([net[:, 0], net[:, 1] - centre * net[:, 0]])
    lengths = np.linalg.norm(columns, axis=0)
    return columns / lengths, centre, float(lengths[1] / lengths[0])


def quadratic_coefficients(products: Array) -> Array:
    """Ascending in t, of (y - t x)'A(y - t x), from the 2 by 2 matrix [x y]'A[x y]."""
    return np.array([products[1, 1], -products[0, 1] - products[1, 0], products[0, 0]])


def quartic_coefficients(pairs: Array) -> Array:
    """Ascending in t, of the sum over i and j of pairs[i, j] t^(i + j)."""
    return np.array([np.trace(pairs[::-1], offset) for offset in range(-2, 3)])


def sandwiched_weights(controls: Matrix, inverse: Matrix, weighted: Matrix) -> Array:
    """J = K X' Theta X K, from X, the inverse K of X'X, and Theta X."""
    return as_dense(inverse @ (weighted.T @ controls) @ inverse)


def trace_products(
    short: Projection,
    long: Projection,
    places: Array,
    sandwiched: Array,
    grams: Sequence[Any],
    report: Callable[[float], None],
) -> Array:
    """tr(C G_i C G_j) for each pair of `grams`, where A = U C U' - Theta and U = [F, Theta X].

    X is at `places` in F. `sandwiched` is J = K X' Theta X K, and K the inverse of X'X.
    """
    grams = [gram if isinstance(gram, np.ndarray) else gram.tocsr() for gram in grams]
    wide = len(long.inverse)
    size = wide + len(short.inverse)
    inverse = thinned(short.inverse)
    corner = thinned(-(short.inverse + sandwiched))
    if not all(sparse.issparse(part) for part in (inverse, corner, *grams)):
        middle = np.zeros((size, size))
        middle[:wide, :wide] = long.inverse
        middle[np.ix_(places, places)] += as_dense(corner)
        middle[places, wide:] = short.inverse
        middle[wide:, places] = short.inverse
        return _dense_traces(middle, grams, report)

    # Under one absorbed effect, C is the inverse of F'F plus a sparse matrix.
    at_places = indicators(places, size)
    edge = at_places.T @ inverse @ indicators(np.arange(wide, size), size)
    rest = at_places.T @ corner @ at_places + edge + edge.T
    halves = [gram @ rest for gram in grams]
    total = _dense_traces(long.inverse, [gram[:wide, :wide] for gram in grams], report)
    for i, j in product(range(len(grams)), repeat=2):
        mixed = (halves[i][:wide] @ grams[j][:, :wide]).tocoo()
        total[i, j] += 2 * mixed.data @ long.inverse[mixed.row, mixed.col]
        total[i, j] += halves[i].multiply(halves[j].T).sum()
    return total


def _dense_traces(middle: Array, grams: Sequence[Any], report: Callable[[float], None]) -> Array:
    """tr(C G_i C G_j), from the blocks of C G on and below the diagonal and their mirror images."""
    size = len(middle)
    total = np.zeros((len(grams), len(grams)))
    for start in range(0, size, _PANEL):
        stop = min(start + _PANEL, size)
        panel = np.ascontiguousarray(middle[:, start:stop])
        below = np.array([gram[start:] @ panel for gram in grams])
        beside = np.array([(gram[start:stop] @ middle).T[start:] for gram in grams])
        below[:, : stop - start] /= 2
        total += below.reshape(len(grams), -1) @ beside.reshape(len(grams), -1).T
        report(stop / size)
    return total + total.T


def solve_weights(
    apply: Callable[[Array], Array], precondition: Callable[[Array], Array], target: Array
) -> Array:
    """Theta's entries, by conjugate gradients. The system may be singular, but is consistent."""
    from scipy.sparse.linalg import LinearOperator, cg

    shape = (target.size, target.size)
    system, preconditioner = (
        LinearOperator(shape, one, dtype=float) for one in (apply, precondition)
    )
    theta, failed = cg(system, target, rtol=1e-10, maxiter=2000, M=preconditioner)
    if failed and np.abs(apply(theta) - target).max() > 1e-7 * target.max():
        raise ConvergenceError("The jackknife's weights did not converge. Use fewer controls.")
    return theta
