"""The summary of one fit. It shows only what applies under the fit's covariance."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from weakiv._caveats.record import collecting
from weakiv._errors import NotAvailableError, check_count, check_flag
from weakiv._findings.findings import findings, is_auto
from weakiv._findings.rule import DEFAULT
from weakiv._fit.fit import Fit, Target
from weakiv._inference.methods.registry import find_method
from weakiv._report import cells
from weakiv._report.document import Document
from weakiv._report.records import Block, Page
from weakiv._summaries.advice import advise, conditional_remark, heteroskedasticity_remarks
from weakiv._summaries.brief import LEAST_ROWS, at_a_glance, brief_page
from weakiv._summaries.coefficient_blocks import CoefficientBlocks
from weakiv._summaries.header import header_block
from weakiv._summaries.instrument_blocks import InstrumentBlocks
from weakiv._summaries.remarks import Remarks
from weakiv._typing import MethodName

_CRITICAL_VALUE_LABELS = {
    "hw": "hw (given second-smallest root)",
    "gkm": "gkm (given largest root)",
    "chi2": "chi2 (df {df})",
    "projection": "projection (df {k})",
    "conditional": "conditional (simulated)",
}
_METHODS = (cast("MethodName", DEFAULT.method.name),)
_TITLE = "Weak-instrument-robust IV inference"
_LONGEST_NOTE = 250


class ResultsSummary(Document):
    """The summary of a `SubvectorARResults`. Calling it chooses what it lists."""

    _fit: Fit | None = None

    def __init__(
        self,
        fit: Fit,
        targets: Target = None,
        methods: Sequence[str] = _METHODS,
        digits: int | None = None,
        brief: bool = False,
    ) -> None:
        super().__init__(_SummaryLayout(fit, targets, methods, digits, brief).page)
        self._fit = fit

    def __call__(
        self,
        targets: Target = None,
        methods: Sequence[MethodName] = _METHODS,
        *,
        digits: int | None = None,
        brief: bool = False,
    ) -> ResultsSummary:
        """
        Parameters
        ----------
        targets : "all", str or list of str, optional
            The coefficients to list. Default: the endogenous regressors and the fit's targets.
        methods : list of str, default ("ar",)
            The tests whose sets are shown side by side, as in ``conf_set``.
        digits : int, optional
            Decimals of the estimates and sets. The default shows three significant digits or more.
        brief : bool, default False
            One screen of at most 30 lines: the coefficients, their strength, and what to report.
        """
        if self._fit is None:
            if targets is None and tuple(methods) == _METHODS and digits is None and not brief:
                return self
            raise NotAvailableError("A pickled summary holds only its page. Call the results' own.")
        listed: Sequence[str] = [methods] if isinstance(methods, str) else methods
        # The recommended set is always shown.
        listed = list(dict.fromkeys(_METHODS[0] if is_auto(one) else one for one in listed))
        for method in listed or [""]:
            find_method(method, "entry in methods")
        summary = ResultsSummary(
            self._fit,
            targets,
            listed,
            None if digits is None else check_count("digits", digits, 0),
            check_flag("brief", brief),
        )
        summary.page  # noqa: B018  (build now, so that an error points at the call)
        return summary


class _SummaryLayout:
    """Fills the tables of a summary, and collects the remarks that go under them."""

    def __init__(
        self, fit: Fit, targets: Target, methods: Sequence[str], digits: int | None, brief: bool
    ) -> None:
        self.fit = fit
        self.targets = targets
        self.methods = [find_method(method) for method in methods]
        self.digits = digits
        self.brief = brief
        self.remarks = Remarks(fit.notes)

    def page(self) -> Page:
        fit = self.fit
        remarks = self.remarks
        found = findings(fit, fit.targets[0], preferred=self.methods[0])
        self._remark_if_no_ar()
        table = CoefficientBlocks(fit, found, self.digits, remarks, self.brief)
        blocks = [header_block(fit, self.methods[0]), *table.blocks(self.targets, self.methods)]
        if self.brief and len(blocks[1].rows) > LEAST_ROWS:  # its last rows may be cut
            rows = sorted(blocks[1].rows, key=lambda row: row[0] not in fit.targets)
            blocks[1] = replace(blocks[1], rows=rows)
        if self.brief:
            blocks += at_a_glance(fit, found)
            if table.shows_conditional or fit.is_conditional(fit.targets):
                remarks.say(conditional_remark(fit, shown=True))
        else:
            if fit.has_ar(fit.targets):
                blocks += [self._test(table.shows_conditional), *self._restricted_liml()]
            shows_many = table.estimator != found.tsls.estimator
            blocks += InstrumentBlocks(fit, self.digits, remarks, shows_many).blocks()
        remarks.warn(found.notes)
        caveats = [
            *filter(None, [fit.covariance.caveat]),
            *heteroskedasticity_remarks(fit, self.digits),
        ]
        advice = advise(fit, found, self.digits)
        if self.brief:
            return brief_page(_TITLE, blocks, remarks, caveats, advice)
        warnings = [
            textwrap.shorten(str(note), _LONGEST_NOTE, placeholder=" ...")
            for note in remarks.warnings
        ]
        return Page(_TITLE, blocks, [*warnings, *remarks.explanations, *caveats, advice])

    def _remark_if_no_ar(self) -> None:
        fit = self.fit
        if not fit.tests_are_cheap:
            self.remarks.say(
                "With so many instruments the robust AR test, the effective F and Hansen's J are "
                "left out."
            )
            return
        try:
            with collecting() as notes:
                fit.ar  # noqa: B018  (for its error and its warnings)
            self.remarks.warn(notes)
        except NotAvailableError as error:
            self.remarks.say(f"The AR test is left out. {error}")

    def _test(self, shows_conditional: bool) -> Block:
        fit = self.fit
        test = self.fit.ar
        moments = fit.tester.moments(test.target)
        form = fit.tester.form(test.target)
        k = moments.n_instruments
        has_nuisance = moments.n_nuisance > 0
        title = (
            f"{'Subvector ' if has_nuisance else ''}Anderson-Rubin test of H0: {test.null}\n"
            f"Statistic {cells.number(test.stat, 2)}, df {test.df}"
        )
        if has_nuisance and fit.tester.critical_values in ("hw", "gkm"):
            title += f", conditioning root {cells.number(test.conditioning_stat, 1)}"
        title += f": {'rejected' if test.reject else 'not rejected'} at {cells.percent(fit.alpha)}"
        table = fit.critical_value_table()
        rows = []
        for critical_values, row in (table if has_nuisance else table.loc[["chi2"]]).iterrows():
            label = _CRITICAL_VALUE_LABELS[str(critical_values)].format(
                df=k - moments.n_nuisance, k=k
            )
            if form.is_correction and not has_nuisance:
                law = f"corrected, from F({k}, {test.df_denom:.1f})"
                if form.is_resampled or math.isfinite(test.df_denom):
                    label = form.name if form.is_resampled else law
            if has_nuisance and critical_values == fit.tester.critical_values:
                label += ", used"
            rows.append(
                [label, *(cells.number(v, 3) for v in row.iloc[:3]), cells.pvalue(row.pval)]
            )
        if has_nuisance and "hw" not in table.index:
            self.remarks.say(
                "chi2 needs the other endogenous regressors to be strongly identified; projection "
                "allows them to be weak."
            )
            self.remarks.say(conditional_remark(fit, shows_conditional))
        if has_nuisance and fit.tester.tabulated:
            self.remarks.say("Conditional critical values are tabulated; p-values are exact.")
        return Block(title, ["Critical values", "10%", "5%", "1%", "p-value"], rows)

    def _restricted_liml(self) -> list[Block]:
        if not (
            self.fit.covariance.homoskedastic
            and set(self.fit.targets) <= set(self.fit.sample.names)
        ):
            return []
        estimates, kappa = self.fit.restricted_estimates()
        rows = [
            [str(name), cells.number(value, digits=self.digits)]
            for name, value in estimates.items()
        ]
        header = ["Restricted LIML, under H0", "Estimate"]
        last = ["(its kappa)", cells.Figure(f"{kappa:.6f}")]
        return [Block("", header, [*rows, last])] if rows else []
