"""The guard for outcomes so skewed that a robust variance may have missed their long tail.

Such a sample has both a low mean and a low variance, which no small-sample form mends.
"""

from __future__ import annotations

from weakiv._notes import warn


def warn_of_skewness(events: float) -> None:
    count = f"{events:.1f} rare events" if events >= 1 else "less than one rare event"
    warn(
        "skewed-outcome",
        f"Small sample: the outcome is so skewed that the informative rows amount to {count}, "
        "so tests take the larger of their robust and homoskedastic p-values.",
    )
