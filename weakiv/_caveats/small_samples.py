"""Caveats about a sample that is too small for a test.

`leverage` is a sentence that names the observations or clusters which dominate.
"""

from __future__ import annotations

from dataclasses import dataclass

from weakiv._caveats.record import Caveat
from weakiv._caveats.words import effective_size, plural

_OVER_REJECTS = "the test is asymptotic, and may over-reject in a sample of this size"
_USE_THE_CORRECTION = 'Use small_sample="auto".'
_NO_CORRECTION = "No small-sample correction is available with these options."


@dataclass(frozen=True)
class SampleSize:
    """How much data stands behind a test. `units` is a plural noun, such as "clusters"."""

    effective_count: float
    units: str
    n_instruments: int
    n_clusters: tuple[int, ...] = ()
    ignores_lags: bool = False

    def __str__(self) -> str:
        size = effective_size(self.effective_count, self.units)
        instruments = plural(self.n_instruments, "instrument")
        if self.n_clusters:
            counts = " and ".join(map(str, self.n_clusters))
            return f"Few clusters: {counts}, or {size}, for {instruments}."
        scope = ", before allowing for serial correlation" * self.ignores_lags
        return f"Small sample: {size} for {instruments}{scope}."


def uncorrected(size: SampleSize, rate: float, has_correction: bool, leverage: str) -> Caveat:
    """The asymptotic test is used in a small sample, where its level is about `rate`."""
    how_often = f"{rate:.0%} of the time or more" if rate > 0.06 else "too often"
    return Caveat(
        "small-sample-uncorrected",
        f"{size} The asymptotic 5% test may reject a true value {how_often}. {leverage}",
        _USE_THE_CORRECTION if has_correction else _NO_CORRECTION,
        for_reader=_OVER_REJECTS,
    )


def crowded(n_columns: int, nobs: int, has_correction: bool) -> Caveat:
    """The asymptotic test is used with many controls or absorbed levels."""
    return Caveat(
        "small-sample-crowded",
        f"Small sample: {n_columns:,} controls, instruments and absorbed levels for {nobs:,} "
        "observations, so the asymptotic test may over-reject.",
        _USE_THE_CORRECTION if has_correction else _NO_CORRECTION,
        for_reader="the test is asymptotic, and may over-reject with so many controls",
    )


def conley_uncorrected(is_indefinite: bool, has_correction: bool) -> Caveat:
    """The asymptotic Conley test has an indefinite covariance, or else Bartlett's kernel."""
    fault = "Bartlett's kernel discards much of the correlation within the cutoff, so the test"
    fault = f"{fault} may over-reject"
    if is_indefinite:
        fault = "the Conley covariance is indefinite at some values, so there is no robust set"
    return Caveat(
        "small-sample-uncorrected",
        f"Without a small-sample correction, {fault}.",
        _USE_THE_CORRECTION if has_correction else "Use a shorter cutoff, and the uniform kernel.",
        about="conley",
        for_reader=fault,
    )


def unreliable(size: SampleSize, safer_option: str, leverage: str) -> Caveat:
    """Even the corrected test may miss its level. `safer_option` is as a user would type it."""
    safer = f"Also report the set under {safer_option}, and check" if safer_option else "Check"
    return Caveat(
        "small-sample-unreliable",
        f"{size} Even the corrected test may be unreliable. {leverage}",
        f"{safer} with leave_one_out() whether a few {size.units} decide the result.",
        for_reader="the effective sample is so small that the tests and the measures of instrument "
        "strength may be unreliable",
    )


def score_lacks_power(size: SampleSize, leverage: str) -> Caveat:
    """The score statistic is bounded, and in so small a sample may never reject."""
    return Caveat(
        "small-sample-score",
        f'{size} Under small_sample="score" the test may be unable to reject any value. {leverage}',
        'Also report the set under small_sample="cr2".',
        for_reader="the effective sample is so small that the test may be unable to reject any "
        "value",
    )


def kronecker_uncorrected(size: SampleSize, leverage: str) -> Caveat:
    """The Kronecker test is used in a small sample."""
    return Caveat(
        "small-sample-kronecker",
        f"{size} The Kronecker test has no correction, and may over-reject. {leverage}",
        'Use cov_type="robust", which has one.',
        for_reader=_OVER_REJECTS,
    )


def chi_squared_uncorrected(dof: int, rate: float) -> Caveat:
    """The homoskedastic test uses chi-squared critical values with few degrees of freedom."""
    return Caveat(
        "small-sample-chi2",
        f"With {dof:,} residual degrees of freedom, a 5% chi-squared test rejects a true value "
        f"about {rate:.1%} of the time.",
        'Use small_sample="f".',
        for_reader=_OVER_REJECTS,
    )


def skewed_outcome(events: float) -> Caveat:
    """The guard adds the homoskedastic test."""
    consequence = "the larger of its robust and homoskedastic p-values"
    return Caveat(
        "skewed-outcome",
        "The residuals are very skewed for this effective sample size "
        f"({_rare_events(events)}), so each test uses {consequence}.",
        for_reader="the residuals are very skewed for this effective sample size, so the test uses "
        f"{consequence}",
    )


def skewed_clusters(events: float) -> Caveat:
    """The guard adds the random-effects test."""
    consequence = "the larger of its cluster-robust and random-effects p-values"
    return Caveat(
        "skewed-clusters",
        "The clusters' mean residuals are very skewed for this effective number of clusters "
        f"({_rare_events(events)}), so each test uses {consequence}.",
        for_reader=f"the clusters' mean residuals are very skewed, so the test uses {consequence}",
    )


def skewed_unguarded() -> Caveat:
    """A guard is called for, but the user has asked for published methods only."""
    return Caveat(
        "skewed-unguarded",
        "The residuals are very skewed for this effective sample size, so tests may over-reject.",
        "Also report a set for a less skewed transformation of the outcome.",
        for_reader="the residuals are very skewed for this effective sample size, so the test may "
        "over-reject",
    )


def _rare_events(events: float) -> str:
    if events < 1:
        return "as if less than one rare event were expected"
    return f"as if {events:.1f} rare events were expected"


def collapsed_variance(cov_type: str, share: float) -> Caveat:
    """Some instrument's robust variance is a tiny `share` of its homoskedastic one."""
    return Caveat(
        "collapsed-scores",
        f"In one direction the {cov_type} covariance of the moments is under {share:.0%} of the "
        "homoskedastic one, so the test may over-reject.",
        "Look for an instrument or a tested control that is non-zero in very few observations or "
        "clusters.",
        for_reader="one moment has an estimated variance near zero, so the test may over-reject",
    )


def score_ignores_controls(share: float) -> Caveat:
    """Dummies for strata take much of the clusters' variance."""
    return Caveat(
        "score-ignores-controls",
        f'The controls take {share:.0%} of the clusters\' variance. small_sample="score" ignores '
        "that, so the test may over-reject.",
        'Absorb any dummies among them, or use small_sample="auto".',
        for_reader="the test may over-reject with so many controls for each cluster",
    )


def persistence_uncorrected(is_too_large: bool) -> Caveat:
    """The instruments are persistent, and the correction for that is not used."""
    return Caveat(
        "persistent-uncorrected",
        "The instruments are persistent, so the test over-rejects if the errors are too.",
        "With fewer instruments, controls or absorbed levels, weakiv corrects for that."
        if is_too_large
        else "Add lags of the instruments to the controls.",
        for_reader="the instruments are persistent, so the test over-rejects if the errors are too",
    )


def intervals_unreliable(is_corrected: bool) -> Caveat:
    """The intervals for bias and size distortion take a noisy covariance as known."""
    clause = "the intervals for bias and size distortion may be too short in a sample of this size"
    return Caveat(
        "intervals-unreliable",
        f"Small sample: {clause}.",
        "Do not rely on their upper ends." if is_corrected else _USE_THE_CORRECTION,
        for_reader=clause,
    )
