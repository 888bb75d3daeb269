"""The findings behind one column of a table of responses, which has a row for each horizon."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from weakiv._caveats.record import Caveat
from weakiv._data.local_projection import HorizonRegression
from weakiv._findings.records import Coefficients, StandardErrors
from weakiv._findings.report_records import TableColumn
from weakiv._findings.table import iv_column
from weakiv._fit.fit import Fit
from weakiv._results.set_column import SetColumn
from weakiv._sets import ConfidenceSet

Entry = TypeVar("Entry")
_FIXED = Caveat(
    "fixed-response",
    "A response with no standard error holds by construction.",
    for_reader="a response with no standard error holds by construction",
)


def row_name(horizon: int) -> str:
    """What a table calls the row of this horizon."""
    return f"h = {horizon}"


def target_column(fit: Fit, name: str, method: str, stats: Sequence[str]) -> TableColumn:
    """The column of the fit's one target, whose row is called `name`."""

    def renamed(by_target: Mapping[str, Entry]) -> dict[str, Entry]:
        return {name: entry for entry in by_target.values()}  # noqa: B035  (there is at most one)

    column = iv_column(fit, fit.targets, method, stats)
    table = replace(
        column.table,
        frame=column.table.frame.set_axis([name]),
        sets=renamed(column.table.sets),
        found=renamed(column.table.found),
    )
    return replace(column, table=table, recommended=renamed(column.recommended))


def response_column(
    regression: HorizonRegression,
    fits: Mapping[int, Fit | float],
    alpha: float,
    method: str,
    stats: Sequence[str],
) -> TableColumn:
    """One response. In `fits`, a number is a response that holds by construction."""
    columns = {
        horizon: target_column(fit, row_name(horizon), method, stats)
        for horizon, fit in fits.items()
        if isinstance(fit, Fit)
    }
    each = list(columns.values())
    frame = pd.concat(
        columns[h].table.frame if isinstance(fit, Fit) else _fixed_row(row_name(h), fit)
        for h, fit in fits.items()
    )
    spec = regression.spec
    blanks = [replace(one, value=math.nan) for column in each[:1] for one in column.statistics]
    # The strength differs by horizon, so each has a row; an OLS regression has no first stage.
    statistics = [
        replace(one, label=f"{one.label}, {row_name(horizon)}")
        for horizon in fits
        for one in (columns[horizon].statistics if horizon in columns else blanks)
        if not (spec.is_ols or one.regressor)
        and (one.key in stats or one.key != "kleibergen_paap_f")
    ]
    counts = sorted({fit.sample.nobs for fit in fits.values() if isinstance(fit, Fit)})
    corrections = dict.fromkeys(str(one.facts.get("small_sample", "")) for one in each)
    caveats = [one for column in each for one in column.caveats] + [_FIXED] * (
        len(each) < len(fits)
    )
    return TableColumn(
        dependent=spec.outcome,
        estimator="OLS" if spec.is_ols else "TSLS",
        table=Coefficients(
            frame=frame,
            sets={name: one for column in each for name, one in column.table.sets.items()},
            found={name: one for column in each for name, one in column.table.found.items()},
        ),
        standard_errors=_merged([one.standard_errors for one in each if one.standard_errors]),
        effects=each[0].effects if each else (),
        alpha=alpha,
        is_instrumented=True,
        regression=regression,
        recommended={name: one for column in each for name, one in column.recommended.items()},
        fixed=frozenset(row_name(horizon) for horizon in fits if horizon not in columns),
        statistics=statistics,
        facts={
            "nobs": " to ".join(dict.fromkeys(map(str, counts[:1] + counts[-1:]))),
            "small_sample": " or ".join(filter(None, corrections)),
        },
        caveats=tuple(dict.fromkeys(caveats)),
    )


def _fixed_row(name: str, value: float) -> pd.DataFrame:
    ends = dict.fromkeys(("wald_lower", "wald_upper", "robust_lower", "robust_upper"), value)
    row = pd.DataFrame({"estimate": value, "std_error": 0.0, **ends, "note": ""}, [name])
    return row.assign(robust_set=SetColumn([ConfidenceSet([(value, value)])]))


def _merged(each: Sequence[StandardErrors]) -> StandardErrors | None:
    """One description of the horizons' standard errors, which may differ in their bandwidths."""
    if len({(one.description, one.bandwidth) for one in each}) < 2:
        return next(iter(each), None)
    descriptions = dict.fromkeys(one.description for one in each)
    if len(descriptions) > 1:
        return StandardErrors(" or ".join(descriptions))
    bandwidths = [one.bandwidth or 0 for one in each]
    span = f"bandwidths from {min(bandwidths):g} to {max(bandwidths):g}"
    first = each[0]
    return replace(
        first,
        description=f"{first.description}, {span}",
        prose=f"{first.prose} and {span}",
        bandwidth=None,
    )
