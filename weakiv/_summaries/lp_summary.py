"""The summary of a local projection."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from weakiv._data.local_projection import Specification
from weakiv._report import cells
from weakiv._report.records import Block, Page
from weakiv._report.remarks import set_notes

_RESPONSES = {"level": "", "difference": ", as its change since t-1", "sum": ", summed from t"}


@dataclass(frozen=True)
class ProjectionLayout:
    """Fills the summary's tables from `panels`, which holds each state's ``irf``."""

    spec: Specification
    effects: tuple[str, ...]
    panels: dict[str, pd.DataFrame]
    alpha: float
    errors: str
    remarks: list[str]

    def page(self) -> Page:
        spec = self.spec
        irf = pd.concat(self.panels)
        controls = []
        if spec.controls:
            controls.append(f"lags 1 to {spec.lags} of {', '.join(spec.controls)}")
        if spec.current_controls:
            controls.append(f"{', '.join(spec.current_controls)} at t")
        controls.append(f"effects for {', '.join(self.effects)}" if self.effects else "a constant")
        response = ", cumulative" if spec.cumulative else _RESPONSES[spec.response]
        rows = [
            ["Response:", f"{spec.outcome} to {spec.endog}{response}"],
            ["Instruments:", ", ".join(spec.instruments)],
            ["Controls:", "; ".join(controls)],
            ["Errors:", self.errors],
        ]
        corrections = list(irf.small_sample.dropna().unique())
        corrected = corrections not in ([], ["none"])
        listed = "; each horizon's effective count and df are listed" if corrected else ""
        rows.append(["Small sample:", (" or ".join(corrections) or "none") + listed])
        tables = [Block(title="", header=[], rows=rows, align="ll")]
        for label, panel in self.panels.items():
            suffix = f", {label}" if label else ""
            tables += [self._responses(panel, suffix), self._strength(panel, suffix)]
            if corrected:
                tables.append(self._asymptotic(panel, suffix))

        notes = self.remarks + set_notes(irf.ar_set)
        if corrected:
            notes.append(
                'Asymptotic sets are those of ivreg2 and the papers (small_sample="none"). The '
                "effective F and the Nagar bias are asymptotic too."
            )
        if irf.effective_f.isna().any():
            notes.append("A response with no effective F holds exactly, by construction.")
        if (irf.effective_f == float("inf")).any():
            notes.append(
                "An infinite F means that the instruments determine the regressor: TSLS is OLS."
            )
        notes.append("Report the responses with their AR sets, which hold for each horizon alone.")
        return Page("Local projections with instruments", tables, list(dict.fromkeys(notes)))

    def _responses(self, panel: pd.DataFrame, suffix: str) -> Block:
        coverage = cells.percent(1 - self.alpha)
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
        header = ["h", "TSLS", "s.e.", f"{coverage} Wald", f"{coverage} AR set"]
        return Block(title=f"Responses{suffix}", header=header, rows=rows, align="rrrrr")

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
        return Block(title=f"Instrument strength{suffix}", header=header, rows=rows, align="rrrrrr")

    def _asymptotic(self, panel: pd.DataFrame, suffix: str) -> Block:
        rows = [
            [
                cells.Figure(horizon),
                cells.number(row.effective_count, digits=1),
                cells.number(row.df_denom, digits=1),
                cells.pvalue(row.ar_pval),
                cells.confidence_set(row.asymptotic_set),
                cells.pvalue(row.asymptotic_pval),
            ]
            for horizon, row in panel.iterrows()
        ]
        header = ["h", "Effective count", "df", "AR p", "Asymptotic set", "Asymptotic p"]
        return Block(
            title=f"Small-sample correction{suffix}", header=header, rows=rows, align="rrrrrr"
        )
