"""Plain words for statistics and for unusual sets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from weakiv._sets import ConfidenceSet

_FIGURES = re.compile(r"\d+% of the time or more|too often|(?<![\w'.])\d[\d,.]*")
STATISTIC_NAMES = {
    "cragg_donald_f": "Cragg-Donald F",
    "kleibergen_paap_f": "Kleibergen-Paap F",
    "effective_f": "Effective F",
}
NAGAR_CASES = {
    "rejected": "The Nagar-bias interval is empty: the data reject the model's overidentifying "
    "restrictions, so there is no bias to measure.",
    "no first stage": "The Nagar-bias interval is the whole line: the data cannot rule out that "
    "the instruments are irrelevant.",
    "unbounded coefficient": "The Nagar-bias interval is the whole line: the data cannot bound "
    "the coefficient, and so cannot bound its bias.",
}


def set_notes(sets: Iterable[ConfidenceSet | None]) -> list[str]:
    present = [one for one in sets if one is not None]
    notes = []
    if any(not one.is_bounded for one in present):
        notes.append(
            "An unbounded set means that the instruments are too weak to rule out arbitrarily "
            "large effects. The Wald interval is then misleading."
        )
    if any(one.is_empty for one in present):
        notes.append(
            "An empty set means that every value is rejected: the instruments disagree, so some "
            "may be invalid or the model misspecified. It is not a sign of precision."
        )
    if any(len(one.intervals) > 1 for one in present):
        notes.append("U joins the pieces of a set; the values between them are rejected.")
    return notes


def gather(notes: Mapping[str, Iterable[str]], unit: str) -> list[str]:
    """The notes of several fits, each once. Those that differ only in figures count as one."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for label, own in notes.items():
        for note in own:
            groups.setdefault(_FIGURES.sub("", note), []).append((label, note))
    gathered = []
    for group in groups.values():
        labels, (first, text) = list(dict.fromkeys(label for label, _ in group)), group[0]
        alike = len({note for _, note in group}) == 1
        if alike and len(labels) == len(notes):
            gathered.append(text)
        elif len(labels) == 1:
            gathered += [f"{unit.capitalize()} {first}: {note}" for _, note in group]
        else:
            others = ", ".join(labels[1:]) if len(labels) < 5 else f"{len(labels) - 1} more"
            gathered.append(
                f"{unit.capitalize()} {first}, and {'' if alike else 'similarly '}{others}: {text}"
            )
    return gathered
