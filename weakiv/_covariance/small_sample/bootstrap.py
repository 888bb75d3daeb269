"""Draws of the restricted wild bootstrap, from sums by cluster."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from weakiv._caveats.record import warn
from weakiv._covariance.small_sample.correction import Resampled
from weakiv._errors import NotAvailableError
from weakiv._limits import memory_budget
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Levels, Rows, indicators
from weakiv._moments.scores import Scores, group_sums
from weakiv._numerics.arrays import transpose
from weakiv._progress import progress
from weakiv._typing import Array

_CHUNK_CELLS = 500_000
_MOST_WORK = 2e10
_FEWEST_DRAWS = 99


def resample(
    data: Reduction, targets: Targets, n_draws: int, seed: int, live: Array | None, crossed: bool
) -> Resampled:
    """Flip the signs of each cluster's residuals under the null, and partial everything out again.

    `live` marks the clusters that count; without it each row is one. `crossed` says that some
    absorbed effect is not nested in them.
    """
    reduced_form = data.reduced_form
    size = reduced_form.n_exogenous
    instruments = reduced_form.instruments(targets)
    basis, loadings = reduced_form.null_imposed(targets)
    count = reduced_form.nobs if live is None else int(live.sum())
    k = instruments.shape[1]
    r = len(loadings)
    _check_cost(data, n_draws, count, k * r, size * (k + r))
    if live is None:
        rows = data.source.require_in_memory("The bootstrap of single observations")
        rows = replace(rows, groups=(Levels(np.arange(count), count),))
        data = replace(data, source=rows)
        live = np.ones(count, dtype=bool)
    cluster_sums, level_sums = data.total(
        _cluster_sums, [basis, instruments, reduced_form.axes(0, size)], r + k, crossed
    )
    sums = cluster_sums.values.T[live].reshape(count, r + k, size)
    moving = sums[:, :r]
    fixed = sums[:, r:].transpose(2, 1, 0).reshape(size, -1)
    cluster_scores = (moving @ instruments[:size]).transpose(1, 2, 0)
    by_level = [matrix[np.flatnonzero(live)] for matrix in level_sums]

    generator = np.random.default_rng(seed)
    exhaustive = 2**count <= n_draws
    total = 2**count if exhaustive else n_draws
    if not exhaustive and total < _FEWEST_DRAWS:
        warn("few-draws", f"With draws={total} the bootstrap is mostly noise.", "Use 999 or more.")
    step = max(_CHUNK_CELLS // (max([count, *(m.shape[1] for m in by_level)]) * r * k), 1)
    fitted = np.empty((r, total, k))
    blocks = np.empty((r, r, total, k, k))
    with progress("Bootstrap") as report:
        for start in range(0, total, step):
            draws = np.arange(start, min(start + step, total))
            if exhaustive:
                signs = 1.0 - 2 * (draws[:, None] >> np.arange(count) & 1)
            else:
                signs = 1.0 - 2 * (generator.random((draws.size, count)) < 0.5)
            products = (signs @ moving.reshape(count, -1)).reshape(-1, size)
            scores = signs[:, None, None] * cluster_scores - (products @ fixed).reshape(
                -1, r, k, count
            )
            if by_level and data.absorption is not None:
                for j, matrix in enumerate(by_level[:r]):
                    effects = data.absorption.solver.solve(matrix.T @ signs.T, 1.0)
                    scores[:, j] -= np.transpose([m @ effects for m in by_level[r:]], (2, 0, 1))
            scores = scores.reshape(-1, r * k, count)
            grams = (scores @ transpose(scores)).reshape(-1, r, k, r, k)
            span = slice(start, start + step)
            fitted[:, span] = (products @ instruments[:size]).reshape(-1, r, k).swapaxes(0, 1)
            blocks[:, :, span] = grams.transpose(1, 3, 0, 2, 4)
            report(draws[-1] / total)
    n_distinct = min(total, 2 ** (count - 1))
    return Resampled(loadings=loadings, fitted=fitted, blocks=blocks, n_distinct=n_distinct)


def _check_cost(data: Reduction, draws: int, count: int, scores: int, sums: int) -> None:
    if data.frequency and not data.group_counts:
        raise NotAvailableError(
            'The bootstrap cannot flip the copies of a row apart. Use small_sample="cr2" with '
            "frequency weights, or cluster."
        )
    if (
        draws * count * scores > _MOST_WORK
        or 16 * (draws * scores**2 + count * sums) > memory_budget()
    ):
        raise NotAvailableError(
            f"The bootstrap is too large: {draws:,} draws of {scores:,} scores in {count:,} "
            'clusters or observations. Lower draws, or use small_sample="auto".'
        )


def _cluster_sums(
    rows: Rows, transform: RowTransform, count: int, crossed: bool
) -> tuple[Scores, tuple[sparse.csr_array, ...]]:
    """Each cluster's products of the first `count` columns with the others and with the effects."""
    by_level = []
    if crossed and transform.layout is not None:
        group = rows.groups[0]
        design = transform.layout.matrix(rows)
        roots = 1.0 if rows.weights is None else np.sqrt(rows.weights)
        for column in transform.whole(rows)[:count]:
            by_level.append(indicators(group.codes, group.count, column * roots).T.tocsr() @ design)
    return group_sums(rows, transform, count, (0,))[0], tuple(by_level)
