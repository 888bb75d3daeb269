"""The tables that a full summary adds to the brief one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import zip_longest

import pandas as pd

from weakiv._caveats.words import capitalised, p_in_prose
from weakiv._findings.records import OtherSet, Role
from weakiv._findings.report_records import CriticalValues, Details, ResultFindings, SubvectorTest
from weakiv._report import cells
from weakiv._report.records import Block
from weakiv._summaries.phrases import SUMMARY_MARK, errors_in_a_cell, marked
from weakiv._summaries.result_blocks import (
    coefficient_header,
    coefficient_row,
    set_cells,
    statistic_row,
)

_CRITICAL_VALUES = {
    "hw": "Conditional on the second-smallest root",
    "gkm": "Conditional on the largest root",
    "conditional": "Conditional, simulated",
    "chi2": "Subvector",
    "projection": "Projection",
}
_ASSUMPTIONS = {
    "homoskedastic": ", assuming homoskedasticity",
    "kronecker": ", assuming a Kronecker covariance",
}


def detail_blocks(result: ResultFindings, details: Details, digits: int | None) -> Iterator[Block]:
    """The other sets, the subvector test, the intervals for bias and size, and the first stage."""
    coverage = cells.percent(1 - result.alpha)
    assumption = ", assuming homoskedasticity" if details.is_homoskedastic else ""
    if details.other_sets:
        yield _other_sets(details.other_sets, coverage, digits)
    if details.as_fitted:
        yield _as_fitted(result, details, digits)
    if test := details.subvector_test:
        yield _critical_values(test)
        if test.restricted:
            rows = [[name, cells.number(b, digits=digits)] for name, b in test.restricted.items()]
            rows.append(["(kappa)", cells.Figure(f"{test.kappa:.6f}")])
            yield Block("", ["Restricted LIML, under the null", "Estimate"], rows)
    if details.intervals:
        title = f"How much weak instruments matter: {coverage} intervals{assumption}"
        rows = [statistic_row(one, digits) for one in (*details.intervals, *details.stock_yogo)]
        computed = (
            "Stock-Yogo values are computed, and differ a little from their simulated tables."
        )
        yield Block(title, [], rows, "lrl", footer=[computed] * bool(details.stock_yogo))
    if details.first_stage is not None:
        yield _first_stage(details.first_stage, digits)
    if overid := details.overidentification:
        figures = f"df {overid.df}, {p_in_prose(overid.pval)}"
        row = [f"Overidentification: {overid.name} test", cells.number(overid.stat, 2), figures]
        yield Block("", [], [row], "lrl")


def _other_sets(others: Sequence[OtherSet], coverage: str, digits: int | None) -> Block:
    rows = [[_name_of(one), *set_cells(one.shown, digits)] for one in others]
    targets = [one.shown.target for one in others]
    if len(set(targets)) == 1:
        return Block("", [f"Other {coverage} sets for {targets[0]}", "Set", "p-value"], rows)
    rows = [[target, *row] for target, row in zip(targets, rows, strict=True)]
    return Block(f"Other {coverage} sets", ["", "Test", "Set", "p-value"], rows, "llrr")


def _name_of(other: OtherSet) -> str:
    shown = other.shown
    parts = [capitalised(shown.test.label if shown.test.allows_heterogeneity else shown.test.name)]
    if shown.test.nuisance and shown.test.nuisance.short_name:
        parts.append(f"by {shown.test.nuisance.short_name}")
    if other.role is Role.HETEROGENEOUS_EFFECTS:
        parts.append("allowing heterogeneous effects")
    elif other.role is Role.CONSTANT_EFFECT:
        parts.append("assuming a constant effect")
    elif other.role is Role.AS_FITTED:
        parts.append("as conf_set() gives it")
    elif other.role is Role.ASYMPTOTIC:
        parts.append("asymptotic")
    elif other.role is Role.SECOND_OPINION and shown.correction:
        parts.append(f"{shown.correction.label} correction")
    return marked(", ".join(parts), shown)


def _as_fitted(result: ResultFindings, details: Details, digits: int | None) -> Block:
    rows = [
        coefficient_row(one.target, one.estimate, one.wald, one.shown, digits)
        for one in details.as_fitted
    ]
    estimator = details.as_fitted[0].estimate.estimator
    title = f"As fitted: {estimator} (covariance: {errors_in_a_cell(result.own_errors)})"
    is_extension = any(one.shown and one.shown.extensions for one in details.as_fitted)
    name = f"AR set {SUMMARY_MARK}" if is_extension else "AR set"
    return Block(title, coefficient_header(result.alpha, name), rows)


def _critical_values(test: SubvectorTest) -> Block:
    title = (
        f"Subvector Anderson-Rubin test of {test.null}{_ASSUMPTIONS.get(test.family, '')}\n"
        f"Statistic {cells.number(test.stat, 2)}"
    )
    if test.conditioning_root is not None:
        title += f", conditioning root {cells.number(test.conditioning_root, 1)}"
    rows = [
        [
            _distribution(row),
            *(cells.number(value, 3) for value in row.values),
            cells.pvalue(row.pval),
        ]
        for row in test.rows
    ]
    footer = []
    if any(row.needs_strong_nuisance for row in test.rows):
        footer.append("The subvector row needs the other regressors to be strongly identified.")
    return Block(title, ["Critical values", "10%", "5%", "1%", "p-value"], rows, footer=footer)


def _distribution(row: CriticalValues) -> str:
    name = _CRITICAL_VALUES[row.option]
    if row.option in ("chi2", "projection"):
        is_f = math.isfinite(row.df_denom)
        name += f": scaled F({row.df}, {row.df_denom:.1f})" if is_f else f": chi-squared({row.df})"
    if row.extensions:
        name += f" {SUMMARY_MARK}"
    return f"{name}, used" if row.is_used else name


def _first_stage(table: pd.DataFrame, digits: int | None) -> Block:
    regressors, instruments = (list(table.index.unique(level)) for level in (0, 1))
    figures = table.to_numpy().reshape(len(regressors), len(instruments), 2)
    rows = []
    for j, instrument in enumerate(instruments):
        rows.append([instrument])
        for estimate, error in figures[:, j]:
            in_parentheses = cells.in_parentheses(cells.number(error, digits=digits))
            rows[-1] += [cells.number(estimate, digits=digits), in_parentheses]
    header = ["First stage", *(cell for name in regressors for cell in (name, "(s.e.)"))]
    if len(regressors) > 1 or len(rows) < 4 or max(map(len, instruments)) > 20:
        return Block("", header, rows)
    half = (len(rows) + 1) // 2
    pairs = zip_longest(rows[:half], rows[half:], fillvalue=[""] * 3)
    return Block("", [*header, "", *header[1:]], [left + right for left, right in pairs], "lrrlrr")
