"""Which test to report. docs/reference/recommendation.md states the same rule."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from weakiv._caveats.record import Caveat, collecting
from weakiv._caveats.sets import Rejection, passed_over, strong_nuisance
from weakiv._covariance.base import AUTO
from weakiv._covariance.driscoll_kraay import DriscollKraay
from weakiv._covariance.kernel import Kernel
from weakiv._covariance.lags import INVARIANT
from weakiv._covariance.robust import Robust
from weakiv._covariance.small_sample.thin import THIN_COUNT
from weakiv._cutoffs import CONDITIONAL_INSTRUMENTS, LATE_CELLS, LATE_LEVELS
from weakiv._errors import NotAvailableError
from weakiv._findings.records import Choice, Role
from weakiv._findings.sets import extensions_of
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.registry import AR, CLR, JACKKNIFE, LATE

# With more of its rows fitted exactly, the jackknife describes another sample than the user's.
_MOST_DROPPED = 0.25
# The level of the tests of homoskedasticity and of the instruments' agreement.
_PRETEST_ALPHA = 0.05
# With a smaller effective count, the "late" set does not replace an unreliable test.
_LATE_COUNT = 20
# With one lag of a slowly fading instrument, robust sets covered as little as 84% of the time.
_AUGMENTING_LAGS = 2
_CONDITIONAL = {"critical_values": "conditional"}
_CHI_SQUARED = {"critical_values": "chi2"}
_LATE_SET = "LATE set, which allows heterogeneous effects,"


@dataclass(frozen=True)
class Companion:
    """A set to show beside the recommended one. `key` names it in `Recommendation.beside`."""

    choice: Choice
    key: str
    role: Role


@dataclass(frozen=True)
class Ruling:
    """The test to report, or None if none is to be trusted.

    Attributes
    ----------
    rejection
        The test that rejects the overidentifying restrictions, if one does.
    fallback
        Why the test that the design calls for is not the one chosen.
    """

    choice: Choice | None
    beside: tuple[Companion, ...] = ()
    rejection: Rejection | None = None
    fallback: Caveat | None = None


def recommend(fit: Fit, names: Names, preferred: Method = AR) -> Ruling:
    """The rule. A `preferred` rival of AR leads, unless the instruments are many."""
    with collecting():
        changes = _covariance_changes(fit)
        if not changes and suits_jackknife(fit, names) and _late_is_sound(fit, names):
            return _for_many_instruments(fit, names)
        if not fit.under(**changes).has_ar(names):
            return Ruling(None)
        if fit.published_only and "cov_type" not in changes:
            is_ours = not fit.covariance.is_published(fit.tester.form(names))
            changes |= {"small_sample": AUTO} if is_ours else {}
        changes |= _remedy(fit.under(**changes), names)
        if not fit.under(**changes).has_ar(names):
            return Ruling(None)
        corrected = fit.under(**changes)
        if preferred is not AR and len(names) == 1 and corrected.offers(names, preferred):
            return as_asked(fit, names, Choice(preferred, changes))
        if fit.published_only:
            return _for_published_methods(corrected, names, changes)
        if fit.is_only_regressor(names) and corrected.tester.moments(names).n_instruments > 1:
            return _for_overidentified(corrected, names, changes)
        if corrected.adequacy(names).is_unreliable:
            return Ruling(Choice(AR, changes))
        has_several = len(fit.sample.endog) > 1 and corrected.tester.n_nuisance(names) > 0
        if has_several and "conditional" in corrected.covariance.critical_values:
            return _for_several_regressors(corrected, names, changes)
        return Ruling(Choice(AR, changes))


def _covariance_changes(fit: Fit) -> dict[str, str]:
    """The covariance that the design calls for, where the user's choices leave that open."""
    if fit.shares_shocks:
        return {"cov_type": DriscollKraay.name}
    if not isinstance(fit.covariance, Kernel):
        return {}
    if is_lag_augmented(fit) and not fit.covariance.options.is_chosen:
        return {"cov_type": Robust.name}
    if fit.covariance.options.specific["bandwidth"] is not None:
        return {}
    is_same = fit.under(bandwidth=INVARIANT).covariance.bandwidth == fit.covariance.bandwidth
    return {} if is_same else {"bandwidth": INVARIANT}


def is_lag_augmented(fit: Fit) -> bool:
    """Whether it is a local projection whose controls hold enough lags of every instrument.

    The instruments are then innovations, so the scores are nearly uncorrelated over time (Montiel
    Olea and Plagborg-Moller 2021), and a kernel only costs degrees of freedom.
    """
    if fit.regression is None or fit.regression.spec.panel:
        return False
    spec = fit.regression.spec
    return all(spec.lag_counts.get(name, 0) >= _AUGMENTING_LAGS for name in spec.instruments)


def as_asked(fit: Fit, names: Names, choice: Choice) -> Ruling:
    """The ruling for a method that the user named, with a check of any constant effect."""
    if not (choice.method.assumes_constant_effect and choice.method.uses_correction):
        return Ruling(choice)
    with collecting():
        return Ruling(choice, rejection=_rejection(choice.applied_to(fit), names))


def _for_many_instruments(fit: Fit, names: Names) -> Ruling:
    jackknife = Companion(Choice(JACKKNIFE), JACKKNIFE.label, Role.CONSTANT_EFFECT)
    is_empty = fit.tester.conf_set(names, JACKKNIFE.name, fit.alpha).is_empty
    rejection = Rejection("the jackknife test") if is_empty else None
    if fit.published_only:
        return Ruling(jackknife.choice, rejection=rejection)
    return Ruling(Choice(LATE), (jackknife,), rejection)


def _for_published_methods(fit: Fit, names: Names, changes: Mapping[str, str]) -> Ruling:
    """CLR where the usual rule has it with no correction, and otherwise AR."""
    is_projected = bool(extensions_of(fit, names, AR)) or (
        fit.covariance.family == "robust" and fit.tester.critical_values != "projection"
    )
    if is_projected and fit.tester.n_nuisance(names):
        return Ruling(Choice(AR, {**changes, "critical_values": "projection"}))
    if not (fit.is_only_regressor(names) and fit.tester.moments(names).n_instruments > 1):
        return Ruling(Choice(AR, changes))
    is_unreliable = fit.adequacy(names).is_unreliable
    rejection = None if is_unreliable else _rejection(fit, names)
    is_thin = fit.covariance.least_direction_count < THIN_COUNT
    suits_clr = not (is_thin or fit.tester.is_corrected(names)) and fit.offers(names, CLR)
    keeps_ar = rejection and not fit.sample.has_rows  # see `_for_overidentified`
    return Ruling(Choice(CLR if suits_clr and not keeps_ar else AR, changes), rejection=rejection)


def _for_overidentified(fit: Fit, names: Names, changes: Mapping[str, str]) -> Ruling:
    late = Choice(LATE, changes)
    plain = Companion(Choice(AR, changes), AR.label, Role.CONSTANT_EFFECT)
    obstacle = _obstacle_to_late(fit)
    is_unreliable = fit.adequacy(names).is_unreliable
    rejection = None if is_unreliable else _rejection(fit, names)
    if is_unreliable or fit.covariance.least_direction_count < THIN_COUNT:
        # CLR then rejects a true value up to 27% of the time.
        if fit.covariance.effective_count(fit.tester.positions(names)) < _LATE_COUNT:
            return Ruling(Choice(AR, changes), rejection=rejection)
        if not obstacle and _late_is_sound(fit, names):
            return Ruling(late, (plain,), rejection)
        return Ruling(Choice(AR, changes), rejection=rejection, fallback=obstacle)
    if rejection:
        if not obstacle and fit.offers(names, LATE):
            return Ruling(late, (plain,), rejection)
        # AR contains J, so it would tend to reject just when it is chosen. Reported estimates keep
        # it, because direct effects, which are common there, defeat CLR.
        keeps_clr = fit.sample.has_rows and fit.offers(names, CLR)
        return Ruling(Choice(CLR if keeps_clr else AR, changes), (), rejection, obstacle)
    beside = () if obstacle else (Companion(late, LATE.label, Role.HETEROGENEOUS_EFFECTS),)
    method = CLR if fit.offers(names, CLR) else AR
    fallback = obstacle if fit.has_many_instruments else None
    return Ruling(Choice(method, changes), beside, fallback=fallback)


def _for_several_regressors(fit: Fit, names: Names, changes: Mapping[str, str]) -> Ruling:
    is_projection = fit.tester.critical_values == "projection"
    projection = Choice(
        AR, changes if is_projection else {**changes, "critical_values": "projection"}
    )
    beside = (Companion(projection, "projection", Role.PROJECTION),)
    if fit.is_conditional(names):
        return Ruling(Choice(AR, changes), beside)
    remedy = ""
    rules = fit.tester.rules(names, AR.name, fit.alpha)
    hard = [one for one in rules if isinstance(one, RobustAndersonRubin) and one.search_is_hard]
    if hard and all(test.has_strong_nuisance for test in hard):
        subvector = fit.under(**_CHI_SQUARED)
        if subvector.has_ar(names) and not subvector.adequacy(names).is_unreliable:
            return Ruling(Choice(AR, {**changes, **_CHI_SQUARED}), fallback=strong_nuisance())
    if hard or fit.sample.reduced_form.n_instruments > CONDITIONAL_INSTRUMENTS:
        many = "regressors" if hard else "instruments"
        obstacle = f"is slow with so many {many}, and was not computed"
        remedy = 'For it, fit with critical_values="conditional".'
    elif not fit.under(**_CONDITIONAL).offers(names, AR):
        obstacle = "does not exist for this fit"
    elif fit.under(**_CONDITIONAL).adequacy(names).is_unreliable:
        obstacle = "would be unreliable in so small a sample"
    else:
        return Ruling(Choice(AR, {**changes, **_CONDITIONAL}), beside)
    test = "conditional set, which is less conservative,"
    return Ruling(projection, fallback=passed_over(test, obstacle, remedy))


def _rejection(fit: Fit, names: Names) -> Rejection | None:
    """The test that rejects the overidentifying restrictions, if one does."""
    is_disputed = False
    with suppress(NotAvailableError):
        is_disputed = fit.overidentification.pval >= _PRETEST_ALPHA
        if (test := fit.adjusted_overid_test).pval < _PRETEST_ALPHA:
            scope = " of the remaining instruments" if is_disputed else ""
            return Rejection(f"the {test.name} test{scope}")
    with suppress(NotAvailableError):
        if fit.tester.conf_set(names, AR.name, fit.alpha).is_empty:
            return Rejection("the Anderson-Rubin test", is_disputed)
    return None


def _obstacle_to_late(fit: Fit) -> Caveat | None:
    """Why the LATE set is not computed unasked, or None if it is."""
    reduced_form = fit.sample.reduced_form
    if not fit.sample.has_rows:
        return passed_over(_LATE_SET, "needs the observations")
    if not fit.covariance.has_independent_groups or fit.regression:
        return passed_over(_LATE_SET, "is not offered for dependent observations")
    if fit.is_partitioned:
        obstacle = "needs the data in memory, where the recommendation may therefore differ"
        return passed_over(_LATE_SET, obstacle, "Call .compute() on the columns that you need.")
    if fit.has_many_instruments:
        return passed_over(_LATE_SET, "does not exist here, or would drop too many observations")
    cells = fit.sample.nobs * reduced_form.n_exogenous
    if cells > LATE_CELLS or reduced_form.n_controls + reduced_form.absorbed_df > LATE_LEVELS:
        obstacle = "is slow on so much data, and was not computed"
        return passed_over(_LATE_SET, obstacle, 'For it, use method="late".')
    return None


def _remedy(fit: Fit, names: Names) -> Mapping[str, str]:
    """The options that fix a fit whose own test would reject too often."""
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
    """Whether the leave-out methods exist, and keep enough of the sample."""
    if not fit.offers(names, JACKKNIFE if fit.published_only else LATE):
        return False
    # Singletons tell no method anything, so the loss of those does not count.
    data = fit.covariance.data
    return fit.jackknife.n_dropped - data.n_singletons <= _MOST_DROPPED * data.n_nonsingleton
