"""The findings for one target: the recommended or the named test, with its estimate and caveats."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Literal, cast

import numpy as np

from weakiv._caveats import sets as caveats
from weakiv._caveats.record import Caveat, collecting
from weakiv._caveats.words import p_in_prose
from weakiv._covariance.base import AUTO
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.records import DEFAULT, Choice, Findings, OtherSet, RobustSet, Role
from weakiv._findings.rule import (
    Ruling,
    as_asked,
    is_lag_augmented,
    recommend,
    rejects_homoskedasticity,
    suits_jackknife,
)
from weakiv._findings.sets import robust_set, set_if_any, standard_errors
from weakiv._findings.strength_test import strength_test
from weakiv._fit.estimates import Estimates
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.records import PointEstimate
from weakiv._inference.methods.registry import AR, find_method
from weakiv._typing import Default

UNSPECIFIED = cast("Literal['ar']", Default(AR.name))


def findings(own: Fit, name: str, method: str = AUTO, preferred: Method = AR) -> Findings:
    """Return the findings for `name`. "auto" applies the recommendation rule.

    Any other `method` is taken under the fit's own options. See `recommend` for `preferred`.
    """
    names = (name,)
    if is_auto(method):
        ruling = recommend(own, names, preferred)
        lead = set_if_any(own, name, ruling.choice)
    else:
        ruling = as_asked(own, names, Choice(find_method(method)))
        lead = robust_set(own, name, Choice(find_method(method)))
    choice = ruling.choice or DEFAULT
    fit = choice.applied_to(own)
    with collecting() as log:
        conventional = fit.estimates(names)
        tsls = PointEstimate(
            fit.covariance.estimator, conventional.params[name], conventional.std_errors[name]
        )
        own_estimate = choice.method.estimate(fit.tester)
        shown = conventional if own_estimate is None else as_estimates(fit, name, own_estimate)
        lower, upper = shown.conf_int(alpha=fit.alpha).to_numpy()[0]
        strength = strength_test(fit, choice.method)
    if lead and not choice.changes:
        own.tester.issued.issue(*lead.warnings)
    with collecting():
        of_set = _caveats_of_set(fit, name, ruling, lead, own_estimate or tsls)
        every = (*fit.notes, *log, *of_set, *homoskedasticity_caveats(fit))
    return Findings(
        target=name,
        is_coefficient=name in fit.sample.names,
        choice=choice,
        lead=lead,
        estimate=own_estimate or tsls,
        wald=(lower, upper),
        tsls=tsls,
        standard_errors=standard_errors(
            # UJIVE's standard error is robust under any covariance of independent observations.
            fit.robust if own_estimate and fit.covariance.independent_rows else fit
        ),
        strength=strength,
        rejects_restrictions=bool(ruling.rejection),
        caveats=tuple(dict.fromkeys(every)),
        find_other_sets=partial(_other_sets, own, ruling, lead),
    )


def is_auto(method: object) -> bool:
    """Whether the argument asks for the recommended test."""
    return isinstance(method, str) and method == AUTO


def resolve(fit: Fit, names: Names, method: str) -> Choice:
    """The named method under the fit's own options, or the rule's choice for "auto"."""
    if not is_auto(method):
        return Choice(find_method(method))
    if (choice := recommend(fit, names).choice) is None:
        raise NotAvailableError(
            f"No test of {names[0]} can be recommended. {_obstacle(fit, names[0])} Name a method, "
            "or see summary()."
        )
    return choice


def as_estimates(fit: Fit, name: str, estimate: PointEstimate) -> Estimates:
    """An estimate other than the fit's own, with its Wald figures from the normal distribution."""
    variance = np.array([[estimate.std_error**2]])
    return Estimates([name], np.array([estimate.value]), variance, np.inf, fit.tester.issued)


def homoskedasticity_caveats(fit: Fit) -> Iterator[Caveat]:
    """If the fit assumes homoskedasticity: that its residuals reject it, or cannot test it."""
    if not fit.covariance.homoskedastic:
        return
    try:
        pval = fit.heteroskedasticity_pval
    except NotAvailableError as error:
        yield caveats.homoskedasticity_untested(str(error))
        return
    if math.isnan(pval):
        reason = "The observations are too few for so many controls, instruments and effects."
        yield caveats.homoskedasticity_untested(reason)
    elif rejects_homoskedasticity(fit):
        yield caveats.heteroskedastic(p_in_prose(pval))


def _caveats_of_set(
    fit: Fit, name: str, ruling: Ruling, lead: RobustSet | None, estimate: PointEstimate
) -> Iterator[Caveat]:
    if lead is None:
        yield caveats.no_robust_test(name, _obstacle(fit, name))
        return
    yield from lead.warnings
    if ruling.rejection:
        yield caveats.restrictions_rejected(ruling.rejection, lead.test.allows_heterogeneity)
    if not (ruling.rejection and lead.accepted.is_empty):
        yield from lead.shape
    if not lead.accepted.is_empty and estimate.value not in lead.accepted:
        yield caveats.estimate_outside(estimate.estimator, name)
    options = fit.covariance.options
    if fit.regression and not (options.is_chosen or is_lag_augmented(fit)):
        yield caveats.not_lag_augmented()
    if ruling.fallback:
        yield ruling.fallback


def _other_sets(own: Fit, ruling: Ruling, lead: RobustSet | None) -> list[OtherSet]:
    if lead is None:
        return []
    others = [
        OtherSet(one.role, one.key, shown)
        for one in ruling.beside
        if (shown := set_if_any(own, lead.target, one.choice))
    ]
    if lead.small_sample and lead.small_sample.is_unreliable:
        with collecting():
            options = lead.choice.applied_to(own).adequacy((lead.target,)).second_opinion
        choice = Choice(AR, {**lead.choice.changes, **options})
        if options and (second := set_if_any(own, lead.target, choice)):
            key = f"{second.test.label}, {options['small_sample']}"
            others.append(OtherSet(Role.SECOND_OPINION, key, second))
    return others


def _obstacle(fit: Fit, name: str) -> str:
    """Why no test can be recommended, in sentences."""
    if fit.shares_shocks:
        return "The units share their instruments, and the dates are too few to allow for that."
    with collecting():
        if suits_jackknife(fit, (name,)):
            try:
                n_dropped = fit.jackknife.n_dropped
            except (NotAvailableError, ConvergenceError) as error:
                return str(error)
            return (
                f"{n_dropped:,} of {fit.sample.nobs:,} observations have leverage one, so there "
                "are too many instruments. Choose fewer, without looking at these data."
            )
        if not fit.tests_are_cheap:
            return 'With so many instruments the AR test is slow. For it, use method="ar".'
        try:
            fit.tester.conf_set((name,), AR.name, fit.alpha)
        except (NotAvailableError, ConvergenceError) as error:
            return str(error)
    return "The test that this sample calls for does not exist."
