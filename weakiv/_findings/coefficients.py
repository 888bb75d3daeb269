"""A row for each coefficient: its conventional figures beside its robust set."""

from __future__ import annotations

from contextlib import AbstractContextManager, suppress

import numpy as np

from weakiv._caveats.record import collecting
from weakiv._cutoffs import BESIDE_JACKKNIFE_PRODUCTS
from weakiv._errors import ConvergenceError, NotAvailableError, TooFewGroupsError
from weakiv._findings.findings import as_estimates, findings, is_auto, resolve
from weakiv._findings.records import DEFAULT, Coefficients, Findings, RobustSet
from weakiv._findings.rule import recommend, suits_jackknife
from weakiv._findings.sets import robust_set
from weakiv._fit.estimates import Estimates, wald_figures
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.registry import find_method
from weakiv._progress import counted
from weakiv._results.set_column import SetColumn


def coefficients(fit: Fit, names: Names, method: str | None) -> Coefficients:
    """The figures of these coefficients. With no method, the robust columns are empty."""
    sets, refusals = ({}, {}) if method is None else _sets(fit, names, method)
    has_own_estimates = is_auto(method) or (method and find_method(method).has_own_estimate)
    found = {name: findings(fit, name, str(method)) for name in sets if has_own_estimates}
    with collecting() as notes:
        frame = wald_figures(fit.estimates(names), fit.alpha)
        for name, one in found.items():
            frame.loc[name] = wald_figures(estimates_of(fit, one), fit.alpha).iloc[0]
        notes.issue(*(note for one in sets.values() for note in one.warnings))
    shown = [sets.get(name) for name in names]
    frame = frame.assign(
        robust_set=SetColumn([one and one.accepted for one in shown]),
        robust_lower=[one.accepted.lower if one else np.nan for one in shown],
        robust_upper=[one.accepted.upper if one else np.nan for one in shown],
        robust_pval=[one.pval if one else np.nan for one in shown],
        note=[refusals.get(name, "") for name in names],
    )
    if has_own_estimates:
        frame["estimator"] = [
            found[n].estimate.estimator if n in found else fit.covariance.estimator for n in names
        ]
        frame["method"] = [one.choice.method.name if one else "" for one in shown]
    fit.tester.issued.issue(*notes)
    return Coefficients(frame=frame, sets=sets, warnings=tuple(notes), found=found)


def estimates_of(fit: Fit, found: Findings) -> Estimates:
    """The estimate that goes with the set, with its Wald figures."""
    if found.estimate is found.tsls:
        return found.choice.applied_to(fit).estimates((found.target,))
    return as_estimates(fit, found.target, found.estimate)


def _sets(fit: Fit, names: Names, method: str) -> tuple[dict[str, RobustSet], dict[str, str]]:
    """The sets that exist, and why each of the others does not."""
    if not is_auto(method):  # a method that applies to no coefficient is an error, not a note
        surest = fit.targets if find_method(method).takes_nuisance else fit.sample.endog[:1]
        with collecting(), suppress(TooFewGroupsError):
            fit.tester.rules(surest, method, fit.alpha)
    sets = {}
    refusals = {}
    with expecting(fit, names, method):
        for name in counted(names, "Coefficients"):
            try:
                sets[name] = robust_set(fit, name, resolve(fit, fit.names(name), method))
            except NotAvailableError as error:
                refusals[name] = str(error)
    return sets, refusals


def expecting(fit: Fit, names: Names, method: str) -> AbstractContextManager[None]:
    """Within this, the tests of many controls share the work that they can."""
    controls = [name for name in names if name in fit.sample.controls]
    if controls and is_auto(method):
        fit = (recommend(fit, (controls[0],)).choice or DEFAULT).applied_to(fit)
    tested = [fit.tester.positions([name]) for name in controls] if fit.tests_are_cheap else []
    return fit.covariance.expecting(tested)


def recommended_besides(fit: Fit, names: Names) -> dict[str, Findings]:
    """For the fit's regressors and targets among `names`: the findings, unless they are AR's."""
    each = (findings(fit, name) for name in names if name in fit.listed(None))
    return {found.target: found for found in each if found.lead and found.choice != DEFAULT}


def leaves_out_default(fit: Fit) -> bool:
    """Whether reports skip the fit's own AR test: it is slow, and a jackknife is recommended."""
    k = fit.sample.reduced_form.n_instruments
    is_slow = fit.sample.n_rows * k * k > BESIDE_JACKKNIFE_PRODUCTS
    if fit.covariance.homoskedastic or not (is_slow and suits_jackknife(fit, fit.sample.endog)):
        return False
    choice = recommend(fit, fit.sample.endog).choice
    return choice is not None and choice.method.has_own_estimate


def lacks_default(fit: Fit) -> bool:
    """Whether many instruments leave no AR test. Their rows may show that sooner than the test."""
    if not suits_jackknife(fit, fit.sample.endog):
        return False
    if fit.tests_are_cheap:
        return not fit.has_ar(fit.sample.endog)
    with collecting(), suppress(NotAvailableError, ConvergenceError):
        return fit.jackknife.n_instruments < fit.sample.reduced_form.n_instruments
    return False
