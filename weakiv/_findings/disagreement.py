"""Why the Wald interval and a robust set disagree, where they do."""

from __future__ import annotations

import math
from contextlib import suppress

from weakiv._errors import NotAvailableError
from weakiv._findings.strength_test import strength_test
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import find_method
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
    return gap > _TOLERANCE * min(left.upper - left.lower, right.upper - right.lower)


def explain_disagreement(fit: Fit, name: str, method: str) -> list[str]:
    """A remark on one coefficient. An empty or unbounded set has remarks of its own."""
    robust = fit.conf_set((name,), method, fit.alpha)
    ends = fit.wald_interval(name, fit.alpha)
    if robust.is_empty or not robust.is_bounded or math.isnan(ends[0]):
        return []
    wald = ConfidenceSet([ends])
    if not disagree(wald, robust):
        return []
    causes = _causes(fit, name, method, wald, robust) or [
        "only the Wald interval takes the estimate to be normal, and is forced to be symmetric"
    ]
    label = find_method(method).label
    return [f"For {name} the {label} set differs from the Wald interval: {'; '.join(causes)}."]


def _causes(
    fit: Fit, name: str, method: str, wald: ConfidenceSet, robust: ConfidenceSet
) -> list[str]:
    causes = []
    declared = find_method(method)
    strength = strength_test(fit)
    if strength is not None and strength.is_weak:
        causes.append("it allows for weak instruments, and these may be weak")
    if declared.uses_correction and fit.tester.correction((name,)) != "none":
        with suppress(NotAvailableError):
            if disagree(robust, fit.asymptotic.conf_set((name,), method, fit.alpha)):
                causes.append("it is corrected for the small sample")
    if method != "ar":
        return causes
    is_wider = robust.upper - robust.lower > wald.upper - wald.lower
    moments = fit.sample.reduced_form.moments(fit.tester.positions([name]))
    has_spare = moments.n_instruments > moments.n_nuisance + 1
    if is_wider and moments.n_nuisance and fit.tester.setup.critical_values == "projection":
        causes.append("its critical value is cautious")
    elif is_wider and has_spare and _clr_is_narrower(fit, name, robust):
        causes.append("it loses power with each spare instrument")
    elif has_spare and not is_wider and fit.tests_are_cheap:
        with suppress(NotAvailableError):
            if fit.overidentification.pval < _NEARLY_REJECTED:
                causes.append("it shrinks when the instruments point to different values, as here")
    return causes


def _clr_is_narrower(fit: Fit, name: str, ar_set: ConfidenceSet) -> bool:
    if fit.has_many_instruments:  # the loss is then certain, and CLR is slow
        return True
    try:
        clr_set = fit.conf_set((name,), "clr", fit.alpha)
    except NotAvailableError:
        return False
    return clr_set.upper - clr_set.lower < (1 - _TOLERANCE) * (ar_set.upper - ar_set.lower)
