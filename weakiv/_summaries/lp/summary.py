"""The summary of a local projection."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from weakiv._cached import cached_property
from weakiv._caveats.record import Caveat, gather
from weakiv._data.local_projection import Specification
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.findings import Findings, findings
from weakiv._findings.rule import DEFAULT
from weakiv._findings.sets import robust_set
from weakiv._findings.strength_test import effective_f_test
from weakiv._fit.fit import Fit
from weakiv._report import cells
from weakiv._report.records import Block, Page
from weakiv._report.remarks import TWO_INSTRUMENTS
from weakiv._summaries.advice import under_options
from weakiv._summaries.lp.brief import filled_columns, response_block
from weakiv._summaries.lp.response import Response
from weakiv._summaries.odd_sets import explain_set, nagar_remark
from weakiv._summaries.qualifications import qualifications

TITLE = "Local projections with instruments"
_RESPONSES = {"level": "", "difference": ", as its change since t-1", "sum": ", summed from t"}


def describe_errors(fits: Collection[Fit], kernel: str | None) -> str:
    name = next((fit.covariance.name for fit in fits), "none")
    return f"{name} ({kernel}); each horizon's bandwidth is listed" if kernel else name


@dataclass(frozen=True)
class ProjectionLayout:
    """Fills the summary's tables from each state's ``irf``, in `panels`, and from the findings.

    `fits` is keyed by the panel's title and the horizon. It lacks the responses that hold exactly.
    `omission` says why there is no `difference` between the states.
    """

    spec: Specification
    effects: tuple[str, ...]
    panels: dict[str, pd.DataFrame]
    alpha: float
    errors: str
    remarks: list[str]
    fits: Mapping[tuple[str, Hashable], Fit]
    difference: Callable[[], Response | None] = lambda: None
    omission: Callable[[], str] = lambda: ""

    @cached_property
    def _found(self) -> dict[tuple[str, Hashable], Findings]:
        return {key: findings(fit, fit.targets[0]) for key, fit in self.fits.items()}

    @property
    def _advises_default(self) -> bool:
        return all(
            found.lead and found.choice == DEFAULT and not found.rejects_model
            for found in self._found.values()
        )

    def header(self) -> Block:
        spec = self.spec
        response = ", cumulative" if spec.cumulative else _RESPONSES[spec.response]
        rows = [
            ["Response:", f"{spec.outcome} to {spec.endog}{response}"],
            ["Instruments:", ", ".join(spec.instruments)],
            ["Controls:", "; ".join(spec.described_controls(self.effects))],
            *([["Dates t:", spec.sample]] if spec.sample else []),
            *([["Weights:", spec.weights]] if spec.weights else []),
            ["Errors:", self.errors],
        ]
        return Block(title="", header=[], rows=rows, align="ll")

    def page(self) -> Page:
        irf = pd.concat(self.panels)
        rows = list(self.header().rows)
        corrections = list(irf.small_sample.dropna().unique())
        corrected = corrections not in ([], ["none"])
        listed = "; each horizon's effective count and df are listed" if corrected else ""
        rows.append(["Small sample:", (" or ".join(corrections) or "none") + listed])
        tables = [Block(title="", header=[], rows=rows, align="ll")]
        on_difference = list(filter(None, [self.omission()]))
        if difference := self.difference():
            tables.append(response_block(difference, list(difference.found), self.alpha))
            caveats = gather(difference.caveats(), "horizon")
            on_difference = [f"The difference: {note.text}" for note in caveats]
        for label, panel in self.panels.items():
            suffix = f", {label}" if label else ""
            tables += [self._responses(panel, suffix), *self._to_report(label, suffix)]
            tables.append(self._strength(label, suffix))
            if corrected:
                tables.append(self._asymptotic(panel, suffix))

        notes = [
            *self.remarks,
            *on_difference,
            *(text for fit in self.fits.values() for text in self._explain(fit)),
        ]
        notes += [note.text for note in gather(self._remarks_on_sets(), "horizon")]
        if corrected:
            notes.append(
                'Asymptotic sets are those of ivreg2 and the papers (small_sample="none"). The '
                "measures of strength are asymptotic too."
            )
        if irf.effective_f.isna().any():
            notes.append("A response with no effective F holds exactly, by construction.")
        if (irf.effective_f == float("inf")).any():
            notes.append(
                "An infinite F means that the instruments determine the regressor: TSLS is OLS."
            )
        sets = "their AR sets" if self._advises_default else 'the sets under "What to report"'
        notes.append(f"Report the responses with {sets}, which hold for each horizon alone.")
        return Page(TITLE, tables, list(dict.fromkeys(notes)))

    def _explain(self, fit: Fit) -> Iterator[str]:
        """What one horizon's own summary would say of its figures."""
        covariance = fit.covariance
        yield from filter(None, [covariance.caveat])
        bandwidth = covariance.test_bandwidth(fit.tester.form(fit.targets)) or 0
        if bandwidth > (covariance.bandwidth or 0):
            yield "The score form raises a short automatic bandwidth to sqrt(T)/2."
        elif bandwidth < (covariance.bandwidth or 0):
            yield "Tests cut a long automatic bandwidth to T/(3k), or to the horizon if longer."
        with suppress(NotAvailableError, ConvergenceError):
            yield from filter(
                None, [TWO_INSTRUMENTS if fit.strength.nagar_fails else nagar_remark(fit)]
            )

    def _remarks_on_sets(self) -> dict[str, list[Caveat]]:
        """What qualifies each horizon's sets. Horizons with the same cause share a remark."""
        remarks: dict[str, list[Caveat]] = {}
        for (panel, horizon), fit in self.fits.items():
            lead = self._found[panel, horizon].lead
            shown = filter(None, [robust_set(fit, fit.targets[0], DEFAULT), lead])
            label = f"{horizon} with {panel}" if panel else str(horizon)
            remarks[label] = list(dict.fromkeys(note for one in shown for note in explain_set(one)))
            # Their figures differ by horizon, so the opening words say which belong together.
            remarks[label] += [
                Caveat("qualification", text, about=text[:25])
                for text in qualifications(self._found[panel, horizon])
            ]
        return remarks

    def _to_report(self, label: str, suffix: str) -> list[Block]:
        """Each horizon's recommended set, unless all are those of the first table."""
        rows = []
        for (panel, horizon), found in self._found.items():
            if panel == label and found.lead:
                test = found.lead.label + under_options(found.choice)
                test += ", but the model is rejected" if found.rejects_model else ""
                accepted = cells.confidence_set(found.lead.accepted)
                rows.append([cells.Figure(horizon), test, accepted, cells.pvalue(found.lead.pval)])
            elif panel == label:
                rows.append([cells.Figure(horizon), "none", "", ""])
        if self._advises_default or not rows:
            return []
        header = ["h", "Test", f"{cells.percent(1 - self.alpha)} set", "p-value"]
        return [Block(title=f"What to report{suffix}", header=header, rows=rows, align="rlrr")]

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

    def _strength(self, label: str, suffix: str) -> Block:
        coverage = cells.percent(1 - self.alpha)
        header = ["h", "Obs.", "Bandwidth", "Effective F", "Critical value"]
        header += [f"{coverage} Nagar bias", f"{coverage} size distortion"]
        rows = []
        for horizon, row in self.panels[label].to_dict("index").items():
            threshold = row["effective_f_critical_value"]
            bias = cells.confidence_set(row["nagar_bias"])
            distortion = ""
            fit = self.fits.get((label, horizon))
            if fit is not None and fit.strength.nagar_fails:
                threshold = effective_f_test(fit).critical_value
                bias = ""
            if fit is not None and fit.strength.has_size_theory:
                interval = fit.strength.size_distortion_interval(self.alpha, None, 0.05)
                distortion = cells.confidence_set(interval, 3)
            bandwidth = "" if pd.isna(row["bandwidth"]) else f"{row['bandwidth']:g}"
            counts = map(cells.Figure, (horizon, row["nobs"], bandwidth))
            figures = cells.number(row["effective_f"], 2), cells.number(threshold, 2)
            rows.append([*counts, *figures, bias, distortion])
        return filled_columns(f"Instrument strength{suffix}", header, rows)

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
