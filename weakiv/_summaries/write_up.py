"""A paragraph on one fit in a paper's voice. It reports what the summary says to report."""

from __future__ import annotations

import math
from collections.abc import Iterator

from weakiv._findings.findings import AUTO, findings, why_homoskedasticity_is_untested
from weakiv._findings.rule import DEFAULT, rejects_homoskedasticity
from weakiv._findings.sets import RobustSet
from weakiv._fit.fit import Fit
from weakiv._inference.methods.base import NOT_REFEREED, Method
from weakiv._inference.methods.records import PointEstimate
from weakiv._report import cells
from weakiv._report.cells import in_words
from weakiv._report.citations import Citations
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
# The paragraph itself deals with these warnings.
_STATED = (
    "missing-rows",
    "zero-weights",
    "small-sample-rough",
    "small-sample-score",
    "no-robust-test",
)


class WriteUp:
    """The paragraph as `text`, and what it cites as `citations`."""

    def __init__(self, fit: Fit, method: str, digits: int | None) -> None:
        self.own = fit
        self.digits = digits
        self.each = [findings(fit, name, method) for name in fit.targets]
        self.found = self.each[0]
        self.fit = self.found.choice.applied_to(fit)
        self.is_joint = len(fit.targets) > 1
        self.joint_method = DEFAULT.method.name if method == AUTO else method
        self.citations = Citations()
        self._mentioned: set[Method] = set()
        parts = (
            *(self._model, self._errors, self._estimates, self._strength, self._sets),
            *(self._methods, self._other_sets, self._caveats),
        )
        self.text = " ".join(sentence for part in parts for sentence in part())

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
        weighted = "weighted " if sample.weight_type == "analytic" else ""
        yield (
            f"We regress {sample.dependent} on {in_words(sample.endog)} by {weighted}"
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
        if rejects_homoskedasticity(self.own):
            link = "although" if covariance.homoskedastic else "since"
            pval = _p(self.own.heteroskedasticity_pval)
            errors += f", {link} the residuals reject homoskedasticity ({pval})"
        elif why_homoskedasticity_is_untested(self.own):
            errors += ", which we could not test"
        yield f"{errors}."

    def _estimates(self) -> Iterator[str]:
        for found in self.each:
            name = found.target
            subject = f"the coefficient on {name}" if name in self.fit.sample.names else name
            yield f"The TSLS estimate of {subject} is {self._with_error(found.tsls)}."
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
            yield (
                "No test that is robust to weak instruments can be relied on in this sample, so "
                "the estimate and its standard error may mislead."
            )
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
            test = fit.tester.test(fit.targets, fit.beta0, self.joint_method, fit.alpha)
            yield f"The joint test {_verdict(test.reject)} {test.null} ({_p(test.pval)})."
        elif lead.method.has_pvalue and not lead.accepted.is_empty:
            test = fit.tester.test(fit.targets, fit.beta0, lead.method.name, fit.alpha)
            noun = "coefficient" if lead.target in fit.sample.names else "value"
            null = test.null if fit.beta0.any() else f"a {noun} of zero"
            yield f"The test {_verdict(test.reject)} {null} ({_p(test.pval)})."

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
        yield f"{sentence}."

    def _nuisance(self) -> str:
        fit = self.fit
        choice = fit.tester.critical_values
        others = (
            f"The {'other ' if fit.targets[0] in fit.sample.endog else ''}endogenous regressors"
        )
        if choice == "chi2" and fit.covariance.family == "robust":
            return f"{others} are assumed to be strongly identified."
        how, sources = _NUISANCE[choice]
        source = self.citations(*sources)
        return f"{others} may be weakly identified too, as the test uses {how}{source}."

    def _other_sets(self) -> Iterator[str]:
        """The AR set beside one that assumes more, and the user's own if another is reported."""
        if self.is_joint:
            return
        if shown := self.found.ar_set:
            subject = f"The {shown.method.in_prose()} set{self._source(shown)}"
            opening = f"{subject} is {self._described(shown)}"
            if shown.accepted.is_empty:
                opening += ": the instruments disagree, and the first set assumes that they do not"
            yield f"{opening}."
        if shown := self.found.own_set:
            setting = "Without a small-sample correction"
            if "cov_type" in self.found.choice.changes:
                family = "homoskedastic" if self.own.covariance.homoskedastic else "Kronecker"
                setting = f"Under {family} errors"
            yield f"{setting}, the {shown.method.in_prose()} set would be {self._described(shown)}."

    def _caveats(self) -> Iterator[str]:
        fit = self.fit
        if size := next((found.rough_size for found in self.each if found.rough_size), ""):
            yield (
                f"The data amount to only {size}, so even the corrected test is rough, as is any "
                "measure of strength."
            )
        if (second := self.found.second_opinion) and not self.is_joint:
            how = second.form.prose
            yield f"With the test corrected by {how} instead, the set is {self._described(second)}."
        if test := self.found.overidentification:
            verdict = _verdict(test.pval < fit.alpha)
            pval = _p(test.pval)
            yield f"The {test.name} test {verdict} the overidentifying restrictions ({pval})."
        for note in dict.fromkeys(note for found in self.each for note in found.notes):
            if note.code == "collinear-columns":
                count = len(fit.sample.dropped)
                yield f"We drop {count:,} collinear column{'s' if count > 1 else ''}."
            elif note.code not in _STATED:
                yield for_a_reader(note).text
        if fit.covariance.caveat and not fit.covariance.homoskedastic:
            yield fit.covariance.caveat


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


def _p(pval: float) -> str:
    return "p < 0.001" if pval < 0.001 else f"p = {pval:.3f}"


def _verdict(rejects: bool) -> str:
    return "rejects" if rejects else "does not reject"
