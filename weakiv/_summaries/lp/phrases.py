"""The words that the summary and the paragraph of a local projection have in common."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from weakiv._caveats.record import listed_runs
from weakiv._caveats.words import p_in_prose
from weakiv._findings.projection_records import ProjectionFindings, ResponseFindings
from weakiv._report.cells import verdict_in_prose
from weakiv._typing import Label


def horizons_in_words(horizons: Iterable[int]) -> str:
    """Such as "h = 0 to 4, 7"."""
    return f"h = {listed_runs(map(str, horizons))}"


def subject_of(found: ProjectionFindings, response: ResponseFindings, label: Label = str) -> str:
    """What a sentence calls one path."""
    subject = "the cumulative multiplier" if found.spec.cumulative else "the response"
    if found.spec.state is None:
        return subject
    state = label(found.spec.state)
    if response.state == "difference":
        return f"the difference between the states ({state} = 1 less {state} = 0)"
    return f"{subject} with {state} = {response.state}"


def path_sentences(
    found: ProjectionFindings, response: ResponseFindings, subject: str
) -> Iterator[str]:
    """What holds by construction, and the verdicts on no response and on no earlier trend."""
    for value in dict.fromkeys(response.fixed.values()):
        horizons = horizons_in_words(h for h, one in response.fixed.items() if one == value)
        yield f"At {horizons}, {subject} is {value:g} by construction."
    has_both = any(horizon < 0 for horizon in response.horizons)
    for test in response.path_tests:
        every = "at all of these horizons together" if found.is_selection else "at every horizon"
        span = f"{every} from 0 on" if has_both else every
        if test.is_before_shock:
            span = f"{every} before the shock"
        method = "a Bonferroni" if test.is_bonferroni else "a sup-t"
        opening = f"A simultaneous Anderson-Rubin test with {method} critical value"
        claim = f"{subject} is zero {span}"
        if test.is_powerless:
            yield f"{opening} rejects no path at all, so it cannot tell whether {claim}."
        else:
            verdict = verdict_in_prose(test.reject)
            yield f"{opening} {verdict} that {claim} ({p_in_prose(test.pval, found.alpha)})."


def extensions_in(found: ProjectionFindings) -> Iterator[str]:
    """The parts of the recommended sets and of the tests of the paths that are weakiv's own."""
    for response in found.responses:
        for lead in response.leads.values():
            yield from lead.extensions
        for test in response.path_tests:
            yield from test.extensions
