"""What one column of a table holds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from weakiv._caveats.record import Caveat, collecting
from weakiv._covariance.corrections import CR2
from weakiv._covariance.robust import Robust
from weakiv._errors import NotAvailableError
from weakiv._findings.coefficients import (
    Coefficients,
    coefficients,
    lacks_default,
    recommended_besides,
)
from weakiv._findings.findings import UNSPECIFIED, Findings
from weakiv._findings.rule import DEFAULT, Choice
from weakiv._findings.strength_test import strength_test
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._interop.least_squares import LeastSquares
from weakiv._report import cells
from weakiv._report.remarks import STATISTIC_NAMES
from weakiv._summaries.qualifications import qualifications
from weakiv._summaries.reader import footnotes

_LISTED_INSTRUMENTS = 4
_MEAN = "Mean of dep. variable"
# What a paper's reader calls the values of our options.
_KNOWN_AS = {"hw": "Hoekstra-Windmeijer", "gkm": "Guggenberger et al.", "chi2": "chi-squared"}


@dataclass(frozen=True)
class TableColumn:
    """One fit, as far as a table shows it.

    Attributes
    ----------
    coverage
        That of its robust sets; empty for a regression that has none.
    recommended
        The findings of the coefficients whose recommended set is not the one in `table`.
    first_stage
        Each instrument's coefficient and standard error, if there are few.
    stats
        For each kind of lower row, the figure or text under each title.
    notes
        What its footnote must say.
    """

    dependent: str
    estimator: str
    table: Coefficients
    effects: tuple[str, ...]
    stats: Mapping[str, Mapping[str, object]]
    coverage: str = ""
    recommended: Mapping[str, Findings] = field(default_factory=dict)
    first_stage: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[Caveat, ...] = ()


def regression_column(fit: LeastSquares, names: list[str]) -> TableColumn:
    return TableColumn(
        dependent=fit.dependent,
        estimator=fit.estimator,
        table=Coefficients(fit.figures_of(names)),
        effects=fit.effects,
        stats={
            "dependent_mean": {_MEAN: fit.mean},
            "cov_type": {"Errors": fit.covariance},
            "clusters": {"Clusters": _counts(fit.n_clusters)},
            "nobs": {"Observations": fit.nobs},
        },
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
    choice = listed[0].choice if listed else DEFAULT
    found = [*table.found.values(), *recommended.values()]
    fit = choice.applied_to(own)
    with collecting() as notes:
        stats = {
            "strength": _strength(fit, choice, found),
            **_checks(fit),
            **_settings(fit, choice),
        }
        first_stage = dict(_first_stage(fit))
    notes.issue(*table.notes, *(note for one in recommended.values() for note in one.notes))
    shown = [*table.sets.values(), *(one.lead for one in recommended.values() if one.lead)]
    active = {note for one in shown for note in one.notes if note not in one.idle_notes}
    idle = {note for one in shown for note in one.idle_notes} - active
    estimators = dict.fromkeys(one.estimate.estimator for one in table.found.values())
    return TableColumn(
        dependent=fit.sample.dependent,
        estimator=", ".join(estimators) or fit.covariance.estimator,
        table=table,
        effects=fit.sample.effects,
        stats=stats,
        coverage=cells.percent(1 - fit.alpha),
        recommended=recommended,
        first_stage=first_stage,
        notes=(
            *(note for one in found for note in _qualified(own, one)),
            *footnotes(fit, (note for note in notes if note not in idle)),
        ),
    )


def _qualified(fit: Fit, found: Findings) -> Iterator[Caveat]:
    """What a reader must know of a recommended set."""
    chosen = found.choice.applied_to(fit)
    sentences = [found.choice.method.provenance(chosen.tester), *qualifications(found)]
    if chosen.is_conditional((found.target,)):
        sentences.append("The conditional test is weakiv's own, and has not been refereed.")
    return (Caveat("qualification", text, about=text) for text in sentences if text)


def _first_stage(fit: Fit) -> Iterator[tuple[str, tuple[float, float]]]:
    reduced_form = fit.sample.reduced_form
    if reduced_form.n_endog == 1 and reduced_form.n_instruments <= _LISTED_INSTRUMENTS:
        with suppress(NotAvailableError):
            figures = fit.strength.first_stage_table.to_numpy()
            yield from zip(fit.sample.instruments, map(tuple, figures), strict=True)


def _strength(fit: Fit, choice: Choice, found: list[Findings]) -> dict[str, object]:
    """The usual statistics, and those that go with its sets."""
    figures = {}
    if fit.tests_are_cheap:
        with suppress(NotAvailableError):
            usual = fit.strength.valid_diagnostics.stat
            figures = {title: usual[key] for key, title in STATISTIC_NAMES.items() if key in usual}
    for test in (strength_test(fit, choice.method), *(one.strength for one in found)):
        if test is not None:
            figures.setdefault(cells.capitalised(test.name), test.stat)
    return {title: cells.number(stat, 2) for title, stat in figures.items()}


def _checks(fit: Fit) -> dict[str, dict[str, object]]:
    overidentification: dict[str, object] = {}
    if fit.tests_are_cheap:
        with suppress(NotAvailableError):
            overidentification["Overidentification p-value"] = PValue(fit.overidentification.pval)
    return {
        "overidentification": overidentification,
        "instruments": {"Instruments": fit.sample.reduced_form.n_instruments},
    }


def _settings(fit: Fit, choice: Choice) -> dict[str, dict[str, object]]:
    # UJIVE's standard error allows for heteroskedasticity under any covariance of single rows.
    has_own_error = choice.method.has_own_estimate and choice.method.estimate(fit.tester)
    is_robust_anyway = has_own_error and fit.covariance.independent_rows
    has_choice = choice.method.uses_critical_values and fit.sample.reduced_form.n_endog > 1
    form = fit.tester.form(fit.targets, choice.method).name if fit.has_ar(fit.targets) else ""
    critical_values = _KNOWN_AS.get(fit.tester.critical_values, fit.tester.critical_values)
    return {
        "dependent_mean": {_MEAN: fit.sample.outcome_means[-1]},
        "level": {"Level of sets": cells.percent(1 - fit.alpha)},
        "critical_values": {"Critical values": critical_values if has_choice else ""},
        "cov_type": {"Errors": Robust.name if is_robust_anyway else fit.covariance.name},
        "small_sample": {"Small-sample correction": "CR2" if form == CR2.name else form},
        "clusters": {"Clusters": _counts(fit.covariance.n_clusters)},
        "nobs": {"Observations": fit.sample.nobs if fit.sample.has_rows else None},
    }


class PValue(float):
    """A figure that is printed as a p-value."""


def _counts(counts: tuple[int, ...]) -> cells.Figure:
    return cells.Figure(", ".join(map(str, counts)))
