"""A local projection on one screen, and the report that can be called for it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from weakiv._caveats.record import gather
from weakiv._report import cells
from weakiv._report.records import Block, Page
from weakiv._summaries.advice import under_options
from weakiv._summaries.lp.response import Response
from weakiv._summaries.reader import for_a_reader

_MOST_ROWS = 12
_MOST_NOTES = 3


def brief_page(
    title: str, header: Block, responses: Sequence[Response], omission: str, alpha: float
) -> Page:
    """Evenly spaced horizons of each response, with their recommended sets.

    `omission` says why the difference between states is not among them.
    """
    count = _MOST_ROWS // len(responses)
    blocks = [header]
    for response in responses:
        horizons = list(response.found)
        step = max(math.ceil((len(horizons) - 1) / (count - 1)), 1)
        blocks.append(
            response_block(response, np.union1d(horizons[::step], horizons[-1:]).tolist(), alpha)
        )
    by_horizon = {
        f"{horizon}{one.suffix}": notes
        for one in responses
        for horizon, notes in one.caveats().items()
    }
    warnings = gather(by_horizon, "horizon")
    notes = [for_a_reader(note).text for note in warnings[:_MOST_NOTES]]
    leading = responses[0]
    whole_path = [*leading.zero_paths(alpha), leading.refit_remark()]
    notes += filter(None, [omission, leading.fixed_remark(), *whole_path])
    more = f", and {len(warnings) - _MOST_NOTES} more warning(s)" * (len(warnings) > _MOST_NOTES)
    advice = "Report these sets, which hold for each horizon alone."
    notes.append(f"{advice} summary() has the rest{more}.")
    return Page(title, blocks, notes)


def response_block(response: Response, horizons: Sequence[int], alpha: float) -> Block:
    options = {h: under_options(response.found[h].choice) for h in horizons}
    shared = options[horizons[0]] if len(set(options.values())) == 1 else ""
    rows = []
    for horizon in horizons:
        found = response.found[horizon]
        lead = found.lead
        strength = None if response.is_difference else found.strength
        rows.append(
            [
                cells.Figure(horizon),
                cells.number(found.estimate.value),
                cells.number(found.estimate.std_error),
                cells.confidence_set(lead.accepted if lead else None),
                lead.label + options[horizon].removeprefix(shared) if lead else "",
                cells.number(strength.stat, 2) if strength else "",
                "possibly weak" if strength and strength.is_weak else "",
            ]
        )
    names = [one.strength.name for one in response.found.values() if one.strength]
    measure = cells.capitalised(names[0]) if names else ""
    header = ["h", "Estimate", "s.e.", f"{cells.percent(1 - alpha)} set", "Test", measure, ""]
    return filled_columns(cells.capitalised(response.subject) + shared, header, rows)


def filled_columns(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Block:
    """A table of figures, less the columns that are blank in every row."""
    filled = [j for j in range(len(header)) if any(row[j] for row in rows)]
    return Block(
        title=title,
        header=[header[j] for j in filled],
        rows=[[row[j] for j in filled] for row in rows],
        align="r" * len(filled),
    )
