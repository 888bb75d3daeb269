"""The jackknife that leaves out one row at a time. Theta is diagonal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from weakiv._cutoffs import LATE_TSLS_INSTRUMENTS
from weakiv._errors import NotAvailableError
from weakiv._moments.jackknife.average_effect import (
    Leverages,
    net_of_controls,
    rare_events,
)
from weakiv._moments.jackknife.sums import (
    JackknifePolynomials,
    JackknifeSums,
    conditioned,
    quadratic_coefficients,
    quartic_coefficients,
    sandwiched_weights,
    solve_weights,
    standardised,
    trace_products,
)
from weakiv._moments.jackknife.ujive_weights import weights_by_row
from weakiv._moments.leverage import FITTED_EXACTLY
from weakiv._moments.projections import (
    Projection,
    row_bilinears,
    row_spans,
    scale_rows,
    side_by_side,
    thinned,
)
from weakiv._moments.rows import diagonal_matrix
from weakiv._progress import progress
from weakiv._typing import Array, Matrix


def sums_by_row(
    controls: Sequence[Matrix],
    instruments: Sequence[Matrix],
    outcomes: Array,
    weights: Array | None,
    with_test: bool,
) -> JackknifeSums:
    """The first two hold raw columns, dense or sparse. `outcomes` is [x y]."""
    roots = np.ones(len(outcomes)) if weights is None else np.sqrt(weights)
    with progress("Jackknife") as report:
        x_columns, z_columns = conditioned(controls, instruments, weights, roots)
        short = Projection.on(x_columns)
        report(0.1)
        long = short.extended(z_columns)
        report(0.4)
        kept = np.flatnonzero(long.leverages < 1 - FITTED_EXACTLY)
        dropped = len(outcomes) - kept.size
        _check_left(kept.size)
        values = net_of_controls(short, outcomes * roots[:, None])
        events = rare_events(short, long, values[:, 1], kept)
        values = values[kept]
        if dropped:  # they are apart from the others in P_F, whose inverse therefore still serves
            long.columns = long.columns[kept]
            long.leverages = long.leverages[kept]
            short = Projection.on(long.columns[:, : len(short.inverse)])
        places = short.chosen if dropped else np.arange(len(short.inverse))
        k = long.rank - dropped - short.rank
        _check_left(k)
        values = net_of_controls(short, values)
        leverages = Leverages(
            short=short,
            long=long,
            control_scale=diagonal_matrix((1 - short.leverages) ** -0.5),
            by_cluster=diagonal_matrix(np.ones(kept.size)),
            roots=roots[kept],
        )
        ujive = None
        if with_test or k > LATE_TSLS_INSTRUMENTS:
            ujive = leverages.average_effect(values, weights_by_row(short, long))
        late = (
            ujive if ujive and k > LATE_TSLS_INSTRUMENTS else leverages.average_effect(values, None)
        )
        polynomials = _polynomials(short, long, places, values, report) if with_test else None
    return JackknifeSums(
        ujive=ujive,
        late=late,
        polynomials=polynomials,
        events=events,
        effective_count=leverages.effective_count,
        nobs=kept.size,
        n_instruments=k,
        n_controls=short.rank,
        n_dropped=dropped,
    )


def _check_left(count: int) -> None:
    if count < 1:
        raise NotAvailableError(
            "The jackknife does not exist: no instrument is left once the observations of leverage "
            "one are dropped. Merge the instruments that are non-zero in one observation only."
        )


def _polynomials(
    short: Projection,
    long: Projection,
    places: Array,
    values: Array,
    report: Callable[[float], None],
) -> JackknifePolynomials:
    net, centre, unit = standardised(values)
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
    return JackknifePolynomials(
        quadratic=quadratic_coefficients(quadratic),
        quartic=quartic_coefficients(pairs),
        centre=centre,
        unit=unit,
    )


def _diagonal_weights(short: Projection, target: Array) -> Array:
    """Solve (M_X o M_X) theta = diag(P)."""
    inverse = thinned(short.inverse)
    room = 1 - short.leverages

    def apply(theta: Array) -> Array:
        sandwiched = sandwiched_weights(short.columns, inverse, scale_rows(short.columns, theta))
        return (2 * room - 1) * theta + row_bilinears(short.columns, sandwiched, short.columns)

    return solve_weights(apply, lambda residual: residual / room**2, target)


def _squared_weight_sums(
    short: Projection,
    long: Projection,
    places: Array,
    theta: Array,
    series: Array,
    report: Callable[[float], None],
) -> Array:
    """The sum over i and j of A_ij^2 s_i t_j, for each pair of `series`. X is at `places` in F."""
    grams: list[Any] = []
    is_dense = isinstance(long.columns, np.ndarray)
    each = len(long.inverse) if is_dense else 4 * long.columns.size // theta.size
    for span in row_spans(theta.size, each):
        columns = side_by_side([long.columns[span], scale_rows(short.columns[span], theta[span])])
        parts = [scale_rows(columns, weights[span]).T @ columns for weights in series]
        grams = [total + part for total, part in zip(grams, parts, strict=True)] if grams else parts
    weighted = scale_rows(short.columns, theta)
    sandwiched = sandwiched_weights(short.columns, thinned(short.inverse), weighted)
    diagonal = (series * theta**2) @ series.T
    return trace_products(short, long, places, sandwiched, grams, report) - diagonal
