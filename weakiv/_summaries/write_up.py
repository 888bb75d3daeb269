"""A paragraph on one fit in a paper's voice. It reports what the summary says to report."""

from __future__ import annotations

import math
from collections.abc import Iterator

from weakiv._findings.findings import (
    companions,
    findings,
    resolve,
    why_homoskedasticity_is_untested,
)
from weakiv._findings.rule import DEFAULT, as_published, rejects_homoskedasticity
from weakiv._findings.sets import RobustSet, set_if_any
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.base import NOT_REFEREED, Method
from weakiv._inference.methods.records import PointEstimate
from weakiv._report import cells
from weakiv._report.cells import in_words, p_in_prose, verdict_in_prose
from weakiv._report.citations import Citations
from weakiv._summaries.qualifications import qualifications
from weakiv._summaries.reader import for_a_reader

_NAMED = 4
_NAMED_CONTROLS = 6
_CONSTANTS = ("Intercept", "const", "constant")
_NUISANCE = {
    "hw": ("conditional critical values", ("gkm2019", "hoekstra2026")),
    "gkm": ("conditional critical values", ("gkm2019",)),
    "projection": ("projection, which is conservative", ()),
    "chi2": ("chi-squared critical values", ()),
    "conditional": (
        f"weakiv's extension, which {NOT_REFEREED}, of the conditional test",
        ("gkm2019",),
    ),
}
_NO_TEST = (
    "No test that is robust to weak instruments can be relied on in this sample, so the estimate "
    "and its standard error may mislead."
)
# The paragraph itself deals with these warnings.
_STATED = (
    "missing-rows",
    "zero-weights",
    "small-sample-rough",
    "small-sample-score",
    "no-robust-test",
    "overidentification-inflated",
)


class WriteUp:
    """The paragraph on a fit's targets, or on other `names`. It cites through `citations`."""

    def __init__(self, fit: Fit, method: str, digits: int | None, names: Names = ()) -> None:
        self.own = fit
        self.method = method
        self.digits = digits
        self.each = [findings(fit, name, method) for name in names or fit.targets]
        self.found = self.each[0]
        self.fit = self.found.choice.applied_to(fit)
        self.is_joint = len(self.each) > 1
        self.citations = Citations()
        self._mentioned: set[Method] = set()

    def text(self) -> str:
        parts = (
            *(self._model, self._errors, self._estimates, self._strength, self._sets),
            *(self._methods, self._other_sets, self._qualifications, self._caveats),
        )
        return " ".join(sentence for part in parts for sentence in part())

    def references(self) -> str:
        self.text()
        return self.citations.bibtex()

    def caveats(self) -> tuple[str, ...]:
        """Its sentences that qualify the result."""
        lead = self.found.lead
        opening = [_NO_TEST] if lead is None else _meaning(lead)
        return (*opening, *self._methods(), *self._qualifications(), *self._caveats())

    def _number(self, value: float) -> str:
        return cells.number(value, digits=self.digits)

    def _model(self) -> Iterator[str]:
        sample = self.fit.sample
        k = len(sample.instruments)
        instruments = f"{k:,} instruments"
        if k <= _NAMED:
            instruments = (
                f"{in_words(sample.instruments)} as {'instruments' if k > 1 else 'the instrument'}"
            )
        if not sample.has_rows:
            is_tsls = self.fit.covariance.estimator == "TSLS"
            how = (
                "two-stage least squares (TSLS)" if is_tsls else "inverse-variance weighting (IVW)"
            )
            yield (
                f"We estimate the effect of {in_words(sample.endog)} on {sample.dependent} by "
                f"{how}, from reduced-form and first-stage estimates, with {instruments}."
            )
            return
        weighted = "weighted " if sample.weight_type == "analytic" else ""
        regression = self.own.regression or f"{sample.dependent} on {in_words(sample.endog)}"
        yield (
            f"We regress {regression} by {weighted}"
            f"two-stage least squares (TSLS), with {instruments}."
        )
        controls = [name for name in sample.controls if name not in _CONSTANTS]
        if len(controls) > _NAMED_CONTROLS:
            controls = [f"{len(controls):,} covariates"]
        clauses = [f"control for {in_words(controls)}"] if controls else []
        if sample.effects:
            clauses.append(f"absorb fixed effects for {in_words(sample.effects)}")
        if clauses:
            yield f"We {', and '.join(clauses)}."
        dropped = ""
        if sample.n_dropped:
            dropped = f", after dropping {sample.n_dropped:,} with missing values"
            if any(note.code == "zero-weights" for note in self.own.notes):
                dropped += " or no weight"
        yield f"The sample has {sample.nobs:,} observations{dropped}."

    def _errors(self) -> Iterator[str]:
        covariance = self.fit.covariance
        errors = (
            f"Standard errors and tests {covariance.prose}{self.citations(*covariance.sources)}"
        )
        if rejects_homoskedasticity(self.own) and covariance.independent_rows:
            link = "although" if covariance.homoskedastic else "since"
            pval = p_in_prose(self.own.heteroskedasticity_pval)
            errors += f", {link} the residuals reject homoskedasticity ({pval})"
        elif self.own.shares_shocks and not self.fit.shares_shocks:
            errors += ", since the units share their instruments"
        elif why_homoskedasticity_is_untested(self.own):
            errors += ", which we could not test"
        yield f"{errors}."

    def _estimates(self) -> Iterator[str]:
        for found in self.each:
            name = found.target
            subject = f"the coefficient on {name}" if name in self.fit.sample.names else name
            figures = self._with_error(found.tsls)
            yield f"The {found.tsls.estimator} estimate of {subject} is {figures}."
            if (better := found.estimate).preference:
                source = self.citations(*filter(None, [better.source]))
                yield (
                    f"{better.preference}, so we prefer {better.estimator}{source}, "
                    f"which gives {self._with_error(better)}."
                )

    def _with_error(self, estimate: PointEstimate) -> str:
        error = self._number(estimate.std_error)
        beside = f"standard error {error}" if error else "its estimated variance is negative"
        return f"{self._number(estimate.value)} ({beside})"

    def _strength(self) -> Iterator[str]:
        test = self.found.strength
        if test is None:
            return
        name = test.name if test.name.endswith("statistic") else f"{test.name} statistic"
        stat = "infinite" if math.isinf(test.stat) else cells.number(test.stat, 2)
        opening = f"The {name} is {stat}"
        bar = f"threshold of {cells.number(test.critical_value, 2)}{self.citations(test.source)}"
        if math.isnan(test.critical_value):
            yield f"{opening}{self.citations(test.source)}; it has no established threshold."
        elif test.is_weak:
            yield f"{opening}, below its {bar}, so we cannot rule out weak instruments."
        elif test.guarantee:
            yield f"{opening}, above its {bar}, which indicates that {test.guarantee}."
        else:
            yield f"{opening}, above the rough {bar}."

    def _sets(self) -> Iterator[str]:
        fit = self.fit
        leads = [found.lead for found in self.each if found.lead]
        if len(leads) < len(self.each):
            yield _NO_TEST
            return
        for lead in leads:
            subject = f" for {lead.target}" if self.is_joint else ""
            yield (
                f"The {cells.percent(1 - fit.alpha)} {lead.method.in_prose()} confidence set"
                f"{self._source(lead)}{subject}, which is robust to weak instruments, is "
                f"{self._described(lead)}."
            )
            yield from _meaning(lead)
        if self.is_joint:
            joint = resolve(self.own, fit.targets, self.method)
            tester = joint.applied_to(self.own).tester
            test = tester.test(fit.targets, fit.beta0, joint.method.name, fit.alpha)
            verdict = verdict_in_prose(test.reject)
            yield f"The joint test {verdict} {test.null} ({p_in_prose(test.pval)})."
        elif lead.method.has_pvalue and not lead.accepted.is_empty:
            test = fit.tester.test(fit.targets, fit.beta0, lead.method.name, fit.alpha)
            noun = "coefficient" if lead.target in fit.sample.names else "value"
            null = test.null if fit.beta0.any() else f"a {noun} of zero"
            yield f"The test {verdict_in_prose(test.reject)} {null} ({p_in_prose(test.pval)})."

    def _source(self, shown: RobustSet) -> str:
        """The method's citation, on its first mention."""
        if shown.method in self._mentioned:
            return ""
        self._mentioned.add(shown.method)
        return self.citations(*shown.method.sources(shown.choice.applied_to(self.own).tester))

    def _described(self, shown: RobustSet) -> str:
        pieces = shown.accepted.intervals
        if pieces == ((-math.inf, math.inf),):
            return "the whole real line"
        text = cells.confidence_set(shown.accepted, self.digits)
        return f"{text}, a union of {len(pieces)} pieces" if len(pieces) > 1 else text

    def _methods(self) -> Iterator[str]:
        fit = self.fit
        if (lead := self.found.lead) is None:
            return
        yield from filter(None, [lead.method.provenance(fit.tester)])
        n_nuisance = fit.tester.n_nuisance((lead.target,))
        if n_nuisance:
            yield self._nuisance()
        form = lead.form
        if not form.is_correction:
            return
        source = self.citations(*form.sources)
        sentence = f"The test is corrected for small samples by {form.prose}{source}"
        if settings := fit.covariance.settings(form):
            sentence += f", with {settings}"
        is_plain = lead.method is DEFAULT.method and not n_nuisance
        if not (is_plain and form.is_published and fit.covariance.has_independent_groups):
            sentence += "; in this setting the correction rests on weakiv's own simulations"
            if plain := self._published(lead):
                sentence += f", and the published, uncorrected set is {self._described(plain)}"
        yield f"{sentence}."

    def _published(self, lead: RobustSet) -> RobustSet | None:
        if self.is_joint:
            return None
        choice = as_published(self.own, lead.target, lead.choice)
        return set_if_any(self.own, lead.target, choice)

    def _nuisance(self) -> str:
        other = "other " if self.found.target in self.fit.sample.endog else ""
        return nuisance_sentence(self.fit, f"The {other}endogenous regressors", self.citations)

    def _other_sets(self) -> Iterator[str]:
        """Its companions, and the set of the user's own fit if that is not to be trusted."""
        found = self.found
        if self.is_joint:
            return
        for companion, shown in companions(self.own, found):
            is_named = companion.label != shown.method.label
            name = companion.label if is_named else shown.method.in_prose()
            subject = f"The {name} set{self._source(shown)}"
            yield f"{subject}, {companion.role}, is {self._described(shown)}."
            yield from filter(None, [shown.method.provenance(self.fit.tester)])
        changes = found.choice.changes
        setting = "Without a small-sample correction" if "small_sample" in changes else ""
        if "cov_type" in changes:
            setting = f"Under {self.own.covariance.description} errors"
            if self.own.covariance.homoskedastic:
                setting = "Under homoskedastic errors"
        if setting and (own := set_if_any(self.own, found.target, DEFAULT)):
            yield f"{setting}, the {own.method.in_prose()} set would be {self._described(own)}."

    def _qualifications(self) -> Iterator[str]:
        for found in self.each:
            if found.choice.method.assumes_constant_effect and not found.rejects_model:
                yield f"The {found.choice.method.in_prose()} set assumes one effect for all."
        yield from dict.fromkeys(text for found in self.each for text in qualifications(found))

    def _caveats(self) -> Iterator[str]:
        fit = self.fit
        if size := next((found.rough_size for found in self.each if found.rough_size), ""):
            yield (
                f"The data amount to only {size}, so even the corrected test is rough, as is any "
                "measure of strength."
            )
        second = set_if_any(self.own, self.found.target, self.found.second_opinion)
        if second and not self.is_joint:
            how = second.form.prose
            yield f"With the test corrected by {how} instead, the set is {self._described(second)}."
        test = self.found.overidentification
        if test and test.name not in self.found.ruling.disagreement:
            verdict = verdict_in_prose(test.pval < fit.alpha)
            pval = p_in_prose(test.pval)
            yield f"The {test.name} test {verdict} the overidentifying restrictions ({pval})."
        notes = dict.fromkeys(note for found in self.each for note in found.readers_notes)
        kinds = {note.code for note in notes}
        for _, shown in [] if self.is_joint else companions(self.own, self.found):
            fresh = (note for note in shown.notes if note not in shown.idle_notes)
            notes |= dict.fromkeys(note for note in fresh if note.code not in kinds)
        for note in notes:
            if note.code == "collinear-columns":
                count = len(fit.sample.dropped)
                yield f"We drop {count:,} collinear column{'s' if count > 1 else ''}."
            elif note.code not in _STATED:
                yield for_a_reader(note).text
        if fit.covariance.caveat and not fit.covariance.homoskedastic:
            yield fit.covariance.caveat


def nuisance_sentence(fit: Fit, subject: str, citations: Citations) -> str:
    """What the test assumes of the nuisance coefficients, which the plural `subject` names."""
    choice = fit.tester.critical_values
    if choice == "chi2" and fit.covariance.family == "robust":
        return f"{subject} are assumed to be strongly identified."
    how, sources = _NUISANCE[choice]
    source = citations(*sources)
    return f"{subject} are allowed to be weakly identified, as the test uses {how}{source}."


def _meaning(shown: RobustSet) -> Iterator[str]:
    """What an empty or unbounded set says."""
    if shown.accepted.is_empty and shown.method.if_empty:
        yield f"{cells.capitalised(shown.method.if_empty)}."
    elif shown.accepted.is_empty and shown.scarcity:
        yield "Every value is rejected, though in so small a sample that is weak evidence."
    elif shown.accepted.is_empty:
        yield "Every value is rejected, which is evidence against the instruments or the model."
    elif shown.scarcity:
        yield (
            f"It is unbounded because {shown.scarcity} leave the test little to go on, which does "
            "not show the instruments to be weak."
        )
    elif not shown.accepted.is_bounded:
        yield "It is unbounded: the test cannot rule out arbitrarily large effects."
