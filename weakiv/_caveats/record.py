"""Caveats: each is issued once as a warning, and kept with the figure that it qualifies."""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from itertools import groupby

from weakiv._errors import WeakIVWarning

_RECORD: ContextVar[CaveatLog | None] = ContextVar("notes", default=None)
_OWN_FRAMES = ("weakiv", "functools", "contextlib")


@dataclass(frozen=True)
class Caveat:
    """One limit on believing a result, with a text for each audience.

    Attributes
    ----------
    code
        Its kind, such as ``"missing-rows"``. Programs read this, never the text.
    text, remedy
        For the author who ran the code: what happened and where, and what to do. Whole sentences.
    about
        The columns or terms that it concerns. Caveats with the same code about the same thing
        differ only in their figures, so a local projection warns of one of them.
    for_reader
        For a paper's reader: a clause with no capital, no full stop, no option's name and no
        figure, so that a table can say it once of several columns. It is empty if only the
        author needs the caveat.
    """

    code: str
    text: str
    remedy: str = ""
    about: str = ""
    for_reader: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}" if self.remedy else self.text


class CaveatLog:
    """Issues each note of a model or fit once. A `quiet` record issues no Python warning."""

    def __init__(self, inherited: Iterable[Caveat] = (), quiet: bool = False) -> None:
        self._notes = dict.fromkeys(inherited)
        self.quiet = quiet

    def __iter__(self) -> Iterator[Caveat]:
        return iter(tuple(self._notes))

    def add(self, note: Caveat) -> None:
        if note not in self._notes:
            if not self.quiet:
                _issue(str(note))
            self._notes[note] = None

    def issue(self, *notes: Caveat) -> None:
        """Add them here, unless a caller is recording."""
        for note in notes:
            (_RECORD.get() or self).add(note)

    def warn(self, code: str, text: str, remedy: str = "", *, about: str = "") -> None:
        self.issue(Caveat(code=code, text=text, remedy=remedy, about=about))

    @contextmanager
    def recording(self) -> Iterator[CaveatLog]:
        """Make this the record that `warn` writes to."""
        token = _RECORD.set(self)
        try:
            yield self
        finally:
            _RECORD.reset(token)


def collecting() -> AbstractContextManager[CaveatLog]:
    """Holds back the notes of the work inside, in order, even those that were issued before."""
    return CaveatLog(quiet=True).recording()


def warn(code: str, text: str, remedy: str = "", *, about: str = "", for_reader: str = "") -> None:
    """Warn, and note it in the record of the model or fit that is being made. See `Caveat`."""
    issue(Caveat(code, text, remedy, about, for_reader))


def issue(*caveats: Caveat) -> None:
    """`warn`, for caveats that are already made."""
    CaveatLog().issue(*caveats)


def gather(notes: Mapping[str, Iterable[Caveat]], unit: str) -> list[Caveat]:
    """The notes of several fits, by label, with one for each code and subject.

    `unit` says what a fit is to the reader, such as ``"horizon"``.
    """
    groups: dict[tuple[str, str], list[tuple[str, Caveat]]] = {}
    for label, fit_notes in notes.items():
        for note in fit_notes:
            groups.setdefault((note.code, note.about), []).append((label, note))

    gathered = []
    for group in groups.values():
        labels = list(dict.fromkeys(label for label, _ in group))
        first = group[0][1]
        place = f"{unit.capitalize()} {labels[0]}"
        identical = len({note for _, note in group}) == 1
        if identical and len(labels) == len(notes):
            gathered.append(first)
        elif len(labels) == 1:
            gathered += [replace(note, text=f"{place}: {note.text}") for _, note in group]
        elif identical:
            places = f"{unit.capitalize()}s {listed_runs(labels)}"
            gathered.append(replace(first, text=f"{places}: {first.text}"))
        else:
            places = f"{place}, and similarly {listed_runs(labels[1:])}"
            gathered.append(replace(first, text=f"{places}: {first.text}"))
    return gathered


def listed_runs(labels: Iterable[str]) -> str:
    """Such as "0 to 4, 7 in state 0; 2 in state 1", from labels that may open with a number."""
    by_ending: dict[str, list[int]] = {}
    for label in labels:
        found = re.fullmatch(r"(-?\d+)((?: .*)?)", label)
        if found:
            by_ending.setdefault(found[2], []).append(int(found[1]))
        else:
            by_ending.setdefault(label, [])
    parts = []
    for ending, numbers in by_ending.items():
        runs = [
            [number for _, number in run]
            for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
        ]
        texts = [
            f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs
        ]
        parts.append(", ".join(texts) + ending)
    return ("; " if any(by_ending.values()) else ", ").join(parts)


def _issue(text: str) -> None:
    """Issue a warning that points at the first caller outside the package."""
    depth = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _OWN_FRAMES:
        depth = depth + 1
        frame = frame.f_back
    warnings.warn(text, WeakIVWarning, stacklevel=depth)
