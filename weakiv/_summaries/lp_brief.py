"""What `LPIVResults.summary` returns. Users' pickles name this module."""

from __future__ import annotations

from collections.abc import Callable

from weakiv._errors import check_flag
from weakiv._report.document import Document
from weakiv._report.records import Page


class ProjectionSummary(Document):
    """The summary of an `LPIVResults`. Calling it can give the brief one."""

    _make_brief: Callable[[], Page] | None = None

    def __init__(self, make_page: Callable[[], Page], make_brief: Callable[[], Page]) -> None:
        super().__init__(make_page)
        self._make_brief = make_brief

    def __call__(self, *, brief: bool = False) -> Document:
        if not check_flag("brief", brief):
            return self
        if self._make_brief is None:
            raise ValueError("A stored summary has only its text. Call the results' summary.")
        return Document(self._make_brief)
