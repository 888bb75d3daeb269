"""What an unbounded, empty or split set means."""

from __future__ import annotations

from collections.abc import Iterator

from weakiv._caveats.record import Caveat
from weakiv._findings.sets import RobustSet
from weakiv._fit.fit import Fit
from weakiv._report.remarks import NAGAR_CASES


def explain_set(shown: RobustSet) -> Iterator[Caveat]:
    """The remarks that go under a table which holds it."""
    accepted = shown.accepted
    small_sample = f"{shown.scarcity} ({shown.count})"
    if accepted.is_empty and shown.method.if_empty:
        text = f"An empty {shown.label} set means that {shown.method.if_empty}."
        yield Caveat("empty-set", text, about=shown.label)
    elif accepted.is_empty and shown.scarcity:
        yield Caveat(
            "empty-by-scarcity",
            f"The empty set is no proof that the instruments disagree: {small_sample} make the "
            "test rough.",
        )
    elif accepted.is_empty:
        yield Caveat(
            "empty-set",
            "An empty set means that every value is rejected: the instruments disagree, so some "
            "may be invalid or the model misspecified. It is not a sign of precision.",
        )
    elif shown.scarcity:
        yield Caveat(
            "unbounded-by-scarcity",
            f"The set for {shown.target} is unbounded because {small_sample} leave the test little "
            "to go on. That does not show the instruments to be weak.",
        )
    elif not accepted.is_bounded:
        yield Caveat(
            "unbounded-set",
            "An unbounded set means that the instruments are too weak to rule out arbitrarily "
            "large effects. The Wald interval is then misleading.",
        )
    if len(accepted.intervals) > 1:
        text = "Where a set is a union of pieces, the values between them are rejected."
        yield Caveat("split-set", text)


def nagar_remark(fit: Fit) -> str:
    """What an empty or unbounded Nagar-bias interval means; nothing for any other."""
    case = fit.strength.nagar(fit.alpha).case
    if case == "rejected" and fit.adequacy(fit.targets).is_unreliable:
        return (
            "The Nagar-bias interval is empty. It is asymptotic, so in a sample this small that "
            "means little."
        )
    return NAGAR_CASES.get(case, "")
