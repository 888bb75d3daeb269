"""The text under a report's tables, as those tables ask for it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from weakiv._caveats.record import Caveat
from weakiv._findings.sets import RobustSet
from weakiv._summaries.odd_sets import explain_set


class Remarks:
    """The warnings about the figures on one page, and the explanations of them. Each shows once."""

    def __init__(self, warnings: Iterable[Caveat]) -> None:
        self.warnings = dict.fromkeys(warnings)
        self.explanations: dict[str, None] = {}

    def warn(self, notes: Iterable[Caveat]) -> None:
        self.warnings.update(dict.fromkeys(notes))

    def say(self, *sentences: str) -> None:
        self.explanations.update(dict.fromkeys(filter(None, sentences)))

    def explain(self, shown: RobustSet) -> None:
        """For a set beside the main one. A warning of a kind already given is not repeated."""
        kinds = {note.code for note in self.warnings}
        prefix = f"For the {shown.label} set: " if shown.choice.changes else ""
        self.warn(
            replace(note, text=prefix + note.text) for note in shown.notes if note.code not in kinds
        )
        self.say(*map(str, explain_set(shown)))
