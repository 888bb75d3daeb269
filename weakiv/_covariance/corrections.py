"""The small-sample forms that several covariances list, and the steps that they share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from weakiv._caveats import small_samples
from weakiv._caveats.record import issue
from weakiv._covariance.sandwich import LARGE_COUNT, Sandwich
from weakiv._covariance.small_sample.absorbed import Adjustment, CrossingEffects
from weakiv._covariance.small_sample.correction import (
    Adequacy,
    CalibratedMoments,
    Reason,
    SmallSampleCorrection,
)
from weakiv._covariance.small_sample.cr2 import SingularBiasError
from weakiv._cutoffs import CR2_EFFECTS_OBSERVATIONS
from weakiv._moments.reduced_form import Targets
from weakiv._typing import Array

_RECENT = 12


class SandwichCorrection(SmallSampleCorrection):
    """A form that corrects the test of a `Sandwich`. By default it promises nothing."""

    is_published = False
    allows_conditional = False

    def adequacy(self, covariance: Sandwich, targets: Targets) -> Adequacy:
        count = covariance.effective_count(targets)
        k = covariance.n_instruments(targets)
        if count * covariance.dependence >= 2 * k + 6:
            return Adequacy()
        size = covariance.sample_size_for(targets)
        # The warning quotes the count that it rests on.
        size = replace(
            size,
            effective_count=count * covariance.dependence,
            ignores_lags=covariance.dependence > 1,
        )
        leverage = covariance.describe_leverage(targets)
        if self.name == SCORE.name:
            issue(small_samples.score_lacks_power(size, leverage))
            return Adequacy(is_unreliable=True, second_opinion={"small_sample": CR2.name})
        has_score = covariance.may_choose(SCORE)
        safer = 'small_sample="score"' if has_score else ""
        if covariance.directions_left(targets) is not None:
            safer = 'critical_values="projection"'
        issue(small_samples.unreliable(size, safer, leverage))
        other = {"small_sample": SCORE.name} if has_score else {}
        return Adequacy(is_unreliable=True, second_opinion=other)


class LeverageAdjusted(SandwichCorrection):
    """Scores that are adjusted for leverage, with Hotelling's distribution."""

    name = "cr2"
    label = "CR2"
    prose = "a CR2 small-sample correction"
    sources = ("bell2002", "pustejovsky2018")
    is_published = True
    allows_conditional = True

    def reason(self, covariance: Sandwich, targets: Targets) -> Reason | None:
        return covariance.correction_reason(targets)

    def variants(self, covariance: Sandwich, targets: Targets) -> Sequence[CalibratedMoments]:
        covariance.check_count(covariance.n_instruments(targets))
        moments = covariance.tested.moments(targets)
        instruments = covariance.tested.instruments(targets)
        try:
            variants = covariance.adjusted_variants(moments, instruments)
        except SingularBiasError:
            raise covariance.singular_error() from None
        if (left := covariance.directions_left(targets)) is not None:
            narrower = covariance.adjusted_variants(moments, left)
            variants = list(map(_with_subvector_distribution, variants, narrower))
        _check_all(covariance, variants)
        covariance.warn_of_collapse(targets)
        return variants


class NullImposed(SandwichCorrection):
    """The variance comes from residuals at the value under test."""

    name = "score"
    label = "null-imposed"
    prose = "a null-imposed correction, which estimates the variance under the null hypothesis"
    imposes_null = True

    def variants(self, covariance: Sandwich, targets: Targets) -> Sequence[CalibratedMoments]:
        reduced_form = covariance.reduced_form
        covariance.check_count(covariance.n_instruments(targets))
        basis, loadings = reduced_form.null_imposed(targets)
        moments = replace(reduced_form.moments(targets), residual=loadings)
        variants = covariance.score_variants(moments, basis, reduced_form.instruments(targets))
        _check_all(covariance, variants)
        return variants


class WildBootstrap(SandwichCorrection):
    """The asymptotic statistic, against draws that the covariance's `resample` makes."""

    name = "bootstrap"
    label = "wild bootstrap"
    prose = "critical values from the restricted wild bootstrap"
    sources = ("davidson2010",)
    is_published = True
    imposes_null = True
    is_resampled = True

    def variants(self, covariance: Any, targets: Targets) -> Sequence[CalibratedMoments]:
        plain = covariance.plain_moments(targets, debias=False)
        variant = CalibratedMoments(plain, resampled=covariance.resample(targets))
        covariance.warn_of_collapse(targets)
        return [variant]


CR2 = LeverageAdjusted()
SCORE = NullImposed()
BOOTSTRAP = WildBootstrap()


def _check_all(covariance: Sandwich, variants: Sequence[CalibratedMoments]) -> None:
    for variant in variants:
        if not variant.may_be_indefinite:
            covariance.checked(variant.moments)


def _with_subvector_distribution(
    whole: CalibratedMoments, narrower: CalibratedMoments
) -> CalibratedMoments:
    """The directions that are left to test with may have fewer degrees of freedom."""
    distributions = whole.reference, narrower.reference
    return replace(
        whole,
        subvector_reference=min(distributions, key=lambda distribution: distribution.df_denom(1)),
    )


def adjust_with_effects(
    covariance: Sandwich,
    which: int | None,
    instruments: Array,
    exactly: Callable[[CrossingEffects], Adjustment | None],
    without: Callable[[], Adjustment],
) -> Adjustment:
    """One grouping's adjustment: `exactly`, or else `without` the effects and scaled up."""
    reduced_form = covariance.reduced_form

    def adjust() -> Adjustment:
        effects = covariance.effects.crossing.get(which)
        if effects is None:
            return without()
        k = instruments.shape[1]
        count = covariance.count_for(instruments)
        is_vast = (
            covariance.data.n_nonsingleton > CR2_EFFECTS_OBSERVATIONS and count >= LARGE_COUNT * k
        )
        if is_vast and not covariance.controls_crowd:
            # No one group matters here, so only the bias does.
            residuals = reduced_form.axes(reduced_form.n_exogenous)
            products = covariance.terms(residuals, instruments)[which or 0].products
            nu = count
        elif (exact := exactly(effects)) is not None:
            return exact
        else:
            products, nu = without()
        room = 1 - effects.share(instruments)
        return products / room, max(nu * room, k)

    if not np.array_equal(instruments, reduced_form.instruments()):
        # The points of a ratio's scan mostly test with the same instruments.
        key = which, instruments.tobytes()
        recent = covariance.recent_adjustments
        if (adjustment := recent.get(key)) is None:
            if len(recent) >= _RECENT:
                recent.clear()
            adjustment = recent[key] = adjust()
        return adjustment
    if which not in covariance.adjustments:  # all endogenous regressors share it
        covariance.adjustments[which] = adjust()
    return covariance.adjustments[which]


def score_factor(covariance: Sandwich, which: int | None, instruments: Array) -> float:
    """What the controls and effects leave of the variance of residuals under the null."""
    nobs = covariance.data.n_nonsingleton
    used = covariance.reduced_form.n_exogenous - instruments.shape[1]
    by_effects = max(nobs * covariance.effects.share(which, instruments), covariance.nesting.nested)
    return max(nobs - used - by_effects, 1) / (nobs - 1)
