"""A paragraph on a local projection in a paper's voice, from its horizons' findings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakiv._data.local_projection import Specification
from weakiv._findings.findings import Findings, findings
from weakiv._fit.paths import Path
from weakiv._inference.methods.base import NOT_REFEREED
from weakiv._inference.paths import SimulatedLevel
from weakiv._notes import Note, collecting, gather, listed_runs
from weakiv._report import cells
from weakiv._report.cells import in_words, p_in_prose, verdict_in_prose
from weakiv._report.citations import Citations
from weakiv._summaries.qualifications import qualifications
from weakiv._summaries.reader import for_a_reader

# From this horizon on, the paragraph states the bias.
_LONG_HORIZON = 8
_BIAS_CAVEAT = (
    "If the series are persistent, projections are biased towards zero at long horizons, which the "
    "sets do not allow for."
)


@dataclass(frozen=True)
class Response:
    """One path of a projection. `subject` names it, and `suffix` follows one of its horizons."""

    subject: str
    path: Path
    suffix: str = ""
    is_difference: bool = False

    @cached_property
    def found(self) -> dict[int, Findings]:
        with collecting():
            return {h: findings(fit, fit.targets[0]) for h, fit in self.path.fits.items()}

    def zero_path(self, alpha: float) -> str:
        """A sentence on the test of no response at any horizon, if that can be trusted."""
        if not all(found.lead for found in self.found.values()):
            return ""
        # The errors that the horizons' findings call for.
        changes = {k: v for one in self.found.values() for k, v in one.choice.changes.items()}
        path = self.path
        if changes:
            path = Path({h: fit.under(**changes) for h, fit in path.fits.items()}, path.dates)
        with collecting():
            test = path.test(np.zeros(len(path.fits)), alpha)
        verdict = verdict_in_prose(test.reject)
        null = f"{self.subject} is zero at every horizon"
        return f"A simultaneous AR test {verdict} that {null} ({p_in_prose(test.pval)})."

    def caveats(self) -> Mapping[str, list[Note]]:
        """What qualifies each horizon. Their figures differ, so the opening words group them."""
        return {
            str(horizon): [
                *found.notes,
                *(Note("qualification", text, about=text[:25]) for text in qualifications(found)),
            ]
            for horizon, found in self.found.items()
        }


class ProjectionWriteUp:
    """With states, `responses` starts with their difference."""

    def __init__(
        self, spec: Specification, responses: Sequence[Response], alpha: float, digits: int | None
    ) -> None:
        self.spec = spec
        self.responses = responses
        self.alpha = alpha
        self.digits = digits
        self.citations = Citations()

    def text(self) -> str:
        sentences = list(self._design())
        said: set[Note] = set()
        for response in self.responses:
            sentences += self._results(response)
            notes = dict.fromkeys(gather(response.caveats(), "horizon"))
            sentences += [for_a_reader(note).text for note in notes if note not in said]
            said.update(notes)
        return " ".join([*sentences, *self._caveats()])

    def references(self) -> str:
        self.text()
        return self.citations.bibtex()

    def _design(self) -> Iterator[str]:
        spec = self.spec
        last = self.responses[-1]
        horizons = sorted({h for one in self.responses for h in one.found})
        yield (
            f"We estimate local projections{self.citations('jorda2005')}: for h = "
            f"{listed_runs(map(str, horizons))}, we regress {spec.regression('h')} by two-stage "
            f"least squares, instrumented by {in_words(spec.instruments)}."
        )
        fits = [found.choice.applied_to(last.path.fits[h]) for h, found in last.found.items()]
        controls = spec.described_controls(fits[0].sample.effects)
        yield f"We control for {in_words(controls[-1:] + controls[:-1])}."
        if spec.state is not None:
            yield f"Everything is interacted with {spec.state} at t-1."
        covariance = fits[0].covariance
        prose = {fit.covariance.prose for fit in fits}
        errors = covariance.prose
        if len(prose) > 1 and covariance.lags is not None:
            bandwidths = sorted(fit.covariance.bandwidth or 0 for fit in fits)
            errors = errors.rpartition("a bandwidth of")[0]
            errors += f"bandwidths from {bandwidths[0]} to {bandwidths[-1]}"
        elif len(prose) > 1:
            errors = f"are {covariance.name}"
        yield f"Standard errors and tests {errors}{self.citations(*covariance.sources)}."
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
        peak = max(found, key=lambda horizon: abs(found[horizon].estimate.value))
        lead = found[peak].lead
        beside = (
            f", with the set {cells.confidence_set(lead.accepted, self.digits)}" if lead else ""
        )
        yield (
            f"The estimate of {response.subject} is largest in size at h = {peak}, where it is "
            f"{cells.number(found[peak].estimate.value, digits=self.digits)}{beside}."
        )
        counts = [fit.sample.nobs for fit in response.path.fits.values()]
        sample = f"It rests on {_span(counts, ',')} observations"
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
        }
        if sets and all(0 in one for one in sets.values()):
            yield "Every set holds zero."
        for sentence, horizons in facts.items():
            if horizons:
                yield sentence.format(listed_runs(map(str, horizons)))
        yield from filter(None, [response.zero_path(self.alpha)])

    def _caveats(self) -> Iterator[str]:
        if any(isinstance(one.path.rule, SimulatedLevel) for one in self.responses):
            yield f"The simultaneous test is the weakiv package's own, and {NOT_REFEREED}."
        fits = [fit for one in self.responses for fit in one.path.fits.values()]
        yield from dict.fromkeys(
            fit.covariance.caveat
            for fit in fits
            if fit.covariance.caveat and not fit.covariance.homoskedastic
        )
        if max(h for one in self.responses for h in one.found) >= _LONG_HORIZON:
            yield _BIAS_CAVEAT


def _span(values: Sequence[float], style: str) -> str:
    ends = (format(end, style).replace("inf", "infinity") for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))
