"""Caveats about a covariance estimator and its options."""

from __future__ import annotations

from weakiv._caveats.record import Caveat


def levels_ignored(n_levels: int) -> Caveat:
    """``debiased=False`` with many absorbed levels."""
    return Caveat(
        "levels-ignored",
        f"debiased=False ignores {n_levels:,} absorbed levels, so standard errors are too small "
        "and F statistics too large.",
        'Use debiased="stata".',
        for_reader="standard errors are not adjusted for the fixed effects' degrees of freedom, "
        "and are too small",
    )


def nested_levels_counted(n_levels: int, units: str) -> Caveat:
    """``debiased=True`` with absorbed levels that are nested in the clusters."""
    return Caveat(
        "nested-levels-counted",
        f"debiased=True counts {n_levels:,} absorbed levels that are nested in the {units}, so "
        "standard errors are too large.",
        'Use debiased="stata".',
        for_reader=f"standard errors count the fixed effects that are nested in the {units}, and "
        "are conservative",
    )


def indefinite_two_way() -> Caveat:
    """The two-way covariance has a negative variance."""
    return Caveat(
        "indefinite-two-way",
        "The two-way covariance of the moments is indefinite. Asymptotic tests and F statistics "
        "use the sum of the two one-way covariances instead, which is conservative.",
        for_reader="the two-way covariance is indefinite, so F statistics and asymptotic tests use "
        "the sum of the two one-way covariances",
    )


def long_bandwidth(bandwidth: float, n_periods: int) -> Caveat:
    """The automatic bandwidth is over a quarter of the sample."""
    return Caveat(
        "long-bandwidth",
        f"The automatic bandwidth is {bandwidth} for {n_periods} periods, so standard errors are "
        "unreliable, and probably too small.",
        "Set bandwidth= to the number of lags over which the errors are correlated.",
        for_reader="the bandwidth is long for this sample, so standard errors may be too small",
    )


def short_cutoff(cutoff: float, needed: float) -> Caveat:
    """The Conley cutoff links almost no places."""
    return Caveat(
        "short-cutoff",
        f"At cutoff={cutoff:g} km, under 5% of the places have another within reach (that would "
        f"take {needed:,.3g} km), so almost no spatial correlation is allowed for.",
        "The cutoff is in kilometres, and a degree is about 111 of them.",
        for_reader="almost no two places lie within the cutoff of each other",
    )


def indefinite_spatial(cutoff: float) -> Caveat:
    """The corrected Conley test has lost its conservative half."""
    return Caveat(
        "indefinite-spatial",
        f"The cutoff of {cutoff:g} km is too long for these places: at some values the covariance "
        "is indefinite, and only a less conservative test is left.",
        "Use a shorter cutoff.",
        for_reader="the cutoff is long for the area that the sample covers, so the test may "
        "over-reject",
    )


def crowded_shocks(share: float) -> Caveat:
    """The shock-level controls take much of the variance."""
    return Caveat(
        "crowded-shocks",
        f"The shock controls use up {share:.0%} of the variance, so standard errors are too small "
        "and F statistics too large. The corrected AR test allows for that.",
        "Give shock_clusters that hold each effect's shocks, or use fewer shock_controls.",
        for_reader="the shock-level controls are many, so standard errors are too small",
    )


def controls_ignored(n_controls: int, nobs: int, is_homoskedastic: bool) -> Caveat:
    """``debiased=False`` with many controls, which are usually dummies."""
    strength = (
        ""
        if is_homoskedastic
        else " and F statistics too large. Reports count them when they judge the instruments"
    )
    return Caveat(
        "controls-ignored",
        f"debiased=False ignores the degrees of freedom of {n_controls:,} controls in {nobs:,} "
        f"observations, so standard errors are too small{strength}.",
        'Use debiased="stata", or absorb the dummies as fixed effects.',
        for_reader="standard errors are not adjusted for the controls' degrees of freedom, and "
        "are too small",
    )
