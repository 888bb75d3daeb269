"""The summary of a local projection."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from weakiv._report import cells
from weakiv._report.document import Document
from weakiv._report.notes import NAGAR_CASES, set_notes
from weakiv._report.table import Table

if TYPE_CHECKING:
    from weakiv._lp.results import LPIVResults


class ProjectionSummary(Document):
    """The summary of an `LPIVResults`."""

    title = "Local projections with instruments"

    def __init__(self, results: LPIVResults) -> None:
        self._results = results

    def __call__(self) -> ProjectionSummary:
        return self

    def _build(self) -> tuple[list[Table], list[str]]:
        res, spec = self._results, self._results._spec
        lags = f"lags 1 to {spec.lags} of {', '.join(spec.controls)}; " if spec.controls else ""
        rows = [
            ["Response:", f"{spec.outcome} to {spec.endog}" + ", cumulative" * spec.cumulative],
            ["Instruments:", ", ".join(spec.instruments)],
            ["Controls:", f"{lags}a constant"],
            ["Errors:", f"kernel ({res.kernel}); each horizon's bandwidth is listed"],
        ]
        tables = [Table("", [], rows, "ll")]
        for label, panel in res._panels().items():
            suffix = f", {label}" if label else ""
            tables += [self._responses(panel, suffix), self._strength(panel, suffix)]

        notes = set_notes(res.irf.ar_set)
        for fit in res._fits.values():
            found = getattr(fit, "_nagar_intervals", {}).get(res.alpha)
            notes += [NAGAR_CASES[found.case]] if found and found.case in NAGAR_CASES else []
        if res.irf.effective_f.isna().any():
            notes.append("A response with no effective F holds exactly, by construction.")
        if (res.irf.effective_f == float("inf")).any():
            notes.append(
                "An infinite F means that the instruments determine the regressor: TSLS is OLS."
            )
        return tables, list(dict.fromkeys(notes))

    def _responses(self, panel: pd.DataFrame, suffix: str) -> Table:
        level = cells.percent(1 - self._results.alpha)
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
        return Table(f"Responses{suffix}", header, rows, "rrrrr")

    def _strength(self, panel: pd.DataFrame, suffix: str) -> Table:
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
        bias = f"{cells.percent(1 - self._results.alpha)} Nagar bias"
        header = ["h", "Obs.", "Bandwidth", "Effective F", "Critical value", bias]
        return Table(f"Instrument strength{suffix}", header, rows, "rrrrrr")
