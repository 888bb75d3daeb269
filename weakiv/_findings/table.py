"""The findings behind one column of a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from weakiv._caveats.record import collecting
from weakiv._caveats.words import capitalised
from weakiv._errors import NotAvailableError
from weakiv._findings.coefficients import coefficients, lacks_default, recommended_besides
from weakiv._findings.findings import UNSPECIFIED
from weakiv._findings.records import (
    DEFAULT,
    Choice,
    Coefficients,
    Findings,
    RobustSet,
    StandardErrors,
    Statistic,
)
from weakiv._findings.report_records import TableColumn
from weakiv._findings.sets import standard_errors
from weakiv._findings.statistics import overidentification_test, strength_statistics
from weakiv._findings.strength_test import strength_test
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._interop.least_squares import LeastSquares

_LISTED_INSTRUMENTS = 4
# What a paper's reader calls the values of ``critical_values``.
_KNOWN_AS = {"hw": "Hoekstra-Windmeijer", "gkm": "Guggenberger et al.", "chi2": "chi-squared"}


def regression_column(fit: LeastSquares, names: list[str]) -> TableColumn:
    """The column of a fit that has no robust sets."""
    errors = StandardErrors(fit.covariance, n_clusters=fit.n_clusters)
    return TableColumn(
        dependent=fit.dependent,
        estimator=fit.estimator,
        table=Coefficients(fit.figures_of(names)),
        standard_errors=errors if fit.fit is None else standard_errors(fit.fit),
        effects=fit.effects,
        facts={"dependent_mean": fit.mean, "nobs": fit.nobs},
    )


def iv_column(own: Fit, names: Names, method: str) -> TableColumn:
    """Its lower rows describe the fit that gives its main set, which "auto" may have changed."""
    recommended = recommended_besides(own, names) if method is UNSPECIFIED else {}
    if not names:
        table = Coefficients(coefficients(own, own.targets, None).frame[:0])
    elif method is UNSPECIFIED and lacks_default(own):
        table = coefficients(own, names, None)
        table.frame["note"] = "The covariance of so many instruments is singular."
    else:
        table = coefficients(own, names, method)
    listed = [table.sets[name] for name in (*own.targets, *names) if name in table.sets]
    main = listed[0] if listed else None
    choice = main.choice if main else DEFAULT
    found = [*table.found.values(), *recommended.values()]
    fit = choice.applied_to(own)
    with collecting() as log:
        statistics = _statistics(fit, choice, found)
        facts = _facts(fit, main)
        first_stage = dict(_first_stage(fit))
    unexplained = (one for name, one in table.sets.items() if name not in table.found)
    caveats = (
        *fit.notes,
        *log,
        *(caveat for one in unexplained for caveat in (*one.warnings, *one.shape)),
        *(caveat for one in found for caveat in one.caveats),
    )
    estimators = dict.fromkeys(one.estimate.estimator for one in table.found.values())
    errors = [
        one.standard_errors for one in table.found.values() if main and one.target == main.target
    ]
    return TableColumn(
        dependent=fit.sample.dependent,
        estimator=", ".join(estimators) or fit.covariance.estimator,
        table=table,
        standard_errors=errors[0] if errors else standard_errors(fit),
        effects=fit.sample.effects,
        alpha=fit.alpha,
        is_instrumented=True,
        regression=fit.regression,
        recommended=recommended,
        first_stage=first_stage,
        statistics=statistics,
        facts=facts,
        caveats=tuple(dict.fromkeys(caveats)),
    )


def _first_stage(fit: Fit) -> Iterator[tuple[str, tuple[float, float]]]:
    reduced_form = fit.sample.reduced_form
    if reduced_form.n_endog == 1 and reduced_form.n_instruments <= _LISTED_INSTRUMENTS:
        with suppress(NotAvailableError):
            figures = fit.strength.first_stage_table.to_numpy()
            yield from zip(fit.sample.instruments, map(tuple, figures), strict=True)


def _statistics(fit: Fit, choice: Choice, found: Sequence[Findings]) -> list[Statistic]:
    """The usual statistics, and those that go with the column's sets."""
    by_label = {(one.label, one.regressor): one for one in strength_statistics(fit)}
    for test in filter(None, (strength_test(fit, choice.method), *(one.strength for one in found))):
        label = capitalised(test.name)
        by_label.setdefault((label, ""), Statistic("strength", label, test.stat))
    return list(by_label.values())


def _facts(fit: Fit, main: RobustSet | None) -> dict[str, object]:
    facts: dict[str, object] = {
        "instruments": fit.sample.reduced_form.n_instruments,
        "dependent_mean": fit.sample.outcome_means[-1],
        "nobs": fit.sample.reduced_form.n_observations,
    }
    if test := overidentification_test(fit):
        facts["overidentification"] = test.pval
    if main and main.choice.method.uses_critical_values and len(fit.sample.endog) > 1:
        option = fit.tester.critical_values
        facts["critical_values"] = _KNOWN_AS.get(option, option)
    if main:
        facts["small_sample"] = main.correction.label if main.correction else "none"
    return facts
