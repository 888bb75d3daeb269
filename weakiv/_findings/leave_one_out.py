"""The frame of ``leave_one_out``."""

from __future__ import annotations

import numpy as np
import pandas as pd

from weakiv._caveats.record import collecting
from weakiv._cutoffs import LEAVE_ONE_OUT_ROWS
from weakiv._data.clusters import read_clusters
from weakiv._data.frames import Table
from weakiv._data.labels import Labels
from weakiv._data.missing import Screen
from weakiv._errors import ConvergenceError, quote_names
from weakiv._findings.coefficients import coefficients
from weakiv._findings.findings import resolve
from weakiv._fit.fit import Fit
from weakiv._post.influence import most_influential, refitted
from weakiv._progress import counted
from weakiv._results.set_column import SetColumn

_FIGURES = ["estimate", "std_error", "robust_set", "robust_pval"]
# A refit has a fixed cost, which is about that of this many observations.
_ROWS_PER_REFIT = 20_000
_ALWAYS_ALLOWED = 200


def leave_one_out(fit: Fit, by: object, table: Table | None, top: int, method: str) -> pd.DataFrame:
    """A row for each influential group, from the lowest estimate without it to the highest."""
    if len(fit.targets) > 1:
        raise ValueError("leave_one_out is for one target. Fit the model with that target alone.")
    coefficients(fit, fit.targets, method)  # so that an error is the whole sample's
    choice = resolve(fit, fit.targets, method)  # once, so that all rows have one method
    groups = _groups(fit, by, table)
    _check_work(min(2 * top, len(groups.levels)), fit.sample.n_rows)
    weights = fit.sample.reduced_form.restrictions(fit.tester.positions(fit.targets))[0]
    chosen = most_influential(fit.covariance.data, weights, groups.codes, top)
    rows = []
    failures = {}
    for code in counted(chosen.tolist(), "Leave one out"):
        try:
            twin = choice.applied_to(refitted(fit, groups.codes != code))
            with collecting():
                row = coefficients(
                    twin, twin.names(list(fit.targets)), choice.method.name
                ).frame.iloc[0]
        except (ValueError, ConvergenceError) as error:
            failures[code] = str(error)
            rows.append([np.nan, np.nan, None, np.nan, np.nan])
            continue
        if row.note:
            failures[code] = row.note
        rows.append([*row[_FIGURES], twin.sample.nobs])
    if failures:
        needed = quote_names(groups.levels[list(failures)].tolist(), 5)
        fit.tester.issued.warn(
            "group-needed",
            f"Some figures do not exist without {needed}.",
            next(iter(failures.values())),
        )
    frame = pd.DataFrame(rows, groups.levels[chosen], [*_FIGURES, "nobs"])
    frame["robust_set"] = SetColumn([row[2] for row in rows])
    if groups.name and frame.index.nlevels == 1:
        frame.index.name = groups.name
    return frame.sort_values("estimate", kind="stable")


def _check_work(n_refits: int, n_rows: int) -> None:
    most = max(int(LEAVE_ONE_OUT_ROWS / (n_rows + _ROWS_PER_REFIT)), _ALWAYS_ALLOWED)
    if n_refits > most:
        raise ValueError(
            f"leave_one_out would fit the model {n_refits:,} times on {n_rows:,} observations, "
            f"which is too slow. Lower top to {most // 2:,} or less, which still gives the "
            "most influential observations or groups."
        )


def _groups(fit: Fit, by: object, table: Table | None) -> Labels:
    dataset = fit.rows.require_in_memory("leave_one_out")
    data = fit.covariance.data
    clusterings = [
        Labels(name, group.codes, levels)
        for (name, levels), group in zip(
            data.group_labels, data.source.require_in_memory().groups, strict=False
        )
    ]
    if by is None:
        return [*clusterings, Labels("", np.arange(dataset.n_rows), dataset.kept_index)][0]
    # These are at hand even in results that were unpickled.
    known = {one.name: one for one in (*clusterings, *(one.labels for one in dataset.effects))}
    if isinstance(by, str) and by in known and table is None:
        return known[by]
    with fit.tester.issued.recording():
        groups = read_clusters(by, dataset, table, Screen(dataset.n_rows), "by")
    if len(groups) > 1:
        raise ValueError('by must be one column. For their combinations, write "a^b".')
    if not len(groups[0].levels):
        raise ValueError(f"Column {groups[0].name!r} in by has no values. Name another.")
    return groups[0].on(np.ones(dataset.n_rows, dtype=bool))
