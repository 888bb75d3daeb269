"""The layout of `compare`'s table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from weakiv._report import cells
from weakiv._report.document import Document
from weakiv._report.records import Block, Page
from weakiv._report.remarks import STATISTIC_NAMES, set_notes
from weakiv._results.fit import Fit


class Comparison(Document):
    """Specifications side by side, as a statsmodels ``Summary``."""

    def __init__(self, fits: dict[str, Fit], frames: dict[str, pd.DataFrame], method: str) -> None:
        super().__init__(self._build)
        self._fits, self._frames, self._label = fits, frames, method.upper()

    @property
    def summary(self) -> Comparison:
        """The table itself, for scripts written against linearmodels' ``compare``."""
        return self

    def to_frame(self) -> pd.DataFrame:
        """The coefficients' figures, indexed by model and coefficient."""
        return pd.concat(self._frames, names=["model", "coefficient"])

    def _build(self) -> Page:
        fits = list(self._fits.values())
        levels = [cells.percent(1 - fit.alpha) for fit in fits]
        shared = f"{levels[0]} " if len(set(levels)) == 1 else ""
        rows = [["Dep. variable", *(fit.sample.dataset.dependent.names[0] for fit in fits)]]
        for name in dict.fromkeys(name for frame in self._frames.values() for name in frame.index):
            rows += [
                [name, *self._cells(name, "estimate", cells.number)],
                [
                    "",
                    *self._cells(name, "std_error", lambda v: cells.Figure(f"({cells.number(v)})")),
                ],
                [
                    f"{shared}{self._label} set",
                    *self._cells(name, "robust_set", cells.confidence_set),
                ],
                [f"{self._label} p-value", *self._cells(name, "robust_pval", cells.pvalue)],
            ]
        rows += self._strength_rows()
        if not shared:
            rows.append(["Level of sets", *levels])
        if self._label == "AR" and any(fit.sample.form.n_endog > 1 for fit in fits):
            rows.append(["Critical values", *(fit.tester.kind for fit in fits)])
        if any(fit.sample.form.absorbed_df for fit in fits):
            rows.append(["Absorbed", *(", ".join(fit.sample.dataset.effects) for fit in fits)])
        rows += [
            ["Instruments", *(cells.Figure(fit.sample.form.n_instruments) for fit in fits)],
            ["Errors", *(fit.covariance.name for fit in fits)],
            ["Observations", *(cells.Figure(fit.sample.nobs) for fit in fits)],
        ]
        figures = self.to_frame()
        notes = ["TSLS estimates, with standard errors in parentheses. P-values are for zero."]
        notes += set_notes(figures.robust_set) + [n for n in figures.note.unique() if n][:3]
        block = Block("", ["", *self._fits], rows, width=max(80, 24 * (len(fits) + 1)))
        return Page("", [block], notes)

    def _cells(self, name: str, column: str, show: Callable[[Any], str]) -> list[str]:
        frames = self._frames.values()
        return [show(frame.at[name, column]) if name in frame.index else "" for frame in frames]

    def _strength_rows(self) -> list[list[str]]:
        valid = [fit.strength.valid_diagnostics for fit in self._fits.values()]
        return [
            [label, *(cells.number(table["stat"].get(key, float("nan")), 2) for table in valid)]
            for key, label in STATISTIC_NAMES.items()
            if any(key in table.index for table in valid)
        ]
