"""How a small record shows itself at a prompt and in a notebook."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping


class Displayed(ABC):
    """A record that prints as a title over labelled lines."""

    @abstractmethod
    def _lines(self) -> tuple[str, Mapping[str, str]]:
        """The title, and the text of each line by its label. Empty texts are left out."""

    def __repr__(self) -> str:
        title, lines = self._lines()
        width = max(map(len, lines)) + 2
        shown = (f"  {label + ':':<{width}}{text}" for label, text in lines.items() if text)
        return "\n".join([title, *shown])

    def _repr_html_(self) -> str:
        title, lines = self._lines()
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in lines.items()
            if text
        )
        return f"<table><caption {left}>{html.escape(title)}</caption>{rows}</table>"


def pvalue_text(pval: float) -> str:
    """Four decimals, and never a zero."""
    return "<0.0001" if pval < 1e-4 else f"{pval:.4f}"


def strength_verdict(is_weak: bool) -> str:
    """What a test of the instruments' strength shows, as a clause."""
    return "weak instruments " + ("cannot be ruled out" if is_weak else "are rejected")
