"""Robust, clustered and kernel covariances of the scores, summed block by block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from weakiv._reduced.form import ReducedForm
from weakiv._reduced.rows import Rows
from weakiv._reduced.tsls import TwoStage
from weakiv._typing import Array

_FFT_CELLS = 4_000_000


@dataclass(frozen=True)
class Scores:
    """Each row's products E x [Q_X Q_Z], followed by its TSLS scores."""

    rows: Rows
    form: ReducedForm
    tsls: TwoStage

    @property
    def n_residuals(self) -> int:
        return len(self.form.factor) - self.form.n_exogenous

    @property
    def width(self) -> int:
        return self.n_residuals * self.form.n_exogenous + len(self.tsls.params)

    def block(self, rows: slice | Array) -> Array:
        """The scores of some rows, one row to a column."""
        size = self.form.n_exogenous
        basis = self.form.to_basis.T @ self.rows.block(rows).T
        scores = np.empty((self.width, basis.shape[1]))
        for j, residual in enumerate(basis[size:]):
            np.multiply(basis[:size], residual, out=scores[j * size : (j + 1) * size])
        tail = scores[self.n_residuals * size :]
        np.multiply(self.tsls.basis.T @ basis[:size], self.tsls.residual @ basis, out=tail)
        return scores

    def split(self, total: Array) -> tuple[Array, Array]:
        """The reduced form's blocks and the TSLS sandwich's filling, from a joint covariance."""
        count, size = self.n_residuals, self.form.n_exogenous
        edge = count * size
        blocks = total[:edge, :edge].reshape(count, size, count, size).swapaxes(1, 2)
        return np.ascontiguousarray(blocks), total[edge:, edge:].copy()

    def weighted_tsls_scores(self, weights: Array) -> Array:
        """The series (fitted regressors @ weights) * residual."""
        exogenous = self.form.to_basis[:, : self.form.n_exogenous]
        index = exogenous @ (self.tsls.basis @ (self.tsls.triangle @ weights))
        pair = np.column_stack([index, self.form.to_basis @ self.tsls.residual])
        return np.concatenate(
            [(self.rows.block(s) @ pair).prod(axis=1) for s in self.rows.slices()]
        )


def robust_sum(scores: Scores) -> Array:
    total = np.zeros((scores.width, scores.width))
    for span in scores.rows.slices(scores.width):
        block = scores.block(span)
        total += block @ block.T
    return total


def clustered_sum(
    scores: Scores, clusters: Sequence[Array], correction: Callable[[int], float]
) -> Array:
    """One-way, or two-way by inclusion and exclusion. `correction` takes a count of clusters."""
    terms = [(1.0, codes) for codes in clusters]
    if len(clusters) == 2:
        pairs = clusters[0] * (clusters[1].max() + 1) + clusters[1]
        terms.append((-1.0, np.unique(pairs, return_inverse=True)[1]))
    total = np.zeros((scores.width, scores.width))
    for sign, codes in terms:
        total += sign * correction(int(codes.max()) + 1) * _one_way_sum(scores, codes)
    return total


def _one_way_sum(scores: Scores, codes: Array) -> Array:
    # Visiting rows in cluster order keeps one open sum, however many clusters there are.
    order = np.argsort(codes, kind="stable")
    total = np.zeros((scores.width, scores.width))
    open_code, open_sum = codes[order[0]], np.zeros(scores.width)
    for span in scores.rows.slices(scores.width):
        labels = codes[order[span]]
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        sums = np.add.reduceat(scores.block(order[span]), starts, axis=1)
        if labels[0] == open_code:
            sums[:, 0] += open_sum
        else:
            total += np.outer(open_sum, open_sum)
        closed = sums[:, :-1]
        total += closed @ closed.T
        open_code, open_sum = labels[-1], sums[:, -1]
    return total + np.outer(open_sum, open_sum)


def kernel_sum(scores: Scores, lag_weights: Array) -> Array:
    """The sum of autocovariances under `lag_weights`, which start at lag 0."""
    nobs = len(scores.rows)
    one_sided = np.concatenate([[0.5], lag_weights[1:nobs]])
    size = max(_FFT_CELLS // (2 * scores.width), 1024)
    half = np.zeros((scores.width, scores.width))
    for start in range(0, nobs, size):
        stop = min(start + size, nobs)
        current = scores.block(slice(start, stop))
        half += current @ _smooth(current, one_sided, 0, stop - start).T
        reach = max(start - one_sided.size + 1, 0)
        for source in range(reach, start, size):
            earlier = scores.block(slice(source, min(source + size, start)))
            half += current @ _smooth(earlier, one_sided, start - source, stop - start).T
    return half + half.T


def _smooth(source: Array, weights: Array, offset: int, length: int) -> Array:
    """Weighted sums of past `source` columns, at `length` dates that start `offset` later."""
    shortest = max(offset - source.shape[1] + 1, 0)
    weights = weights[shortest : offset + length]
    first = offset - shortest
    padded = fft.next_fast_len(max(source.shape[1] + weights.size, first + length), real=True)
    spectrum = fft.rfft(source, padded, axis=1) * fft.rfft(weights, padded)
    return fft.irfft(spectrum, padded, axis=1)[:, first : first + length]
