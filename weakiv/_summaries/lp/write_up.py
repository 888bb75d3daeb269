"""A paragraph on a local projection in a paper's voice, from its horizons' findings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from weakiv._caveats.record import Caveat, gather, listed_runs
from weakiv._covariance.base import Covariance
from weakiv._data.local_projection import Specification
from weakiv._inference.methods.base import NOT_REFEREED
from weakiv._inference.paths import SimulatedLevel
from weakiv._report import cells
from weakiv._report.cells import in_words
from weakiv._report.citations import Citations
from weakiv._summaries.lp.response import Response
from weakiv._summaries.reader import for_a_reader
from weakiv._summaries.write_up import nuisance_sentence

# From this horizon on, the paragraph states the bias.
_LONG_HORIZON = 8
_BIAS_CAVEAT = (
    "If the series are persistent, projections are biased towards zero at long horizons, which the "
    "sets do not allow for."
)
_SKEWED = (
    "At h = {} the residuals are so skewed that each test takes the larger of its robust and "
    "homoskedastic p-values."
)
# The paragraph says these in its own words.
_STATED = ("small-sample-rough", "small-sample-score", "skewed-outcome", "missing-periods")


class ProjectionWriteUp:
    """With states, `responses` starts with their difference, or `omission` says why it does not."""

    def __init__(
        self,
        spec: Specification,
        responses: Sequence[Response],
        omission: str,
        alpha: float,
        digits: int | None,
    ) -> None:
        self.spec = spec
        self.responses = responses
        self.omission = omission
        self.alpha = alpha
        self.digits = digits
        self.citations = Citations()

    def text(self) -> str:
        sentences = [*self._design(), *self._errors(), *self._methods()]
        if self.omission:
            sentences.append("We do not test the difference between the states.")
        said: set[Caveat] = set()
        for response in self.responses:
            sentences += self._results(response)
            notes = dict.fromkeys(gather(response.caveats(), "horizon"))
            fresh = (note for note in notes if note not in said and note.code not in _STATED)
            sentences += [for_a_reader(note).text for note in fresh]
            said.update(notes)
        return " ".join([*sentences, *self._caveats()])

    def references(self) -> str:
        self.text()
        return self.citations.bibtex()

    def _design(self) -> Iterator[str]:
        spec = self.spec
        horizons = sorted({h for one in self.responses for h in one.found})
        yield (
            f"We estimate local projections{self.citations('jorda2005')}: for h = "
            f"{listed_runs(map(str, horizons))}, we regress {spec.regression('h')} by two-stage "
            f"least squares, instrumented by {in_words(spec.instruments)}."
        )
        first = next(iter(self.responses[0].path.fits.values()))
        controls = spec.described_controls(first.sample.effects)
        yield f"We control for {in_words(controls[-1:] + controls[:-1])}."
        if spec.state is not None:
            yield f"Everything is interacted with {spec.state} at t-1."
        if spec.sample:
            yield f"The dates t are restricted to {spec.sample}."
        if spec.weights:
            yield f"Observations are weighted by {spec.weights}."
        if _has_note(first.notes, "missing-periods"):
            yield "Each horizon drops the periods that lack a value that it needs."

    def _covariances(self) -> list[Covariance]:
        """Those behind the figures that are reported."""
        return [fit.covariance for one in self.responses for fit in one.advised_fits.values()]

    def _errors(self) -> Iterator[str]:
        by_name: dict[str, list[Covariance]] = {}
        for covariance in self._covariances():
            by_name.setdefault(covariance.name, []).append(covariance)
        clauses = [
            _errors_in_prose(same) + self.citations(*same[0].sources) for same in by_name.values()
        ]
        where = " at others" * (len(clauses) > 1)
        yield f"Standard errors and tests {' at some horizons, and '.join(clauses)}{where}."
        if any(same[0].independent_rows for same in by_name.values()):
            yield (
                "They ignore autocorrelation, as we assume that the instruments, net of the "
                f"controls, are unpredictable{self.citations('montielolea2021')}."
            )

    def _methods(self) -> Iterator[str]:
        leads = [
            (one.path.fits[h], found.lead)
            for one in self.responses
            for h, found in one.found.items()
            if found.lead
        ]
        if not leads:
            return
        tests = {
            lead.method.in_prose(): lead.method.sources(lead.choice.applied_to(fit).tester)
            for fit, lead in leads
        }
        named = in_words([f"{name} sets{self.citations(*keys)}" for name, keys in tests.items()])
        yield (
            f"We report {cells.percent(1 - self.alpha)} {named}, which are robust to weak "
            "instruments and hold for each horizon alone."
        )
        forms = {lead.form.prose: lead.form.sources for _, lead in leads if lead.form.is_correction}
        if forms:
            how = " or ".join(f"{prose}{self.citations(*keys)}" for prose, keys in forms.items())
            where = "" if all(lead.form.is_correction for _, lead in leads) else " at some horizons"
            yield (
                f"They are corrected for small samples{where} by {how}; for time series the "
                "correction rests on the weakiv package's own simulations."
            )

    def _results(self, response: Response) -> Iterator[str]:
        found = response.found
        peak = max(
            [h for h in found if h >= 0] or found,
            key=lambda horizon: abs(found[horizon].estimate.value),
        )
        lead = found[peak].lead
        beside = (
            f", with the set {cells.confidence_set(lead.accepted, self.digits)}" if lead else ""
        )
        since = " after the shock" if min(found) < 0 <= peak else ""
        yield (
            f"The estimate of {response.subject}{since} is largest in size at h = {peak}, where "
            f"it is {cells.number(found[peak].estimate.value, digits=self.digits)}{beside}."
        )
        counts = [fit.sample.nobs for fit in response.path.fits.values()]
        sample = f"The horizons have {_span(counts, ',')} observations"
        tests = [one.strength for one in found.values() if one.strength]
        if len(tests) == len(found) and not response.is_difference:
            sample += f", and the {tests[0].name} is {_span([one.stat for one in tests], '.1f')}"
        yield f"{sample}."
        sets = {h: one.lead.accepted for h, one in found.items() if one.lead}
        facts = {
            "The sets exclude zero at h = {}.": [
                h for h, one in sets.items() if 0 not in one and not one.is_empty
            ],
            "The sets are unbounded at h = {}.": [
                h for h, one in sets.items() if not one.is_bounded
            ],
            "Every value is rejected at h = {}.": [h for h, one in sets.items() if one.is_empty],
            "No robust test can be relied on at h = {}.": [h for h in found if h not in sets],
            "We cannot rule out weak instruments at h = {}.": [
                h for h, one in found.items() if one.may_be_weak and not response.is_difference
            ],
            "At h = {} the data are so few that even the corrected sets are rough.": [
                h for h, one in found.items() if one.rough_size
            ],
            _SKEWED: [
                h for h, one in found.items() if _has_note(one.readers_notes, "skewed-outcome")
            ],
        }
        if response.is_difference:
            subject = "The states' own responses"
            tested = (fit for h, fit in response.advised_fits.items() if h in sets)
            yield from dict.fromkeys(
                nuisance_sentence(fit, subject, self.citations) for fit in tested
            )
        if sets and all(0 in one for one in sets.values()):
            yield "Every set holds zero."
        for sentence, horizons in facts.items():
            if horizons:
                yield sentence.format(listed_runs(map(str, horizons)))
        yield from filter(None, [response.fixed_remark()])
        yield from response.zero_paths(self.alpha)

    def _caveats(self) -> Iterator[str]:
        paths = filter(None, (one.advised_path for one in self.responses))
        if any(isinstance(path.rule, SimulatedLevel) for path in paths):
            yield f"The simultaneous test is the weakiv package's own, and {NOT_REFEREED}."
        yield from dict.fromkeys(
            one.caveat for one in self._covariances() if one.caveat and not one.homoskedastic
        )
        if max(h for one in self.responses for h in one.found) >= _LONG_HORIZON:
            yield _BIAS_CAVEAT


def _has_note(notes: Iterable[Caveat], code: str) -> bool:
    return any(note.code == code for note in notes)


def _errors_in_prose(covariances: Sequence[Covariance]) -> str:
    """For one kind of covariance, whose bandwidth or count of clusters may differ by horizon."""
    first = covariances[0]
    if len({one.prose for one in covariances}) == 1:
        return first.prose
    if first.lags is None:
        return f"are {first.name}"
    bandwidths = _span([one.bandwidth or 0 for one in covariances], "g")
    return f"{first.prose.rpartition('a bandwidth of')[0]}bandwidths from {bandwidths}"


def _span(values: Sequence[float], style: str) -> str:
    ends = (format(end, style).replace("inf", "infinity") for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))
