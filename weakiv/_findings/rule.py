"""Which test to report. docs/getting-started/which-test.md states the same rule."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from weakiv._caveats.record import collecting
from weakiv._covariance.driscoll_kraay import DriscollKraay
from weakiv._covariance.robust import Robust
from weakiv._covariance.small_sample.correction import UNCORRECTED
from weakiv._covariance.small_sample.thin import THIN_COUNT
from weakiv._errors import NotAvailableError
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.registry import AR, CLR, JACKKNIFE, LATE

# With more of its rows fitted exactly, the jackknife describes another sample than the user's.
_MOST_DROPPED = 0.25
# The level of the tests of homoskedasticity and of the instruments' agreement.
_PRETEST_ALPHA = 0.05
# With a smaller effective count, the "late" set does not replace an unreliable test.
_LATE_COUNT = 20
# Beyond these, a set costs too much to be started unasked.
_CONDITIONAL_INSTRUMENTS = 10
_LATE_LEVELS = 5000
_LATE_CELLS = 2e7
_CONDITIONAL = {"critical_values": "conditional"}


@dataclass(frozen=True)
class Choice:
    """A method, and the options of `fit` under which to take it where they are not the user's."""

    method: Method = AR
    changes: Mapping[str, str] = field(default_factory=dict)

    def applied_to(self, fit: Fit) -> Fit:
        return fit.under(**self.changes)


DEFAULT = Choice()


@dataclass(frozen=True)
class Companion:
    """A set to show beside the recommended one. `role` follows its name: "which is published"."""

    choice: Choice
    label: str
    role: str


@dataclass(frozen=True)
class Ruling:
    """The test to report, or None if none is to be trusted.

    Attributes
    ----------
    disagreement
        What shows that the instruments disagree, as a clause; empty if nothing does.
    fallback
        A sentence on why the test that the design calls for is not the one chosen.
    """

    choice: Choice | None
    beside: tuple[Companion, ...] = ()
    disagreement: str = ""
    fallback: str = ""


def recommend(fit: Fit, names: Names, preferred: Method = AR) -> Ruling:
    """The rule. A `preferred` rival of AR leads, unless the instruments are many."""
    with collecting():
        changes = {"cov_type": DriscollKraay.name} if fit.shares_shocks else {}
        if not changes and suits_jackknife(fit, names) and _late_is_sound(fit, names):
            return _for_many_instruments(fit, names)
        if not fit.under(**changes).has_ar(names):
            return Ruling(None)
        changes |= _remedy(fit.under(**changes), names)
        if not fit.under(**changes).has_ar(names):
            return Ruling(None)
        mended = fit.under(**changes)
        if preferred is not AR and len(names) == 1 and mended.offers(names, preferred):
            return as_asked(fit, names, Choice(preferred, changes))
        if fit.is_only_regressor(names) and mended.tester.moments(names).n_instruments > 1:
            return _for_overidentified(mended, names, changes)
        if mended.adequacy(names).is_unreliable:
            return Ruling(Choice(AR, changes))
        has_several = len(fit.sample.endog) > 1 and mended.tester.n_nuisance(names) > 0
        if has_several and "conditional" in mended.covariance.critical_values:
            return _for_several_regressors(mended, names, changes)
        return Ruling(Choice(AR, changes))


def as_asked(fit: Fit, names: Names, choice: Choice) -> Ruling:
    """For a method that the user named. One that takes the instruments to agree is checked."""
    if not choice.method.assumes_constant_effect:
        return Ruling(choice)
    with collecting():
        disagreement = _disagreement(choice.applied_to(fit), names)
    return Ruling(choice, (_ar_beside(choice.changes, "which assumes less"),), disagreement)


def as_published(fit: Fit, name: str, choice: Choice) -> Choice:
    """The same method with no correction, and projection in the place of the conditional test."""
    changes = {**choice.changes, "small_sample": UNCORRECTED.name}
    if choice.applied_to(fit).is_conditional((name,)):
        changes["critical_values"] = "projection"
    return Choice(choice.method, changes)


def _ar_beside(changes: Mapping[str, str], role: str) -> Companion:
    return Companion(Choice(AR, changes), AR.label, role)


def _for_many_instruments(fit: Fit, names: Names) -> Ruling:
    jackknife = Companion(Choice(JACKKNIFE), JACKKNIFE.label, "which assumes one effect for all")
    is_empty = fit.tester.conf_set(names, JACKKNIFE.name, fit.alpha).is_empty
    disagreement = "the jackknife test rejects every value" if is_empty else ""
    return Ruling(Choice(LATE), (jackknife,), disagreement)


def _for_overidentified(fit: Fit, names: Names, changes: Mapping[str, str]) -> Ruling:
    late = Choice(LATE, changes)
    published = _ar_beside(changes, "which is published but assumes one effect for all")
    obstacle = _obstacle_to_late(fit)
    is_unreliable = fit.adequacy(names).is_unreliable
    disagreement = "" if is_unreliable else _disagreement(fit, names)
    if is_unreliable or fit.covariance.least_direction_count < THIN_COUNT:
        # CLR then rejects a true value up to 27% of the time.
        is_large_enough = fit.covariance.effective_count(fit.tester.positions(names)) >= _LATE_COUNT
        if is_large_enough and not obstacle and _late_is_sound(fit, names):
            return Ruling(late, (published,), disagreement)
        return Ruling(Choice(AR, changes), disagreement=disagreement)
    fallback = f"The set that allows effects to differ {obstacle}." if obstacle else ""
    if disagreement:
        if not obstacle and fit.offers(names, LATE):
            return Ruling(late, (published,), disagreement)
        fallback = fallback or "The set that allows effects to differ does not exist here."
        # AR contains J, so it would tend to reject just when it is chosen. Reported estimates keep
        # it, because direct effects, which are common there, defeat CLR.
        keeps_clr = fit.sample.has_rows and fit.offers(names, CLR)
        choice = Choice(CLR if keeps_clr else AR, changes)
        return Ruling(choice, disagreement=disagreement, fallback=fallback)
    beside = () if obstacle else (Companion(late, LATE.label, "which allows effects to differ"),)
    if fit.offers(names, CLR):
        return Ruling(
            Choice(CLR, changes), beside, fallback=fallback if fit.has_many_instruments else ""
        )
    fallback = "CLR would lose less to spare instruments, but does not exist for this fit."
    return Ruling(Choice(AR, changes), beside, fallback=fallback)


def _for_several_regressors(fit: Fit, names: Names, changes: Mapping[str, str]) -> Ruling:
    projection = (
        {"critical_values": "projection"} if fit.tester.critical_values != "projection" else {}
    )
    published = Choice(AR, {**changes, **projection})
    beside = (Companion(published, "projection", "which is published"),)
    if fit.is_conditional(names):
        return Ruling(Choice(AR, changes), beside)
    if fit.sample.reduced_form.n_instruments > _CONDITIONAL_INSTRUMENTS:
        obstacle = "is slow with so many instruments, and was not computed"
    elif not fit.under(**_CONDITIONAL).offers(names, AR):
        obstacle = "does not exist for this fit"
    elif fit.under(**_CONDITIONAL).adequacy(names).is_unreliable:
        obstacle = "would be rough in so small a sample"
    else:
        return Ruling(Choice(AR, {**changes, **_CONDITIONAL}), beside)
    return Ruling(published, fallback=f"The sharper conditional set {obstacle}.")


def _disagreement(fit: Fit, names: Names) -> str:
    with suppress(NotAvailableError):
        if (test := fit.adjusted_overid_test).pval < _PRETEST_ALPHA:
            pval = "p < 0.001" if test.pval < 0.001 else f"p = {test.pval:.3f}"
            return f"the {test.name} test has {pval}"
    with suppress(NotAvailableError):
        if fit.tester.conf_set(names, AR.name, fit.alpha).is_empty:
            return "the AR set is empty"
    return ""


def _obstacle_to_late(fit: Fit) -> str:
    """Why that set is not started unasked, as the end of a sentence; empty if it is."""
    reduced_form = fit.sample.reduced_form
    if not fit.sample.has_rows:
        return "needs the rows"
    if not fit.covariance.has_independent_groups:
        return "is not offered under these errors"
    if fit.is_partitioned:
        return "needs the data in memory"
    if fit.has_many_instruments:
        return "does not exist here, or would drop too many rows"
    cells = fit.sample.n_rows * reduced_form.n_exogenous
    if cells > _LATE_CELLS or reduced_form.n_controls + reduced_form.absorbed_df > _LATE_LEVELS:
        return "is slow on so much data, and was not computed"
    return ""


def _remedy(fit: Fit, names: Names) -> Mapping[str, str]:
    """The options that mend a fit whose own test would reject too often."""
    if _robust_by_default(fit, names) or rejects_homoskedasticity(fit):
        return {"cov_type": Robust.name}
    remedy = fit.adequacy(names).remedy
    return remedy if "cov_type" in remedy or fit.under(**remedy).has_ar(names) else {}


def _robust_by_default(fit: Fit, names: Names) -> bool:
    """Whether the user chose no covariance, and the robust test is reliable and affordable.

    A pre-test for heteroskedasticity misses it often enough to raise a 5% level to 8% or 9%.
    """
    if fit.covariance.options.is_chosen or not fit.covariance.homoskedastic:
        return False
    if not fit.search_is_quick:
        return False
    return fit.robust.has_ar(names) and not fit.robust.adequacy(names).is_unreliable


def rejects_homoskedasticity(fit: Fit) -> bool:
    """Whether the fit assumes homoskedastic errors, and its residuals speak against that."""
    try:
        return fit.covariance.homoskedastic and fit.heteroskedasticity_pval < _PRETEST_ALPHA
    except NotAvailableError:
        return False


def suits_jackknife(fit: Fit, names: Names) -> bool:
    is_many = fit.is_only_regressor(names) and fit.has_many_instruments
    return is_many and fit.covariance.has_independent_groups


def _late_is_sound(fit: Fit, names: Names) -> bool:
    if not fit.offers(names, LATE):
        return False
    # Singletons tell no method anything, so the loss of those does not count.
    data = fit.covariance.data
    return fit.jackknife.n_dropped - data.n_singletons <= _MOST_DROPPED * data.n_nonsingleton


def sharper(fit: Fit, name: str) -> Choice | None:
    """The conditional test, where the fit uses projection and that test is quick."""
    is_quick = fit.sample.reduced_form.n_instruments <= _CONDITIONAL_INSTRUMENTS
    if is_quick and fit.tester.critical_values == "projection" and fit.offers_conditional((name,)):
        return Choice(AR, _CONDITIONAL)
    return None
