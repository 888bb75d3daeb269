"""The arguments of `compare` that decide how its table looks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from weakiv._report import cells

# Rows that 0.4.0 printed under another title, which stays a valid key of `labels`.
_FORMER_TITLES = {"Standard errors": "Errors"}


@dataclass(frozen=True)
class Style:
    """`digits` holds the decimals by variable, and under None those of all others."""

    digits: Mapping[str | None, int]
    stars: bool
    rows: Mapping[str, list[object]]
    labels: Mapping[str, str]
    notes: Sequence[str] | None
    stats: Sequence[str] | None
    has_horizons: bool = False

    @property
    def markup(self) -> list[str]:
        """The user's own texts, which ``escape=False`` takes as LaTeX."""
        return [*self.labels.values(), *(self.notes or ())]

    def label(self, cell: str) -> str:
        """The user's text for a name, or for a title that the table makes up."""
        if isinstance(cell, cells.Figure):
            return cell
        return self.labels.get(cell, self.labels.get(_FORMER_TITLES.get(cell, cell), cell))

    def decimals(self, name: str | None = None) -> int | None:
        """The fixed number of decimals for this variable, if there is one."""
        return self.digits.get(name, self.digits.get(None))

    def number(self, value: float, name: str | None = None) -> cells.Figure:
        """A figure of this variable."""
        return cells.number(value, digits=self.decimals(name))
