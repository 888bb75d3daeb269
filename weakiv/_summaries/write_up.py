"""A paragraph on one fit in a paper's voice. It reports what the summary says to report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

from weakiv._errors import NotAvailableError
from weakiv._findings.rule import (
    FORM_WARNINGS,
    is_rough,
    rejects_homoskedasticity,
    second_opinion,
    to_report,
)
from weakiv._findings.strength_test import strength_test
from weakiv._fit.estimates import Estimates
from weakiv._fit.fit import Fit
from weakiv._fit.hypothesis import HypothesisTest
from weakiv._inference.methods.registry import find_method
from weakiv._report import cells
from weakiv._report.cells import in_words
from weakiv._report.citations import Citations
from weakiv._sets import ConfidenceSet
from weakiv._summaries.advice import heteroskedasticity_remarks
from weakiv._summaries.odd_sets import correction_unbounds
from weakiv._summaries.reader import for_a_reader

_NAMED = 4
_NAMED_CONTROLS = 6
_CONSTANTS = ("Intercept", "const", "constant")
_OWN = "has not been refereed"
_CORRECTIONS = {
    "cr2": ("adjusting the variance for leverage", ("bell2002", "pustejovsky2018")),
    "persistent": (
        "adjusting the variance for leverage and autoregressive errors",
        ("bell2002", "imbens2016"),
    ),
    "score": ("estimating the variance from residuals at the value under test", ()),
    "bootstrap": ("the restricted wild bootstrap", ()),
    "f": ("taking critical values from the F distribution", ()),
}
_NUISANCE = {
    "hw": ("conditional critical values", ("gkm2019", "hoekstra2026")),
    "gkm": ("conditional critical values", ("gkm2019",)),
    "projection": ("projection, which is conservative", ()),
    "chi2": ("chi-squared critical values", ()),
    "conditional": (f"weakiv's extension, which {_OWN}, of the conditional test", ("gkm2019",)),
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

    def __init__(self, fit: Fit, digits: int | None) -> None:
        self.own = fit
        self.digits = digits
        self.chosen = to_report(fit)
        self.fit = fit if self.chosen is None else self.chosen.fit
        self.method = "ar" if self.chosen is None else self.chosen.method
        self.coverage = cells.percent(1 - fit.alpha)
        self.citations = Citations()
        parts = (
            self._model,
            self._errors,
            self._estimates,
            self._strength,
            self._sets,
            self._methods,
            self._other_sets,
            self._caveats,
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
        elif covariance.homoskedastic and heteroskedasticity_remarks(self.own, None):
            errors += ", which we could not test"
        yield f"{errors}."

    def _estimates(self) -> Iterator[str]:
        estimates = self.fit.estimates(self.fit.targets)
        for name in self.fit.targets:
            subject = f"the coefficient on {name}" if name in self.fit.sample.names else name
            yield f"The TSLS estimate of {subject} is {self._with_error(estimates, name)}."
        if self.method == "jackknife":
            yield (
                "With so many instruments TSLS leans towards OLS, so we prefer the jackknife "
                f"estimator UJIVE{self.citations('kolesar2013')}, which gives "
                f"{self._with_error(self.fit.ujive, self.fit.targets[0])}."
            )

    def _with_error(self, estimates: Estimates, name: str) -> str:
        error = self._number(estimates.std_errors[name])
        beside = f"standard error {error}" if error else "its estimated variance is negative"
        return f"{self._number(estimates.params[name])} ({beside})"

    def _strength(self) -> Iterator[str]:
        test = strength_test(self.fit, self.method)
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
        if self.chosen is None:
            yield (
                "No test that is robust to weak instruments can be relied on in this sample, so "
                "the estimate and its standard error may mislead."
            )
            return
        declared = find_method(self.method)
        title = declared.title.replace("Conditional", "conditional").replace("Jack", "jack")
        source = self.citations(*self._sources())
        for name in fit.targets:
            subject = f" for {name}" if len(fit.targets) > 1 else ""
            accepted = fit.conf_set((name,), self.method, fit.alpha)
            yield (
                f"The {self.coverage} {title} confidence set{source}{subject}, which is robust to "
                f"weak instruments, is {self._described(accepted)}."
            )
            yield from self._meaning(name, accepted)
            source = ""
        test = fit.tester.test(fit.targets, fit.beta0, self.method, fit.alpha)
        null = "a coefficient of zero" if fit.targets[0] in fit.sample.names else "a value of zero"
        if len(fit.targets) > 1:
            yield f"The joint test {_rejects(test)} {test.null} ({_p(test.pval)})."
        elif not accepted.is_empty:
            null = test.null if fit.beta0.any() else null
            yield f"The test {_rejects(test)} {null} ({_p(test.pval)})."

    def _sources(self) -> tuple[str, ...]:
        if self.method == "jackknife":
            return ("mikusheva2022",)
        if self.method == "ar":
            return ("anderson1949",)
        return (
            ("moreira2003",)
            if self.fit.covariance.homoskedastic
            else ("moreira2003", "kleibergen2005")
        )

    def _described(self, accepted: ConfidenceSet) -> str:
        if accepted.intervals == ((-math.inf, math.inf),):
            return "the whole real line"
        shown = cells.confidence_set(accepted, self.digits)
        return (
            f"{shown}, a union of {len(accepted.intervals)} pieces"
            if len(accepted.intervals) > 1
            else shown
        )

    def _meaning(self, name: str, accepted: ConfidenceSet) -> Iterator[str]:
        """What an empty or unbounded set says."""
        fit = self.fit
        if accepted.is_empty and self.method == "jackknife":
            yield "No one coefficient suits all instruments: effects differ, or exclusion fails."
        elif accepted.is_empty and is_rough(fit):
            yield "Every value is rejected, though in so small a sample that is weak evidence."
        elif accepted.is_empty:
            yield "Every value is rejected, which is evidence against the instruments or the model."
        elif not accepted.is_bounded and correction_unbounds(fit, name, self.method):
            yield (
                f"It is unbounded because {fit.covariance.scarcity} leave the test little to go "
                "on, which does not show the instruments to be weak."
            )
        elif not accepted.is_bounded:
            yield "It is unbounded: the test cannot rule out arbitrarily large effects."

    def _other_sets(self) -> Iterator[str]:
        """The AR set beside CLR's, and that of the user's own fit if another is reported."""
        fit = self.fit
        if self.chosen is None or len(fit.targets) > 1 or self.method == "jackknife":
            return
        if self.method == "clr":
            accepted = fit.conf_set(fit.targets, "ar", fit.alpha)
            source = self.citations("anderson1949")
            opening = f"The Anderson-Rubin set{source} is {self._described(accepted)}"
            if accepted.is_empty:
                opening += ": the instruments disagree, and the first set assumes that they do not"
            yield f"{opening}."
        if fit is not self.own:
            with suppress(NotAvailableError):
                accepted = self.own.conf_set(fit.targets, "ar", fit.alpha)
                setting = "Without a small-sample correction"
                if self.own.covariance.name != fit.covariance.name:
                    family = "homoskedastic" if self.own.covariance.homoskedastic else "Kronecker"
                    setting = f"Under {family} errors"
                yield f"{setting}, the Anderson-Rubin set would be {self._described(accepted)}."

    def _methods(self) -> Iterator[str]:
        fit = self.fit
        if self.chosen is None:
            return
        if self.method == "jackknife":
            unit = "cluster" if fit.jackknife.n_clusters else "observation"
            extension = "controls and clusters" if fit.jackknife.n_clusters else "controls"
            yield (
                f"The jackknife leaves out one {unit} at a time, and allows for "
                f"heteroskedasticity; its extension to {extension} is weakiv's own, and {_OWN}."
            )
            return
        targets = fit.tester.positions(fit.targets[:1])
        if fit.sample.reduced_form.moments(targets).n_nuisance:
            yield self._nuisance()
        form = fit.tester.correction(fit.targets)
        if form == "none":
            return
        how, sources = _CORRECTIONS[form]
        settings = fit.covariance.settings(fit.tester.setup.form(fit.tester.positions(fit.targets)))
        sentence = f"The test is corrected for small samples by {how}{self.citations(*sources)}"
        if settings:
            sentence += f", with {settings}"
        if not self._correction_is_published(form):
            sentence += "; in this setting the correction rests on weakiv's own simulations"
        yield f"{sentence}."

    def _nuisance(self) -> str:
        fit = self.fit
        choice = fit.tester.setup.critical_values
        others = (
            "The other endogenous regressors"
            if fit.targets[0] in fit.sample.endog
            else "The endogenous regressors"
        )
        if choice == "chi2" and fit.covariance.family == "robust":
            return f"{others} are assumed to be strongly identified."
        how, sources = _NUISANCE[choice]
        source = self.citations(*sources)
        return f"{others} may be weakly identified too, as the test uses {how}{source}."

    def _correction_is_published(self, form: str) -> bool:
        fit = self.fit
        moments = fit.sample.reduced_form.moments(fit.tester.positions(fit.targets))
        is_plain = self.method == "ar" and not moments.n_nuisance
        return (
            is_plain and fit.covariance.has_independent_groups and form in ("cr2", "bootstrap", "f")
        )

    def _caveats(self) -> Iterator[str]:
        fit = self.fit
        if self.method != "jackknife" and is_rough(fit):
            size = fit.covariance.amounts_to(fit.tester.positions(fit.targets))
            yield (
                f"The data amount to only {size}, so even the corrected test is rough, as is any "
                "measure of strength."
            )
            if len(fit.targets) == 1 and (opinion := second_opinion(fit)):
                other, accepted = opinion
                how = _CORRECTIONS[other][0]
                shown = self._described(accepted)
                yield f"With the test corrected by {how} instead, the set is {shown}."
        yield from self._overidentification()
        notes = [
            *(note for note in self.own.notes if fit is self.own or note.code not in FORM_WARNINGS),
            *fit.notes,
        ]
        for note in dict.fromkeys(notes):
            if note.code == "collinear-columns":
                count = len(fit.sample.dropped)
                yield f"We drop {count:,} collinear column{'s' if count > 1 else ''}."
            elif note.code not in _STATED:
                yield (for_a_reader(note) or note).text
        if fit.covariance.caveat and not fit.covariance.homoskedastic:
            yield fit.covariance.caveat

    def _overidentification(self) -> Iterator[str]:
        fit = self.fit
        if self.chosen is None or self.method == "jackknife":
            return
        with suppress(NotAvailableError):
            test = fit.overidentification
            verdict = "rejects" if test.pval < fit.alpha else "does not reject"
            pval = _p(test.pval)
            yield f"The {test.name} test {verdict} the overidentifying restrictions ({pval})."


def _p(pval: float) -> str:
    return "p < 0.001" if pval < 0.001 else f"p = {pval:.3f}"


def _rejects(test: HypothesisTest) -> str:
    return "rejects" if test.reject else "does not reject"
