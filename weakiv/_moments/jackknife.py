"""The sums behind UJIVE (Kolesar 2013) and the jackknife Anderson-Rubin test.

X holds the controls and absorbed effects, F = [X Z], M = I - P_F and P = M_X - M. The test's
weights are A = P - M_X diag(theta) M_X, where theta makes the diagonal zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._moments.factor import factor_rows
from weakiv._moments.projections import (
    Projection,
    as_dense,
    row_quadratics,
    row_spans,
    scale_rows,
    side_by_side,
    thinned,
)
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows
from weakiv._numerics.independent_columns import echelon
from weakiv._progress import progress
from weakiv._typing import Array, Matrix

# The limit on instruments plus twice the controls and levels: a square matrix of 1.8 GB.
MOST_COLUMNS = 15_000
_FITTED_EXACTLY = 1e-7
_SMALL_CELLS = 100_000


@dataclass(frozen=True)
class JackknifeSums:
    """All that the jackknife test and UJIVE need of the rows.

    Attributes
    ----------
    quadratic, quartic
        Ascending coefficients of the statistic's Q and V in t = (beta - centre) / unit.
    n_dropped
        The rows of leverage one, which the other counts leave out.
    """

    quadratic: Array
    quartic: Array
    centre: float
    unit: float
    estimate: float
    std_error: float
    nobs: int
    n_instruments: int
    n_controls: int
    n_dropped: int


def check_jackknife_size(n_instruments: int, n_controls: int) -> None:
    if n_instruments + 2 * n_controls > MOST_COLUMNS:
        raise NotAvailableError(
            f"The jackknife would need too much memory: {n_instruments:,} instruments plus twice "
            f"{n_controls:,} controls and absorbed levels exceed its limit of {MOST_COLUMNS:,}. "
            "Use coarser effects, fit parts of the sample apart, or use fuller()."
        )


def jackknife_sums(
    controls: Sequence[Matrix],
    instruments: Sequence[Matrix],
    outcomes: Array,
    weights: Array | None,
) -> JackknifeSums:
    """The first two hold raw columns, dense or sparse. `outcomes` is [x y]."""
    roots = np.ones(len(outcomes)) if weights is None else np.sqrt(weights)
    with progress("Jackknife") as report:
        x_columns, z_columns = _conditioned(controls, instruments, weights, roots)
        short = Projection.on(x_columns)
        report(0.1)
        long = short.extended(z_columns)
        report(0.4)
        kept = np.flatnonzero(long.leverages < 1 - _FITTED_EXACTLY)
        dropped = len(outcomes) - kept.size
        values = (outcomes * roots[:, None])[kept]
        if dropped:  # they are apart from the others in P_F, whose inverse therefore still serves
            long.columns = long.columns[kept]
            long.leverages = long.leverages[kept]
            short = Projection.on(long.columns[:, : len(short.inverse)])
        places = short.chosen if dropped else np.arange(len(short.inverse))
        k = len(long.inverse) - dropped - len(short.inverse)
        if k < 1 or not kept.size:
            raise NotAvailableError(
                "The jackknife does not exist: no instrument is left once the rows of leverage "
                "one are dropped. Merge the instruments that are non-zero in one row only."
            )
        net = short.residual(short.residual(values))
        estimate, std_error = _ujive(short, long, values)

        # Columns of one size, of which the second has no large multiple of the first.
        centre = float(net[:, 0] @ net[:, 1] / (net[:, 0] @ net[:, 0]))
        net[:, 1] -= centre * net[:, 0]
        lengths = np.linalg.norm(net, axis=0)
        net /= lengths
        noise = long.residual(net)
        theta = _diagonal_weights(short, long.leverages - short.leverages)
        report(0.6)
        quadratic = net.T @ (net - noise - theta[:, None] * net)
        x, y = net.T
        mx, my = noise.T / (1 - long.leverages)
        variances = np.array([y * my, -x * my - y * mx, x * mx])
        pairs = 2 * _squared_weight_sums(
            short, long, places, theta, variances, lambda s: report(0.6 + 0.4 * s)
        )
    return JackknifeSums(
        quadratic=np.array([quadratic[1, 1], -quadratic[0, 1] - quadratic[1, 0], quadratic[0, 0]]),
        quartic=np.array([np.trace(pairs[::-1], offset) for offset in range(-2, 3)]),
        centre=centre,
        unit=float(lengths[1] / lengths[0]),
        estimate=estimate,
        std_error=std_error,
        nobs=kept.size,
        n_instruments=k,
        n_controls=len(short.inverse),
        n_dropped=dropped,
    )


def _conditioned(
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
    return sparse.csr_array(joined[0]), sparse.csr_array(joined[1])


def _ujive(short: Projection, long: Projection, values: Array) -> tuple[float, float]:
    """G does not annihilate X from the left, so `values` holds x and y before partialling."""
    ratio = (long.leverages - short.leverages) / (1 - long.leverages)
    x, y = values.T
    noise = long.residual(x)
    instrument = short.residual(x) - noise - ratio * noise
    estimate = instrument @ y / (instrument @ x)
    error = y - estimate * x
    net = short.residual(error)
    reverse = net - long.residual(error + ratio * error)
    deviation = np.linalg.norm(instrument * net + reverse * noise)
    return float(estimate), float(deviation / abs(instrument @ x))


def _sandwiched(short: Projection, inverse: Matrix, theta: Array) -> Array:
    """J = K X' diag(theta) X K, where K is the inverse of X'X."""
    return as_dense(inverse @ (scale_rows(short.columns, theta).T @ short.columns) @ inverse)


def _diagonal_weights(short: Projection, target: Array) -> Array:
    """Solve (M_X o M_X) theta = diag(P). The system may be singular, but is consistent."""
    from scipy.sparse.linalg import LinearOperator, cg

    inverse = thinned(short.inverse)
    room = 1 - short.leverages
    shape = (target.size, target.size)

    def apply(theta: Array) -> Array:
        return (2 * room - 1) * theta + row_quadratics(
            short.columns, _sandwiched(short, inverse, theta)
        )

    jacobi = LinearOperator(shape, lambda residual: residual / room**2, dtype=float)
    theta, failed = cg(
        LinearOperator(shape, apply, dtype=float), target, rtol=1e-10, maxiter=2000, M=jacobi
    )
    if failed and np.abs(apply(theta) - target).max() > 1e-7 * target.max():
        raise ConvergenceError("The jackknife's weights did not converge. Use fewer controls.")
    return theta


def _squared_weight_sums(
    short: Projection,
    long: Projection,
    places: Array,
    theta: Array,
    series: Array,
    report: Callable[[float], None],
) -> Array:
    """The sum over i and j of A_ij^2 s_i t_j, for each pair of `series`. X is at `places` in F.

    With U = [F, theta X], A = U C U' - diag(theta) for a small matrix C.
    """
    wide = len(long.inverse)
    narrow = len(short.inverse)
    middle = np.zeros((wide + narrow, wide + narrow))
    middle[:wide, :wide] = long.inverse
    middle[np.ix_(places, places)] -= short.inverse + _sandwiched(
        short, thinned(short.inverse), theta
    )
    middle[places, wide:] = short.inverse
    middle[wide:, places] = short.inverse

    grams: list[Any] = []
    each = wide if isinstance(long.columns, np.ndarray) else 4 * long.columns.nnz // theta.size
    for span in row_spans(theta.size, each):
        columns = side_by_side([long.columns[span], scale_rows(short.columns[span], theta[span])])
        parts = [scale_rows(columns, weights[span]).T @ columns for weights in series]
        grams = [total + part for total, part in zip(grams, parts, strict=True)] if grams else parts
    grams = [gram if isinstance(gram, np.ndarray) else gram.tocsr() for gram in grams]
    total = -(series * theta**2) @ series.T
    for span in row_spans(len(middle), len(middle)):
        left = np.array([(gram[span] @ middle).ravel() for gram in grams])
        total += left @ np.array([(gram @ middle[:, span]).T.ravel() for gram in grams]).T
        report(min(span.stop / len(middle), 1.0))
    return total
