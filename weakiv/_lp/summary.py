"""The summary of a local projection."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from weakiv._lp.design import Specification
from weakiv._report import cells
from weakiv._report.records import Block, Page
from weakiv._report.remarks import set_notes


@dataclass(frozen=True)
class Layout:
    spec: Specification
    panels: dict[str, pd.DataFrame]
    alpha: float
    kernel: str
    remarks: list[str]

    def page(self) -> Page:
        spec, irf = self.spec, pd.concat(self.panels)
        lags = f"lags 1 to {spec.lags} of {', '.join(spec.controls)}; " if spec.controls else ""
        rows = [
            ["Response:", f"{spec.outcome} to {spec.endog}" + ", cumulative" * spec.cumulative],
            ["Instruments:", ", ".join(spec.instruments)],
            ["Controls:", f"{lags}a constant"],
            ["Errors:", f"kernel ({self.kernel}); each horizon's bandwidth is listed"],
        ]
        tables = [Block("", [], rows, "ll")]
        for label, panel in self.panels.items():
            suffix = f", {label}" if label else ""
            tables += [self._responses(panel, suffix), self._strength(panel, suffix)]

        notes = set_notes(irf.ar_set) + self.remarks
        if irf.effective_f.isna().any():
            notes.append("A response with no effective F holds exactly, by construction.")
        if (irf.effective_f == float("inf")).any():
            notes.append(
                "An infinite F means that the instruments determine the regressor: TSLS is OLS."
            )
        return Page("Local projections with instruments", tables, list(dict.fromkeys(notes)))

    def _responses(self, panel: pd.DataFrame, suffix: str) -> Block:
        level = cells.percent(1 - self.alpha)
        rows = [
            [
                cells.Figure(horizon),
                cells.number(row.estimate),
                cells.number(row.std_error),
                cells.interval(row.wald_lower, row.wald_upper),
                cells.confidence_set(row.ar_set),
            ]
            for horizon, row in panel.iterrows()
        ]
        header = ["h", "TSLS", "s.e.", f"{level} Wald", f"{level} AR set"]
        return Block(f"Responses{suffix}", header, rows, "rrrrr")

    def _strength(self, panel: pd.DataFrame, suffix: str) -> Block:
        rows = [
            [
                cells.Figure(horizon),
                cells.Figure(row.nobs),
                cells.Figure("" if pd.isna(row.bandwidth) else f"{row.bandwidth:g}"),
                cells.number(row.effective_f, 2),
                cells.number(row.effective_f_critical_value, 2),
                cells.confidence_set(row.nagar_bias),
            ]
            for horizon, row in panel.iterrows()
        ]
        bias = f"{cells.percent(1 - self.alpha)} Nagar bias"
        header = ["h", "Obs.", "Bandwidth", "Effective F", "Critical value", bias]
        return Block(f"Instrument strength{suffix}", header, rows, "rrrrrr")
