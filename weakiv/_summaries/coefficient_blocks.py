"""The summary's table of coefficients: each estimate, its Wald interval and its robust sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.disagreement import explain_disagreement
from weakiv._findings.rule import recommend
from weakiv._fit.fit import Fit, Target
from weakiv._inference.methods.registry import find_method
from weakiv._report import cells
from weakiv._report.records import Block
from weakiv._report.remarks import EMPTY_JACKKNIFE_NOTE, set_notes
from weakiv._sets import ConfidenceSet
from weakiv._summaries.odd_sets import explain_sets

CONDITIONAL_INSTRUMENTS = 10
_EXPLAINED_COEFFICIENTS = 2


class CoefficientBlocks:
    """Fills the table, and adds to `remarks` what a reader needs to make sense of it.

    A `brief` table has no asymptotic rows. It has UJIVE, which then has no table of its own.
    """

    def __init__(
        self, fit: Fit, methods: Sequence[str], digits: int | None, remarks: list[str], brief: bool
    ) -> None:
        self.fit = fit
        self.methods = tuple(methods)
        self.digits = digits
        self.remarks = remarks
        self.brief = brief
        self.coverage = cells.percent(1 - fit.alpha)
        self.labels: list[str] = []
        self.shows_conditional = False

    def blocks(self, targets: Target) -> list[Block]:
        fit = self.fit
        frames = {
            m: fit.to_frame(targets, m if fit.has_ar or m != "ar" else None) for m in self.methods
        }
        for method, frame in frames.items():
            sets = [(str(name), method, one) for name, one in frame.robust_set.items()]
            self.remarks += explain_sets(fit, sets)
            self.remarks += [note for note in frame.note if note][:3]
        method, frame = next(iter(frames.items()))
        tested = [str(name) for name in frame.index[frame.robust_set.notna()]]
        if tested:
            self.labels.append(find_method(method).label)
        own = [name for name in tested if name in fit.targets] or tested
        for name in own[:_EXPLAINED_COEFFICIENTS]:
            self.remarks += explain_disagreement(fit, name, method)

        rows = [
            line for name, row in frame.iterrows() for line in self._rows(str(name), row, method)
        ]
        label = " or ".join(self.labels)
        estimator = "Estimate" if "jackknife" in self.labels and method != "jackknife" else "TSLS"
        header = ["", estimator, "s.e.", f"{self.coverage} Wald"]
        title = "Coefficients"
        if self.labels:
            header += [
                f"{self.coverage} {label} set",
                f"{label} p" if len(self.labels) == 1 else "p-value",
            ]
            title += ", with p-values for a zero coefficient"
        blocks = [Block(title, header, [row[: len(header)] for row in rows])]
        if len(frames) > 1:
            blocks.append(_side_by_side(frames, self.coverage, self.digits))
        return blocks

    def _rows(self, name: str, row: pd.Series, method: str) -> list[list[str]]:
        """The coefficient's own row, and under it any further sets."""
        conventional = self._conventional(
            row.estimate, row.std_error, row.wald_lower, row.wald_upper
        )
        rows = [[name, *conventional, *self._robust(row.robust_set, row.robust_pval)]]
        if method == "ar" and not self.fit.has_ar:
            rows = [[name, *conventional, "", ""]]
        declared = find_method(method)
        if row.robust_set is not None and declared.uses_correction and not self.brief:
            rows += self._asymptotic_row(name, method)
        if row.robust_set is not None and declared.uses_critical_values:
            rows += self._conditional_row(name)
        if (name,) == self.fit.targets and self.methods == ("ar",):
            rows += self._recommended_row()
        return rows

    def _conventional(self, estimate: float, error: float, low: float, high: float) -> list[str]:
        figures = [cells.number(value, digits=self.digits) for value in (estimate, error)]
        return [*figures, cells.interval(low, high, self.digits)]

    def _robust(self, accepted: ConfidenceSet | None, pval: float) -> list[str]:
        return [cells.confidence_set(accepted, self.digits), cells.pvalue(pval, self.digits)]

    def _asymptotic_row(self, name: str, method: str) -> list[list[str]]:
        if self.fit.tester.correction((name,)) == "none":
            return []
        try:
            row = self.fit.asymptotic.to_frame(name, method).iloc[0]
        except NotAvailableError:
            return []
        self.remarks.append(
            "Asymptotic sets lack the correction, as in ivreg2 and the papers. They cover too "
            "rarely."
        )
        return [["(asymptotic)", "", "", "", *self._robust(row.robust_set, row.robust_pval)]]

    def _recommended_row(self) -> list[list[str]]:
        """The CLR set, or UJIVE and the jackknife set, where that is the one to report."""
        fit = self.fit
        chosen = recommend(fit)
        shown = ("clr", "jackknife") if self.brief else ("clr",)
        if chosen is None or chosen.fit is not fit or chosen.method not in shown:
            return []
        row = fit.to_frame(fit.targets, chosen.method).iloc[0]
        self.labels.append(find_method(chosen.method).label)
        robust = self._robust(row.robust_set, row.robust_pval)
        if chosen.method == "clr":
            self.remarks.append(
                'The conditional likelihood ratio test (method="clr") loses less to spare '
                "instruments."
            )
            self.remarks += explain_sets(fit, [(fit.targets[0], "clr", row.robust_set)])
            return [["(CLR)", "", "", "", *robust]]
        ujive = fit.ujive
        self.remarks += (
            [EMPTY_JACKKNIFE_NOTE] if row.robust_set.is_empty else set_notes([row.robust_set])
        )
        conventional = self._conventional(
            ujive.params.iloc[0], ujive.std_errors.iloc[0], *ujive.conf_int(alpha=fit.alpha).iloc[0]
        )
        return [["(UJIVE, jackknife)", *conventional, *robust]]

    def _conditional_row(self, name: str) -> list[list[str]]:
        """The conditional set, under that of the default critical values, where it is quick."""
        fit = self.fit
        others = fit.sample.reduced_form.moments(fit.tester.positions([name])).n_nuisance
        quick = fit.sample.reduced_form.n_instruments <= CONDITIONAL_INSTRUMENTS
        if not (others and quick and fit.offers_conditional):
            return []
        tester = fit.tester.under("conditional")
        try:
            accepted = tester.conf_set((name,), "ar", fit.alpha)
            test = tester.test((name,), np.zeros(1), "ar", fit.alpha)
        except (NotAvailableError, ConvergenceError):
            return []
        self.shows_conditional = True
        own_codes = {note.code for note in fit.notes}
        new_notes = [note for note in tester.notes if note.code not in own_codes]
        self.remarks += [f"Conditional sets: {note}" for note in new_notes[:1]]
        self.remarks += explain_sets(fit, [(name, "ar", accepted)])
        return [["(conditional)", "", "", "", *self._robust(accepted, test.pval)]]


def _side_by_side(frames: dict[str, pd.DataFrame], coverage: str, digits: int | None) -> Block:
    rows = []
    for name in next(iter(frames.values())).index:
        rows.append(
            [name, *(cells.confidence_set(f.robust_set[name], digits) for f in frames.values())]
        )
        rows.append(
            ["p-value", *(cells.pvalue(f.robust_pval[name], digits) for f in frames.values())]
        )
    return Block(
        "", ["", *(f"{coverage} {find_method(method).label} set" for method in frames)], rows
    )
