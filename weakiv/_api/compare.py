"""Several specifications side by side."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from weakiv._api.results import SubvectorARResults, fit_of
from weakiv._errors import check_choice, check_count, check_flag, unknown_name
from weakiv._findings.findings import UNSPECIFIED, is_auto
from weakiv._findings.report_records import TableColumn
from weakiv._findings.table import iv_column, regression_column
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import find_method
from weakiv._interop.least_squares import LeastSquares, read_ols
from weakiv._summaries.table.figures import figures_of_table
from weakiv._summaries.table.layout import table_page
from weakiv._summaries.table.lower_rows import STATS
from weakiv._summaries.table.style import Style
from weakiv._typing import MethodName, Target

if TYPE_CHECKING:
    from weakiv._summaries.comparison import Comparison


def compare(
    results: Sequence[object] | Mapping[Any, object],
    targets: str | Sequence[str] | None = None,
    *,
    method: MethodName = UNSPECIFIED,
    digits: int | Mapping[str | None, int] | None = None,
    stars: bool = False,
    rows: Mapping[str, Sequence[object] | Mapping[Any, object] | pd.Series] | None = None,
    labels: Mapping[str, str] | None = None,
    notes: str | Sequence[str] | None = None,
    stats: Sequence[str] | None = None,
) -> Comparison:
    """
    A regression table with a column for each specification.

    Each IV coefficient has its TSLS estimate, standard error, robust set and robust p-value. The
    first stage, its strength, the overidentification test, the effects and the sample follow.

    Parameters
    ----------
    results : list or dict
        Results of weakiv; their ``ols``, ``reduced_form``, ``ujive`` and first stages; and fits of
        statsmodels, linearmodels or pyfixest. The keys of a dict head the columns. A dict of
        such dicts or lists gives panels, one under the other.
    targets : "all", str or list of str, optional
        The coefficients to list. Default: the endogenous regressors and each fit's targets, and
        the instruments for a first stage or reduced form. Linear combinations may be listed too.
    method : str, default "ar"
        As in `SubvectorARResults.conf_set`. With ``"auto"`` each column has its recommended
        estimator, set, p-value and measure of strength. With no method, the recommended set
        stands under AR's where it differs.
    digits : int or dict, optional
        Decimals of the estimates and sets. The default shows three significant digits or more. A
        dict gives them by variable, and under ``None`` for all others: ``{None: 3, "z": 4}``.
    stars : bool, default False
        Mark p-values under 10%, 5% and 1%: the robust test's for IV, the t test's for OLS.
    rows : dict, optional
        Further lines, each with an entry for every column: ``{"Controls": ["no", "yes"]}``. A
        dict or a labelled Series is matched to the columns' headings.
    labels : dict, optional
        The text to show for a variable's name, or for any label that the table makes up.
    notes : str or list of str, optional
        The footnote, in place of the default one. The legend of the stars stays.
    stats : list of str, optional
        The lower rows, in order, from ``"first_stage"``, ``"strength"``, ``"overidentification"``,
        ``"instruments"``, ``"effects"``, ``"level"``, ``"critical_values"``, ``"cov_type"``,
        ``"small_sample"``, ``"clusters"``, ``"nobs"`` and ``"dependent_mean"``.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        With ``as_text``, ``as_latex``, ``as_markdown``, ``as_html``, ``as_csv``, ``save`` and
        ``plot``, and ``to_frame`` for the numbers.

    Raises
    ------
    TypeError
        If an entry is neither a result of weakiv nor an OLS fit.
    ValueError
        If there is no entry, a target is in none of the models, or a line of `rows` has the
        wrong length.

    Examples
    --------
    >>> from linearmodels.datasets import card
    >>> from weakiv import WeakIVModel
    >>> formula = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
    >>> model = WeakIVModel.from_formula(formula, card.load())
    >>> table = compare({"plain": model.fit(), "robust": model.fit(cov_type="robust")})
    >>> table.to_frame().loc[("robust", "educ"), "robust_set"]
    [0.1747, 0.3598]
    """
    # statsmodels is slow to import, and only a report needs it.
    from weakiv._summaries.comparison import Comparison

    panels = {title: _read_columns(entries) for title, entries in _panels(results).items()}
    every = [column for panel in panels.values() for column in panel.values()]
    wanted = _wanted(targets, every)
    if not is_auto(method):
        find_method(method)
    fits = [column for column in every if isinstance(column, Fit)]
    tables = {
        title: {name: _column(one, targets, wanted, method, fits) for name, one in panel.items()}
        for title, panel in panels.items()
    }
    headings = list(dict.fromkeys(heading for panel in panels.values() for heading in panel))
    style = Style(
        digits=_read_digits(
            digits, {*wanted, *(name for fit in fits for name in fit.sample.instruments)}
        ),
        stars=check_flag("stars", stars),
        rows={str(label): _entries(label, line, headings) for label, line in (rows or {}).items()},
        labels={str(name): str(text) for name, text in (labels or {}).items()},
        notes=None if notes is None else list(map(str, _as_list(notes))),
        stats=None
        if stats is None
        else [check_choice("stats", one, STATS) for one in _as_list(stats)],
    )
    return Comparison(partial(table_page, tables, style), *figures_of_table(tables, style.labels))


def _as_list(entries: object) -> list[object]:
    return (
        list(entries)
        if isinstance(entries, Iterable) and not isinstance(entries, str)
        else [entries]
    )


def _panels(results: object) -> dict[str, object]:
    if not isinstance(results, Mapping):
        return {"": results}
    nested = [isinstance(entry, (Mapping, list, tuple)) for entry in results.values()]
    if not any(nested):
        return {"": results}
    if not all(nested) or "" in results:
        raise ValueError("For panels, give compare a title and a dict or list of fits for each.")
    return {str(title): entries for title, entries in results.items()}


def _read_columns(entries: object) -> dict[str, Fit | LeastSquares]:
    if isinstance(entries, Mapping):
        named = {str(name): fit for name, fit in entries.items()}
    else:
        named = {f"({j})": fit for j, fit in enumerate(_as_list(entries), 1)}
    if not named:
        raise ValueError("compare needs at least one result.")
    return {
        name: fit_of(fit) if isinstance(fit, SubvectorARResults) else read_ols(fit, name)
        for name, fit in named.items()
    }


def _read_digits(
    digits: int | Mapping[str | None, int] | None, variables: Collection[str]
) -> dict[str | None, int]:
    by_name = {} if digits is None else digits if isinstance(digits, Mapping) else {None: digits}
    for name in by_name:
        if name is not None and name not in variables:
            raise unknown_name("variable in digits", name, sorted(variables))
    return {name: check_count("digits", count, 0) for name, count in by_name.items()}


def _names(column: Fit | LeastSquares) -> Sequence[str]:
    return column.sample.names if isinstance(column, Fit) else list(column.figures.index)


def _has(column: Fit | LeastSquares, target: str) -> bool:
    """Whether the column has this coefficient, or all those of this combination."""
    if target in _names(column):
        return True
    try:
        return (
            bool(column.names(target))
            if isinstance(column, Fit)
            else not column.figures_of([target]).empty
        )
    except ValueError:
        return False


def _wanted(targets: Target, columns: list[Fit | LeastSquares]) -> list[str]:
    known = dict.fromkeys(name for column in columns for name in _names(column))
    fits = [column for column in columns if isinstance(column, Fit)]
    if targets is None:
        listed = [
            name for column in columns if isinstance(column, Fit) for name in column.listed(None)
        ]
        instruments = [name for fit in fits for name in fit.sample.instruments]
        for column in columns:
            if not isinstance(column, Fit):
                listed += [name for name in instruments if name in _names(column)]
        return list(dict.fromkeys(listed or known))
    if isinstance(targets, str):
        targets = list(known) if targets == "all" else [targets]
    for target in targets:
        if str(target) not in known and not any(_has(column, str(target)) for column in columns):
            if fits:
                fits[0].names(str(target))  # its error says what is wrong with a combination
            raise unknown_name("target", target, known)
    return list(map(str, targets))


def _column(
    fit: Fit | LeastSquares, targets: Target, wanted: list[str], method: str, fits: list[Fit]
) -> TableColumn:
    present = [name for name in wanted if _has(fit, name)]
    if not isinstance(fit, Fit):
        return regression_column(_with_role(fit, fits), present)
    if targets is None or (isinstance(targets, str) and targets == "all"):
        return iv_column(fit, fit.listed(targets), method)
    return iv_column(fit, fit.names(present) if present else (), method)


def _with_role(regression: LeastSquares, fits: list[Fit]) -> LeastSquares:
    """Another library's regression is named for the stage of an IV column that it is."""
    for sample in (fit.sample for fit in fits):
        if regression.estimator == "OLS" and set(_names(regression)) == {
            *sample.controls,
            *sample.instruments,
        }:
            if regression.dependent in sample.endog:
                return replace(regression, estimator="First stage")
            if regression.dependent == sample.dependent:
                return replace(regression, estimator="Reduced form")
    return regression


def _entries(label: object, line: Any, headings: list[str]) -> list[object]:
    is_labelled = isinstance(line, pd.Series) and (
        not pd.api.types.is_integer_dtype(line.index) or set(map(str, line.index)) == set(headings)
    )
    if is_labelled or isinstance(line, Mapping):
        by_heading = {str(heading): entry for heading, entry in line.items()}
        for heading in by_heading:
            check_choice(f"column in the line {label!r} of rows", heading, headings)
        return [by_heading.get(heading) for heading in headings]
    if isinstance(line, str) or not hasattr(line, "__len__") or len(line) != len(headings):
        raise ValueError(
            f"The line {label!r} of rows needs a list of {len(headings)} entries, one for each "
            "column."
        )
    return list(line)
