"""What `LPIVResults.summary` returns. Users' pickles name this module."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from weakiv._errors import check_flag
from weakiv._findings.projection_records import ProjectionFindings
from weakiv._report.document import Document
from weakiv._summaries.lp.summary import projection_page

# Given the chosen horizons, or None for all: the findings.
Source = Callable[[Iterable[int] | None], ProjectionFindings]


class ProjectionSummary(Document):
    """The summary of an `LPIVResults`. Calling it chooses the horizons, or the brief one."""

    _source: Source | None = None

    def __init__(self, source: Source) -> None:
        super().__init__(lambda: projection_page(source(None), brief=False))
        self._source = source

    def __call__(self, *, horizons: Iterable[int] | None = None, brief: bool = False) -> Document:
        if not check_flag("brief", brief) and horizons is None:
            return self
        if self._source is None:
            raise ValueError("A stored summary has only its text. Call the results' summary.")
        found = self._source(horizons)
        return Document(lambda: projection_page(found, brief))
