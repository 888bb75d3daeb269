"""Real linearmodels results for the same sample, fitted on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from weakiv._cached import cached_property
from weakiv._caveats.record import warn
from weakiv._covariance.base import STATA
from weakiv._covariance.needs import RowOrder
from weakiv._errors import NotAvailableError
from weakiv._fit.fit import Fit
from weakiv._interop.linearmodels.models import (
    RESCALE,
    build_model,
    translating_errors,
    variables_of,
    weights_of,
)
from weakiv._interop.linearmodels.specification_tests import SPECIFICATION_TESTS, counting_levels
from weakiv._interop.linearmodels.wald import f_statistic, warn_if_f_is_singular

if TYPE_CHECKING:
    from linearmodels.iv.results import IVResults

# The public attributes of IV2SLS's results that weakiv does not define itself.
FORWARDED = frozenset(
    """anderson_rubin basmann basmann_f cov_config cov_estimator durbin f_statistic has_constant
    kappa method model_ss resid_ss s2 sargan total_ss
    wooldridge_overid wooldridge_regression wooldridge_score wu_hausman""".split()  # noqa: SIM905
)
_USING_COVARIANCE = (
    "cov_config",
    "cov_estimator",
    "f_statistic",
    "wooldridge_regression",
)
_OVERIDENTIFICATION = ("sargan", "basmann", "basmann_f", "anderson_rubin", "wooldridge_overid")
_EXOGENEITY = ("durbin", "wu_hausman", "wooldridge_score")


def with_source(results: Any, fit: Fit) -> Any:
    """Note on linearmodels' `results` the fit that made them, so that a table can describe them."""
    results._weakiv_fit = fit
    return results


class LinearmodelsFits:
    """linearmodels' own TSLS and LIML results on a fit's rows, made on first use."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._sample = fit.sample
        self._rows = fit.rows
        self._covariance = fit.covariance

    def __getstate__(self) -> dict[str, object]:
        refitted = ("tsls", "liml", "restricted_liml", "real_rows")
        return {name: value for name, value in vars(self).items() if name not in refitted}

    @property
    def has_gaps(self) -> bool:
        """Whether a kernel spans dates that have no row, which linearmodels cannot be told."""
        return RowOrder() in self._covariance.needs and bool(self._covariance.data.group_counts)

    @property
    def agrees(self) -> bool:
        """Whether linearmodels would give the same standard errors and the same t distribution."""
        covariance = self._covariance
        own_law = covariance.debiased == STATA and not covariance.independent_rows
        return covariance.matches_linearmodels and not own_law

    def forward(self, name: str) -> Any:
        if name == "f_statistic" and not self.agrees:
            return f_statistic(self._fit)
        if name == "f_statistic":
            warn_if_f_is_singular(self._fit)
        covariance = self._covariance
        ignored = (
            not covariance.independent_rows
            if name.startswith("wooldridge")
            else not covariance.homoskedastic
        )
        if ignored and name in _OVERIDENTIFICATION + _EXOGENEITY:
            other = "overidentification" if name in _OVERIDENTIFICATION else "wooldridge_regression"
            warn(
                "covariance-ignored",
                f'{name} ignores this fit\'s cov_type="{covariance.name}".',
                f"Use {other}, which does not.",
                about=name,
            )
        if self._sample.effects and name in SPECIFICATION_TESTS:
            return self._counting_levels(name)
        on_real_rows = self.has_gaps and name not in _USING_COVARIANCE
        return getattr(self.real_rows if on_real_rows else self.tsls, name)

    def _counting_levels(self, name: str) -> object:
        """A specification test under absorbed effects, or the method that gives it."""
        test = getattr(self.tsls if name in _USING_COVARIANCE else self.real_rows, name)
        if not callable(test):
            return counting_levels(test, name, self._covariance)
        return lambda variables=None: counting_levels(test(variables), name, self._covariance)

    @cached_property
    def tsls(self) -> IVResults:
        from linearmodels.iv import IV2SLS

        fit = self._fit_with(IV2SLS, *variables_of(self._rows))
        gaps = np.abs(fit.params.to_numpy() - self._sample.tsls.params)
        if (gaps > 1e-3 * np.sqrt(np.abs(self._covariance.params.diagonal()))).any():
            warn(
                "imprecise-tsls",
                "linearmodels' estimates have lost precision on these data.",
                RESCALE,
            )
        return with_source(fit, self._fit)

    @cached_property
    def real_rows(self) -> IVResults:
        """A fit for what depends on no covariance. Nothing stands in for a gap."""
        from linearmodels.iv import IV2SLS

        return self._fit_with(IV2SLS, *variables_of(self._rows), plain=True)

    @cached_property
    def liml(self) -> IVResults:
        pencil = self._fit.tester.homoskedastic_pencil(self._sample.endog)
        fit = self._fit_liml(variables_of(self._rows), pencil.full_roots[0], pencil.full_roots[-1])
        return with_source(fit, self._fit)

    @cached_property
    def restricted_liml(self) -> IVResults:
        dependent, exog, endog, instruments = variables_of(self._rows)
        targets = list(self._fit.targets)
        regressors = pd.concat([exog, endog], axis=1)
        if not set(targets) <= set(regressors.columns):
            raise NotAvailableError(
                "restricted_liml needs coefficients as targets, not combinations."
            )
        if len(targets) == regressors.shape[1]:
            raise NotAvailableError(
                "restricted_liml has nothing to estimate: the null fixes every coefficient."
            )
        dependent = dependent - regressors[targets].to_numpy() @ self._fit.beta0[:, None]
        moved = [name for name in targets if name in exog.columns]
        variables = (
            dependent,
            exog.drop(columns=moved),
            endog.drop(columns=targets, errors="ignore"),
            pd.concat([instruments, exog[moved]], axis=1),
        )
        pencil = self._fit.tester.homoskedastic_pencil(self._fit.targets)
        roots = pencil.roots(pencil.directions(self._fit.beta0[None]))[0]
        return self._fit_liml(variables, roots[-1], roots[0])

    def _fit_liml(
        self, variables: Sequence[pd.DataFrame], least: float, largest: float
    ) -> IVResults:
        from linearmodels.iv import IVLIML

        dof = self._sample.reduced_form.dof
        if np.isinf(least):
            raise NotAvailableError("LIML does not exist: the instruments leave no residual.")
        # linearmodels inverts the residuals' covariance, which a huge root makes singular.
        options: dict[str, Any] = {"kappa": 1 + float(least) / dof} if largest > 1e8 * dof else {}
        fit = self._fit_with(IVLIML, *variables, **options)
        if not abs((fit.kappa - 1) * dof - least) <= 1e-4 * (1 + least):
            warn("imprecise-liml", "linearmodels' LIML has lost precision on these data.", RESCALE)
        return fit

    def _fit_with(
        self, estimator: Any, *variables: pd.DataFrame, plain: bool = False, **options: Any
    ) -> IVResults:
        data = self._rows.dataset
        config = self._covariance.linearmodels_options()
        weights = weights_of(self._rows)
        if plain:
            config = {"cov_type": "robust", "debiased": config["debiased"]}
        else:
            self._warn_of_working_rows()
            if self.has_gaps and data.dates is not None:
                places = data.dates.codes
                calendar = range(len(data.dates.levels))
                variables = tuple(
                    v.set_axis(places).reindex(calendar, fill_value=0.0) for v in variables
                )
                if weights is not None:
                    weights = (
                        pd.Series(weights, places).reindex(calendar, fill_value=1.0).to_numpy()
                    )
        with translating_errors():
            return build_model(estimator, self._rows, variables, weights, **options).fit(**config)

    def _warn_of_working_rows(self) -> None:
        data = self._rows.dataset
        faults = []
        if data.effects or self.has_gaps:
            alteration = "net of the absorbed effects" if data.effects else "with zero rows as gaps"
            faults.append(
                f"linearmodels is given the data {alteration}, so its R-squared, degrees of "
                "freedom, specification tests and first stage are not the model's."
            )
        if not self._covariance.matches_linearmodels:
            faults.append(
                "linearmodels cannot express this fit's covariance, so its standard errors and "
                "Wald tests differ from those in std_errors and cov."
            )
        if faults:
            warn("working-rows", " ".join(faults))
