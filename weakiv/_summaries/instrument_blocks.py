"""The summary's tables on the instruments: their first stage, strength and agreement."""

from __future__ import annotations

from collections.abc import Callable
from itertools import zip_longest
from typing import TypeVar

from weakiv._caveats.record import collecting
from weakiv._covariance.sandwich import LARGE_COUNT
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.checks import adjusted_wald, of_many_instruments
from weakiv._findings.coefficients import estimates_of
from weakiv._findings.findings import Findings
from weakiv._findings.strength_test import (
    SEARCHED_INSTRUMENTS,
    effective_f_test,
    lewis_mertens_test,
)
from weakiv._fit.fit import Fit
from weakiv._report import cells
from weakiv._report.records import Block
from weakiv._report.remarks import STATISTIC_NAMES, TWO_INSTRUMENTS
from weakiv._sets import ConfidenceSet
from weakiv._summaries.odd_sets import nagar_remark
from weakiv._summaries.remarks import Remarks

Found = TypeVar("Found")
_LISTED_INSTRUMENTS = 10
_LISTED_REGRESSORS = 3


class InstrumentBlocks:
    """Fills the tables on the instruments."""

    def __init__(self, fit: Fit, digits: int | None, remarks: Remarks, shows_many: bool) -> None:
        """`shows_many` says that the estimate and sets for many instruments are on the page."""
        self.shows_many = shows_many
        self.fit = fit
        self.digits = digits
        self.remarks = remarks
        self.reduced_form = fit.sample.reduced_form
        self.coverage = cells.percent(1 - fit.alpha)
        self.endog = fit.sample.endog

    def blocks(self) -> list[Block]:
        fit = self.fit
        blocks = []
        if (
            self.reduced_form.n_instruments <= _LISTED_INSTRUMENTS
            and len(self.endog) <= _LISTED_REGRESSORS
        ):
            blocks.append(self._first_stage())
        if fit.tests_are_cheap:
            blocks += self._strength()
        if many := self._attempt(lambda: of_many_instruments(fit)):
            blocks += self._many_instruments(many)
        if fit.tests_are_cheap:
            blocks += self._other_checks()
        return blocks

    def _attempt(self, task: Callable[[], Found]) -> Found | None:
        """Its result, with its warnings on the page; or else why there is none."""
        with collecting() as notes:
            try:
                result = task()
            except (NotAvailableError, ConvergenceError) as error:
                if not any(str(error) in remark for remark in self.remarks.explanations):
                    self.remarks.say(str(error))
                return None
        self.remarks.warn(notes)
        return result

    def _first_stage(self) -> Block:
        table = self.fit.strength.first_stage_table
        names = self.fit.sample.instruments

        def figures(regressor: str, name: str) -> list[str]:
            estimate, error = (
                cells.number(v, digits=self.digits)
                for v in table.loc[[(regressor, name)]].to_numpy()[0]
            )
            return [estimate, cells.in_parentheses(error)]

        rows = [
            [name, *(cell for regressor in self.endog for cell in figures(regressor, name))]
            for name in names
        ]
        header = [
            "First stage",
            *(cell for regressor in self.endog for cell in (regressor, "(s.e.)")),
        ]
        if len(self.endog) > 1 or len(rows) < 4 or max(map(len, names)) > 20:
            return Block("", header, rows)
        half = (len(rows) + 1) // 2
        pairs = zip_longest(rows[:half], rows[half:], fillvalue=[""] * 3)
        return Block(
            title="",
            header=[*header, "", *header[1:]],
            rows=[left + right for left, right in pairs],
            align="lrrlrr",
        )

    def _strength(self) -> list[Block]:
        covariance = self.fit.covariance
        rows = (
            self._attempt(
                self._homoskedastic_rows if covariance.homoskedastic else self._robust_rows
            )
            or []
        )
        title = f"Instrument strength, with {self.coverage} intervals"
        if not rows:
            return []
        if self._is_small():
            title += "; not corrected for the small sample"
        return [Block(title=title, header=[], rows=rows, align="lrl")]

    def _other_checks(self) -> list[Block]:
        """With one instrument the tF interval, and with spare ones the test that they agree."""
        fit = self.fit
        if shown := self._attempt(lambda: adjusted_wald(fit)):
            self.remarks.warn(shown.notes)
            row = [
                f"{self.coverage} {shown.label} interval",
                cells.confidence_set(shown.accepted, self.digits),
                f"for {shown.target}: the Wald interval, widened if F is small",
            ]
        elif self.reduced_form.n_instruments > self.reduced_form.n_endog and (
            test := self._attempt(lambda: fit.overidentification)
        ):
            meaning = f"df {test.df}, {cells.p_equals(test.pval)}"
            row = [
                f"Test that the instruments agree: {test.name}",
                cells.number(test.stat, 2),
                meaning,
            ]
        else:
            return []
        return [Block(title="", header=[], rows=[row], align="lrl")]

    def _is_small(self) -> bool:
        covariance = self.fit.covariance
        needed = LARGE_COUNT * self.reduced_form.n_instruments
        has_few_rows = self.fit.sample.has_rows and self.reduced_form.nobs < needed
        if has_few_rows or not self.fit.scores_are_cheap:
            return True
        try:
            return covariance.effective_count(()) < needed
        except NotAvailableError:
            return False

    def _homoskedastic_rows(self) -> list[list[str]]:
        strength = self.fit.strength
        alpha = self.fit.alpha
        stat = strength.diagnostics.stat["cragg_donald_f"]
        bars = strength.stock_yogo
        rows = [[STATISTIC_NAMES["cragg_donald_f"], cells.number(stat, 2), ""]]
        for start in range(0, len(bars), 2):
            pair = bars.iloc[start : start + 2]
            values = cells.Figure(", ".join(cells.number(value, 2) for value in pair))
            rows.append(
                [
                    "Stock-Yogo",
                    values,
                    ", ".join(pair.index).replace(" maximal relative bias,", ","),
                ]
            )
        self.remarks.say(
            "Stock-Yogo values are computed; the simulated tables in ivreg2 differ a little."
        )
        defined = self.reduced_form.n_instruments > self.reduced_form.n_endog
        bias = (
            cells.confidence_set(strength.bias_interval(alpha, None), 3)
            if defined
            else "not defined"
        )
        return [
            *rows,
            [
                "Concentration",
                cells.confidence_set(strength.concentration_interval(alpha, None)),
                "signal per instrument, where it is weakest",
            ],
            ["TSLS bias", bias, "worst case, relative to OLS" if defined else "exactly identified"],
            *self._size_distortion(),
        ]

    def _size_distortion(self) -> list[list[str]]:
        interval = self.fit.strength.size_distortion_interval(self.fit.alpha, None, 0.05)
        meaning = "most excess rejections of a 5% t test"
        return [["Size distortion", cells.confidence_set(interval, 3), meaning]]

    def _robust_rows(self) -> list[list[str]]:
        table = self.fit.strength.diagnostics
        none = "no established threshold"
        rows = [
            [
                STATISTIC_NAMES["kleibergen_paap_f"],
                cells.number(table.stat["kleibergen_paap_f"], 2),
                none,
            ]
        ]
        if len(self.endog) > 1:
            rows += [
                [
                    f"Sanderson-Windmeijer F, {name}",
                    cells.number(table.stat[f"sanderson_windmeijer_f[{name}]"], 2),
                    none,
                ]
                for name in self.endog
            ]
            return rows + (self._attempt(self._lewis_mertens) or [])
        test = effective_f_test(self.fit)
        needed = f"needs {test.critical_value:.2f} to rule out a 10% bias"
        rows.append(["Effective F", cells.number(test.stat, 2), needed])
        if self.fit.strength.has_size_theory:
            rows += self._attempt(self._size_distortion) or []
        if self.fit.strength.nagar_fails:
            self.remarks.say(TWO_INSTRUMENTS)
            return rows
        if self.reduced_form.n_instruments > SEARCHED_INSTRUMENTS:
            return rows
        nagar = self._attempt(lambda: self.fit.strength.nagar(self.fit.alpha))
        self.remarks.say(nagar_remark(self.fit) if nagar else "")
        bias = cells.confidence_set(ConfidenceSet(nagar.intervals) if nagar else None, self.digits)
        meaning = f"approximate bias of {self.fit.covariance.estimator}, in its own units"
        return [*rows, ["Nagar bias", bias, meaning]]

    def _lewis_mertens(self) -> list[list[str]]:
        test = lewis_mertens_test(self.fit)
        bar = f"above {test.critical_value:.2f}, {test.guarantee}"
        return [["Lewis-Mertens", cells.number(test.stat, 2), bar]]

    def _many_instruments(self, found: Findings) -> list[Block]:
        rows = []
        if not self.shows_many:
            rows = self._estimate_and_set(found)
        if test := found.strength:
            meaning = f"strong above about {test.critical_value} (Mikusheva-Sun)"
            rows.append([cells.capitalised(test.name), cells.number(test.stat, 2), meaning])
        sums = self.fit.jackknife
        clusters = f" in {sums.n_clusters} clusters" if sums.n_clusters else ""
        title = f"Many instruments: {sums.n_instruments} on {sums.nobs} rows{clusters}"
        return [Block(title=title, header=[], rows=rows, align="lrl")] if rows else []

    def _estimate_and_set(self, found: Findings) -> list[list[str]]:
        estimate = found.estimate
        value = cells.number(estimate.value, digits=self.digits)
        error = cells.number(estimate.std_error, digits=self.digits)
        ends = estimates_of(self.fit, found).conf_int(alpha=self.fit.alpha).iloc[0]
        wald = cells.interval(ends["lower"], ends["upper"], self.digits)
        rows = [[estimate.estimator, value, f"s.e. {error}, {self.coverage} Wald {wald}"]]
        if shown := found.lead:
            self.remarks.explain(shown)
            accepted = cells.confidence_set(shown.accepted, self.digits)
            meaning = f"p-value {cells.pvalue(shown.pval)} at zero"
            rows.append([f"{self.coverage} {shown.label} set", accepted, meaning])
        return rows
