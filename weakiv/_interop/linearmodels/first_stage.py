"""linearmodels' first-stage results, for fits whose rows or covariance it cannot be given."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from linearmodels.iv.results import FirstStageResults
from linearmodels.shared.hypotheses import WaldTestStatistic

from weakiv._cached import cached_property
from weakiv._caveats.record import warn
from weakiv._covariance.base import Covariance
from weakiv._fit.fit import Fit
from weakiv._inference.specification import underidentification
from weakiv._moments.moments import contract
from weakiv._numerics.arrays import wald_on_range

_NULL = "The first stage is short of full rank"


class FlaggedFirstStage(FirstStageResults):
    """linearmodels' first-stage results, which warn where their "F statistic" is not one."""

    @classmethod
    def of(cls, results: Any) -> FlaggedFirstStage:
        """The first stage of linearmodels' `results`."""
        model = results.model
        variables = model.dependent, model.exog, model.endog, model.instruments, model.weights
        return cls(*variables, results.cov_type, results.cov_config)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return super().diagnostics

    @property
    def diagnostics(self) -> pd.DataFrame:
        table = self._table
        chi_squared = re.fullmatch(r"chi2\((\d+)\)", table["f.dist"].iloc[0])
        if chi_squared and (k := int(chi_squared[1])) > 1:
            stat = table["f.stat"].iloc[0]
            warn(
                "first-stage-chi-squared",
                f"linearmodels' first-stage f.stat is a chi-squared statistic here, which is {k} "
                f"times the F statistic: for {table.index[0]!r} it is {stat:.2f}, and F is "
                f"{stat / k:.2f}.",
                "To judge the instruments' strength, use the fit's own diagnostics or summary().",
            )
        return table


class FirstStage(FlaggedFirstStage):
    """linearmodels' first-stage results, with every figure from the fit's own moments."""

    def __init__(self, fit: Fit, model: Any, individual: Mapping[str, Any]) -> None:
        """`model` is linearmodels' own, or None if the rows are not in memory.

        `individual` holds each regressor's regression.
        """
        if model is not None:
            variables = model.dependent, model.exog, model.endog, model.instruments, model.weights
            super().__init__(*variables, "robust", {})
        self._fit = fit
        self._individual = individual

    @property
    def individual(self) -> Mapping[str, Any]:
        return self._individual

    @cached_property
    def _table(self) -> pd.DataFrame:
        """linearmodels' table. Its own inverts a covariance that interactions make singular."""
        reduced_form = self._fit.sample.reduced_form
        covariance = self._fit.covariance
        size = reduced_form.n_exogenous
        moments = reduced_form.moments(reduced_form.endog_positions).first_stage()
        explained = moments.fitted.T @ moments.fitted
        total = explained + moments.residual.T @ moments.residual
        blocks = covariance.score_covariance(
            reduced_form.axes(size), reduced_form.instruments(), size
        )
        stats = wald_on_range(moments.fitted.T, contract(blocks, moments.residual.T))
        k = reduced_form.n_instruments
        if covariance.homoskedastic:
            tests = [WaldTestStatistic(stat / k, "", k, reduced_form.dof) for stat in stats]
        else:
            tests = [WaldTestStatistic(stat, "", k) for stat in stats]
        columns = {
            "rsquared": [fit.rsquared for fit in self.individual.values()],
            "partial.rsquared": explained.diagonal() / total.diagonal(),
            "shea.rsquared": np.linalg.inv(total).diagonal() / np.linalg.inv(explained).diagonal(),
            "f.stat": [test.stat for test in tests],
            "f.pval": [test.pval for test in tests],
            "f.dist": pd.Series([test.dist_name for test in tests], list(self.individual), object),
        }
        return pd.DataFrame(columns, index=list(self.individual))

    @cached_property
    def cragg_donald_f(self) -> float:
        return float(self._fit.strength.diagnostics.stat["cragg_donald_f"])

    @property
    def cragg_donald(self) -> WaldTestStatistic:
        reduced_form = self._fit.sample.reduced_form
        df = reduced_form.n_instruments - reduced_form.n_endog + 1
        return WaldTestStatistic(
            self.cragg_donald_f * reduced_form.n_instruments, _NULL, df, name="Cragg-Donald Test"
        )

    @property
    def kleibergen_paap_f(self) -> float:
        return float(
            self._fit.strength.diagnostics.stat.get("kleibergen_paap_f", self.cragg_donald_f)
        )

    @property
    def kleibergen_paap(self) -> WaldTestStatistic:
        test = underidentification(self._fit.covariance)
        return WaldTestStatistic(test.stat, _NULL, test.df, name=test.name)


def has_singular_first_stage(covariance: Covariance) -> bool:
    """Whether some regressor's scores are singular, as when it is zero in a whole group."""
    reduced_form = covariance.reduced_form
    if covariance.homoskedastic or reduced_form.n_endog == 1:
        return False
    moments = reduced_form.moments(reduced_form.endog_positions).first_stage()
    blocks = covariance.score_covariance(
        reduced_form.axes(reduced_form.n_exogenous), reduced_form.instruments()
    )
    values = np.linalg.eigvalsh(contract(blocks, moments.residual.T))
    return bool((values[:, 0] <= 1e-10 * values[:, -1]).any())
