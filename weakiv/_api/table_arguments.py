"""Reading the arguments of `compare`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from weakiv._api.lp_results import LPIVResults
from weakiv._api.response_table import Response, responses_of
from weakiv._api.results import SubvectorARResults, fit_of
from weakiv._data.alignment import is_unlabelled, match_labels, same_labels
from weakiv._errors import check_choice, check_count, check_flag, unknown_name
from weakiv._findings.table import FIRST_STAGE, REDUCED_FORM
from weakiv._fit.expressions import respelt
from weakiv._fit.fit import Fit
from weakiv._interop.least_squares import LeastSquares, read_regression
from weakiv._summaries.phrases import read_labels
from weakiv._summaries.table.lower_rows import STATS
from weakiv._summaries.table.style import Style

Column = Fit | LeastSquares


def read_responses(results: object) -> dict[str, dict[str, Response]] | None:
    """Like `read_panels` if the entries are local projections, and otherwise None."""
    given = {title: _headed(entries) for title, entries in _panels(results).items()}
    are_projections = [isinstance(one, LPIVResults) for each in given.values() for _, one in each]
    if not any(are_projections):
        return None
    if not all(are_projections):
        raise TypeError(
            "compare cannot mix whole local projections with other fits. For one horizon, use "
            "at(h)."
        )
    panels: dict[str, dict[str, Response]] = {title: {} for title in given}
    for title, each in given.items():
        for heading, entry in each:
            for name, response in responses_of(entry, heading):
                is_new = name and name not in panels[title]
                panels[title][name if is_new else f"({len(panels[title]) + 1}) {name}".strip()] = (
                    response
                )
    return panels


def _headed(entries: object) -> list[tuple[str | None, Any]]:
    """Each entry with its heading, or with None if it has none."""
    if isinstance(entries, pd.Series) and not is_unlabelled(entries.index):
        return [(str(heading), entry) for heading, entry in entries.items()]
    if isinstance(entries, Mapping):
        return [(str(heading), entry) for heading, entry in entries.items()]
    return [(None, entry) for entry in _as_list(entries)]


def read_panels(results: object) -> dict[str, dict[str, Column]]:
    """The columns by heading, in panels by title. A table with no panels has one, titled ""."""
    panels = {title: _read_columns(entries) for title, entries in _panels(results).items()}
    fits = [one for panel in panels.values() for one in panel.values() if isinstance(one, Fit)]
    return {
        title: {heading: _with_role(one, fits) for heading, one in panel.items()}
        for title, panel in panels.items()
    }


def read_style(
    headings: list[str],
    variables: Collection[str],
    digits: object,
    stars: object,
    rows: object,
    labels: object,
    notes: object,
    stats: object,
) -> Style:
    """The arguments that decide how the table looks. `variables` are those that it lists."""
    if isinstance(rows, pd.DataFrame):
        rows = dict(rows.iterrows())
    if not isinstance(rows, Mapping | None):
        raise TypeError(
            'rows must be a dict with a list for each line, such as {"Controls": ["no", "yes"]}; '
            f"got a {type(rows).__name__}."
        )
    chosen = [] if stats is None else [check_choice("stats", one, STATS) for one in _as_list(stats)]
    return Style(
        digits=_read_digits(digits, variables),
        stars=check_flag("stars", stars),
        rows={str(label): _entries(label, line, headings) for label, line in (rows or {}).items()},
        labels=read_labels(labels),
        notes=None if notes is None else list(map(str, _as_list(notes))),
        stats=None if stats is None else chosen,
    )


def wanted_targets(targets: object, columns: Sequence[Column]) -> list[str]:
    """The coefficients and combinations that the table lists, in order."""
    known = dict.fromkeys(name for column in columns for name in _names(column))
    fits = [column for column in columns if isinstance(column, Fit)]
    regressions = [column for column in columns if not isinstance(column, Fit)]
    if targets is None:
        listed = [name for fit in fits for name in fit.listed(None)]
        listed += [name for one in regressions for name in one.endog]
        instruments = [name for column in columns for name in instruments_of(column)]
        listed += [name for one in regressions for name in instruments if name in _names(one)]
        # OLS beside nothing but first stages has none of those coefficients.
        lacking = [one for one in regressions if not fits and set(listed).isdisjoint(_names(one))]
        return list(dict.fromkeys(listed + [name for one in lacking for name in _names(one)]))
    if isinstance(targets, str) and targets == "all":
        return list(known)
    wanted = [respelt(str(target), known) for target in _as_list(targets)]
    for target in wanted:
        if target not in known and not any(has_target(column, target) for column in columns):
            if fits:
                fits[0].names(target)  # its error says what is wrong with a combination
            raise unknown_name("target", target, known)
    return wanted


def has_target(column: Column, target: str) -> bool:
    """Whether the column has this coefficient, or all those of this combination."""
    if target in _names(column):
        return True
    if not isinstance(column, Fit):
        return not column.figures_of([target]).empty
    try:
        return bool(column.names(target))
    except ValueError:
        return False


def instruments_of(column: Column) -> Sequence[str]:
    """The excluded instruments of an IV fit, or of the one that this is a stage of."""
    return column.sample.instruments if isinstance(column, Fit) else column.instruments


def _as_list(entries: object) -> list[object]:
    is_many = isinstance(entries, Iterable) and not isinstance(entries, str)
    return list(entries) if is_many else [entries]  # type: ignore[call-overload]


def _is_first_stage(entry: object) -> bool:
    return hasattr(type(entry), "individual")


def _panels(results: object) -> dict[str, object]:
    if not isinstance(results, Mapping):
        return {"": results}
    nested = [isinstance(entry, (Mapping, list, tuple)) for entry in results.values()]
    if not any(nested):
        return {"": results}
    if not all(nested) or "" in results:
        raise ValueError("For panels, give compare a title and a dict or list of fits for each.")
    return {str(title): entries for title, entries in results.items()}


def _read_columns(entries: object) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for heading, entry in _headed(entries):
        stages: dict[Any, object] = (
            dict(entry.individual) if _is_first_stage(entry) else {"": entry}
        )
        for regressor, fit in stages.items():
            name = f"({len(columns) + 1})" if heading is None else str(heading)
            if heading is not None and len(stages) > 1:
                name += f": {regressor}"
            columns[name] = _read_column(fit, name, entry)
    if not columns:
        raise ValueError("compare needs at least one result.")
    return columns


def _read_column(fit: object, heading: str, entry: Any) -> Column:
    if isinstance(fit, SubvectorARResults):
        return fit_of(fit)
    regression = read_regression(fit, heading)
    if _is_first_stage(entry) and regression.fit is None:  # of linearmodels' own fit
        instruments = tuple(map(str, entry.instr.cols))
        return replace(regression, estimator=FIRST_STAGE, instruments=instruments)
    return regression


def _with_role(column: Column, fits: Sequence[Fit]) -> Column:
    """A regression on an IV fit's instruments is named for the stage that it is."""
    if isinstance(column, Fit) or column.estimator not in ("OLS", FIRST_STAGE, REDUCED_FORM):
        return column
    for sample in (fit.sample for fit in filter(None, (column.fit, *fits))):
        is_stage = set(_names(column)) == {*sample.controls, *sample.instruments}
        if is_stage and column.dependent in (*sample.endog, sample.dependent):
            role = FIRST_STAGE if column.dependent in sample.endog else REDUCED_FORM
            return replace(column, estimator=role, instruments=sample.instruments)
    return column


def _read_digits(digits: object, variables: Collection[str]) -> dict[str | None, int]:
    if digits is None:
        return {}
    by_name: Any = (
        dict(digits.items()) if isinstance(digits, (Mapping, pd.Series)) else {None: digits}
    )
    for name in by_name:
        if name is not None and name not in variables:
            raise unknown_name("variable in digits", name, sorted(variables))
    return {name: check_count("digits", count, 0) for name, count in by_name.items()}


def _names(column: Column) -> Sequence[str]:
    return column.sample.names if isinstance(column, Fit) else list(column.figures.index)


def _entries(label: object, line: Any, headings: list[str]) -> list[object]:
    # Whole numbers in rising order only count the entries, unless they are the headings.
    is_labelled = isinstance(line, pd.Series) and (
        same_labels(line.index.map(str), pd.Index(headings))
        or not (pd.api.types.is_integer_dtype(line.index) and line.index.is_monotonic_increasing)
    )
    if is_labelled or isinstance(line, Mapping):
        given = pd.Index([str(heading) for heading, _ in line.items()])
        for heading in given:
            check_choice(f"column in the line {label!r} of rows", heading, headings)
        filled = given.append(pd.Index(headings).difference(given))
        values = [entry for _, entry in line.items()] + [None] * (len(filled) - len(given))
        option = f"The line {label!r} of rows"
        places = match_labels(pd.Index(headings), filled, option, "Give each column one entry.")
        return values if places is None else [values[place] for place in places]
    entries = _as_list(line)
    if (
        isinstance(line, (str, set))
        or len(entries) != len(headings)
        or not isinstance(line, Iterable)
    ):
        raise ValueError(
            f"The line {label!r} of rows needs a list of {len(headings)} entries, one for each "
            "column."
        )
    return entries
