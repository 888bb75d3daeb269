"""Warnings as a paper would state them: no remedy, and nothing about how they were programmed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from weakiv._caveats.record import Caveat
from weakiv._fit.fit import Fit

# Of the warnings on reading the data, these qualify a table. The rest are advice to its author.
_ABOUT_THE_SAMPLE = (
    *("missing-rows", "zero-weights", "unexposed-shocks", "collinear-columns"),
    *("exact-first-stage", "singletons"),
)
_IN_A_READERS_WORDS = {
    "singletons": "Observations include singletons, which the absorbed effects fit exactly.",
    "levels-ignored": "Standard errors do not count the absorbed levels, and are too small.",
    "nested-levels-counted": "Standard errors count nested absorbed levels, and are too large.",
}


def for_a_reader(note: Caveat) -> Caveat:
    text = _IN_A_READERS_WORDS.get(note.code, note.text.rstrip(";:.") + ".")
    return replace(note, text=text, remedy="")


def footnotes(fit: Fit, notes: Iterable[Caveat]) -> list[Caveat]:
    """The fit's warnings and these `notes`, as far as they qualify a table's figures."""
    count = f"{len(fit.sample.dropped)} collinear column(s) were dropped."
    kept = [
        Caveat(note.code, count) if note.code == "collinear-columns" else for_a_reader(note)
        for note in dict.fromkeys([*fit.notes, *notes])
        if note.code in _ABOUT_THE_SAMPLE or note not in fit.sample_notes
    ]
    if fit.regression:
        return [Caveat("regression", f"The regression is of {fit.regression.rstrip(',')}."), *kept]
    return kept
