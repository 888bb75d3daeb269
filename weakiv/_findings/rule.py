"""Which test to report. docs/which-test.md states the same rule."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from weakiv._covariance.robust import Robust
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.registry import AR, CLR, JACKKNIFE
from weakiv._notes import collecting

# With more of its rows fitted exactly, the jackknife describes another sample than the user's.
_MOST_DROPPED = 0.25
_HETEROSKEDASTIC_BELOW = 0.05
_CONDITIONAL_INSTRUMENTS = 10


@dataclass(frozen=True)
class Choice:
    """A method, and the options of `fit` under which to take it where they are not the user's."""

    method: Method = AR
    changes: Mapping[str, str] = field(default_factory=dict)

    def applied_to(self, fit: Fit) -> Fit:
        return fit.under(**self.changes)


DEFAULT = Choice()


def recommend(fit: Fit, names: Names, preferred: Method = AR) -> Choice | None:
    """The test to report, or None if none is to be trusted. A `preferred` rival of AR leads."""
    with collecting():
        if suits_jackknife(fit, names) and _jackknife_is_sound(fit):
            return Choice(JACKKNIFE)
        if not fit.has_ar(names):
            return None
        changes = _remedy(fit, names)
        mended = fit.under(**changes)
        if not mended.has_ar(names):
            return None
        if preferred is not AR and len(names) == 1 and mended.offers(names, preferred):
            return Choice(preferred, changes)
        return Choice(CLR if _suits_clr(mended, names) else AR, changes)


def _remedy(fit: Fit, names: Names) -> Mapping[str, str]:
    """The options that mend a fit whose own test would reject too often."""
    if rejects_homoskedasticity(fit):
        return {"cov_type": Robust.name}
    remedy = fit.adequacy(names).remedy
    return remedy if "cov_type" in remedy or fit.under(**remedy).has_ar(names) else {}


def rejects_homoskedasticity(fit: Fit) -> bool:
    """Whether the fit assumes homoskedastic errors, and its residuals speak against that."""
    try:
        return fit.covariance.homoskedastic and fit.heteroskedasticity_pval < _HETEROSKEDASTIC_BELOW
    except NotAvailableError:
        return False


def suits_jackknife(fit: Fit, names: Names) -> bool:
    is_many = fit.is_only_regressor(names) and fit.has_many_instruments
    return is_many and fit.covariance.has_independent_groups


def _jackknife_is_sound(fit: Fit) -> bool:
    with suppress(NotAvailableError, ConvergenceError):
        return fit.jackknife.n_dropped <= _MOST_DROPPED * fit.sample.nobs
    return False


def _suits_clr(fit: Fit, names: Names) -> bool:
    """Whether spare instruments would cost AR its power, and nothing speaks against CLR."""
    has_spare = fit.is_only_regressor(names) and fit.sample.reduced_form.n_instruments > 1
    return has_spare and not fit.adequacy(names).is_rough and fit.offers(names, CLR)


def sharper(fit: Fit, name: str) -> Choice | None:
    """The conditional test, where the fit uses projection and that test is quick."""
    is_quick = fit.sample.reduced_form.n_instruments <= _CONDITIONAL_INSTRUMENTS
    if is_quick and fit.offers_conditional((name,)):
        return Choice(AR, {"critical_values": "conditional"})
    return None
