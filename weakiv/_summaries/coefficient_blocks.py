"""The summary's table of coefficients: each estimate, its Wald interval and its robust sets."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from weakiv._findings.coefficients import Coefficients, coefficients, estimates_of
from weakiv._findings.disagreement import causes_of_disagreement
from weakiv._findings.findings import Findings, companions
from weakiv._findings.rule import DEFAULT, Choice, sharper
from weakiv._findings.sets import RobustSet, set_if_any, uncorrected
from weakiv._fit.fit import Fit, Target
from weakiv._inference.methods.base import Method
from weakiv._report import cells
from weakiv._report.records import Block
from weakiv._summaries.odd_sets import explain_set
from weakiv._summaries.remarks import Remarks

_EXPLAINED_COEFFICIENTS = 2
_EXPLAINED_REFUSALS = 3


class CoefficientBlocks:
    """Fills the table, and adds to `remarks` what a reader needs to make sense of it.

    A `brief` table has no asymptotic rows.
    """

    def __init__(
        self, fit: Fit, found: Findings, digits: int | None, remarks: Remarks, brief: bool
    ) -> None:
        self.fit = fit
        self.found = found
        self.digits = digits
        self.remarks = remarks
        self.brief = brief
        self.coverage = cells.percent(1 - fit.alpha)
        self.labels: dict[str, None] = {}
        self.estimator = found.tsls.estimator
        self.shows_conditional = False
        self.shown: list[Choice] = []

    def blocks(self, targets: Target, methods: Sequence[Method]) -> list[Block]:
        tables = [self._table(targets, method) for method in methods]
        first = tables[0]
        if first.sets:
            self.labels[methods[0].label] = None
        own = [one for name, one in first.sets.items() if name in self.fit.targets]
        for shown in (own or list(first.sets.values()))[:_EXPLAINED_COEFFICIENTS]:
            if causes := "; ".join(causes_of_disagreement(self.fit, shown, self.found.may_be_weak)):
                subject = f"For {shown.target} the {shown.method.label} set"
                self.remarks.say(f"{subject} differs from the Wald interval: {causes}.")

        rows = []
        for name, row in first.frame.iterrows():
            self.shown = [Choice(method) for method in methods]
            rows += self._rows(row, first.sets.get(str(name)))
            if (name,) == self.fit.targets:
                rows += self._recommended_rows()
        header = ["", self.estimator, "s.e.", f"{self.coverage} Wald"]
        title = "Coefficients"
        if label := "robust" if len(self.labels) > 1 else "".join(self.labels):
            pvalue = f"{label} p" if len(self.labels) == 1 else "p-value"
            header += [f"{self.coverage} {label} set", pvalue]
            title += ", with p-values for a zero coefficient"
        blocks = [Block(title, header, [row[: len(header)] for row in rows])]
        return [*blocks, self._side_by_side(methods, tables)] if len(tables) > 1 else blocks

    def _table(self, targets: Target, method: Method) -> Coefficients:
        is_left_out = method is DEFAULT.method and not self.fit.has_ar(self.fit.targets)
        table = coefficients(
            self.fit, self.fit.listed(targets), None if is_left_out else method.name
        )
        self.remarks.warn(table.notes)
        for shown in table.sets.values():
            self.remarks.say(*map(str, explain_set(shown)))
        self.remarks.say(*[note for note in table.frame.note if note][:_EXPLAINED_REFUSALS])
        return table

    def _rows(self, row: pd.Series, shown: RobustSet | None) -> list[list[str]]:
        """The coefficient's own row, and under it any further sets."""
        figures = self._conventional(row.estimate, row.std_error, row.wald_lower, row.wald_upper)
        if shown is None:
            return [[str(row.name), *figures, "n/a" if row.note else "", ""]]
        rows = [[shown.target, *figures, *self._robust(shown)]]
        if not self.brief and (plain := uncorrected(self.fit, shown)):
            self.remarks.say(
                "Asymptotic sets lack the correction, as in ivreg2 and the papers. They cover too "
                "rarely."
            )
            rows.append(["(asymptotic)", "", "", "", *self._robust(plain)])
        rival = sharper(self.fit, shown.target) if shown.method.uses_critical_values else None
        if conditional := set_if_any(self.fit, shown.target, rival):
            self.shows_conditional = True
            self.shown.append(conditional.choice)
            self.remarks.explain(conditional)
            rows.append(["(conditional)", "", "", "", *self._robust(conditional)])
        return rows

    def _conventional(self, estimate: float, error: float, low: float, high: float) -> list[str]:
        figures = [cells.number(value, digits=self.digits) for value in (estimate, error)]
        return [*figures, cells.interval(low, high, self.digits)]

    def _robust(self, shown: RobustSet) -> list[str]:
        accepted = cells.confidence_set(shown.accepted, self.digits)
        return [accepted, cells.pvalue(shown.pval, self.digits)]

    def _recommended_rows(self) -> list[list[str]]:
        """The set to report and its companions, unless the table already has them."""
        found = self.found
        if found.lead is None:
            return []
        beside = [(one.label, shown) for one, shown in companions(self.fit, found)]
        rows = []
        for label, shown in [(found.lead.label, found.lead), *beside]:
            if shown.choice in self.shown:
                continue
            self.labels[shown.method.label] = None
            self.shows_conditional |= shown.choice.applied_to(self.fit).is_conditional(
                (shown.target,)
            )
            self.remarks.say(shown.method.merit)
            self.remarks.explain(shown)
            figures = [""] * 3
            changes = shown.choice.changes
            names = [label, *(changes[name] for name in changes if name != "critical_values")]
            if shown is found.lead and (found.estimate.preference or "cov_type" in changes):
                ends = estimates_of(self.fit, found).conf_int(alpha=self.fit.alpha).iloc[0]
                figures = self._conventional(found.estimate.value, found.estimate.std_error, *ends)
            if shown is found.lead and found.estimate.preference:
                self.estimator = "Estimate"
                names.insert(0, found.estimate.estimator)
            rows.append([f"({', '.join(names)})", *figures, *self._robust(shown)])
        return rows

    def _side_by_side(self, methods: Sequence[Method], tables: Sequence[Coefficients]) -> Block:
        rows = []
        for name in tables[0].frame.index:
            entries = [table.frame.loc[name] for table in tables]
            sets = [cells.confidence_set(entry.robust_set, self.digits) for entry in entries]
            pvalues = [cells.pvalue(entry.robust_pval, self.digits) for entry in entries]
            rows += [[name, *sets], ["p-value", *pvalues]]
        return Block("", ["", *(f"{self.coverage} {one.label} set" for one in methods)], rows)
