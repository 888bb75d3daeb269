"""Why the Wald interval and a robust set disagree, where they do."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

from weakiv._errors import NotAvailableError
from weakiv._findings.rule import Choice
from weakiv._findings.sets import RobustSet, set_if_any, uncorrected
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import AR, CLR
from weakiv._sets import ConfidenceSet

# Two intervals agree if no end differs by more than this share of the shorter one's length.
_TOLERANCE = 0.2
_NEARLY_REJECTED = 0.2


def disagree(left: ConfidenceSet, right: ConfidenceSet) -> bool:
    """Whether a reader would draw different conclusions from the two."""
    if len(left.intervals) != len(right.intervals) or (0 in left) != (0 in right):
        return True
    if not (left.is_bounded and right.is_bounded) or left.is_empty:
        return left != right
    gap = max(abs(left.lower - right.lower), abs(left.upper - right.upper))
    return gap > _TOLERANCE * min(_length(left), _length(right))


def causes_of_disagreement(fit: Fit, shown: RobustSet, may_be_weak: bool) -> list[str]:
    """Clauses on why it differs from the Wald interval. An odd set has remarks of its own."""
    robust = shown.accepted
    ends = fit.wald_interval(shown.target, fit.alpha)
    if robust.is_empty or not robust.is_bounded or math.isnan(ends[0]):
        return []
    wald = ConfidenceSet([ends])
    if not disagree(wald, robust):
        return []
    causes = []
    if may_be_weak:
        causes.append("it allows for weak instruments, and these may be weak")
    if (plain := uncorrected(fit, shown)) and disagree(robust, plain.accepted):
        causes.append("it is corrected for the small sample")
    if shown.method is AR:
        causes += _causes_in_ar(fit, shown, is_wider=_length(robust) > _length(wald))
    return causes or [
        "only the Wald interval takes the estimate to be normal, and is forced to be symmetric"
    ]


def _causes_in_ar(fit: Fit, shown: RobustSet, is_wider: bool) -> Iterator[str]:
    n_nuisance = fit.tester.n_nuisance((shown.target,))
    has_spare = fit.tester.moments((shown.target,)).n_instruments > n_nuisance + 1
    if is_wider and n_nuisance and fit.tester.critical_values == "projection":
        yield "its critical value is cautious"
    elif is_wider and has_spare and _clr_is_narrower(fit, shown):
        yield "it loses power with each spare instrument"
    elif has_spare and not is_wider and fit.tests_are_cheap:
        with suppress(NotAvailableError):
            if fit.adjusted_overid_test.pval < _NEARLY_REJECTED:
                yield "it shrinks when the instruments point to different values, as here"


def _clr_is_narrower(fit: Fit, shown: RobustSet) -> bool:
    if fit.has_many_instruments:  # the loss is then certain, and CLR is slow
        return True
    clr = set_if_any(fit, shown.target, Choice(CLR))
    return clr is not None and _length(clr.accepted) < (1 - _TOLERANCE) * _length(shown.accepted)


def _length(accepted: ConfidenceSet) -> float:
    return accepted.upper - accepted.lower
