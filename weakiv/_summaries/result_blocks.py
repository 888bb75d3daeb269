"""The tables of the brief summary, which are also the top of the full one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from weakiv._caveats.words import capitalised, p_in_prose
from weakiv._findings.records import RobustSet, Statistic
from weakiv._findings.report_records import ResultFindings
from weakiv._inference.methods.records import PointEstimate
from weakiv._report import cells
from weakiv._report.records import Block
from weakiv._sets import ConfidenceSet
from weakiv._summaries.header import header_block
from weakiv._summaries.phrases import SUMMARY_MARK, marked


def result_blocks(result: ResultFindings, digits: int | None) -> Iterator[Block]:
    """The header, the coefficients, the strength, and the sets of any further methods."""
    yield header_block(result)
    yield _coefficients(result, digits)
    if result.main.strength or result.statistics:
        yield _strength(result)
    if result.requested:
        rows = [
            [one.target, marked(capitalised(one.test.name), one), *set_cells(one, digits)]
            for one in result.requested
        ]
        header = ["", "Test", f"{cells.percent(1 - result.alpha)} set", "p-value"]
        yield Block("Sets of the methods that were asked for", header, rows, "llrr")


def coefficient_header(alpha: float, set_name: str) -> list[str]:
    """The headings over `coefficient_row`."""
    coverage = cells.percent(1 - alpha)
    return ["", "Estimate", "Std. err.", f"{coverage} Wald CI", f"{coverage} {set_name}", "p-value"]


def coefficient_row(
    target: str,
    estimate: PointEstimate,
    wald: tuple[float, float],
    shown: RobustSet | None,
    digits: int | None,
) -> list[str]:
    """An estimate with its Wald interval, its robust set and its p-value."""
    figures = [cells.number(one, digits=digits) for one in (estimate.value, estimate.std_error)]
    return [target, *figures, cells.interval(*wald, digits), *set_cells(shown, digits)]


def set_cells(shown: RobustSet | None, digits: int | None) -> list[str]:
    """A set, and its p-value for a zero coefficient."""
    if shown is None:
        return ["n/a", ""]
    return [cells.confidence_set(shown.accepted, digits), cells.pvalue(shown.pval, digits)]


def statistic_row(statistic: Statistic, digits: int | None = None) -> list[str]:
    """A statistic's label, its value and what it means."""
    label = statistic.label + (f" {SUMMARY_MARK}" if statistic.extension else "")
    if statistic.regressor:
        label += f", {statistic.regressor}"
    if isinstance(statistic.value, ConfidenceSet):
        return [label, cells.confidence_set(statistic.value, digits), statistic.meaning]
    return [label, cells.number(statistic.value, 2), statistic.meaning]


def _coefficients(result: ResultFindings, digits: int | None) -> Block:
    rows = [coefficient_row(f.target, f.estimate, f.wald, f.lead, digits) for f in result.each]
    leads = [found.lead for found in result.each if found.lead]
    footer = [_legend(leads)] if leads else []
    others = dict.fromkeys(found.estimate.estimator for found in result.each)
    if len(others) > 1:
        main = result.main
        footer.append(f"Only the estimate of {main.target} is {main.estimate.estimator}.")
    if test := result.null_test:
        mark = f" {SUMMARY_MARK}" if test.extensions else ""
        verdict = cells.verdict_in_prose(test.reject)
        pval = p_in_prose(test.pval, result.alpha)
        footer.append(f"The {test.test.name} test{mark} {verdict} {test.null} ({pval}).")
    return Block("", coefficient_header(result.alpha, "robust set"), rows, footer=footer)


def _legend(leads: Sequence[RobustSet]) -> str:
    by_test: dict[str, list[str]] = {}
    for lead in leads:
        nuisance = lead.test.nuisance
        how = f", by {nuisance.short_name}" if nuisance and nuisance.short_name else ""
        by_test.setdefault(marked(f"{lead.test.name} test{how}", lead), []).append(lead.target)
    # The test of most targets comes last, and needs no list of them.
    *rare, usual = sorted(by_test, key=lambda name: len(by_test[name]))
    named = [f"{name} for {', '.join(by_test[name])}" for name in rare]
    tests = "; ".join([*named, f"otherwise {usual}" if rare else usual])
    return f"Robust sets, and p-values for a zero coefficient: {tests}."


def _strength(result: ResultFindings) -> Block:
    title = "Instrument strength"
    rows = []
    if test := result.main.strength:
        title += f": {test.verdict}"
        if result.main.is_unreliable and not test.is_weak:
            title += ", but the sample is too small to rely on that"
        critical_value = cells.number(test.critical_value, 2)
        meaning = f"critical value {critical_value}, for {test.criterion}" if critical_value else ""
        rows.append([capitalised(test.name), cells.number(test.stat, 2), meaning])
    return Block(title, [], rows + list(map(statistic_row, result.statistics)), "lrl")
