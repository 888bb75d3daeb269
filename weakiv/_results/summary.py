"""The summary of one fit. It shows only what is valid under the fit's covariance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from weakiv._errors import ConvergenceError, NotAvailableError, check_choice, quote_names
from weakiv._inference.registry import METHODS
from weakiv._report import cells
from weakiv._report.document import Document
from weakiv._report.records import Block, Page
from weakiv._report.remarks import NAGAR_CASES, STATISTIC_NAMES, set_notes
from weakiv._results.fit import Fit, Target
from weakiv._sets import ConfidenceSet

_KINDS = {
    "hw": "hw (given second-smallest root)",
    "gkm": "gkm (given largest root)",
    "chi2": "chi2 (df {df})",
    "projection": "projection (df {k})",
}
_HETEROSKEDASTIC_BELOW = 0.05


class ResultsSummary(Document):
    """The summary of a `SubvectorARResults`. Calling it chooses what it lists."""

    def __init__(self, fit: Fit, targets: Target = None, methods: Sequence[str] = ("ar",)) -> None:
        super().__init__(_Layout(fit, targets, methods).page)
        self._fit = fit

    def __call__(self, targets: Target = None, methods: Sequence[str] = ("ar",)) -> ResultsSummary:
        """
        Parameters
        ----------
        targets : "all", str or list of str, optional
            The coefficients to list. Default: the endogenous regressors and the fit's targets.
        methods : list of {"ar", "clr", "lm"}, default ("ar",)
            The tests whose sets are shown side by side.
        """
        methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
        for method in methods or [""]:
            check_choice("entry in methods", method, METHODS)
        summary = ResultsSummary(self._fit, targets, methods)
        summary.page  # noqa: B018  (build now, so that an error points at the call)
        return summary


class _Layout:
    def __init__(self, fit: Fit, targets: Target, methods: Sequence[str]) -> None:
        self._fit, self._targets, self._methods = fit, targets, methods

    def page(self) -> Page:
        self._remarks: list[str] = []
        tables = [self._model(), *self._coefficients(), self._test()]
        if self._fit.covariance.homoskedastic:
            tables.append(self._restricted_liml())
        tables.append(self._strength())
        self._remark_on_errors()
        notes = list(dict.fromkeys([*self._fit.notes, *self._remarks]))
        return Page("Weak-instrument-robust IV inference", tables, notes)

    def _model(self) -> Block:
        fit, data = self._fit, self._fit.sample.dataset
        sample = f"{fit.sample.nobs}" + ", weighted" * (data.weights is not None)
        if data.n_dropped:
            sample += f" ({data.n_dropped} dropped for missing values)"
        k = fit.sample.form.n_instruments
        design = f"{fit.sample.form.n_endog} endogenous, {fit.sample.form.n_controls} exogenous"
        rows = [
            ["Dep. variable:", data.dependent.names[0]],
            ["Observations:", sample],
            [
                "Regressors:",
                f"{design}; {k} excluded instrument{'s' * (k > 1)}",
            ],
            ["Errors:", fit.covariance.description + ", debiased" * fit.covariance.debiased],
        ]
        if data.effects:
            rows.append(
                ["Absorbed:", f"{', '.join(data.effects)} ({fit.sample.form.absorbed_df} df)"]
            )
        if fit.sample.dropped:
            rows.append(["Dropped, collinear:", quote_names(fit.sample.dropped, 6)])
        return Block("", [], rows, "ll")

    def _coefficients(self) -> list[Block]:
        fit, level = self._fit, cells.percent(1 - self._fit.alpha)
        frames = {method.upper(): fit.to_frame(self._targets, method) for method in self._methods}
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
        tables = [Block("Coefficients, with p-values for a zero coefficient", header, rows)]
        if len(frames) > 1:
            tables.append(_side_by_side(frames, level))
        return tables

    def _test(self) -> Block:
        fit, test = self._fit, self._fit.ar
        pencil = fit.tester.procedure(test.target, "ar").pencil
        k, has_nuisance = pencil.level, pencil.n_nuisance > 0
        title = (
            f"{'Subvector ' * has_nuisance}Anderson-Rubin test of H0: {test.null}\n"
            f"Statistic {cells.number(test.stat)}, df {test.df}"
        )
        if has_nuisance and fit.tester.kind in ("hw", "gkm"):
            title += f", conditioning root {cells.number(test.conditioning_stat)}"
        title += f": {'rejected' if test.reject else 'not rejected'} at {cells.percent(fit.alpha)}"
        table = fit.tester.critical_value_table(test)
        rows = []
        for kind, row in (table if has_nuisance else table.loc[["chi2"]]).iterrows():
            used = has_nuisance and kind == fit.tester.kind
            label = _KINDS[str(kind)].format(df=k - pencil.n_nuisance, k=k) + ", used" * used
            rows.append(
                [label, *(cells.number(v, 3) for v in row.iloc[:3]), cells.pvalue(row.pval)]
            )
        if has_nuisance and "hw" not in table.index:
            self._remarks.append(
                "projection is always valid; chi2 is valid only if the other endogenous "
                "regressors are strongly identified."
            )
        if has_nuisance and fit.tester.tabulated:
            self._remarks.append("Conditional critical values are tabulated; p-values are exact.")
        return Block(title, ["Critical values", "10%", "5%", "1%", "p-value"], rows)

    def _restricted_liml(self) -> Block:
        estimates, kappa = self._fit.bridge.restricted_estimates()
        rows = [[str(name), cells.number(value)] for name, value in estimates.items()]
        rows.append(["(kappa)", cells.Figure(f"{kappa:.6f}")])
        return Block("", ["Restricted LIML, under H0", "Estimate"], rows)

    def _strength(self) -> Block:
        fit, level = self._fit, cells.percent(1 - self._fit.alpha)
        table = fit.strength.valid_diagnostics
        shown = {key: label for key, label in STATISTIC_NAMES.items() if key in table.index}
        title = f"Instrument strength, with {level} intervals"
        if not fit.covariance.homoskedastic and fit.sample.form.n_endog > 1:
            title = "Instrument strength"
            for name in fit.sample.dataset.endog.names:
                shown[f"sanderson_windmeijer_f[{name}]"] = f"Sanderson-Windmeijer F, {name}"
        rows = []
        for key, label in shown.items():
            row = table.loc[key]
            bar = f"against {row.critical_value:.2f} ({row.threshold})"
            bar = "no established threshold" if np.isnan(row.critical_value) else bar
            rows.append([label, cells.number(row.stat, 2), bar])
        if fit.covariance.homoskedastic:
            defined = fit.sample.form.n_instruments > fit.sample.form.n_endog
            bias = (
                cells.confidence_set(fit.strength.bias_interval(fit.alpha, None))
                if defined
                else "not defined"
            )
            size = cells.confidence_set(
                fit.strength.size_distortion_interval(fit.alpha, None, 0.05)
            )
            concentration = cells.confidence_set(
                fit.strength.concentration_interval(fit.alpha, None)
            )
            rows += [
                ["Concentration", concentration, "smallest eigenvalue, per instrument"],
                [
                    "TSLS bias",
                    bias,
                    "worst case, relative to OLS" if defined else "exactly identified",
                ],
                ["Size distortion", size, "worst case, of a 5% Wald test"],
            ]
        elif fit.sample.form.n_endog == 1:
            rows.append(["Nagar bias", self._nagar_cell(), "of TSLS, in its own units"])
        return Block(title, [], rows, "lrl")

    def _nagar_cell(self) -> str:
        try:
            found = self._fit.strength.nagar(self._fit.alpha)
        except (NotAvailableError, ConvergenceError) as error:
            self._remarks.append(str(error))
            return "n/a"
        if found.case in NAGAR_CASES:
            self._remarks.append(NAGAR_CASES[found.case])
        return cells.confidence_set(ConfidenceSet(found.intervals))

    def _remark_on_errors(self) -> None:
        fit = self._fit
        self._remarks += filter(None, [fit.covariance.caveat])
        if not fit.covariance.homoskedastic:
            return
        try:
            pval = fit.heteroskedasticity_pval
        except NotAvailableError as error:
            self._remarks.append(f"Homoskedasticity was not tested. {error}")
            return
        if pval < _HETEROSKEDASTIC_BELOW:
            shown = cells.pvalue(pval)
            self._remarks.append(
                f"The residuals reject homoskedasticity (p{'=' * (shown[0] != '<')}{shown}): "
                'use cov_type="robust".'
            )


def _side_by_side(frames: dict[str, pd.DataFrame], level: str) -> Block:
    rows = []
    for name in next(iter(frames.values())).index:
        rows.append([name, *(cells.confidence_set(f.robust_set[name]) for f in frames.values())])
        rows.append(["p-value", *(cells.pvalue(f.robust_pval[name]) for f in frames.values())])
    return Block("", ["", *(f"{level} {label} set" for label in frames)], rows)
