"""Several specifications side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from weakiv._api.results import SubvectorARResults, fit_of
from weakiv._errors import check_count, check_flag, unknown_name
from weakiv._findings.findings import UNSPECIFIED, is_auto
from weakiv._fit.fit import Fit, Target
from weakiv._inference.methods.registry import find_method
from weakiv._interop.least_squares import LeastSquares, read_ols
from weakiv._summaries.table.columns import TableColumn, iv_column, regression_column
from weakiv._summaries.table.layout import Style, TableLayout

if TYPE_CHECKING:
    from weakiv._summaries.comparison import Comparison


def compare(
    results: Sequence[object] | Mapping[Any, object],
    targets: str | Sequence[str] | None = None,
    *,
    method: str = UNSPECIFIED,
    digits: int | None = None,
    stars: bool = False,
    rows: Mapping[str, Sequence[object]] | None = None,
    labels: Mapping[str, str] | None = None,
    notes: str | Sequence[str] | None = None,
) -> Comparison:
    """
    A regression table with a column for each specification.

    Each IV coefficient has its TSLS estimate, standard error, robust set and robust p-value. The
    first stage, its strength, the overidentification test, the effects and the sample follow.

    Parameters
    ----------
    results : list or dict
        Results of weakiv; their ``ols``, ``reduced_form``, ``ujive`` and first stages; and fits of
        statsmodels, linearmodels or pyfixest. The keys of a dict head the columns.
    targets : "all", str or list of str, optional
        The coefficients to list. Default: the endogenous regressors and each fit's targets, and
        the instruments for a first stage or reduced form. Linear combinations may be listed too.
    method : str, default "ar"
        As in `SubvectorARResults.conf_set`. With ``"auto"`` each column has its recommended
        estimator, set, p-value and measure of strength. With no method, the recommended set
        stands under AR's where it differs.
    digits : int, optional
        Decimals of the estimates and sets. The default shows three significant digits or more.
    stars : bool, default False
        Mark p-values under 10%, 5% and 1%: the robust test's for IV, the t test's for OLS.
    rows : dict, optional
        Further lines, each with an entry for every column: ``{"Controls": ["no", "yes"]}``.
    labels : dict, optional
        The text to show for a variable's name.
    notes : str or list of str, optional
        The footnote, in place of the default one.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        With ``as_text``, ``as_latex(booktabs=False)``, ``as_html`` and ``as_csv``, and
        ``to_frame`` for the numbers.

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

    if isinstance(results, Mapping):
        named = {str(name): fit for name, fit in results.items()}
    else:
        fits = list(results) if hasattr(results, "__iter__") else [results]
        named = {f"({j})": fit for j, fit in enumerate(fits, 1)}
    if not named:
        raise ValueError("compare needs at least one result.")
    columns = {
        name: fit_of(fit) if isinstance(fit, SubvectorARResults) else read_ols(fit, name)
        for name, fit in named.items()
    }
    wanted = _wanted(targets, list(columns.values()))
    if not is_auto(method):
        find_method(method)
    tables = {name: _column(column, targets, wanted, method) for name, column in columns.items()}
    extra = {str(label): _entries(label, line, len(named)) for label, line in (rows or {}).items()}
    texts = {str(name): str(text) for name, text in (labels or {}).items()}
    footnote = (
        None if notes is None else [notes] if isinstance(notes, str) else list(map(str, notes))
    )
    digits = None if digits is None else check_count("digits", digits, 0)
    style = Style(
        digits=digits,
        stars=check_flag("stars", stars),
        rows=extra,
        labels=texts,
        notes=footnote,
    )
    frames = {name: column.table.frame for name, column in tables.items()}
    return Comparison(TableLayout(tables, style).page, frames)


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
    fit: Fit | LeastSquares, targets: Target, wanted: list[str], method: str
) -> TableColumn:
    present = [name for name in wanted if _has(fit, name)]
    if not isinstance(fit, Fit):
        return regression_column(fit, present)
    if targets is None or (isinstance(targets, str) and targets == "all"):
        return iv_column(fit, fit.listed(targets), method)
    return iv_column(fit, fit.names(present) if present else (), method)


def _entries(label: object, line: Any, count: int) -> list[object]:
    if isinstance(line, str) or not hasattr(line, "__len__") or len(line) != count:
        raise ValueError(
            f"The line {label!r} of rows needs a list of {count} entries, one for each column."
        )
    return list(line)
