"""The warnings of the guards for residuals so skewed that a robust variance may be too low.

A sample that misses the outcome's long tail has both a low mean and a low variance, which no
small-sample correction fixes.
"""

from __future__ import annotations

from weakiv._caveats.record import warn


def warn_of_skewness(events: float) -> None:
    """For the guard that adds the homoskedastic test."""
    warn(
        "skewed-outcome",
        "Small sample: the residuals are very skewed for this effective sample size "
        f"({_in_words(events)}), so tests use the larger of their robust and homoskedastic "
        "p-values.",
    )


def warn_of_skewed_clusters(events: float) -> None:
    """For the guard that adds the random-effects test."""
    warn(
        "skewed-clusters",
        "Few clusters: their mean residuals are very skewed for this effective number of clusters "
        f"({_in_words(events)}), so tests use the larger of their cluster-robust and "
        "random-effects p-values.",
    )


def _in_words(events: float) -> str:
    return (
        f"as if {events:.1f} rare events were expected"
        if events >= 1
        else "as if under one rare event were expected"
    )
