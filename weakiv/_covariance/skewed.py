"""The guard for outcomes so skewed that a robust variance may have missed their long tail.

Such a sample has both a low mean and a low variance, which no small-sample form mends.
"""

from __future__ import annotations

from weakiv._notes import warn


def warn_of_skewness(events: float) -> None:
    warn(
        "skewed-outcome",
        f"Small sample: the outcome is so skewed that the informative rows amount to {events:.1f} "
        "rare events, so tests take the larger of their robust and homoskedastic p-values.",
    )
