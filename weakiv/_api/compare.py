"""Several specifications side by side."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from weakiv._api.response_table import Response, chosen_horizons, panels_of_grid
from weakiv._api.table_arguments import (
    has_target,
    instruments_of,
    read_panels,
    read_responses,
    read_style,
    wanted_targets,
)
from weakiv._caveats.record import warn
from weakiv._errors import quote_names
from weakiv._findings.findings import UNSPECIFIED, is_auto
from weakiv._findings.projection_table import row_name, target_column
from weakiv._findings.report_records import TableColumn
from weakiv._findings.statistics import INTERVALS, SANDERSON_WINDMEIJER
from weakiv._findings.table import iv_column, regression_column
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import find_method
from weakiv._interop.least_squares import LeastSquares
from weakiv._summaries.phrases import labeller
from weakiv._summaries.table.figures import figures_of_table
from weakiv._summaries.table.layout import table_page
from weakiv._summaries.table.style import Style
from weakiv._typing import MethodName, Target

if TYPE_CHECKING:
    from weakiv._summaries.comparison import Comparison

_STATISTICS = {"effective_f", "kleibergen_paap_f", SANDERSON_WINDMEIJER, *INTERVALS}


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
    horizons: Iterable[int] | None = None,
) -> Comparison:
    """
    A regression table with a column for each specification.

    Each IV coefficient has its TSLS estimate, standard error, robust set and robust p-value. The
    first stage, its strength, the overidentification test, the effects and the sample follow.

    Parameters
    ----------
    results : list or dict
        Results of weakiv; their ``ols``, ``reduced_form``, ``liml``, ``fuller()`` and ``ujive``;
        and fits of statsmodels, linearmodels or pyfixest. Another package's IV fit is shown as it
        is, with its own standard errors. ``res.first_stage`` gives a column for each endogenous
        regressor. The keys of a dict head the columns. A dict of such dicts or lists gives
        panels, one under the other.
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
        The footnote, in place of the default one. The legend of the stars stays, and so does the
        mark on any of weakiv's own extensions.
    stats : list of str, optional
        The lower rows, in order, from ``"first_stage"``, ``"strength"``, ``"overidentification"``,
        ``"instruments"``, ``"effects"``, ``"level"``, ``"critical_values"``, ``"cov_type"``,
        ``"small_sample"``, ``"clusters"``, ``"nobs"``, ``"dependent_mean"``, ``"rsquared"``,
        ``"effective_count"``, ``"effective_f"``, ``"kleibergen_paap_f"``,
        ``"sanderson_windmeijer_f"``, and the intervals ``"bias"``, ``"size_distortion"`` and
        ``"nagar_bias"``.
    horizons : iterable of int, optional
        For results of `LPIV`, which give a column for each response or state and a row for each of
        these horizons. Default: about six, from the impact to the last.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        With ``as_text``, ``as_latex``, ``as_markdown``, ``as_html``, ``as_csv``, ``save`` and
        ``plot``, and ``to_frame`` for the numbers.

    Raises
    ------
    TypeError
        If an entry is not one of those fits.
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

    if not is_auto(method):
        find_method(method)
    results = list(results) if isinstance(results, Iterator) else results
    if responses := read_responses(results):
        if targets is not None:
            raise ValueError("A table of local projections takes horizons, and not targets.")
        chosen = chosen_horizons(
            [r for panel in responses.values() for r in panel.values()], horizons
        )
        headings = list(dict.fromkeys(name for panel in responses.values() for name in panel))
        style = read_style(
            headings, list(map(row_name, chosen)), digits, stars, rows, labels, notes, stats
        )
        return _of_responses(responses, chosen, method, replace(style, has_horizons=True))
    if horizons is not None:
        raise ValueError("horizons is for results of LPIV. For other fits, use targets.")
    panels = read_panels(results)
    every = [column for panel in panels.values() for column in panel.values()]
    wanted = wanted_targets(targets, every)
    headings = list(dict.fromkeys(heading for panel in panels.values() for heading in panel))
    instruments = {name for column in every for name in instruments_of(column)}
    style = read_style(headings, {*wanted, *instruments}, digits, stars, rows, labels, notes, stats)
    tables = {
        title: {name: _column(one, targets, wanted, method, style) for name, one in panel.items()}
        for title, panel in panels.items()
    }
    _warn_of_gaps_and_conventions(
        [one for panel in tables.values() for one in panel.values()], style
    )
    return Comparison(
        partial(table_page, tables, style), *figures_of_table(tables, style.labels), style.markup
    )


def _of_responses(
    panels: Mapping[str, Mapping[str, Response]], horizons: list[int], method: str, style: Style
) -> Comparison:
    from weakiv._summaries.comparison import Comparison

    tables = {
        title: {
            name: one.column(horizons, method, style.stats or ()) for name, one in panel.items()
        }
        for title, panel in panels.items()
    }
    by_name = {row_name(horizon): horizon for horizon in horizons}
    frames = figures_of_table(tables, style.labels)[0]
    return Comparison(
        partial(table_page, tables, style),
        {key: frame.rename(index=by_name) for key, frame in frames.items()},
        None,
        "horizon",
        style.markup,
        partial(panels_of_grid, panels, method, labeller(style.labels)),
    )


def _column(
    fit: Fit | LeastSquares, targets: Target, wanted: list[str], method: str, style: Style
) -> TableColumn:
    present = [name for name in wanted if has_target(fit, name)]
    stats = style.stats or ()
    if not isinstance(fit, Fit):
        return regression_column(fit, present, stats)
    if targets is None and fit.regression and fit.regression.state == "difference":
        # Its other coefficient is one state's response, which would pass for the difference.
        return target_column(fit, fit.regression.spec.endog, method, stats)
    if targets is None or (isinstance(targets, str) and targets == "all"):
        return iv_column(fit, fit.listed(targets), method, stats)
    return iv_column(fit, fit.listed(present) if present else (), method, stats)


def _warn_of_gaps_and_conventions(columns: Sequence[TableColumn], style: Style) -> None:
    """Tell the author what the table's reader does not need."""
    filled = {one.key for column in columns for one in column.statistics}
    if absent := [key for key in style.stats or () if key in _STATISTICS - filled]:
        warn(
            "table-row-absent",
            f"The table has no row for {quote_names(absent)}, which no column has.",
            "To learn why, ask a fit for that figure.",
        )
    by_model: dict[object, set[object]] = {}
    for column in columns:
        if column.alpha is not None and column.standard_errors and column.effects:
            model = column.dependent, column.effects, column.facts["nobs"]
            by_model.setdefault(model, set()).add(column.standard_errors.convention)
    if any(len(conventions) > 1 for conventions in by_model.values()):
        warn(
            "table-conventions-differ",
            "Columns with the same sample and effects differ in debiased, whose default depends on "
            "the clusters, so their standard errors are not comparable.",
            'Fit them all with debiased="stata", or all with debiased=False.',
        )
