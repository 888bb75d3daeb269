"""The findings that a full summary adds to the brief one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from weakiv._caveats.record import Caveat, collecting
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.coefficients import leaves_out_default
from weakiv._findings.findings import homoskedasticity_caveats, is_auto
from weakiv._findings.records import DEFAULT, Findings, OtherSet, Role, Statistic
from weakiv._findings.report_records import (
    AsFitted,
    CriticalValues,
    Details,
    ResultFindings,
    SubvectorTest,
)
from weakiv._findings.result import RIVALS, result_findings
from weakiv._findings.sets import asymptotic_set, extensions_of, set_if_any
from weakiv._findings.statistics import (
    overidentification_test,
    weakness_intervals,
)
from weakiv._fit.diagnostics import STATISTIC_NAMES
from weakiv._fit.fit import Fit
from weakiv._inference.distributions import ROOT_CONDITIONED
from weakiv._inference.methods.records import PointEstimate
from weakiv._inference.methods.registry import AR, find_method
from weakiv._progress import counted
from weakiv._typing import Target

_LISTED_INSTRUMENTS = 10
_LISTED_REGRESSORS = 3


def details(own: Fit, result: ResultFindings) -> Details:
    """The subvector test and the intervals are the fit's own if it assumes homoskedasticity.

    Their theory needs that, and they are what the package is for. All else follows the
    recommended covariance.
    """
    main = result.main
    chosen = main.choice.applied_to(own)
    theory = own if own.covariance.homoskedastic else chosen
    has_roots = [
        one for one in (chosen, own) if ROOT_CONDITIONED[0] in one.covariance.critical_values
    ]
    with collecting():
        is_left_out = leaves_out_default(own)
        each = counted(result.each, "Other sets")
        others = [other for found in each for other in _other_sets(own, result, found)]
        as_fitted = list(_as_fitted(own, result, is_left_out))
        subvector_test = _subvector_test([*has_roots, chosen][0], chosen)
    with collecting() as log:
        log.issue(*own.notes, *_caveats_as_fitted(own, main, others, as_fitted))
        for other in others:
            if other.role in RIVALS:
                log.issue(*other.shown.warnings)
        intervals = [] if is_left_out else weakness_intervals(theory)
        stock_yogo = list(_stock_yogo(theory, has_statistic=not chosen.covariance.homoskedastic))
        first_stage = _first_stage(chosen)
        overidentification = None if is_left_out else overidentification_test(chosen)
    return Details(
        other_sets=others,
        as_fitted=as_fitted,
        is_homoskedastic=theory.covariance.homoskedastic,
        subvector_test=subvector_test,
        intervals=intervals,
        stock_yogo=stock_yogo,
        first_stage=first_stage,
        overidentification=overidentification,
        caveats=tuple(log),
    )


def _caveats_as_fitted(
    own: Fit, main: Findings, others: Sequence[OtherSet], as_fitted: Sequence[AsFitted]
) -> list[Caveat]:
    """Those of the fit's own options. Where the rule has replaced these, they need no remedy."""
    sets = [one.shown for one in others if one.shown.choice == DEFAULT]
    sets += [one.shown for one in as_fitted if one.shown]
    caveats = [*(one for shown in sets for one in shown.warnings), *homoskedasticity_caveats(own)]
    if own.covariance.caveat:
        caveats.append(Caveat("covariance-limit", own.covariance.caveat))
    if not (main.choice.changes_covariance or "small_sample" in main.choice.changes):
        return caveats
    remedy = "The recommended result is not affected."
    return [replace(one, text=f"As fitted: {one.text}", remedy=remedy) for one in caveats]


def _has_own_figures(found: Findings) -> bool:
    """Whether the recommended estimate and standard error are those of `params`."""
    return found.estimate is found.tsls and not found.choice.changes_covariance


def _other_sets(own: Fit, result: ResultFindings, found: Findings) -> list[OtherSet]:
    """The rule's other sets, that of ``conf_set()``, and the asymptotic set."""
    others = list(found.other_sets)
    if found.lead is None:
        return others
    asked = [one for one in result.requested if one.target == found.target]
    choices = [one.choice for one in (found.lead, *asked, *(other.shown for other in others))]
    is_wanted = DEFAULT not in choices and _has_own_figures(found) and own.has_ar((found.target,))
    if is_wanted and (default := set_if_any(own, found.target, DEFAULT)):
        others.append(OtherSet(Role.AS_FITTED, "as fitted", default))
    is_leading = found is result.main or len(result.each) <= _LISTED_REGRESSORS
    plain = asymptotic_set(own, found.lead) if is_leading else None
    if plain:  # it may be the fit's own set, and is then better named for what it is
        same = plain.accepted, plain.pval
        others = [one for one in others if (one.shown.accepted, one.shown.pval) != same]
        others.append(OtherSet(Role.ASYMPTOTIC, "asymptotic", plain))
    return others


def _as_fitted(own: Fit, result: ResultFindings, is_left_out: bool) -> Iterator[AsFitted]:
    """The figures of `params` and `conf_set()`, for the targets whose recommended ones differ."""
    for found in result.each:
        names = (found.target,)
        if _has_own_figures(found) or found.lead is None:
            continue
        estimates = own.estimates(names)
        estimate = PointEstimate(
            own.covariance.estimator, estimates.params.iloc[0], estimates.std_errors.iloc[0]
        )
        shown = (
            set_if_any(own, found.target, DEFAULT)
            if not is_left_out and own.has_ar(names)
            else None
        )
        yield AsFitted(found.target, estimate, own.wald_interval(found.target, own.alpha), shown)


def _subvector_test(fit: Fit, chosen: Fit) -> SubvectorTest | None:
    if not (fit.tester.n_nuisance(fit.targets) and fit.has_ar(fit.targets)):
        return None
    rows = []
    for option, row in fit.critical_value_table().iterrows():
        is_used = option == fit.tester.critical_values
        under = fit if is_used else fit.under(critical_values=str(option))
        extensions = extensions_of(under, fit.targets, AR)
        # With one nuisance regressor there are two roots, so the two conditional tests are one.
        is_twin = option in ROOT_CONDITIONED and fit.tester.n_nuisance(fit.targets) == 1
        is_repeat = (
            is_twin and not is_used and (option == "gkm" or fit.tester.critical_values == "gkm")
        )
        if is_repeat or (extensions and fit.published_only):
            continue
        rows.append(
            CriticalValues(
                option=str(option),
                df=under.ar.df,
                df_denom=under.ar.df_denom,
                values=row.iloc[:3].tolist(),
                pval=row.pval,
                is_used=is_used and fit is chosen,
                extensions=extensions,
                needs_strong_nuisance=not AR.nuisance(under.tester).may_be_weak,
            )
        )
    if len(rows) < 2:
        return None
    restricted, kappa = pd.Series(), float("nan")
    if fit.covariance.homoskedastic and set(fit.targets) <= set(fit.sample.names):
        restricted, kappa = fit.restricted_estimates()
    is_conditioned = fit.tester.critical_values in ROOT_CONDITIONED
    return SubvectorTest(
        null=fit.ar.null,
        family=fit.covariance.family,
        stat=fit.ar.stat,
        conditioning_root=fit.ar.conditioning_stat if is_conditioned else None,
        rows=rows,
        restricted={str(name): value for name, value in restricted.items()},
        kappa=kappa,
    )


def _stock_yogo(fit: Fit, has_statistic: bool) -> Iterator[Statistic]:
    """The Cragg-Donald F and its critical values, if the fit assumes homoskedasticity."""
    if not fit.covariance.homoskedastic:
        return
    key = "cragg_donald_f"
    if has_statistic:  # otherwise the verdict on strength has shown it
        yield Statistic(key, STATISTIC_NAMES[key], fit.strength.diagnostics.stat[key])
    for criterion, value in fit.strength.stock_yogo.items():
        yield Statistic("stock_yogo", "Stock-Yogo critical value", value, meaning=str(criterion))


def _first_stage(fit: Fit) -> pd.DataFrame | None:
    reduced_form = fit.sample.reduced_form
    if (
        reduced_form.n_instruments <= _LISTED_INSTRUMENTS
        and reduced_form.n_endog <= _LISTED_REGRESSORS
    ):
        with suppress(NotAvailableError, ConvergenceError):
            return fit.strength.first_stage_table
    return None


def summary_findings(
    fit: Fit, targets: Target, methods: Sequence[str], brief: bool
) -> tuple[ResultFindings, Details | None]:
    """All that a summary shows. `methods` are those that the user named."""
    named = [find_method(one, "entry in methods") for one in methods if not is_auto(one)]
    result = result_findings(fit, fit.listed(targets), requested=list(dict.fromkeys(named)))
    return result, None if brief else details(fit, result)
