"""One method's set for one target, with what a reader needs to make sense of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from weakiv._caveats import sets as caveats
from weakiv._caveats.record import Caveat, collecting
from weakiv._covariance.base import AUTO
from weakiv._covariance.small_sample.correction import UNCORRECTED
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.records import Choice, RobustSet, SmallSample, StandardErrors
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.registry import AR
from weakiv._sets import ConfidenceSet

# With more degrees of freedom than this, a correction cannot be the main cause of a wide set.
_FEW_DEGREES = 10
# An asymptotic 5% test that rejects a true value this often can well reject every value.
_GROSS_SIZE = 0.15
_GUARDS = ("skewed-outcome", "skewed-clusters")
# The caveats that announce an extension of ours, with its name.
_ANNOUNCED = {
    **dict.fromkeys(_GUARDS, "the guard against skewed residuals"),
    "thin-instruments": "the treatment of some instruments as controls",
}


def robust_set(own: Fit, name: str, choice: Choice) -> RobustSet:
    """The set of `choice`. It raises `NotAvailableError` if there is none, and never warns."""
    fit = choice.applied_to(own)
    method = choice.method
    names = (name,)
    with collecting() as log:
        accepted = fit.tester.conf_set(names, method.name, fit.alpha)
        pval = math.nan
        if method.has_pvalue:
            pval = fit.tester.at_zero(name, method.name, fit.alpha)[0]
    warnings = tuple(log)
    is_guarded = any(one.code in _GUARDS for one in warnings)
    is_guarded = is_guarded and fit.tester.guard_matters(name, method.name, fit.alpha)
    if not is_guarded:  # a guard that changes no figure is not part of the result
        warnings = tuple(one for one in warnings if one.code not in _GUARDS)
    with collecting():
        return RobustSet(
            target=name,
            choice=choice,
            test=method.describe(fit.tester, fit.tester.positions(names)),
            accepted=accepted,
            pval=pval,
            small_sample=_small_sample(fit, names, is_guarded) if method.uses_correction else None,
            is_corrected=method.uses_correction
            and (is_guarded or fit.tester.form(names).is_correction),
            extensions=extensions_of(fit, names, method, warnings),
            warnings=warnings,
            shape=tuple(_shape(fit, name, method, accepted)),
        )


def set_if_any(fit: Fit, name: str, choice: Choice | None) -> RobustSet | None:
    """`robust_set`, or None if it does not exist."""
    try:
        return None if choice is None else robust_set(fit, name, choice)
    except (NotAvailableError, ConvergenceError):
        return None


def asymptotic_set(fit: Fit, corrected: RobustSet) -> RobustSet | None:
    """The set behind a corrected one, as ivreg2 or the papers would give it."""
    if not corrected.is_corrected:
        return None
    changes = {**corrected.choice.changes, "small_sample": UNCORRECTED.name}
    if corrected.choice.applied_to(fit).is_conditional((corrected.target,)):
        changes["critical_values"] = "projection"
    return set_if_any(fit, corrected.target, Choice(corrected.choice.method, changes))


def extensions_of(
    fit: Fit, names: Names, method: Method, warnings: Iterable[Caveat] = ()
) -> tuple[str, ...]:
    """The parts of this test that are weakiv's own. Its `warnings` tell which guards acted."""
    description = method.describe(fit.tester, fit.tester.positions(names))
    parts = [description.extension]
    correction = fit.tester.form(names, method)
    if not fit.covariance.is_published(correction):
        scope = " under this covariance" if correction.is_published else ""
        parts.append(f"the {correction.label} correction{scope}")
    elif correction.is_correction:
        # The literature corrects the AR test of all instruments, which projection also uses.
        is_subvector = description.nuisance and fit.tester.critical_values != "projection"
        if method is not AR or (is_subvector and not description.extension):
            kind = "subvector " if method is AR else ""
            parts.append(f"the {correction.label} correction of the {kind}{description.name} test")
    parts += [_ANNOUNCED.get(one.code, "") for one in warnings]
    return tuple(dict.fromkeys(filter(None, parts)))


def extensions_of_choice(own: Fit, names: Names, choice: Choice) -> tuple[str, ...]:
    """`extensions_of`, for a test that has not been run yet."""
    if len(names) == 1:
        return robust_set(own, names[0], choice).extensions
    fit = choice.applied_to(own)
    with collecting() as warnings:
        fit.tester.rules(names, choice.method.name, fit.alpha)
    return extensions_of(fit, names, choice.method, warnings)


def standard_errors(fit: Fit) -> StandardErrors:
    """The fit's covariance estimator."""
    covariance = fit.covariance
    return StandardErrors(
        description=covariance.description,
        prose=covariance.prose,
        sources=covariance.sources,
        cluster_names=covariance.options.group_names if covariance.data.group_counts else (),
        n_clusters=covariance.n_clusters if covariance.data.group_counts else (),
        bandwidth=covariance.lags.bandwidth if covariance.lags else None,
        convention=covariance.debiased,
        ignores_time=covariance.independent_rows,
    )


def _small_sample(fit: Fit, names: Names, is_guarded: bool) -> SmallSample:
    covariance = fit.covariance
    targets = fit.tester.positions(names)
    correction = fit.tester.form(names)
    adequacy = fit.adequacy(names)
    is_automatic = covariance.options.small_sample == AUTO
    has_count = fit.sample.has_rows and not covariance.homoskedastic
    return SmallSample(
        correction=correction,
        effective_count=covariance.effective_count(targets) if has_count else math.nan,
        units=covariance.units,
        reason=correction.reason(covariance, targets) if is_automatic else None,
        is_needless=not correction.is_correction and adequacy.true_size is None,
        is_unreliable=adequacy.is_unreliable,
        is_guarded=is_guarded,
        settings=covariance.settings(correction),
    )


def _shape(fit: Fit, name: str, method: Method, accepted: ConfidenceSet) -> Iterator[Caveat]:
    """What it means that the set is empty or unbounded."""
    if accepted.is_empty:
        adequacy = fit.adequacy((name,)) if method.uses_correction else None
        is_small = adequacy and (adequacy.is_unreliable or (adequacy.true_size or 0) > _GROSS_SIZE)
        yield caveats.empty_in_small_sample(name) if is_small else caveats.empty(name)
    elif not accepted.is_bounded:
        is_small = method.uses_correction and _correction_unbounds(fit, name, method)
        units = fit.covariance.units
        yield (
            caveats.unbounded_in_small_sample(name, units) if is_small else caveats.unbounded(name)
        )


def _correction_unbounds(fit: Fit, name: str, method: Method) -> bool:
    """Whether a correction with few degrees of freedom is what makes the set unbounded."""
    correction = fit.tester.form((name,))
    if fit.covariance.homoskedastic or not correction.is_correction:
        return False
    is_bounded_statistic = correction.imposes_null and not correction.is_resampled
    if fit.tester.at_zero(name, AR.name, fit.alpha)[1] > _FEW_DEGREES and not is_bounded_statistic:
        return False
    try:
        return fit.asymptotic.tester.conf_set((name,), method.name, fit.alpha).is_bounded
    except (NotAvailableError, ConvergenceError):
        return False
