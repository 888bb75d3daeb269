"""Which groups of rows move the TSLS estimate most, and the fits without them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import sparse

from weakiv._caveats.record import CaveatLog
from weakiv._data.columns import Columns
from weakiv._data.covariance_columns import arguments_on
from weakiv._data.dataset import Dataset
from weakiv._fit.fit import Fit
from weakiv._fit.sample_rows import SampleRows
from weakiv._moments.effect_projection import weighted_dummies
from weakiv._moments.reduction import Reduction
from weakiv._moments.rows import indicators
from weakiv._typing import Array

_PURPOSE = "leave_one_out"
# For each group that is wanted, this many get the exact formula.
_CANDIDATES = 10
# With more columns or cells than these, the first-order change alone ranks the groups.
_MOST_COLUMNS = 300
_MOST_CELLS = 2e8
_SMALL_GROUP = 200


def most_influential(data: Reduction, weights: Array, codes: Array, top: int) -> Array:
    """The `top` groups whose removal lowers ``weights @ params`` most, and those that raise it.

    A row with a negative code is in no group.
    """
    count = codes.max() + 1
    if count <= 2 * top:
        return np.arange(count)
    rows = np.flatnonzero(codes >= 0)
    members = sparse.csr_array((np.ones(rows.size), (codes[rows], rows)), (count, codes.size))
    changes = members @ _first_order_changes(data, weights)
    candidates = np.arange(count)
    width = len(data.reduced_form.factor)
    if width <= _MOST_COLUMNS and width * codes.size <= _MOST_CELLS:
        values = data.columns(_PURPOSE, data.reduced_form.axes(0))
        leverages = members @ np.einsum("in,in->n", values, values)
        many = _CANDIDATES * top
        candidates = np.union1d(_both_ends(changes, many), np.argsort(-leverages)[:many])
        removal = _Removal(data, values)
        for wanted, is_joint in ((2 * top, False), (top, True)):
            groups = [members[[j]].indices for j in candidates]
            changes = np.array([weights @ removal.params(one, is_joint) for one in groups])
            candidates = candidates[_both_ends(changes, wanted)]
        return candidates
    return candidates[_both_ends(changes, top)]


def _both_ends(values: Array, count: int) -> Array:
    order = np.argsort(values, kind="stable")
    return np.union1d(order[:count], order[-count:])


def _first_order_changes(data: Reduction, weights: Array) -> Array:
    """The derivative of the estimate in each row's weight, with its sign turned."""
    reduced_form = data.reduced_form
    is_exogenous = np.arange(len(reduced_form.factor)) < reduced_form.n_exogenous
    triangle = data.tsls.triangle
    regressor = reduced_form.regressors @ np.linalg.solve(
        triangle, np.linalg.solve(triangle.T, weights)
    )
    residual = data.tsls.residual
    vectors = regressor * is_exogenous, residual, regressor * ~is_exogenous, residual * is_exogenous
    fitted, error, unexplained, fitted_error = data.columns(_PURPOSE, np.column_stack(vectors))
    return -(fitted * error + unexplained * fitted_error)


class _Removal:
    """TSLS without some rows, from the products of the orthonormal `values` on the others.

    The absorbed effects are estimated anew: jointly for a small group if that is asked for, and
    otherwise one by one, which is exact if at most one has levels with rows on both sides.
    """

    def __init__(self, data: Reduction, values: Array) -> None:
        self.reduced_form = data.reduced_form
        self.values = values
        self.effects = []
        if data.absorption is not None:
            rows = data.source.require_in_memory(_PURPOSE)
            self.solver = data.absorption.solver
            self.dummies = weighted_dummies(rows, data.absorption.layout)
            entries = self.dummies.data.reshape(len(rows), -1)
            self.effects = [
                (effect.codes, column, np.bincount(effect.codes, column**2))
                for effect, column in zip(rows.effects, entries.T, strict=True)
            ]

    def _lost(self, rows: Array, is_joint: bool) -> Array:
        """What the products lose: the rows' own, and what the effects then explain of the rest."""
        removed = self.values[:, rows]
        if is_joint and len(self.effects) > 1 and rows.size <= _SMALL_GROUP:
            hat = self.solver.explained(sparse.csr_array(self.dummies[rows].T))
            room, axes = np.linalg.eigh(np.eye(rows.size) - hat)
            scaled = removed @ axes[:, room > 1e-7] / np.sqrt(room[room > 1e-7])
            return scaled @ scaled.T
        lost = removed @ removed.T
        for codes, column, totals in self.effects:
            levels, cells = np.unique(codes[rows], return_inverse=True)
            sums = indicators(cells, levels.size).T @ (removed * column[rows]).T
            left = totals[levels] - np.bincount(cells, column[rows] ** 2)
            remains = left > 1e-10 * totals[levels]
            lost += (sums[remains].T / left[remains]) @ sums[remains]
        return lost

    def params(self, rows: Array, is_joint: bool) -> Array:
        products = np.eye(len(self.values)) - self._lost(rows, is_joint)
        size = self.reduced_form.n_exogenous
        squares, axes = np.linalg.eigh(products[:size, :size])
        kept = squares > 1e-10
        projection = (axes[:, kept] / np.sqrt(squares[kept])).T @ products[:size]
        regressors = projection @ self.reduced_form.regressors
        lengths = np.linalg.norm(regressors, axis=0) + 1e-300
        outcome = projection @ self.reduced_form.factor[:, -1]
        return np.linalg.lstsq(regressors / lengths, outcome, rcond=1e-10)[0] / lengths


def refitted(fit: Fit, kept: Array) -> Fit:
    """The same model, options and hypothesis on the `kept` rows. It issues no warning."""
    kind = type(fit.covariance)
    options = fit.covariance.options
    arguments = arguments_on(kept, fit.covariance.data.source.require_in_memory(_PURPOSE), kind)
    with CaveatLog(quiet=True).recording() as notes:
        rows = SampleRows(_without_absent_regressors(fit.rows.dataset.subset(kept), fit.targets))
        rows, data = rows.with_columns(kind, arguments, None, options)
        covariance = kind(data, options)
    tester = replace(fit.tester, sample=rows.sample, rows=rows, covariance=covariance, issued=notes)
    return Fit(tester, fit.targets, fit.beta0, fit.alpha, fit.design, tuple(notes))


def _without_absent_regressors(dataset: Dataset, targets: Sequence[str]) -> Dataset:
    """A formula would have no column for a period or group that is gone, unless it is tested."""
    values = dataset.endog.values
    is_kept = values.any(axis=0) | np.isin(dataset.endog.names, targets)
    if is_kept.all() or not is_kept.any():
        return dataset
    names = tuple(compress(dataset.endog.names, is_kept))
    return replace(dataset, endog=Columns.of(names, values[:, is_kept]))
