"""The summary of one fit. It shows only what is valid under the fit's covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from weakiv._errors import ConvergenceError, NotAvailableError, check_choice, quote_names
from weakiv._fit.hypothesis import METHOD_NAMES
from weakiv._report import cells
from weakiv._report.document import Document
from weakiv._report.first_stage import STATISTIC_NAMES, valid_diagnostics
from weakiv._report.notes import NAGAR_CASES, describe_errors, set_notes
from weakiv._report.table import Table
from weakiv._sets import ConfidenceSet

if TYPE_CHECKING:
    from weakiv._results import SubvectorARResults, Target

_KINDS = {
    "hw": "hw (given second-smallest root)",
    "gkm": "gkm (given largest root)",
    "chi2": "chi2 (df {df})",
    "projection": "projection (df {k})",
}
_HETEROSKEDASTIC_BELOW = 0.05


class ResultsSummary(Document):
    """The summary of a `SubvectorARResults`. Calling it chooses what it lists."""

    title = "Weak-instrument-robust IV inference"

    def __init__(
        self, results: SubvectorARResults, targets: Target = None, methods: Sequence[str] = ("ar",)
    ) -> None:
        self._results, self._targets = results, targets
        self._methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
        self._remarks: list[str] = []

    def __call__(self, targets: Target = None, methods: Sequence[str] = ("ar",)) -> ResultsSummary:
        """
        Parameters
        ----------
        targets : "all", str or list of str, optional
            The coefficients to list. Default: the endogenous regressors and the fit's targets.
        methods : list of {"ar", "clr", "lm"}, default ("ar",)
            The tests whose sets are shown side by side.
        """
        summary = ResultsSummary(self._results, targets, methods)
        for method in summary._methods or [None]:  # type: ignore[list-item]
            check_choice("entry in methods", method, METHOD_NAMES)
        summary._content  # noqa: B018  (build now, so that an error points at the call)
        return summary

    def _build(self) -> tuple[list[Table], list[str]]:
        self._remarks = []
        tables = [self._model(), *self._coefficients(), self._test()]
        if self._results.cov_type == "unadjusted":
            tables.append(self._restricted_liml())
        tables.append(self._strength())
        self._remark_on_errors()
        return tables, list(dict.fromkeys(self._remarks))

    def _model(self) -> Table:
        res, data = self._results, self._results._sample.dataset
        sample = f"{res.nobs}" + ", weighted" * (data.weights is not None)
        if res.n_dropped:
            sample += f" ({res.n_dropped} dropped for missing values)"
        design = f"{res.n_endog} endogenous, {res.n_controls} exogenous"
        rows = [
            ["Dep. variable:", res.model.endog_names],
            ["Observations:", sample],
            [
                "Regressors:",
                f"{design}; {res.n_instruments} excluded instrument{'s' * (res.n_instruments > 1)}",
            ],
            ["Errors:", describe_errors(res)],
        ]
        if data.effects:
            rows.append(["Absorbed:", f"{', '.join(data.effects)} ({res.absorbed_df} df)"])
        if res.dropped_columns:
            rows.append(["Dropped, collinear:", quote_names(res.dropped_columns, 6)])
        return Table("", [], rows, "ll")

    def _coefficients(self) -> list[Table]:
        res, level = self._results, cells.percent(1 - self._results.alpha)
        frames = {method.upper(): res.to_frame(self._targets, method) for method in self._methods}
        for frame in frames.values():
            self._remarks += set_notes(frame.robust_set) + [note for note in frame.note if note][:3]
        label, frame = next(iter(frames.items()))
        rows = [
            [
                str(name),
                cells.number(row.estimate),
                cells.number(row.std_error),
                cells.interval(row.wald_lower, row.wald_upper),
                cells.confidence_set(row.robust_set),
                cells.pvalue(row.robust_pval),
            ]
            for name, row in frame.iterrows()
        ]
        header = [
            "",
            "TSLS",
            "s.e.",
            f"{level} Wald",
            f"{level} {label} set",
            f"{label} p",
        ]
        tables = [Table("Coefficients, with p-values for a zero coefficient", header, rows)]
        if len(frames) > 1:
            tables.append(_side_by_side(frames, level))
        return tables

    def _test(self) -> Table:
        res, test = self._results, self._results.ar
        pencil = res._tester.procedure(test.target, "ar").pencil
        k, has_nuisance = pencil.level, pencil.n_nuisance > 0
        title = (
            f"{'Subvector ' * has_nuisance}Anderson-Rubin test of H0: {test.null}\n"
            f"Statistic {cells.number(test.stat)}, df {test.df}"
        )
        if has_nuisance and res.critical_values in ("hw", "gkm"):
            title += f", conditioning root {cells.number(test.conditioning_stat)}"
        title += f": {'rejected' if test.reject else 'not rejected'} at {cells.percent(res.alpha)}"
        table = res.critical_value_table
        rows = []
        for kind, row in (table if has_nuisance else table.loc[["chi2"]]).iterrows():
            used = has_nuisance and kind == res.critical_values
            label = _KINDS[str(kind)].format(df=k - pencil.n_nuisance, k=k) + ", used" * used
            rows.append(
                [label, *(cells.number(v, 3) for v in row.iloc[:3]), cells.pvalue(row.pval)]
            )
        if has_nuisance and "hw" not in table.index:
            self._remarks.append(
                "projection is always valid; chi2 is valid only if the other endogenous "
                "regressors are strongly identified."
            )
        if has_nuisance and res._tester.tabulated:
            self._remarks.append("Conditional critical values are tabulated; p-values are exact.")
        return Table(title, ["Critical values", "10%", "5%", "1%", "p-value"], rows)

    def _restricted_liml(self) -> Table:
        estimates, kappa = self._results._restricted_estimates()
        rows = [[str(name), cells.number(value)] for name, value in estimates.items()]
        rows.append(["(kappa)", cells.Figure(f"{kappa:.6f}")])
        return Table("", ["Restricted LIML, under H0", "Estimate"], rows)

    def _strength(self) -> Table:
        res, level = self._results, cells.percent(1 - self._results.alpha)
        table = valid_diagnostics(res)
        shown = {key: label for key, label in STATISTIC_NAMES.items() if key in table.index}
        title = f"Instrument strength, with {level} intervals"
        if res.cov_type != "unadjusted" and res.n_endog > 1:
            title = "Instrument strength"
            for name in res._sample.dataset.endog.names:
                shown[f"sanderson_windmeijer_f[{name}]"] = f"Sanderson-Windmeijer F, {name}"
        rows = []
        for key, label in shown.items():
            row = table.loc[key]
            bar = f"against {row.critical_value:.2f} ({row.threshold})"
            bar = "no established threshold" if np.isnan(row.critical_value) else bar
            rows.append([label, cells.number(row.stat, 2), bar])
        if res.cov_type == "unadjusted":
            defined = res.n_instruments > res.n_endog
            bias = cells.confidence_set(res.bias_interval()) if defined else "not defined"
            size = cells.confidence_set(res.size_distortion_interval())
            concentration = cells.confidence_set(res.concentration_interval())
            rows += [
                ["Concentration", concentration, "smallest eigenvalue, per instrument"],
                [
                    "TSLS bias",
                    bias,
                    "worst case, relative to OLS" if defined else "exactly identified",
                ],
                ["Size distortion", size, "worst case, of a 5% Wald test"],
            ]
        elif res.n_endog == 1:
            rows.append(["Nagar bias", self._nagar_cell(), "of TSLS, in its own units"])
        return Table(title, [], rows, "lrl")

    def _nagar_cell(self) -> str:
        try:
            found = self._results._nagar(self._results.alpha)
        except (NotAvailableError, ConvergenceError) as error:
            self._remarks.append(str(error))
            return "n/a"
        if found.case in NAGAR_CASES:
            self._remarks.append(NAGAR_CASES[found.case])
        return cells.confidence_set(ConfidenceSet(found.intervals))

    def _remark_on_errors(self) -> None:
        res = self._results
        if res.cov_type == "kronecker":
            self._remarks.append(
                "The AR test allows Kronecker heteroskedasticity only, not any form. The Wald "
                "figures and the strength measures use the robust covariance."
            )
        if res.cov_type != "unadjusted":
            return
        self._remarks.append('Errors are assumed homoskedastic; IV2SLS\'s default is "robust".')
        try:
            pval = res.heteroskedasticity_pval
        except NotAvailableError as error:
            self._remarks.append(f"Homoskedasticity was not tested. {error}")
            return
        if pval < _HETEROSKEDASTIC_BELOW:
            shown = cells.pvalue(pval)
            self._remarks.append(
                f"The residuals reject homoskedasticity (p{'=' * (shown[0] != '<')}{shown}): "
                'use cov_type="robust".'
            )


def _side_by_side(frames: dict[str, pd.DataFrame], level: str) -> Table:
    rows = []
    for name in next(iter(frames.values())).index:
        rows.append([name, *(cells.confidence_set(f.robust_set[name]) for f in frames.values())])
        rows.append(["p-value", *(cells.pvalue(f.robust_pval[name]) for f in frames.values())])
    return Table("", ["", *(f"{level} {label} set" for label in frames)], rows)
