"""The summary of a local projection."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from weakiv._caveats.record import Caveat, gather
from weakiv._caveats.words import capitalised, in_words
from weakiv._findings.projection_records import HorizonDetails, ProjectionFindings, ResponseFindings
from weakiv._findings.records import DEFAULT
from weakiv._report import cells
from weakiv._report.records import Block, Page
from weakiv._sets import ConfidenceSet
from weakiv._summaries import phrases
from weakiv._summaries.lp.phrases import extensions_in, path_sentences, subject_of
from weakiv._summaries.result_blocks import set_cells, statistic_row

_TITLE = "Local projections with instruments (LP-IV)"
_RESPONSES = {"level": "", "difference": ", as its change since t-1", "sum": ", summed from t"}
# A brief summary has about this many rows in all.
_BRIEF_ROWS = 12


def projection_page(found: ProjectionFindings, brief: bool) -> Page:
    """The recommended sets: at evenly spaced horizons if `brief`, and else at all, with details."""
    blocks = [_header(found)]
    extensions = list(extensions_in(found))
    for response in found.responses:
        horizons = sorted({*response.horizons, *response.fixed})
        if brief and not found.is_selection:
            count = _BRIEF_ROWS // len(found.responses)
            step = max(math.ceil((len(horizons) - 1) / (count - 1)), 1)
            horizons = sorted({*horizons[::step], horizons[-1]})
        blocks.append(_responses(found, response, horizons))
    as_fitted: dict[str, Sequence[Caveat]] = {}
    for response in () if brief else found.responses:
        details = {h: one.find_details() for h, one in response.horizons.items()}
        blocks += _details(found, response, details) if details else ()
        for horizon, one in details.items():
            if one.as_fitted and response.horizons[horizon].found.choice != DEFAULT:
                as_fitted[_place(horizon, response)] = one.as_fitted.warnings
            extensions += [interval.extension for interval in one.intervals if interval.extension]
            extensions += one.as_fitted.extensions if one.as_fitted else ()
    notes = [f"As fitted: {caveat}" for caveat in gather(as_fitted, "horizon")]
    notes += _notes(found, brief)
    if extensions:
        notes.append(phrases.extension_note(extensions, found.published_only))
    return Page(_TITLE, blocks, list(dict.fromkeys(notes)))


def _header(found: ProjectionFindings) -> Block:
    spec = found.spec
    each = [one.found for response in found.responses for one in response.horizons.values()]
    kinds = dict.fromkeys(
        phrases.errors_in_a_cell(replace(one.standard_errors, bandwidth=None)) for one in each
    )
    bandwidths = [b for one in each if (b := one.standard_errors.bandwidth) is not None]
    bandwidth = f", bandwidth {phrases.span(bandwidths, 'g')}" if bandwidths else ""
    corrections = dict.fromkeys(
        one.lead.correction.label for one in each if one.lead and one.lead.correction
    )
    facts = (one.lead.small_sample for one in each if one.lead and one.lead.small_sample)
    settings = " or ".join(dict.fromkeys(one.settings for one in facts if one.settings))
    response = ", cumulative" if spec.cumulative else _RESPONSES[spec.response]
    entries = {
        "Response": f"{spec.outcome} to {spec.endog}{response}",
        "Instruments": ", ".join(spec.instruments),
        "Controls": "; ".join(spec.described_controls(found.effects)),
        "Dates t": ", ".join(filter(None, [" to ".join(found.dates or ()), spec.sample])),
        "Weights": spec.weights,
        "Estimator": "OLS" if spec.is_ols else "",
        "Covariance": " or ".join(kinds) + bandwidth,
        "Small sample": f"{' or '.join(corrections)} correction" if corrections else "",
    }
    if settings:
        entries["Small sample"] += f", with {settings}"
    rows = [[f"{name}:", text] for name, text in entries.items() if text]
    return Block(title="", header=[], rows=rows, align="ll")


def _responses(
    found: ProjectionFindings, response: ResponseFindings, horizons: Sequence[int]
) -> Block:
    leads = response.leads
    tests = {phrases.marked(lead.test.name + " test", lead) for lead in leads.values()}
    rows = []
    for horizon in horizons:
        if horizon in response.fixed:
            value = response.fixed[horizon]
            fixed = cells.confidence_set(ConfidenceSet([(value, value)]))
            rows.append([cells.Figure(horizon), cells.number(value), "", fixed, *[""] * 4])
            continue
        one = response.horizons[horizon].found
        strength = None if response.state == "difference" else one.strength
        rows.append(
            [
                cells.Figure(horizon),
                cells.number(one.estimate.value),
                cells.number(one.estimate.std_error),
                *set_cells(one.lead, None),
                phrases.marked(one.lead.test.label, one.lead)
                if one.lead and len(tests) > 1
                else "",
                cells.number(strength.stat, 2) if strength else "",
                "model rejected"
                if one.rejects_model
                else "possibly weak" * bool(strength and strength.is_weak),
            ]
        )
    strengths = [one.found.strength for one in response.horizons.values() if one.found.strength]
    measure = capitalised(strengths[0].name) if strengths else ""
    coverage = cells.percent(1 - found.alpha)
    header = [
        "h",
        "Estimate",
        "Std. err.",
        f"{coverage} robust set",
        "p-value",
        "Test",
        measure,
        "",
    ]
    footer = []
    if len(tests) > 1:  # each row then has its own mark
        tests = {f"{lead.test.name} test" for lead in leads.values()}
    if tests:
        footer.append(f"Robust sets, for each horizon alone: {in_words(sorted(tests))}.")
    if strengths and response.state != "difference":
        critical_values = phrases.span([one.critical_value for one in strengths], ".2f")
        footer.append(f"Critical value {critical_values}, for {strengths[0].criterion}.")
    if any(math.isinf(one.stat) for one in strengths):
        footer.append("Where F is infinite, the instruments determine the regressor: TSLS is OLS.")
    block = _filled_columns(capitalised(subject_of(found, response)), header, rows)
    return replace(block, footer=footer)


def _details(
    found: ProjectionFindings, response: ResponseFindings, details: Mapping[int, HorizonDetails]
) -> Iterator[Block]:
    coverage = cells.percent(1 - found.alpha)
    suffix = "" if response.state is None else f", for {subject_of(found, response)}"
    other_sets: dict[int, dict[str, str]] = {}
    strength: dict[int, dict[str, str]] = {}
    for horizon, one in response.horizons.items():
        more = details[horizon]
        small_sample = one.found.lead and one.found.lead.small_sample
        bandwidth = one.found.standard_errors.bandwidth
        other_sets[horizon] = {"Wald CI": cells.interval(*one.found.wald)}
        if more.as_fitted and one.found.choice != DEFAULT:
            heading = phrases.marked("AR, as fitted", more.as_fitted)
            other_sets[horizon][heading] = cells.confidence_set(more.as_fitted.accepted)
        if more.asymptotic:
            other_sets[horizon]["Asymptotic"] = cells.confidence_set(more.asymptotic.accepted)
        strength[horizon] = {
            "Obs.": cells.Figure(one.nobs),
            "Effective count": cells.number(small_sample.effective_count, digits=1)
            if small_sample
            else "",
            "Bandwidth": "" if bandwidth is None else cells.Figure(f"{bandwidth:g}"),
        }
        for label, value, _ in map(statistic_row, (*one.statistics, *more.intervals)):
            strength[horizon][label] = value
    yield _by_horizon(f"Other {coverage} sets{suffix}", other_sets)
    yield _by_horizon(f"Sample and instruments, with {coverage} intervals{suffix}", strength)


def _by_horizon(title: str, entries: Mapping[int, Mapping[str, str]]) -> Block:
    headings = list(dict.fromkeys(heading for one in entries.values() for heading in one))
    rows = [
        [cells.Figure(h), *(one.get(name, "") for name in headings)] for h, one in entries.items()
    ]
    return _filled_columns(title, ["h", *headings], rows)


def _filled_columns(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Block:
    """A table of figures, less the columns that are blank in every row."""
    filled = [j for j in range(len(header)) if any(row[j] for row in rows)]
    return Block(
        title=title,
        header=[header[j] for j in filled],
        rows=[[row[j] for j in filled] for row in rows],
        align="r" * len(filled),
    )


def _place(horizon: int, response: ResponseFindings) -> str:
    """What a note calls one horizon of one path."""
    if response.state == "difference":
        return f"{horizon} of the difference"
    return str(horizon) if response.state is None else f"{horizon} in state {response.state}"


def _notes(found: ProjectionFindings, brief: bool) -> Iterator[str]:
    yield from map(str, found.caveats)
    by_horizon: dict[str, Sequence[Caveat]] = {}
    for response in found.responses:
        for horizon, one in response.horizons.items():
            own = (caveat for caveat in one.found.caveats if caveat not in found.caveats)
            by_horizon[_place(horizon, response)] = [replace(caveat, about="") for caveat in own]
    for caveat in gather(by_horizon, "horizon"):
        yield caveat.text if brief else str(caveat)
    for response in found.responses[:1] if brief else found.responses:
        yield from path_sentences(found, response, subject_of(found, response))
    if options := {k: v for response in found.responses for k, v in response.options.items()}:
        yield f"To reproduce: fit(..., {phrases.as_arguments(options)})"
