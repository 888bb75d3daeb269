"""A paragraph on a local projection, in a paper's voice."""

from __future__ import annotations

from collections.abc import Iterator

from weakiv._caveats.words import capitalised, in_words
from weakiv._findings.projection_records import ProjectionFindings, ResponseFindings
from weakiv._findings.records import StandardErrors
from weakiv._report import cells
from weakiv._report.citations import Citations
from weakiv._summaries import phrases
from weakiv._summaries.lp.phrases import (
    extensions_in,
    horizons_in_words,
    path_sentences,
    subject_of,
)
from weakiv._summaries.write_up import assumption_sentences
from weakiv._typing import Label


class ProjectionWriteUp:
    """The paragraph as `text`, and the works that it cites as `citations`."""

    def __init__(self, found: ProjectionFindings, digits: int | None, label: Label = str) -> None:
        self.found = found
        self.digits = digits
        self.label = label
        self.citations = Citations()
        self.each = [one for response in found.responses for one in response.horizons.values()]
        sentences = [*self._design(), *self._errors(), *self._tests()]
        for response in found.responses:
            sentences += self._results(response)
        self.citations(phrases.SOFTWARE)
        sentences += [*self._caveats(), phrases.extension_sentence(extensions_in(found))]
        self.text = " ".join(filter(None, sentences))

    def _design(self) -> Iterator[str]:
        spec = self.found.spec
        horizons = sorted({h for one in self.found.responses for h in (*one.horizons, *one.fixed)})
        instruments = in_words(list(map(self.label, spec.instruments)))
        regression = (
            f"For {horizons_in_words(horizons)}, we regress {spec.regression('h', self.label)}"
        )
        if spec.is_ols:
            yield (
                f"We estimate local projections{self.citations('jorda2005')}. {regression} by OLS."
            )
        else:
            role = "instruments" if len(spec.instruments) > 1 else "the instrument"
            sources = self.citations("jorda2005", "stock2018")
            yield f"We estimate local projections with instrumental variables{sources}."
            yield f"{regression} by two-stage least squares, with {instruments} as {role}."
        if dates := self.found.dates:
            yield f"The date t runs from {dates[0]} to {dates[1]}."
        fixed, *others = spec.described_controls(self.found.effects, self.label)
        yield f"The regressions include {', and '.join([fixed, *others])}."
        if spec.state is not None:
            yield f"All variables are interacted with {self.label(spec.state)} at t-1."
        if spec.sample:
            yield f"The dates t are restricted to {self.label(spec.sample)}."
        if spec.weights:
            yield f"Observations are weighted by {self.label(spec.weights)}."

    def _errors(self) -> Iterator[str]:
        kinds: dict[str, list[StandardErrors]] = {}
        for one in self.each:
            kinds.setdefault(one.found.standard_errors.description, []).append(
                one.found.standard_errors
            )
        clauses = [
            phrases.errors_in_prose(same, self.label) + self.citations(*same[0].sources)
            for same in kinds.values()
        ]
        elsewhere = " at others" * (len(clauses) > 1)
        yield f"Standard errors {' at some horizons, and '.join(clauses)}{elsewhere}."
        if any(same[0].ignores_time for same in kinds.values()):
            yield (
                "No correction for autocorrelation is needed if the instruments, net of the "
                f"controls, are unpredictable{self.citations('montielolea2021')}, as we assume."
            )

    def _tests(self) -> Iterator[str]:
        leads = [one.found.lead for one in self.each if one.found.lead]
        if not leads:
            return
        tests = {lead.test.name: lead.test.sources for lead in leads}
        named = " or ".join(
            f"the {name} test{self.citations(*keys)}" for name, keys in tests.items()
        )
        corrections = dict.fromkeys(lead.correction for lead in leads if lead.correction)
        how = " or ".join(one.prose + self.citations(*one.sources) for one in corrections)
        where = "" if all(lead.correction for lead in leads) else " at some horizons"
        yield (
            f"We report {cells.percent(1 - self.found.alpha)} confidence sets for each horizon "
            f"that are robust to weak instruments. They invert {named}"
            + (f", with {how}{where}." if how else ".")
        )
        others = "the states' own responses"
        yield from dict.fromkeys(
            text
            for lead in leads
            for text in assumption_sentences(lead.test, others, self.citations)
        )

    def _results(self, response: ResponseFindings) -> Iterator[str]:
        subject = subject_of(self.found, response, self.label)
        yield from (self._each if self.found.is_selection else self._peak)(response, subject)
        sets = {horizon: lead.accepted for horizon, lead in response.leads.items()}
        facts = {
            "exclude zero": [h for h, one in sets.items() if 0 not in one and not one.is_empty],
            "are unbounded": [h for h, one in sets.items() if not one.is_bounded],
            "are empty": [h for h, one in sets.items() if one.is_empty],
        }
        clauses = [f"{fact} at {horizons_in_words(at)}" for fact, at in facts.items() if at]
        if sets and all(0 in one for one in sets.values()):
            clauses.insert(0, "include zero at every estimated horizon")
        if clauses and not self.found.is_selection:
            yield f"The sets {', and '.join(clauses)}."
        counts = phrases.span([one.nobs for one in response.horizons.values()], ",")
        yield f"The regressions have {counts} observations."
        tests = {h: test for h, one in response.horizons.items() if (test := one.found.strength)}
        if tests and response.state != "difference" and not self.found.spec.is_ols:
            first = next(iter(tests.values()))
            stats = phrases.span([test.stat for test in tests.values()], ".1f")
            critical = phrases.span([test.critical_value for test in tests.values()], ".1f")
            weak = [horizon for horizon, test in tests.items() if test.is_weak]
            verdict = f"weak instruments are rejected at {horizons_in_words(tests)}"
            if weak:
                verdict = f"weak instruments cannot be ruled out at {horizons_in_words(weak)}"
            yield (
                f"The {first.name} statistic is {stats}, against a critical value of {critical} "
                f"for {first.criterion}{self.citations(first.source)}, so {verdict}."
            )
        by_label: dict[str, list[float]] = {}
        for one in response.horizons.values():
            for statistic in one.statistics:
                if isinstance(statistic.value, float):
                    by_label.setdefault(statistic.label, []).append(statistic.value)
        yield from (
            f"The {name} is {phrases.span(values, '.3g')}." for name, values in by_label.items()
        )
        if any(not test.is_bonferroni for test in response.path_tests):
            self.citations("montielolea2019")
        yield from path_sentences(self.found, response, subject)

    def _each(self, response: ResponseFindings, subject: str) -> Iterator[str]:
        """The estimate and the set at each of the horizons that the user chose."""
        figures = []
        for horizon, one in response.horizons.items():
            estimate = one.found.estimate
            value, error = (
                cells.number(x, 3, self.digits) for x in (estimate.value, estimate.std_error)
            )
            lead = one.found.lead
            beside = (
                f"; robust set: {phrases.set_in_prose(lead.accepted, self.digits)}" if lead else ""
            )
            figures.append(f"{value} at h = {horizon} (s.e. {error}{beside})")
        yield f"The estimate of {subject} is {in_words(figures)}."

    def _peak(self, response: ResponseFindings, subject: str) -> Iterator[str]:
        """The largest estimate after the shock, among those with a bounded set if there are any."""
        after = [h for h in response.horizons if h >= 0] or list(response.horizons)
        leads = response.leads
        bounded = [h for h in after if h in leads and leads[h].accepted.is_bounded]
        peak = max(bounded or after, key=lambda h: abs(response.horizons[h].found.estimate.value))
        estimate = response.horizons[peak].found.estimate
        scope = (
            "Among the horizons with a bounded set, the" if 0 < len(bounded) < len(after) else "The"
        )
        if response.fixed and scope == "The":
            scope = "Among the estimated horizons, the"
        value, error = (
            cells.number(x, 3, self.digits) for x in (estimate.value, estimate.std_error)
        )
        beside = (
            f", and its set is {phrases.set_in_prose(leads[peak].accepted, self.digits)}"
            if peak in leads
            else ""
        )
        yield (
            f"{scope} estimate of {subject} is largest in absolute value at h = {peak}, where it "
            f"is {value} (s.e. {error}){beside}."
        )

    def _caveats(self) -> Iterator[str]:
        yield from phrases.reader_sentences(self.found.caveats)
        by_clause: dict[str, dict[str, list[int]]] = {}
        for response in self.found.responses:
            subject = subject_of(self.found, response, self.label)
            for horizon, one in response.horizons.items():
                own = (c for c in one.found.caveats if c not in self.found.caveats)
                for clause in dict.fromkeys(c.for_reader for c in own if c.for_reader):
                    by_clause.setdefault(clause, {}).setdefault(subject, []).append(horizon)
        for clause, places in by_clause.items():
            if sum(map(len, places.values())) == len(self.each):
                yield f"{capitalised(clause)}."
                continue
            has_states = len(self.found.responses) > 1
            where = [
                horizons_in_words(at) + f" for {subject}" * has_states
                for subject, at in places.items()
            ]
            yield f"At {' and at '.join(where)}, {clause}."
