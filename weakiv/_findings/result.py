"""The findings behind a paragraph, and behind the top of a summary."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from weakiv._caveats.record import Caveat, collecting
from weakiv._caveats.sets import EMPTY, UNBOUNDED, empty, unbounded
from weakiv._covariance.base import AUTO
from weakiv._errors import NotAvailableError
from weakiv._findings.coefficients import expecting
from weakiv._findings.findings import findings, resolve
from weakiv._findings.records import Choice, Findings, NullTest, OtherSet, RobustSet, Role
from weakiv._findings.report_records import ParagraphFindings, ResultFindings
from weakiv._findings.sets import asymptotic_set, extensions_of, robust_set, standard_errors
from weakiv._findings.statistics import beside, overidentification_test, strength_statistics
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.registry import AR
from weakiv._progress import counted

# Under this p-value of the overidentification test, a paragraph also gives the LATE set.
_DOUBTFUL_RESTRICTIONS = 0.2
# A set is nearly empty if a test at this level rejects every value.
_SLIVER_LEVEL = 0.2
# The other sets whose caveats are not those of the recommended one, or of the asymptotic test.
RIVALS = (Role.CONSTANT_EFFECT, Role.HETEROGENEOUS_EFFECTS)


def result_findings(
    own: Fit, names: Names, method: str = AUTO, requested: Sequence[Method] = ()
) -> ResultFindings:
    """The findings of these targets. The first `requested` method leads where the rule allows."""
    preferred = requested[0] if requested else AR
    with expecting(own, names, method):
        each = [findings(own, name, method, preferred) for name in counted(names, "Coefficients")]
        further = list(_requested_sets(own, each, requested))
    main = next((found for found in each if found.target in own.targets), each[0])
    fit = main.choice.applied_to(own)
    with collecting() as log:
        # The F statistics of a covariance say little of an estimator that leaves observations out.
        is_left_out = main.estimate is not main.tsls and fit.has_many_instruments
        statistics = [] if is_left_out else beside(main.strength, strength_statistics(fit))
        null_test = _null_test(own, main, method) if set(own.targets) <= set(names) else None
    of_sets = [caveat for shown in further for caveat in shown.warnings]
    every = [*(caveat for found in each for caveat in found.caveats), *log, *of_sets]
    return ResultFindings(
        sample=own.sample,
        regression=own.regression,
        alpha=own.alpha,
        each=each,
        main=main,
        statistics=statistics,
        null_test=null_test,
        own_errors=standard_errors(own),
        published_only=own.published_only,
        requested=further,
        caveats=_merged(every),
    )


def _merged(caveats: Sequence[Caveat]) -> list[Caveat]:
    """Each caveat once, with one for all the unbounded sets and one for all the empty ones."""
    merged = {
        code: make(*(one.about for one in caveats if one.code == code))
        for code, make in ((UNBOUNDED, unbounded), (EMPTY, empty))
        if any(one.code == code for one in caveats)
    }
    return list(dict.fromkeys(merged.get(one.code, one) for one in caveats))


def _requested_sets(
    own: Fit, each: Sequence[Findings], methods: Sequence[Method]
) -> Iterator[RobustSet]:
    """A method that applies to none of the targets is an error."""
    for method in methods:
        refusals = []
        for found in each:
            try:
                if found.choice != Choice(method):
                    yield robust_set(own, found.target, Choice(method))
            except NotAvailableError as error:
                refusals.append(error)
        if len(refusals) == len(each) and method is not AR:
            raise refusals[0]


def _null_test(own: Fit, main: Findings, method: str) -> NullTest | None:
    """None if the sets' own p-values, which are for zero, already give it."""
    is_joint = len(own.targets) > 1
    if main.lead is None or not (is_joint or own.beta0.any()):
        return None
    try:
        choice = resolve(own, own.targets, method) if is_joint else main.choice
        fit = choice.applied_to(own)
        with collecting() as warnings:
            test = fit.tester.test(own.targets, own.beta0, choice.method.name, own.alpha)
    except NotAvailableError:
        return None
    return NullTest(
        null=test.null,
        test=choice.method.describe(fit.tester, fit.tester.positions(own.targets)),
        pval=test.pval,
        reject=test.reject,
        extensions=extensions_of(fit, own.targets, choice.method, warnings),
    )


def paragraph_findings(own: Fit, names: Names, method: str) -> ParagraphFindings:
    """The result for these targets, with the checks that a paper should report beside it."""
    result = result_findings(own, names, method)
    main = result.main
    with collecting() as log:
        is_tested = main.lead and (main.lead.small_sample or not own.has_many_instruments)
        test = overidentification_test(main.choice.applied_to(own)) if is_tested else None
    is_doubtful = test is not None and test.pval < _DOUBTFUL_RESTRICTIONS
    others = {
        found.target: list(_worth_a_sentence(own, found, is_doubtful)) for found in result.each
    }
    slivers = (
        found.target
        for found in result.each
        for other in others[found.target]
        if other.role is Role.ASYMPTOTIC and test and _is_nearly_empty(own, other.shown)
    )
    rivals = (one for each in others.values() for one in each if one.role in RIVALS)
    of_rivals = [caveat for one in rivals for caveat in one.shown.warnings]
    caveats: list[Caveat] = [*result.caveats, *log, *of_rivals]
    return ParagraphFindings(result, test, others, frozenset(slivers), caveats)


def _worth_a_sentence(own: Fit, found: Findings, doubts_restrictions: bool) -> Iterator[OtherSet]:
    for other in found.other_sets:
        if other.role is not Role.HETEROGENEOUS_EFFECTS or doubts_restrictions:
            yield other
    if found.lead and (plain := asymptotic_set(own, found.lead)):
        # The two must differ by the correction alone, so a conditional set yields to projection.
        projections = (one.shown for one in found.other_sets if one.role is Role.PROJECTION)
        corrected = next(projections, found.lead)
        if (0 in plain.accepted) != (0 in corrected.accepted):
            yield OtherSet(Role.ASYMPTOTIC, "asymptotic", plain)


def _is_nearly_empty(own: Fit, shown: RobustSet) -> bool:
    if shown.accepted.is_empty or shown.choice.method is not AR:
        return False
    tester = shown.choice.applied_to(own).tester
    with collecting():
        return tester.conf_set((shown.target,), AR.name, _SLIVER_LEVEL).is_empty
