"""The summary of one fit. Users' pickles name this module."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import cast

from weakiv._errors import NotAvailableError, check_count, check_flag
from weakiv._findings.records import DEFAULT
from weakiv._findings.report_records import Details, ResultFindings
from weakiv._report.document import Document
from weakiv._report.records import Page
from weakiv._summaries.detail_blocks import detail_blocks
from weakiv._summaries.phrases import as_arguments, extension_note
from weakiv._summaries.result_blocks import result_blocks
from weakiv._typing import Default, MethodName, Target

_METHODS = (cast("MethodName", Default(DEFAULT.method.name)),)
_TITLE = "Weak-instrument-robust IV inference"
# The header shows these, or they concern the reading of the data and are in the full summary.
_IN_THE_HEADER = ("missing-rows", "zero-weights")
_ROUTINE = ("collinear-columns", "singletons", "unexposed-shocks")

# Given the targets, the methods that the user named and whether it is brief: the findings.
Source = Callable[[Target, Sequence[str], bool], tuple[ResultFindings, Details | None]]


class ResultsSummary(Document):
    """The summary of a `SubvectorARResults`. Calling it chooses what it lists."""

    _source: Source | None = None

    def __init__(
        self,
        source: Source,
        targets: Target = None,
        methods: Sequence[str] = (),
        digits: int | None = None,
        brief: bool = False,
    ) -> None:
        super().__init__(lambda: summary_page(*source(targets, methods, brief), digits))
        self._source = source

    def __call__(
        self,
        targets: Target = None,
        methods: Sequence[MethodName] = _METHODS,
        *,
        digits: int | None = None,
        brief: bool = False,
    ) -> ResultsSummary:
        """
        Parameters
        ----------
        targets : "all", str or list of str, optional
            The coefficients to list. Default: the endogenous regressors and the fit's targets.
        methods : list of str, default ("ar",)
            Tests whose sets are shown too, as in ``conf_set``. The first leads the summary, unless
            it is AR or the instruments are many.
        digits : int, optional
            Decimals of the estimates and sets. The default shows three significant digits or more.
        brief : bool, default False
            Only the top: the recommended result, the strength of the instruments, and the notes.
        """
        if self._source is None:
            if targets is None and tuple(methods) == _METHODS and digits is None and not brief:
                return self
            raise NotAvailableError("A pickled summary holds only its page. Call the results' own.")
        named = [methods] if isinstance(methods, str) else list(methods)
        summary = ResultsSummary(
            self._source,
            targets,
            () if methods is _METHODS else named or [""],
            None if digits is None else check_count("digits", digits, 0),
            check_flag("brief", brief),
        )
        summary.page  # noqa: B018  (build now, so that an error points at the call)
        return summary


def summary_page(result: ResultFindings, details: Details | None, digits: int | None) -> Page:
    """The brief summary, followed by the `details` if there are any."""
    blocks = list(result_blocks(result, digits))
    caveats = [one for one in result.caveats if one.code not in _IN_THE_HEADER + _ROUTINE]
    if details is not None:
        blocks += detail_blocks(result, details, digits)
        # A caveat of the fit's own options is left out if the recommended ones have its like.
        known = {*_IN_THE_HEADER, *(one.code for one in caveats)}
        caveats += [one for one in (*result.caveats, *details.caveats) if one.code not in known]
    notes = list(dict.fromkeys(map(str, caveats)))
    if extensions := list(_extensions(result, details)):
        notes.append(extension_note(extensions, result.published_only))
    if result.main.lead:
        notes.append(f"To reproduce: {_call(result)}")
    return Page(_TITLE, blocks, notes)


def _extensions(result: ResultFindings, details: Details | None) -> Iterator[str]:
    sets = [*(found.lead for found in result.each), *result.requested]
    if details is not None:
        sets += [one.shown for one in details.other_sets]
        sets += [one.shown for one in details.as_fitted]
    for shown in filter(None, sets):
        yield from shown.extensions
    if result.null_test:
        yield from result.null_test.extensions
    if details is not None:
        yield from (one.extension for one in details.intervals if one.extension)
        for row in details.subvector_test.rows if details.subvector_test else ():
            yield from row.extensions


def _call(result: ResultFindings) -> str:
    choice = result.main.choice
    function = "fit" if result.sample.has_rows else "from_estimates"
    refit = f"{function}(..., {as_arguments(choice.changes)})." if choice.changes else ""
    return f'{refit}conf_set("{result.main.target}", method="{choice.method.name}")'
