"""Warnings that name the observations or clusters on which the instruments rest."""

from __future__ import annotations

import numpy as np

from weakiv._caveats.record import warn
from weakiv._covariance.small_sample.thin import ThinDirections
from weakiv._moments.heaviest import HeaviestUnits

_MOST_NAMED = 5
# Thin directions "rest on" the fewest units that hold this share of their variation.
_MOST_OF_THE_VARIATION = 0.8
# A unit dominates if it holds this many times its equal share, and at least the second share.
_TIMES_EQUAL_SHARE = 3
_LEAST_SHARE = 0.05


def warn_of_thin_directions(thin: ThinDirections, units: str) -> None:
    """`units` is "observations" or "clusters"."""
    assert thin.units is not None
    held = np.cumsum(thin.units.shares)
    count = int((held < _MOST_OF_THE_VARIATION).sum()) + 1
    support = f"{count} {units}" if count > 1 else f"one {units[:-1]}"
    if count > held.size:
        support = f"a few {units} each"
    names = _named(thin.units.labels[:count], has_more=count > held.size)
    subject, pronoun = "One combination of the instruments rests", "it"
    if thin.n_thin > 1:
        subject, pronoun = f"{thin.n_thin} combinations of the instruments rest", "them"
    opening = f"{subject} on {support} ({names})"
    if thin.kept is None:
        warn(
            "thin-instruments-kept",
            f"{opening}. The model is not identified without {pronoun}, so tests may over-reject.",
            f"Merge small categories of the instruments, or drop those {units}.",
        )
        return
    role = "a control. It holds" if thin.n_thin == 1 else "controls. They hold"
    share = f"{thin.explained_share:.0%}" if thin.explained_share >= 0.005 else "under 1%"
    warn(
        "thin-instruments",
        f"{opening}, so tests treat {pronoun} as {role} {share} of the first stage's explained "
        "variation.",
        f'To keep {pronoun}, use method="ar" with small_sample="cr2", which may over-reject.'
        if thin.explained_share > 0.5
        else "",
    )


def dominant_units(heaviest: HeaviestUnits, units: str, n_units: int) -> str:
    """A sentence that names those which dominate the instruments, or says that none does."""
    floor = max(_TIMES_EQUAL_SHARE / n_units, _LEAST_SHARE)
    count = min(sum(share >= min(floor, 0.5) for share in heaviest.shares), _MOST_NAMED)
    if not count:
        return (
            f"No single {units[:-1]} dominates: the largest, {_named(heaviest.labels[:1])}, holds "
            f"{heaviest.shares[0]:.1%} of the instruments' variation."
        )
    subject = f"The {units if count > 1 else units[:-1]} {_named(heaviest.labels[:count])}"
    return (
        f"{subject} {'hold' if count > 1 else 'holds'} {sum(heaviest.shares[:count]):.0%} of the "
        "instruments' variation."
    )


def _named(labels: tuple[object, ...], has_more: bool = False) -> str:
    names = [repr(label) if isinstance(label, str) else _plain(label) for label in labels]
    if has_more or len(names) > _MOST_NAMED:
        return f"{', '.join(names[:_MOST_NAMED])} and others"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _plain(label: object) -> str:
    """A date without its midnight, and a pair of labels without their types."""
    if isinstance(label, tuple):
        return f"({', '.join(map(_plain, label))})"
    return str(label).removesuffix(" 00:00:00")
