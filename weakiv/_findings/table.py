"""The findings behind one column of a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from weakiv._caveats.record import collecting
from weakiv._caveats.words import capitalised
from weakiv._covariance.robust import Robust
from weakiv._covariance.unadjusted import Unadjusted
from weakiv._errors import NotAvailableError
from weakiv._findings.coefficients import (
    coefficients,
    lacks_default,
    leaves_out_default,
    recommended_besides,
)
from weakiv._findings.findings import UNSPECIFIED, is_auto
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
from weakiv._findings.statistics import (
    SANDERSON_WINDMEIJER,
    chosen_statistics,
    overidentification_test,
    strength_statistics,
)
from weakiv._findings.strength_test import strength_test
from weakiv._fit.diagnostics import STATISTIC_NAMES
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._interop.least_squares import LeastSquares
from weakiv._post.ols import explained_shares

FIRST_STAGE = "First stage"
REDUCED_FORM = "Reduced form"
_LISTED_INSTRUMENTS = 4
_COVARIANCES = {
    "unadjusted": (Unadjusted.description, Unadjusted.prose),
    "robust": (Robust.description, Robust.prose),
    "clustered": ("clustered", "are clustered"),
    "kernel": ("HAC", ""),
}
# What a paper's reader calls the values of ``critical_values``.
_KNOWN_AS = {"hw": "Hoekstra-Windmeijer", "gkm": "Guggenberger et al.", "chi2": "chi-squared"}


def regression_column(
    regression: LeastSquares, names: list[str], stats: Sequence[str]
) -> TableColumn:
    """The column of a fit that has no robust sets. `stats` are the rows that the user chose."""
    fit = regression.fit
    statistics = []
    facts = {
        "dependent_mean": regression.mean,
        "nobs": regression.nobs,
        "rsquared": regression.rsquared,
    }
    if fit and regression.estimator == FIRST_STAGE:
        with collecting():
            statistics = _of_first_stage(fit, regression.dependent, stats)
    return TableColumn(
        dependent=regression.dependent,
        estimator=regression.estimator,
        table=Coefficients(regression.figures_of(names)),
        standard_errors=_errors_of(regression) if fit is None else standard_errors(fit),
        effects=regression.effects,
        is_instrumented=bool(regression.endog),
        statistics=statistics,
        facts=facts,
    )


def _errors_of(regression: LeastSquares) -> StandardErrors:
    """Another package's covariance, in the words that we use for our own."""
    name = regression.covariance
    description, prose = _COVARIANCES.get(name, (name, ""))
    if name == "kernel" and regression.kernel:
        description += f", {regression.kernel.capitalize()} kernel"
    return StandardErrors(
        description=description,
        prose=prose,
        cluster_names=regression.cluster_names if name == "clustered" else (),
        n_clusters=regression.n_clusters,
        bandwidth=regression.bandwidth if name == "kernel" else None,
    )


def _of_first_stage(fit: Fit, regressor: str, stats: Sequence[str]) -> list[Statistic]:
    """With several regressors, one's own strength is its Sanderson-Windmeijer F."""
    every = [*strength_statistics(fit), *chosen_statistics(fit, stats)]
    if len(fit.sample.endog) == 1:
        return [one for one in every if not one.regressor or one.key in stats]
    return [replace(one, regressor="") for one in every if one.regressor == regressor]


def iv_column(own: Fit, names: Names, method: str, stats: Sequence[str]) -> TableColumn:
    """Its lower rows describe the fit that gives its main set, which "auto" may have changed."""
    recommended = recommended_besides(own, names) if method is UNSPECIFIED else {}
    is_left_out = (method is UNSPECIFIED or is_auto(method)) and leaves_out_default(own)
    if not names:
        table = Coefficients(coefficients(own, own.targets, None).frame[:0])
    elif method is UNSPECIFIED and is_left_out:
        table = coefficients(own, names, None)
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
        lacks_f = is_left_out and {*STATISTIC_NAMES, SANDERSON_WINDMEIJER}.isdisjoint(stats)
        statistics = [*_statistics(fit, choice, found, lacks_f), *chosen_statistics(fit, stats)]
        facts = _facts(fit, main, stats)
        is_wanted = "overidentification" in stats or not is_left_out
        if is_wanted and (test := overidentification_test(fit)):
            facts["overidentification"] = test.pval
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


def _statistics(
    fit: Fit, choice: Choice, found: Sequence[Findings], is_left_out: bool
) -> list[Statistic]:
    """Those that go with the column's sets, and the usual ones unless they are left out."""
    usual = [] if is_left_out else strength_statistics(fit)
    own_test = None if is_left_out else strength_test(fit, choice.method)
    by_label = {(one.label, one.regressor): one for one in usual}
    for test in filter(None, (own_test, *(one.strength for one in found))):
        label = capitalised(test.name)
        by_label.setdefault((label, ""), Statistic("strength", label, test.stat))
    return list(by_label.values())


def _facts(fit: Fit, main: RobustSet | None, stats: Sequence[str]) -> dict[str, object]:
    facts: dict[str, object] = {
        "instruments": fit.sample.reduced_form.n_instruments,
        "dependent_mean": fit.sample.outcome_means[-1],
        "nobs": fit.sample.reduced_form.n_observations,
    }
    if "rsquared" in stats and fit.sample.has_rows:
        sample = fit.sample
        shares = explained_shares(fit, len(sample.endog), sample.tsls.residual, sample.df_resid)
        facts["rsquared"] = shares[0]
    if "effective_count" in stats and fit.sample.has_rows:
        count = fit.covariance.effective_count(fit.tester.positions(fit.targets))
        facts["effective_count"] = count, fit.covariance.units
    if main and main.choice.method.uses_critical_values and len(fit.sample.endog) > 1:
        option = fit.tester.critical_values
        facts["critical_values"] = _KNOWN_AS.get(option, option)
    if main:
        facts["small_sample"] = main.correction.label if main.correction else "none"
    return facts
