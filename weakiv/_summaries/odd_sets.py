"""Why a set is unbounded or empty: few clusters, leverage, weak instruments or disagreement."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from weakiv._errors import NotAvailableError
from weakiv._findings.rule import is_rough
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import find_method
from weakiv._report.remarks import UNION_NOTE, set_notes
from weakiv._sets import ConfidenceSet

# With more degrees of freedom than this, a correction cannot be the main cause of a wide set.
_FEW_DEGREES = 10


def explain_sets(fit: Fit, sets: Iterable[tuple[str, str, ConfidenceSet | None]]) -> list[str]:
    """Notes for a fit's sets, each given with its coefficient and its method."""
    notes = []
    for name, method, accepted in sets:
        if accepted is None:
            continue
        cause = ""
        if not accepted.is_bounded and correction_unbounds(fit, name, method):
            cause = _unbounded_by_design(fit, name)
        elif accepted.is_empty and is_rough(fit):
            cause = (
                f"The empty set is no proof that the instruments disagree: {_small_sample(fit)} "
                "make the test rough."
            )
        notes += [cause] if cause else set_notes([accepted])
        if cause and len(accepted.intervals) > 1:
            notes.append(UNION_NOTE)
    return notes


def correction_unbounds(fit: Fit, name: str, method: str) -> bool:
    """Whether the set is unbounded only because the corrected test has so little to go on."""
    if fit.covariance.homoskedastic or not find_method(method).uses_correction:
        return False
    if fit.tester.correction((name,)) == "none":
        return False
    test = fit.tester.test((name,), np.zeros(1), "ar", fit.alpha)
    if test.df_denom > _FEW_DEGREES and test.small_sample != "score":
        return False
    try:
        return fit.asymptotic.conf_set((name,), method, fit.alpha).is_bounded
    except NotAvailableError:
        return False


def _unbounded_by_design(fit: Fit, name: str) -> str:
    return (
        f"The set for {name} is unbounded because {_small_sample(fit)} leave the test little to "
        "go on. That does not show the instruments to be weak."
    )


def _small_sample(fit: Fit) -> str:
    """What makes the sample small, as the subject of a sentence."""
    covariance = fit.covariance
    k = fit.sample.reduced_form.n_instruments
    count = covariance.effective_count(fit.tester.positions(fit.targets))
    return f"{covariance.scarcity} (an effective count of {count:.1f}, for {k} instrument(s))"
