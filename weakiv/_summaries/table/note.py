"""The note under a table: the estimator, the standard errors, the sets and the stars.

It says only what holds of every column, and `stated` lists that. What differs is left to a row.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from weakiv._caveats.words import capitalised, in_words
from weakiv._findings.report_records import TableColumn
from weakiv._report import cells
from weakiv._sets import ConfidenceSet
from weakiv._summaries import phrases
from weakiv._summaries.table.style import Style

_ADJECTIVES = {"First stage": "First-stage", "Reduced form": "Reduced-form"}
_INTERVALS = {
    "size_distortion": "the worst-case size distortion of a 5% Wald test",
    "nagar_bias": "the Nagar bias in the coefficient's units",
}


class TableNote:
    """The note for these columns, which are keyed by panel and heading."""

    def __init__(self, panels: Mapping[str, Mapping[str, TableColumn]], style: Style) -> None:
        self.panels: dict[str, list[str]] = {}
        self.named: dict[str, TableColumn] = {}
        for title, panel in panels.items():
            suffix = f" of {style.label(title)}" if title else ""
            names = [style.label(heading) + suffix for heading in panel]
            self.panels[style.label(title)] = names
            self.named |= dict(zip(names, panel.values(), strict=True))
        self.columns = list(self.named.values())
        self.style = style
        self.sets = [one for column in self.columns for one in column.table.sets.values()]
        self.levels = {column.alpha for column in self.columns if column.alpha is not None}
        self.corrections = {one.correction for one in self.sets}
        errors = [column.standard_errors for column in self.columns if column.standard_errors]
        self.conventions = {one.convention for one in errors} - {None}
        kinds = {(one.description, one.cluster_names, one.bandwidth) for one in errors}
        self.errors = next((one for one in errors if one.prose), None) if len(kinds) == 1 else None

    @property
    def stated(self) -> set[str]:
        """The kinds of lower rows that would only repeat the note, or say nothing."""
        is_printed = self.style.notes is None
        is_uniform = {
            "level": len(self.levels) < 2,
            "critical_values": self._has_only_conditional_sets,
            "debiased": len(self.conventions) < 2,
            "cov_type": is_printed and self.errors is not None,
            "small_sample": self.corrections <= {None}
            or (is_printed and len(self.corrections) == 1),
        }
        return {kind for kind, holds in is_uniform.items() if holds}

    @property
    def _has_only_conditional_sets(self) -> bool:
        """Their rows' titles then say which critical values they use."""
        return {column.facts.get("critical_values") for column in self.columns} <= {
            None,
            "conditional",
        }

    def sentences(self) -> list[str]:
        """The user's own notes replace all but the legend of the stars and the extensions."""
        stars = [self._stars()] if self.style.stars else []
        if self.style.notes is not None:
            return [*self.style.notes, *stars, *self._extensions()]
        return [
            *self._estimates(),
            *self._sets(),
            *self._intervals(),
            *stars,
            *self._caveats(),
            *self._extensions(),
        ]

    def _estimates(self) -> Iterator[str]:
        estimators = {column.estimator for column in self.columns}
        if len(estimators) == 1:
            name = self.style.label(min(estimators))
            yield f"{_ADJECTIVES.get(name, name)} estimates."
        if self.errors is None:
            yield "Standard errors are in parentheses."
        else:
            prose = phrases.errors_in_prose([self.errors], self.style.label, counts=False)
            yield f"Standard errors, in parentheses, {prose}."
        conventional = [one for one in self.columns if one.is_instrumented and one.alpha is None]
        if names := list(dict.fromkeys(self.style.label(one.estimator) for one in conventional)):
            figures = "standard errors and stars" if self.style.stars else "standard errors"
            where = self._where(conventional, names)
            yield f"The {figures} of {where} are not robust to weak instruments."

    def _where(self, columns: list[TableColumn], names: list[str]) -> str:
        """The estimators' names, or the columns' headings if those names are also robust ones'."""
        robust = {self.style.label(one.estimator) for one in self.columns if one.alpha is not None}
        if robust.isdisjoint(names):
            return in_words(names)
        return self._columns([h for h, one in self.named.items() if any(one is c for c in columns)])

    def _columns(self, headings: list[str]) -> str:
        for title, whole in self.panels.items():
            if title and whole == headings:
                return f'the panel "{title}"'
        return f"column{'s' * (len(headings) > 1)} {in_words(headings)}"

    def _sets(self) -> Iterator[str]:
        if self.sets:
            coverage = f"{cells.percent(1 - min(self.levels))} " if len(self.levels) == 1 else ""
            tests = {one.test.name for one in self.sets}
            kind = f"{min(tests)} confidence sets" if len(tests) == 1 else "confidence sets"
            correction = self.sets[0].correction if len(self.corrections) == 1 else None
            have = f" and have {correction.prose}" if correction else ""
            yield f"Brackets hold {coverage}{kind}, which are robust to weak instruments{have}."
            if any(one.choice.method.has_pvalue for one in self.sets):
                yield "P-values are those of the same test, for a zero coefficient."
        if any(column.recommended for column in self.columns):
            yield "Where a recommended set is given, inference rests on that set."
        labels = {one.test.label: one.test.name for c in self.columns for one in c.robust_sets}
        if len(labels) > 1:
            spelt = [f"{label}, {name}" for label, name in labels.items()]
            yield f"Tests: {'; '.join(spelt)}."
        if any(column.table.frame.note.astype(bool).any() for column in self.columns):
            yield "Where a set is n/a, the test does not exist."

    def _intervals(self) -> Iterator[str]:
        shown = {
            (one.key, column.alpha)
            for column in self.columns
            for one in column.statistics
            if isinstance(one.value, ConfidenceSet)
        }
        if shown:
            levels = {alpha for _, alpha in shown if alpha}
            coverage = f"{cells.percent(1 - min(levels))} " if len(levels) == 1 else ""
            texts = {"bias": f"the worst-case bias relative to {self._benchmark}"} | _INTERVALS
            meanings = [text for key, text in texts.items() if key in dict(shown)]
            yield (
                f"The {coverage}intervals of Ganics, Inoue and Rossi (2021) are for "
                f"{in_words(meanings)}."
            )

    @property
    def _benchmark(self) -> str:
        """What the intervals for bias are a share of, which depends on the covariance."""
        biases = (one for column in self.columns for one in column.statistics if one.key == "bias")
        are_ours = {bool(one.extension) for one in biases}
        if len(are_ours) > 1:
            return f"that of OLS (or, where marked {phrases.TABLE_MARK}, its worst-case benchmark)"
        return "its worst-case benchmark" if any(are_ours) else "that of OLS"

    def _stars(self) -> str:
        tests = []
        if self.levels:
            tests.append("the robust test" + (" in columns with a set" * (not self._all_robust)))
        if not self._all_robust:
            tests.append("the t test" + (" in the others" if self.levels else ""))
        return f"Stars follow {' and '.join(tests)}: * p<0.1, ** p<0.05, *** p<0.01."

    @property
    def _all_robust(self) -> bool:
        return all(column.alpha is not None for column in self.columns)

    def _caveats(self) -> Iterator[str]:
        by_clause: dict[str, dict[str, None]] = {}
        for heading, column in self.named.items():
            clauses = [one.for_reader for one in column.caveats if one.for_reader]
            if len(column.table.frame) and column.table.frame.std_error.isna().all():
                clauses.append("there are no standard errors under this covariance")
            for clause in clauses:
                by_clause.setdefault(clause, {})[heading] = None
        for clause, headings in by_clause.items():
            if len(headings) == len(self.named):
                yield f"{capitalised(clause)}."
            else:
                yield f"In {self._columns(list(headings))}, {clause}."

    def _extensions(self) -> list[str]:
        parts = [
            part for one in self.columns for shown in one.robust_sets for part in shown.extensions
        ]
        parts += [s.extension for one in self.columns for s in one.statistics if s.extension]
        return [phrases.extension_footnote(parts)] if parts else []
