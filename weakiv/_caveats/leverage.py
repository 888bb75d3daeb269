"""Caveats that name the observations or clusters on which the instruments rest.

`shares` are the heaviest units' shares of the instruments' variation, in descending order, and
`labels` the user's names for those units. `units` is a plural noun, such as "clusters".
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

from weakiv._caveats.record import Caveat
from weakiv._caveats.words import in_words, plural

_MOST_NAMED = 5
# Instruments "rest on" the fewest units that hold this share of their variation.
_MOST_OF_THE_VARIATION = 0.8
# A unit dominates if it holds this many times its equal share, and at least the second share.
_TIMES_EQUAL_SHARE = 3
_LEAST_SHARE = 0.05


def thin_support(n_thin: int, shares: Sequence[float], labels: Sequence[object], units: str) -> str:
    """Such as "One combination of the instruments rests on 2 observations (7 and 8)"."""
    subject = "One combination of the instruments rests"
    if n_thin > 1:
        subject = f"{n_thin} combinations of the instruments rest"
    count = 1 + sum(total < _MOST_OF_THE_VARIATION for total in accumulate(shares))
    if count > _MOST_NAMED:
        return f"{subject} on under 6 effective {units} (chiefly {_named(labels[:_MOST_NAMED])})"
    return f"{subject} on {plural(count, units[:-1])} ({_named(labels[:count])})"


def thin_set_aside(support: str, n_thin: int, explained_share: float, units: str) -> Caveat:
    """Thin directions have become controls. `support` is from `thin_support`."""
    pronoun = "it" if n_thin == 1 else "them"
    role = "a control. It holds" if n_thin == 1 else "controls. They hold"
    share = f"{explained_share:.0%}" if explained_share >= 0.005 else "under 1%"
    remedy = f'To keep {pronoun}, use method="ar" with small_sample="cr2", which may over-reject.'
    return Caveat(
        "thin-instruments",
        f"{support}, so tests treat {pronoun} as {role} {share} of the first stage's explained "
        "variation.",
        remedy if explained_share > 0.5 else "",
        for_reader="the robust test treats as controls those combinations of the instruments that "
        f"rest on very few {units}",
    )


def thin_kept(support: str, n_thin: int, units: str, is_needed: bool) -> Caveat:
    """Thin directions stay among the instruments, as identification needs them or by choice."""
    pronoun = "it" if n_thin == 1 else "them"
    reason = f". The model is not identified without {pronoun}" if is_needed else ""
    return Caveat(
        "thin-instruments-kept",
        f"{support}{reason}, so tests may over-reject.",
        f"Merge small categories of the instruments, or drop those {units}.",
        for_reader=f"some instruments rest on very few {units}, so the test may over-reject",
    )


def dominant_units(
    shares: Sequence[float], labels: Sequence[object], units: str, n_units: int
) -> str:
    """A sentence that names the units which dominate the instruments, or says that none does."""
    floor = min(max(_TIMES_EQUAL_SHARE / n_units, _LEAST_SHARE), 0.5)
    count = min(sum(share >= floor for share in shares), _MOST_NAMED)
    if not count:
        return (
            f"No single {units[:-1]} dominates: the largest ({_named(labels[:1])}) holds "
            f"{shares[0]:.1%} of the instruments' variation."
        )
    subject = f"The {units if count > 1 else units[:-1]} {_named(labels[:count])}"
    verb = "hold" if count > 1 else "holds"
    return f"{subject} {verb} {sum(shares[:count]):.0%} of the instruments' variation."


def _named(labels: Sequence[object]) -> str:
    return in_words([repr(one) if isinstance(one, str) else _plain(one) for one in labels])


def _plain(label: object) -> str:
    """A date without its midnight, and a pair of labels without their types."""
    if isinstance(label, tuple):
        return f"({', '.join(map(_plain, label))})"
    return str(label).removesuffix(" 00:00:00")
