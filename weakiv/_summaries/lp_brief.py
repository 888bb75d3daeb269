"""What `LPIVResults.summary` returns. Users' pickles name this module."""

from __future__ import annotations

from collections.abc import Callable

from weakiv._errors import check_flag
from weakiv._findings.projection_records import ProjectionFindings
from weakiv._report.document import Document
from weakiv._summaries.lp.summary import projection_page


class ProjectionSummary(Document):
    """The summary of an `LPIVResults`. Calling it can give the brief one."""

    _source: Callable[[], ProjectionFindings] | None = None

    def __init__(self, source: Callable[[], ProjectionFindings]) -> None:
        super().__init__(lambda: projection_page(source(), brief=False))
        self._source = source

    def __call__(self, *, brief: bool = False) -> Document:
        if not check_flag("brief", brief):
            return self
        source = self._source
        if source is None:
            raise ValueError("A stored summary has only its text. Call the results' summary.")
        return Document(lambda: projection_page(source(), brief=True))
