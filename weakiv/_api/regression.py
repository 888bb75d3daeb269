"""OLS, first stage and reduced form, with a fit's rows, weights, effects and covariance."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd

from weakiv._api.attributes import MayLackAttributes
from weakiv._cached import cached_property
from weakiv._caveats.record import warn
from weakiv._fit.estimates import Estimates
from weakiv._fit.fit import Fit
from weakiv._interop.linearmodels.fits import LinearmodelsFits
from weakiv._interop.maketables import MAKETABLES_LABELS, MaketablesHooks, hide_from_maketables
from weakiv._post.ols import explained_shares, least_squares
from weakiv._post.predictions import residual_frames


class Regression(Estimates, MaketablesHooks, MayLackAttributes):
    """
    A least-squares fit that goes with an IV fit.

    Returned by `SubvectorARResults.ols` and `SubvectorARResults.reduced_form`, and in
    ``first_stage.individual``. It is a column for `compare` and for maketables.

    Attributes
    ----------
    dependent : str
    effects : tuple of str
        The absorbed effects.
    nobs, df_model, df_resid, n_clusters, cov_type, debiased
        As in `SubvectorARResults`.
    rsquared, rsquared_adj, rsquared_within : float

    Examples
    --------
    >>> import weakiv
    >>> from linearmodels.datasets import card
    >>> formula = "lwage ~ 1 + exper + [educ ~ nearc4]"
    >>> res = weakiv.WeakIVModel.from_formula(formula, card.load()).fit()
    >>> round(float(res.ols.params["educ"]), 2)
    0.09
    """

    __maketables_stat_labels__ = MAKETABLES_LABELS

    def __init__(
        self, fit: Fit, linearmodels: LinearmodelsFits, outcome: int, on_instruments: bool
    ) -> None:
        """`outcome` counts among the endogenous regressors and y. The controls are always in."""
        fit.require_rows("A least-squares fit")
        sample = fit.sample
        covariance = fit.covariance
        reduced_form = sample.reduced_form
        names, params, variance, self._residual = least_squares(fit, outcome, on_instruments)
        self.dependent = (*sample.endog, sample.dependent)[outcome]
        self.t_df = covariance.t_df(len(names))
        super().__init__(
            names,
            params,
            variance,
            self.t_df,
            fit.tester.issued,
            covariance.indefinite_remedy,
            replace(
                fit.origin("OLS"), dependent=self.dependent, mean=sample.outcome_means[outcome]
            ),
        )
        self._role = "OLS"
        if on_instruments:
            self._role = "First stage" if outcome < len(sample.endog) else "Reduced form"
        self.effects = sample.effects
        self.nobs = reduced_form.nobs
        self.df_model = len(names) + reduced_form.absorbed_df
        self.df_resid = self.nobs - self.df_model
        self.n_clusters = covariance.n_clusters
        self.cov_type = covariance.wald_name
        self.debiased = covariance.debiased
        self.rsquared, self.rsquared_adj, self.rsquared_within = explained_shares(
            fit, outcome, self._residual, self.df_resid
        )
        self._fit = fit
        self._linearmodels = linearmodels
        self._outcome = outcome

    @cached_property
    def _by_row(self) -> tuple[pd.Series, pd.DataFrame]:
        rows = self._fit.rows
        data = rows.require_in_memory("A value for each observation")
        values = np.hstack([data.endog.values, data.dependent.values])[:, self._outcome]
        return residual_frames(rows, values, rows.reduction.transform(self._residual))

    @property
    def resids(self) -> pd.Series:
        """The residuals."""
        return self._by_row[0]

    @property
    def fitted_values(self) -> pd.DataFrame:
        """The outcome less `resids`. Absorbed effects are included."""
        return self._by_row[1]

    @property
    def bse(self) -> pd.Series:
        """statsmodels' name for `std_errors`."""
        hide_from_maketables("bse")
        return self.std_errors

    @property
    def tvalues(self) -> pd.Series:
        """statsmodels' name for `tstats`."""
        return self.tstats

    def _forwarded(self, name: str) -> object:
        """A first stage has the other attributes of linearmodels' own."""
        from linearmodels.iv.results import OLSResults

        if name == "model" and self._outcome == self._fit.sample.reduced_form.n_endog:
            # What statsmodels' summary_col asks of a model.
            return SimpleNamespace(endog_names=self.dependent, exog_names=list(self.params.index))
        if (
            name.startswith("_")
            or not hasattr(OLSResults, name)
            or self._outcome == self._fit.sample.reduced_form.n_endog
        ):
            raise AttributeError(f"'Regression' object has no attribute {name!r}")
        first_stage: OLSResults = self._linearmodels.tsls.first_stage.individual[self.dependent]
        warn(
            "working-rows-first-stage",
            f"The first stage's {name} comes from linearmodels' working rows, and may not be the "
            "model's.",
            about=name,
        )
        return getattr(first_stage, name)
