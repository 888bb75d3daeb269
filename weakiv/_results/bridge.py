"""Real linearmodels results for the same sample, fitted on first use."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from weakiv._errors import NotAvailableError
from weakiv._inference.pencil import Pencil
from weakiv._notes import warn
from weakiv._testing.hypothesis import HypothesisTest
from weakiv._testing.tester import Tester
from weakiv._typing import Array

# The public attributes of IV2SLS's results that weakiv does not define itself.
FORWARDED = frozenset(
    """anderson_rubin basmann basmann_f cov_config cov_estimator durbin f_statistic first_stage
    fitted_values has_constant idiosyncratic kappa method model_ss predict resid_ss resids rsquared
    rsquared_adj s2 sargan total_ss wald_test wooldridge_overid wooldridge_regression
    wooldridge_score wresids wu_hausman""".split()  # noqa: SIM905
)
_RESCALE = "weakiv's own results stand. Rescale or centre the variables whose size differs most."


class Bridge:
    def __init__(self, tester: Tester, test: HypothesisTest, frame: pd.DataFrame | None) -> None:
        self._tester, self._sample, self._covariance = tester, tester.sample, tester.covariance
        self.ar, self._frame = test, frame

    def __getstate__(self) -> dict[str, Any]:
        refitted = ("tsls", "liml", "restricted_liml")
        return {name: value for name, value in vars(self).items() if name not in refitted}

    @cached_property
    def tsls(self) -> Any:
        from linearmodels.iv import IV2SLS

        fit = self._fit_with(IV2SLS, *self._variables())
        gaps = np.abs(fit.params.to_numpy() - self._sample.tsls.params)
        if (gaps > 1e-3 * np.sqrt(np.abs(self._covariance.params.diagonal()))).any():
            warn(f"linearmodels' estimates have lost precision on these data. {_RESCALE}")
        return fit

    @cached_property
    def liml(self) -> Any:
        pencil = self._tester.homoskedastic_pencil(self._sample.dataset.endog.names)
        return self._fit_liml(self._variables(), pencil.full_roots[0], pencil.full_roots[-1])

    @cached_property
    def restricted_liml(self) -> Any:
        dependent, exog, endog, instruments = self._variables()
        targets = list(self.ar.target)
        regressors = pd.concat([exog, endog], axis=1)
        if len(targets) == regressors.shape[1]:
            raise NotAvailableError(
                "restricted_liml has nothing to estimate: the null fixes every coefficient."
            )
        dependent = dependent - regressors[targets].to_numpy() @ np.array(self.ar.beta0)[:, None]
        moved = [name for name in targets if name in exog.columns]
        variables = (
            dependent,
            exog.drop(columns=moved),
            endog.drop(columns=targets, errors="ignore"),
            pd.concat([instruments, exog[moved]], axis=1),
        )
        roots = self._restricted_problem()[1]
        return self._fit_liml(variables, roots[-1], roots[0])

    def _restricted_problem(self) -> tuple[Pencil, Array]:
        pencil = self._tester.homoskedastic_pencil(self.ar.target)
        return pencil, pencil.roots(pencil.directions(np.array([self.ar.beta0])))[0]

    def restricted_estimates(self) -> tuple[pd.Series, float]:
        """The nuisance coefficients and kappa of `restricted_liml`, from the factor's rows."""
        from linearmodels.iv import IVLIML

        pencil, roots = self._restricted_problem()
        moments, split = pencil.moments, pencil.n_nuisance
        names = [name for name in self._sample.dataset.endog.names if name not in self.ar.target]
        kappa = 1 + roots[-1] / moments.dof
        if not names or np.isinf(kappa):
            return pd.Series(np.nan, index=names, dtype=float), kappa
        rows = np.vstack([moments.fitted, moments.residual, np.zeros((2, moments.fitted.shape[1]))])
        outcome = rows[:, -1] - rows[:, split:-1] @ self.ar.beta0
        columns = np.column_stack([rows[:, :split], outcome])
        scale = np.linalg.norm(columns, axis=0)
        columns /= scale
        instruments = np.eye(len(rows), moments.n_instruments)
        model = IVLIML(columns[:, -1], None, columns[:, :-1], instruments, kappa=kappa)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about statistics of these rows that go unused
            estimates = model.fit(cov_type="unadjusted").params.to_numpy()
        return pd.Series(estimates * scale[-1] / scale[:-1], index=names), kappa

    def _fit_liml(self, variables: Sequence[pd.DataFrame], least: float, largest: float) -> Any:
        from linearmodels.iv import IVLIML

        dof = self._sample.form.dof
        if np.isinf(least):
            raise NotAvailableError("LIML does not exist: the instruments leave no residual.")
        # linearmodels inverts the residuals' covariance, which a huge root makes singular.
        options = {"kappa": 1 + float(least) / dof} if largest > 1e8 * dof else {}
        fit = self._fit_with(IVLIML, *variables, **options)
        if not abs((fit.kappa - 1) * dof - least) <= 1e-4 * (1 + least):
            warn(f"linearmodels' LIML has lost precision on these data. {_RESCALE}")
        return fit

    def _variables(self) -> tuple[pd.DataFrame, ...]:
        """Dependent, exog, endog and instruments on all input rows, with NaN in dropped ones."""
        data, kept = self._sample.dataset, self._sample.kept_columns
        exog, instruments, endog, dependent = self._sample.rows().parts
        split = len(data.exog)
        parts = (
            (dependent, data.dependent.names),
            (exog[:, kept[:split]], self._sample.controls),
            (endog, data.endog.names),
            (instruments[:, kept[split:]], self._sample.instruments),
        )
        return tuple(
            pd.DataFrame(self._spread(values, np.nan), index=data.index, columns=list(names))
            for values, names in parts
        )

    def _spread(self, values: Array, filler: float) -> Array:
        kept = self._sample.dataset.kept
        if kept is None:
            return values
        spread = np.full((kept.size, *values.shape[1:]), filler)
        spread[kept] = values
        return spread

    def _fit_with(self, estimator: Any, *variables: pd.DataFrame, **options: float) -> Any:
        from linearmodels.shared.exceptions import MissingValueWarning

        data = self._sample.dataset
        if data.effects or data.placeholders:
            seen = "net of the absorbed effects" if data.effects else "with zero rows as gaps"
            warn(
                f"linearmodels is given the data {seen}. Its estimates and standard errors are "
                "right, but its R-squared, degrees of freedom and specification tests are not."
            )
        weights = None if data.weights is None else self._spread(data.weights, 1.0)
        inputs = [frame if frame.shape[1] else None for frame in variables]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MissingValueWarning)  # already reported
            warnings.simplefilter("ignore", RuntimeWarning)  # its own, unused, LIML kappa
            try:
                model = estimator(*inputs, weights=weights, **options)
                if self._formula_gives(variables[1].columns, variables[2].columns):
                    model.formula = data.formula
                return model.fit(
                    **self._covariance.linearmodels_options(),
                    extra_df=self._sample.form.absorbed_df,
                )
            except ValueError as error:
                raise NotAvailableError(
                    f"linearmodels refuses these data ({error}). {_RESCALE}"
                ) from error

    def _formula_gives(self, exog: pd.Index, endog: pd.Index) -> bool:
        """Whether linearmodels would build these columns from the formula, as predict assumes."""
        from linearmodels.iv._utility import IVFormulaParser

        data = self._sample.dataset
        names = (*exog, *endog)
        if not data.formula or names != data.exog.names + data.endog.names or data.effects:
            return False
        if self._frame is None or not any("[" in name for name in names):
            return True
        try:
            parser = IVFormulaParser(data.formula, self._frame, context={"np": np})
            parts = [part for part in (parser.exog, parser.endog) if part is not None]
        except Exception:  # any formula that it cannot read leaves predict without one
            return False
        return names == tuple(name for part in parts for name in part.columns)
