"""What `compare` makes of local projections: a table of responses, and a grid of figures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from weakiv._api.lp_frame import Identity
from weakiv._api.lp_results import LPIVResults, read_horizons
from weakiv._api.results import fit_of
from weakiv._data.local_projection import HorizonRegression
from weakiv._findings.projection_table import response_column
from weakiv._findings.report_records import TableColumn
from weakiv._report.records import Responses
from weakiv._typing import Label

# By default, a table lists about this many evenly spaced horizons.
_DEFAULT_ROWS = 6


@dataclass(frozen=True)
class Response:
    """One path of a local projection: a column of the table, and a panel of the figure."""

    results: LPIVResults
    state: int | None

    @property
    def horizons(self) -> list[int]:
        """Those that were fitted."""
        return self.results._chosen(None)

    def column(self, horizons: Sequence[int], method: str, stats: Sequence[str]) -> TableColumn:
        """Its figures at those of these horizons that it has."""
        results = self.results
        fits = {
            horizon: one.value if isinstance(one, Identity) else fit_of(one)
            for horizon, one in results._results_of(self.state).items()
            if horizon in horizons
        }
        if not fits:
            raise ValueError(f"A column has none of these horizons. Choose from: {self.horizons}.")
        regression = HorizonRegression(results._spec, "h", self.state)
        return response_column(regression, fits, results.alpha, method, stats)


def responses_of(results: LPIVResults, heading: str | None) -> Iterator[tuple[str, Response]]:
    """Each state's path with its heading, which is empty if the table is to number it."""
    name = results._spec.state
    for state in (None,) if name is None else (0, 1):
        parts = heading, None if name is None else f"{name} = {state}"
        yield ": ".join(filter(None, parts)), Response(results, state)


def chosen_horizons(responses: Sequence[Response], horizons: Iterable[int] | None) -> list[int]:
    """The user's, or evenly spaced ones that include the impact and the last."""
    fitted = sorted({horizon for response in responses for horizon in response.horizons})
    if (listed := read_horizons(horizons)) is None:
        step = max(math.ceil((len(fitted) - 1) / (_DEFAULT_ROWS - 1)), 1)
        return sorted({*fitted[::step], fitted[-1], *({0} & set(fitted))})
    if unknown := [horizon for horizon in listed if horizon not in fitted]:
        raise ValueError(f"horizon {unknown[0]!r} was not fitted. Choose from: {fitted}.")
    return listed


def panels_of_grid(
    panels: Mapping[str, Mapping[str, Response]],
    method: str,
    label: Label,
    alpha: float | Sequence[float] | None,
    scale: float,
) -> list[Responses]:
    """What the figure draws of each response, at all of its horizons."""
    return [
        replace(panel, title=", ".join(map(label, filter(None, (title, heading)))))
        for title, responses in panels.items()
        for heading, one in responses.items()
        for panel in one.results._panels_to_draw(one.state, alpha, scale, method, label, wald=False)
    ]
