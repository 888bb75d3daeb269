"""Caveats about a confidence set, and about the choice of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from weakiv._caveats.record import Caveat
from weakiv._caveats.words import capitalised, in_words

UNBOUNDED = "unbounded-set"
EMPTY = "empty-set"


def _subject(targets: Sequence[str]) -> str:
    names = in_words(targets)
    return f"The set for {names} is" if len(targets) == 1 else f"The sets for {names} are"


def empty(*targets: str) -> Caveat:
    """The test rejects every value, in a sample that is large enough to believe it."""
    return Caveat(
        EMPTY,
        f"{_subject(targets)} empty: the test rejects every value, so the overidentifying "
        "restrictions are rejected. That is no sign of precision.",
        "Check whether each instrument is valid, and whether effects are heterogeneous.",
        about=", ".join(targets),
        for_reader="an empty set means that the overidentifying restrictions are rejected",
    )


def empty_in_small_sample(target: str) -> Caveat:
    """The test rejects every value, but it rejects true ones far too often."""
    return Caveat(
        "empty-in-small-sample",
        f"The set for {target} is empty, but that may be due to the small sample, in which this "
        "test is unreliable.",
        about=target,
        for_reader="an empty set may be due to the small sample, and need not mean that the model "
        "is wrong",
    )


def unbounded(*targets: str) -> Caveat:
    """The test accepts arbitrarily large values of these targets."""
    return Caveat(
        UNBOUNDED,
        f"{_subject(targets)} unbounded: the test cannot rule out arbitrarily large effects.",
        "Report that, and do not rely on the Wald interval.",
        about=", ".join(targets),
    )


def unbounded_in_small_sample(target: str, units: str) -> Caveat:
    """It does so only because of its correction."""
    return Caveat(
        "unbounded-in-small-sample",
        f"The set for {target} is unbounded. That need not mean that the instruments are weak, as "
        f"there are too few effective {units} for the corrected test to have much power.",
        about=target,
        for_reader=f"the small number of effective {units} may be what makes the set unbounded",
    )


@dataclass(frozen=True)
class Rejection:
    """A `test` that rejects the overidentifying restrictions, such as "the Hansen J test".

    It `is_disputed` if the usual overidentification test does not reject them.
    """

    test: str
    is_disputed: bool = False


def restrictions_rejected(rejection: Rejection, set_allows_it: bool) -> Caveat:
    """`set_allows_it` says that the recommended set allows heterogeneous effects."""
    clause = f"{rejection.test} rejects the overidentifying restrictions"
    causes = "heterogeneous effects or invalid instruments"
    if rejection.is_disputed:
        clause += ", although the usual test of them does not"
        causes = "heterogeneous effects, invalid instruments or a small sample"
    remedy = "Check whether each instrument is valid, and whether effects are heterogeneous."
    if set_allows_it:
        clause += f"; that may reflect {causes}, and the LATE set needs valid instruments"
        remedy = ""
    else:
        clause += ", so the model is rejected, and the set may be misleading"
    return Caveat("restrictions-rejected", f"{capitalised(clause)}.", remedy, for_reader=clause)


def estimate_outside(estimator: str, target: str) -> Caveat:
    """A robust set need not hold the estimate."""
    return Caveat(
        "estimate-outside-set",
        f"The {estimator} estimate of {target} lies outside its set, so it may be biased.",
        "Also report fuller().",
        about=target,
        for_reader=f"the {estimator} estimate lies outside the robust set",
    )


def passed_over(test: str, obstacle: str, remedy: str = "") -> Caveat:
    """The rule could not use the `test` that the design calls for."""
    return Caveat("test-passed-over", f"The {test} {obstacle}.", remedy, about=test)


def not_lag_augmented() -> Caveat:
    """A local projection keeps HAC standard errors, as its instruments may be predictable."""
    return Caveat(
        "not-lag-augmented",
        "The controls do not include two lags of each instrument, so the sets need HAC standard "
        "errors, which cost degrees of freedom.",
        "To avoid that, add the instruments to controls.",
    )


def no_robust_test(target: str, obstacle: str) -> Caveat:
    """No test can be recommended. `obstacle` is one or more sentences."""
    return Caveat(
        "no-robust-test",
        f"No robust test of {target} can be recommended. {obstacle}",
        about=target,
        for_reader="where no robust set is given, no such test is reliable, and the estimate and "
        "its standard error may be misleading",
    )


def heteroskedastic(pval: str) -> Caveat:
    """The fit assumes homoskedasticity, and its residuals reject that."""
    return Caveat(
        "heteroskedastic",
        f"The residuals reject homoskedasticity ({pval}), so the figures that assume it may be "
        "misleading.",
        'Use cov_type="robust".',
        for_reader="the residuals reject homoskedasticity, which the standard errors and tests "
        "assume",
    )


def homoskedasticity_untested(reason: str) -> Caveat:
    """The fit assumes homoskedasticity, and that could not be checked."""
    return Caveat(
        "homoskedasticity-untested",
        f"Homoskedasticity is assumed, and could not be tested. {reason}",
        'Use cov_type="robust" unless you are sure of it.',
    )


def strong_nuisance() -> Caveat:
    """Why chi-squared critical values are recommended for one of many regressors."""
    return Caveat(
        "strong-nuisance",
        "The recommended sets take the other regressors to be strongly identified, because their "
        "first stage is over three standard errors from zero in every direction.",
        'For slower sets that do not assume this, fit with critical_values="conditional".',
    )
