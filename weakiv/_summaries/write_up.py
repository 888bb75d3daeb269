"""A paragraph on one fit, in a paper's voice."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from weakiv._caveats.words import effective_size, in_words, p_in_prose, plural
from weakiv._findings.records import Findings, OtherSet, RobustSet, Role
from weakiv._findings.report_records import ParagraphFindings
from weakiv._inference.methods.records import MethodDescription, PointEstimate, StrengthTest
from weakiv._report import cells
from weakiv._report.citations import Citations
from weakiv._summaries import phrases
from weakiv._typing import Label

# Up to these many instruments and controls are named.
_NAMED_INSTRUMENTS = 4
_NAMED_CONTROLS = 6
_CONSTANTS = ("Intercept", "const", "constant")
_ESTIMATORS = {"TSLS": "two-stage least squares (TSLS)", "IVW": "inverse-variance weighting (IVW)"}


class WriteUp:
    """The paragraph as `text`, and the works that it cites as `citations`."""

    def __init__(self, found: ParagraphFindings, digits: int | None, label: Label = str) -> None:
        self.found = found
        self.result = found.result
        self.main = found.result.main
        self.sample = found.result.sample
        self.digits = digits
        self.label = label
        self.citations = Citations()
        self.leads = [one.lead for one in self.result.each if one.lead]
        self.others = [other for each in found.other_sets.values() for other in each]
        parts = (
            *(self._design, self._sample, self._estimates, self._strength, self._sets),
            *(self._tests, self._other_sets, self._checks, self._extensions),
        )
        self.text = " ".join(sentence for part in parts for sentence in part())

    def _names(self, names: Sequence[str]) -> str:
        return in_words(list(map(self.label, names)))

    def _design(self) -> Iterator[str]:
        sample = self.sample
        estimate = self.main.estimate
        estimator = estimate.description or _ESTIMATORS[estimate.estimator]
        if sample.weight_type == "analytic" and not estimate.description:
            estimator = f"weighted {estimator}"
        estimator += self.citations(*estimate.sources)
        k = len(sample.instruments)
        instruments = plural(k, "instrument")
        if k <= _NAMED_INSTRUMENTS:
            role = "instruments" if k > 1 else "the instrument"
            instruments = f"{self._names(sample.instruments)} as {role}"
        if self.result.regression:
            regression = self.result.regression.in_words(self.label)
            yield f"We regress {regression}, by {estimator}, with {instruments}."
            return
        effects = "effects" if len(sample.endog) > 1 else "effect"
        source = "" if sample.has_rows else ", from estimates of the reduced form and first stage"
        yield (
            f"We estimate the {effects} of {self._names(sample.endog)} on "
            f"{self.label(sample.dependent)} by {estimator}{source}, with {instruments}."
        )

    def _sample(self) -> Iterator[str]:
        sample = self.sample
        errors = self.main.standard_errors
        prose = phrases.errors_in_prose([errors], self.label) + self.citations(*errors.sources)
        if sample.has_rows:
            controls = [name for name in sample.controls if name not in _CONSTANTS]
            included = list(map(self.label, controls))
            if len(controls) > _NAMED_CONTROLS:
                included = [plural(len(controls), "covariate")]
            levels, slopes = phrases.effects_in_words(sample, self.label)
            effects = [f"fixed effects for {in_words(levels)}"] * bool(levels) + slopes
            is_unsaid = sample.weight_type == "analytic" and self.main.estimate.description
            observations = plural(
                sample.nobs, "weighted observation" if is_unsaid else "observation"
            )
            held = f" and controls for {in_words(included)}" if included else ""
            yield f"The regression has {observations}{held}."
            if effects:
                yield f"It includes {', and '.join(effects)}."
        yield f"Standard errors {prose}."

    def _with_error(self, estimate: PointEstimate) -> str:
        value, error = (
            cells.number(x, 3, self.digits) for x in (estimate.value, estimate.std_error)
        )
        return (
            f"{value} (s.e. {error})" if error else f"{value} (its estimated variance is negative)"
        )

    def _estimates(self) -> Iterator[str]:
        each = self.result.each
        if len(each) > 1:
            figures = [
                f"{self._with_error(one.estimate)} for {self.label(one.target)}" for one in each
            ]
            yield f"The estimates are {in_words(figures)}."
        else:
            (only,) = each
            yield f"The estimate of {self._subject(only)} is {self._with_error(only.estimate)}."
        if self.main.estimate.description:
            tsls = self.main.tsls
            yield f"{tsls.estimator} gives {self._with_error(tsls)}."

    def _subject(self, found: Findings) -> str:
        name = self.label(found.target)
        return f"the coefficient on {name}" if found.is_coefficient else name

    def _strength(self) -> Iterator[str]:
        if test := self.main.strength:
            yield strength_sentence(test, self.result.alpha, self.citations)
        for one in self.result.statistics:
            if isinstance(one.value, float) and not one.regressor:
                yield f"The {one.label} is {_statistic(one.value)}."

    def _set(self, shown: RobustSet, with_pval: bool = True) -> str:
        text = phrases.set_in_prose(shown.accepted, self.digits)
        if with_pval and not (shown.accepted.is_empty or math.isnan(shown.pval)):
            meaning = " for the null of zero" if shown is self.leads[0] else ""
            text += f" ({p_in_prose(shown.pval, self.result.alpha)}{meaning})"
        return text + (f" for {self.label(shown.target)}" if len(self.result.each) > 1 else "")

    def _sets(self) -> Iterator[str]:
        if not self.leads:
            return
        coverage = cells.percent(1 - self.result.alpha)
        sets = in_words(list(map(self._set, self.leads)))
        if len(self.leads) > 1 and all(one.accepted.is_empty for one in self.leads):
            sets = "all empty"
        subject = "set that is" if len(self.leads) == 1 else "sets that are"
        verb = "is" if len(self.leads) == 1 else "are"
        yield f"The {coverage} confidence {subject} robust to weak instruments {verb} {sets}."

    def _tests(self) -> Iterator[str]:
        groups: dict[object, list[RobustSet]] = {}
        for lead in self.leads:
            groups.setdefault((lead.test, lead.correction), []).append(lead)
        for group in groups.values():
            subject = "They invert" if len(group) > 1 else "It inverts"
            if len(groups) > 1:
                targets = self._names([one.target for one in group])
                subject = (
                    f"The sets for {targets} invert"
                    if len(group) > 1
                    else f"The set for {targets} inverts"
                )
            test = group[0].test
            named = f"the {test.name} test{self.citations(*test.sources)}"
            yield f"{subject} {named}{self._correction(group[0])}."
            is_endogenous = all(one.target in self.sample.endog for one in group)
            others = (
                "the other endogenous regressors" if is_endogenous else "the remaining coefficients"
            )
            yield from assumption_sentences(test, others, self.citations)
        if null := self.result.null_test:
            verdict = cells.verdict_in_prose(null.reject)
            pval = p_in_prose(null.pval, self.result.alpha)
            yield f"The {null.test.name} test {verdict} the hypothesis {null.null} ({pval})."

    def _correction(self, shown: RobustSet) -> str:
        if shown.correction is None or shown.small_sample is None:
            return ""
        facts = shown.small_sample
        text = f", with {shown.correction.prose}{self.citations(*shown.correction.sources)}"
        if facts.settings:
            text += f" and {facts.settings}"
        if not math.isnan(facts.effective_count):
            text += f"; there are {effective_size(facts.effective_count, facts.units)}"
        return text

    def _other_sets(self) -> Iterator[str]:
        for role in Role:
            if same := [other for other in self.others if other.role is role]:
                yield self._other_sentence(role, same)

    def _other_sentence(self, role: Role, others: Sequence[OtherSet]) -> str:
        first = others[0].shown
        verb = "sets are" if len(others) > 1 else "set is"
        sets = in_words([self._set(other.shown, with_pval=False) for other in others])
        if len(others) > 1 and len({other.shown.accepted for other in others}) == 1:
            sets = f"each {phrases.set_in_prose(first.accepted, self.digits)}"
        if role is Role.PROJECTION:
            sources = self.citations(*(first.test.nuisance.sources if first.test.nuisance else ()))
            return f"With the more conservative projection method{sources}, the {verb} {sets}."
        if role is Role.SECOND_OPINION and first.correction:
            return f"With {first.correction.prose}, the {verb} {sets}."
        if role is Role.ASYMPTOTIC:
            kind = "projection " if first.test != self.leads[0].test else ""
            is_sliver = any(other.shown.target in self.found.slivers for other in others)
            is_small = first.small_sample and not first.small_sample.is_needless
            faults = ["that test may over-reject in a sample of this size"] * bool(is_small)
            faults += ["its set is nearly empty, which is no sign of precision"] * is_sliver
            doubt = f", but {', and '.join(faults)}" if faults else ""
            return f"Without the correction, the asymptotic {kind}{verb} {sets}{doubt}."
        assumption = "allows heterogeneous effects"
        if role is Role.CONSTANT_EFFECT:
            assumption = "assumes a constant effect"
        test = f"the {first.test.name} test{self.citations(*first.test.sources)}"
        return f"By {test}, which {assumption}, the {verb} {sets}."

    def _checks(self) -> Iterator[str]:
        if test := self.found.overidentification:
            pval = p_in_prose(test.pval)
            if self.main.rejects_restrictions:  # a caveat then says what follows
                yield f"The {test.name} statistic is {_statistic(test.stat)} ({pval})."
            else:
                verdict = cells.verdict_in_prose(test.pval < 0.05)
                yield f"The {test.name} test {verdict} the overidentifying restrictions ({pval})."
        yield from phrases.reader_sentences(self.found.caveats)

    def _extensions(self) -> Iterator[str]:
        sets = [*self.leads, *(other.shown for other in self.others)]
        parts = [part for shown in sets for part in shown.extensions]
        parts += self.result.null_test.extensions if self.result.null_test else ()
        self.citations(phrases.SOFTWARE)
        yield from filter(None, [phrases.extension_sentence(parts)])


def strength_sentence(test: StrengthTest, alpha: float, citations: Citations) -> str:
    """The verdict on the instruments' strength, with its criterion."""
    name = test.name if test.name.endswith("statistic") else f"{test.name} statistic"
    opening = f"The {name} is {_statistic(test.stat)}"
    if math.isnan(test.critical_value):
        return f"{opening}{citations(test.source)}; {test.verdict} for it."
    side = "below" if test.is_weak else "above"
    level = "" if test.has_fixed_level else f"{cells.percent(alpha)} "
    critical_value = f"the {level}critical value of {cells.number(test.critical_value, 2)}"
    source = citations(test.source)
    if test.is_computed:
        source = f" (computed by the criterion of {citations.in_text(test.source)})"
    return f"{opening}, {side} {critical_value} for {test.criterion}{source}, so {test.verdict}."


def assumption_sentences(
    test: MethodDescription, others: str, citations: Citations
) -> Iterator[str]:
    """What a test assumes of the effects, and of the coefficients that `others` names."""
    if (nuisance := test.nuisance) and nuisance.may_be_weak:
        device = nuisance.device + citations(*nuisance.sources)
        yield f"The test allows {others} to be weakly identified, by using {device}."
    elif nuisance:
        yield f"The test assumes that {others} are strongly identified."
    if test.assumes_constant_effect:
        yield "The test assumes a constant effect."
    if test.allows_heterogeneity:
        yield (
            "The test allows heterogeneous effects. It concerns a weighted average of them, which "
            "is a local average treatment effect under monotonicity."
        )


def _statistic(value: float) -> str:
    return "infinite" if math.isinf(value) else cells.number(value, 2)
