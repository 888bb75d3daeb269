"""The jackknife that leaves out one cluster at a time. Theta has a block for each cluster.

A cluster's rows are first replaced by a basis of what F spans in them. No formula changes, a shift
with one judge and two covariates becomes three rows, and the blocks M_cc become diagonal.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from weakiv._cutoffs import LATE_TSLS_INSTRUMENTS
from weakiv._errors import NotAvailableError
from weakiv._moments.jackknife.average_effect import (
    Leverages,
    net_of_controls,
    rare_events,
)
from weakiv._moments.jackknife.blocks import BlockDiagonal, cluster_blocks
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
from weakiv._moments.jackknife.ujive_weights import weights_by_cluster
from weakiv._moments.leverage import FITTED_EXACTLY
from weakiv._moments.projections import Projection, as_dense, scale_rows, side_by_side, thinned
from weakiv._moments.rows import indicators
from weakiv._numerics.arrays import matrix_power, transpose
from weakiv._progress import progress
from weakiv._typing import Array, Matrix

# The limit on the entries of Theta.
MOST_ENTRIES = 3e7
_MOST_WORK = 1e10
# A column that keeps less than this share of its length is rounding error.
_VANISHED = 1e-6


@dataclass(frozen=True)
class CompressedRows:
    """The new rows of F and of the outcomes, and the cluster of each.

    `n_dropped` counts the old rows in clusters that F fits exactly.
    """

    columns: sparse.csr_array
    outcomes: Array
    clusters: Array
    n_dropped: int


def sums_by_cluster(
    controls: Sequence[Matrix],
    instruments: Sequence[Matrix],
    outcomes: Array,
    weights: Array | None,
    clusters: Array,
    with_test: bool,
) -> JackknifeSums:
    """The first two hold raw columns, dense or sparse. `outcomes` is [x y], `clusters` codes."""
    roots = np.ones(len(outcomes)) if weights is None else np.sqrt(weights)
    with progress("Jackknife") as report:
        x_columns, z_columns = conditioned(controls, instruments, weights, roots)
        _check_work([x_columns, z_columns], clusters)
        short = Projection.on(x_columns)
        long = short.extended(z_columns)
        report(0.2)
        kept = long.leverages < 1 - FITTED_EXACTLY
        values = net_of_controls(short, outcomes * roots[:, None])
        events = rare_events(short, long, values[:, 1], kept)
        rows = _compressed(long, np.column_stack([values, roots]), clusters)
        report(0.4)
        short, long = _projections(rows, long, len(short.inverse))
        report(0.6)
        blocks = ClusterAlgebra(short, long, rows.clusters, roots=rows.outcomes[:, 2])
        net = net_of_controls(short, rows.outcomes[:, :2])
        is_many = long.rank - short.rank > LATE_TSLS_INSTRUMENTS
        ujive = None
        if with_test or is_many:
            ujive_weights = weights_by_cluster(short, long, rows.clusters)
            ujive = blocks.leverages.average_effect(net, ujive_weights)
        late = ujive if ujive and is_many else blocks.leverages.average_effect(net, None)
        polynomials = blocks.polynomials(net, report) if with_test else None
    return JackknifeSums(
        ujive=ujive,
        late=late,
        polynomials=polynomials,
        events=events,
        effective_count=blocks.leverages.effective_count,
        nobs=len(outcomes) - rows.n_dropped,
        n_instruments=long.rank - short.rank,
        n_controls=short.rank,
        n_dropped=rows.n_dropped,
        n_clusters=np.unique(rows.clusters).size,
    )


def _compressed(long: Projection, outcomes: Array, clusters: Array) -> CompressedRows:
    """Directions that one cluster fits exactly are left out, which makes them controls."""
    matrix = sparse.csr_array(long.columns)
    lengths = _column_lengths(matrix)
    pieces = []
    new_outcomes = []
    new_clusters = []
    n_dropped = 0
    for batch in cluster_blocks(matrix, clusters):
        count, height, width = batch.values.shape
        columns = np.tile(np.arange(width), (count, 1)) if batch.columns is None else batch.columns
        basis, singular, _ = np.linalg.svd(batch.values / lengths[columns][:, None], False)
        is_null = singular <= 1e-10 * singular[:, :1]
        spanned = transpose(basis) @ batch.values * ~is_null[:, :, None]
        hats = replace(batch, values=spanned).quadratics(long.inverse)
        # A leverage of 2 marks the directions that F does not have.
        leverages, rotation = np.linalg.eigh(hats + 2 * is_null[:, :, None] * np.eye(hats.shape[1]))
        is_exact = np.abs(leverages - 1) <= FITTED_EXACTLY
        n_dropped += height * int((is_exact.sum(axis=1) == height).sum())
        kept = leverages < 1 - FITTED_EXACTLY
        owners = np.nonzero(kept)[0]
        rotated = (transpose(rotation) @ spanned)[kept]
        pieces.append(indicators(columns[owners], matrix.shape[1], rotated))
        new_outcomes.append((transpose(basis @ rotation) @ outcomes[batch.rows])[kept])
        new_clusters.append(clusters[batch.rows[owners, 0]])
    stacked = sparse.csr_array(sparse.vstack(pieces, format="csr"))
    stacked.sum_duplicates()
    stacked.eliminate_zeros()
    return CompressedRows(
        columns=stacked,
        outcomes=np.concatenate(new_outcomes),
        clusters=np.concatenate(new_clusters),
        n_dropped=n_dropped,
    )


def _column_lengths(matrix: sparse.csr_array) -> Array:
    return np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))


def _projections(
    rows: CompressedRows, before: Projection, n_controls: int
) -> tuple[Projection, Projection]:
    """On X and on F in the new rows. The first `n_controls` columns of F are X."""
    survives = _column_lengths(rows.columns) > _VANISHED * _column_lengths(
        sparse.csr_array(before.columns)
    )
    is_control = np.arange(survives.size) < n_controls
    controls, instruments = (
        rows.columns[:, np.flatnonzero(survives & role)] for role in (is_control, ~is_control)
    )
    short = Projection.on(controls)
    long = short.extended(instruments)
    if long.rank == short.rank:
        raise NotAvailableError(
            "The jackknife does not exist: each instrument lies within one cluster, so leaving "
            "that out leaves nothing to learn from. Cluster where cases are assigned, as by shift, "
            "and not by judge."
        )
    return short, long


class ClusterAlgebra:
    """The jackknife's formulas on compressed rows, where each M_cc is diagonal."""

    def __init__(self, short: Projection, long: Projection, clusters: Array, roots: Array) -> None:
        _check_entries(clusters)
        self.short = short
        self.long = long
        self.by_cluster = indicators(clusters, clusters.max() + 1).T.tocsr()
        self.batches = list(cluster_blocks(sparse.csr_array(short.columns), clusters))
        self.layout = BlockDiagonal(self.batches)
        self.inverse = thinned(short.inverse)
        self.hats = [batch.quadratics(short.inverse) for batch in self.batches]
        # The blocks P_cc = I - M_cc - H_c, where H_c is that of the projection on X.
        self.own = self.layout.diagonal(long.leverages) - self.layout.entries(self.hats)
        self.leverages = Leverages(
            short=short,
            long=long,
            control_scale=self.layout.matrix(self.layout.entries(self._controls_power(-0.5))),
            by_cluster=self.by_cluster,
            roots=roots,
        )

    def _controls_power(self, power: float) -> list[Array]:
        """A power of each block of M_X."""
        return [matrix_power(np.eye(hat.shape[1]) - hat, power) for hat in self.hats]

    def polynomials(self, net: Array, report: Callable[[float], None]) -> JackknifePolynomials:
        """Those of the jackknife test, from [x y] net of the controls."""
        net, centre, unit = standardised(net)
        theta = self.weights()
        report(0.7)
        quadratic = net.T @ (net - self.long.residual(net) - theta @ net)
        pairs = self.variance_terms(net, theta, lambda share: report(0.7 + 0.3 * share))
        return JackknifePolynomials(
            quadratic=quadratic_coefficients(quadratic),
            quartic=quartic_coefficients(pairs),
            centre=centre,
            unit=unit,
        )

    def weights(self) -> sparse.csr_array:
        """Theta: Theta_c - H_c Theta_c - Theta_c H_c + X_c J X_c' = P_cc for each cluster."""
        layout = self.layout
        inverses = self._controls_power(-1)

        def apply(entries: Array) -> Array:
            sandwiched = self._sandwiched(layout.matrix(entries))
            parts = zip(layout.stacks(entries), self.hats, self.batches, strict=True)
            return layout.entries(
                theta - hat @ theta - theta @ hat + batch.quadratics(sandwiched)
                for theta, hat, batch in parts
            )

        def precondition(entries: Array) -> Array:
            parts = zip(layout.stacks(entries), inverses, strict=True)
            return layout.entries(inverse @ block @ inverse for block, inverse in parts)

        return layout.matrix(solve_weights(apply, precondition, self.own))

    def _sandwiched(self, theta: sparse.csr_array) -> Array:
        controls = self.short.columns
        return sandwiched_weights(controls, self.inverse, sparse.csr_array(theta @ controls))

    def variance_terms(
        self, net: Array, theta: sparse.csr_array, report: Callable[[float], None]
    ) -> Array:
        """V = 2 sum over c != d of (r_c' A_cd r_d)^2, by the powers of t in each of its factors.

        r_c is the cluster's y - t x, times the inverse root of its block of M_X.
        """
        x, y = (self.leverages.control_scale @ net).T
        columns = side_by_side([self.long.columns, sparse.csr_array(theta @ self.short.columns)])
        of_x, of_y = (self.by_cluster @ scale_rows(columns, one) for one in (x, y))
        if of_x.size > 0.05 * math.prod(of_x.shape):
            of_x, of_y = as_dense(of_x), as_dense(of_y)
        cross = of_x.T @ of_y
        grams = [of_y.T @ of_y, -(cross + cross.T), of_x.T @ of_x]
        by_row = [y * (theta @ y), -2 * x * (theta @ y), x * (theta @ x)]
        own = self.by_cluster @ np.column_stack(by_row)
        places = np.arange(len(self.short.inverse))
        all_pairs = trace_products(
            self.short, self.long, places, self._sandwiched(theta), grams, report
        )
        return 2 * (all_pairs - own.T @ own)


def _check_work(parts: Sequence[Matrix], clusters: Array) -> None:
    """A cluster costs the cube of its rank: at most its rows, or the columns that occur in it."""
    heights = np.bincount(clusters)
    members = indicators(clusters, heights.size).T
    widths = sum(
        part.shape[1]
        if isinstance(part, np.ndarray)
        else np.diff((members @ abs(part)).tocsr().indptr)
        for part in parts
    )
    ranks = np.minimum(heights, widths).astype(float)
    if (ranks**3).sum() > _MOST_WORK:
        raise NotAvailableError(
            f"The jackknife would take too long: one cluster holds {ranks.max():,.0f} controls, "
            "levels and instruments. Cluster where cases are assigned, or use coarser effects."
        )


def _check_entries(clusters: Array) -> None:
    entries = np.square(np.bincount(clusters), dtype=float).sum()
    if entries > MOST_ENTRIES:
        raise NotAvailableError(
            f"The jackknife would need too much memory: the clusters hold so many controls, levels "
            f"and instruments that its weights have {entries:,.0f} entries, and the limit is "
            f"{MOST_ENTRIES:,.0f}. Cluster where cases are assigned, or use coarser effects."
        )
