"""One method's set for one target, with what a reader needs to make sense of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from weakiv._caveats.record import Caveat, collecting
from weakiv._covariance.small_sample.correction import UNCORRECTED, SmallSampleCorrection
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.rule import Choice
from weakiv._fit.fit import Fit
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.registry import AR
from weakiv._sets import ConfidenceSet

# With more degrees of freedom than this, a correction cannot be the main cause of a wide set.
_FEW_DEGREES = 10
_GUARDS = ("skewed-outcome", "skewed-clusters")


@dataclass(frozen=True)
class RobustSet:
    """A confidence set, how it was made, and its own warnings.

    Attributes
    ----------
    label
        What heads its column.
    idle_notes
        Those of its `notes` that announce a guard which left the set as it was.
    pval
        For a zero coefficient; NaN if the method has none.
    scarcity, count
        If a small sample makes it empty or unbounded, and not the instruments: what is scarce, as
        the subject of a sentence, and the effective count in words.
    """

    target: str
    choice: Choice
    label: str
    form: SmallSampleCorrection
    is_corrected: bool
    accepted: ConfidenceSet
    pval: float
    notes: tuple[Caveat, ...]
    idle_notes: tuple[Caveat, ...]
    scarcity: str
    count: str

    @property
    def method(self) -> Method:
        return self.choice.method


def robust_set(own: Fit, name: str, choice: Choice) -> RobustSet:
    """It raises `NotAvailableError` if there is none, and issues no warning."""
    fit = choice.applied_to(own)
    method = choice.method
    with collecting() as notes:
        accepted = fit.tester.conf_set((name,), method.name, fit.alpha)
        pval = (
            fit.tester.at_zero(name, method.name, fit.alpha)[0] if method.has_pvalue else math.nan
        )
    idle_notes = tuple(note for note in notes if note.code in _GUARDS)
    if idle_notes and fit.tester.guard_widens_set((name,), method.name, fit.alpha):
        idle_notes = ()
    scarcity = count = ""
    with collecting():
        if method.uses_correction and _blames_small_sample(fit, name, method, accepted):
            scarcity = fit.covariance.small_sample_cause
            effective = fit.covariance.effective_count(fit.tester.positions([name]))
            k = fit.sample.reduced_form.n_instruments
            count = f"an effective count of {effective:.1f}, for {k} instrument(s)"
    return RobustSet(
        target=name,
        choice=choice,
        label=robust_label(own, name, choice),
        form=fit.tester.form((name,), method),
        is_corrected=fit.tester.is_corrected((name,), method),
        accepted=accepted,
        pval=pval,
        notes=tuple(notes),
        idle_notes=idle_notes,
        scarcity=scarcity,
        count=count,
    )


def robust_label(fit: Fit, name: str, choice: Choice) -> str:
    method = choice.method
    is_conditional = method.uses_critical_values and choice.applied_to(fit).is_conditional((name,))
    return f"conditional {method.label}" if is_conditional else method.label


def set_if_any(fit: Fit, name: str, choice: Choice | None) -> RobustSet | None:
    try:
        return None if choice is None else robust_set(fit, name, choice)
    except (NotAvailableError, ConvergenceError):
        return None


def uncorrected(fit: Fit, corrected: RobustSet) -> RobustSet | None:
    """The asymptotic set behind a corrected one."""
    if not corrected.is_corrected:
        return None
    changes = {**corrected.choice.changes, "small_sample": UNCORRECTED.name}
    return set_if_any(fit, corrected.target, Choice(corrected.method, changes))


def _blames_small_sample(fit: Fit, name: str, method: Method, accepted: ConfidenceSet) -> bool:
    if accepted.is_empty:
        return fit.adequacy((name,)).is_unreliable
    form = fit.tester.form((name,))
    if accepted.is_bounded or fit.covariance.homoskedastic or not form.is_correction:
        return False
    is_bounded_statistic = form.imposes_null and not form.is_resampled
    if fit.tester.at_zero(name, AR.name, fit.alpha)[1] > _FEW_DEGREES and not is_bounded_statistic:
        return False
    plain = set_if_any(fit.asymptotic, name, Choice(method))
    return plain is not None and plain.accepted.is_bounded
