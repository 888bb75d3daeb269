"""A copy of a fit that holds no row of the data. The model and its other fits keep theirs."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import numpy as np

from weakiv._covariance.sandwich import Sandwich
from weakiv._errors import NotAvailableError, rows_removed
from weakiv._fit.fit import Fit


class RemovedRows:
    """In the place of a `Source`: every pass over it is refused."""

    partitioned = False

    def total(self, *task: object, **arguments: object) -> NoReturn:
        raise rows_removed("This result")

    def local(self, purpose: str) -> NoReturn:
        raise rows_removed(purpose)


def prepare(fit: Fit) -> None:
    """Sum from the rows all that the tests of the endogenous regressors will need."""
    if isinstance(fit.covariance, Sandwich):
        fit.covariance.remembered = np.inf
    fit.covariance.params  # noqa: B018  (it is cached)
    if not fit.has_ar:
        return
    endog = fit.sample.dataset.endog.names
    for names in {fit.targets, endog, *((name,) for name in endog)}:
        with suppress(NotAvailableError):
            fit.tester.variants(names)
            fit.covariance.effective_count(fit.tester.positions(names))


def without_rows(fit: Fit) -> Fit:
    """A deep copy, in which whatever grows with the rows, clusters or levels has a stand-in."""
    sample = fit.sample
    dataset = sample.dataset
    empty = replace(
        dataset.subset(np.zeros(dataset.n_rows, dtype=bool)), kept=None, index=None, dates=None
    )
    pairs: list[tuple[object, object]] = [
        (dataset, empty),
        (sample.partitions, None),
        (fit.design, None),
    ]
    for member in fit.family():
        pairs += [(member.covariance.data.source, RemovedRows()), *member.covariance.row_sized()]
        pairs += [(cache, {}) for cache in member.tester.built_tests()]
    pairs.append((sample.reduction.source, RemovedRows()))
    whole = sample.reduction.decomposition
    if (absorption := whole.absorption) is not None:
        layout = replace(absorption.layout, centres=np.empty(0), mixes={})
        by_level = (
            absorption.table,
            absorption.solver,
            absorption.spent,
            absorption.weights,
            whole.level_sums,
        )
        pairs += [(absorption.layout, layout), *((part, None) for part in by_level)]
    stand_ins = {id(original): stand_in for original, stand_in in pairs if original is not None}
    light = copy.deepcopy(fit, stand_ins)
    light.sample.rows_removed = True
    return light
