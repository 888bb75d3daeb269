"""The conventional TSLS figures, under linearmodels' and statsmodels' names."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from weakiv._errors import check_level, quote_names, warn
from weakiv._fit.base import FitState
from weakiv._typing import Array


class ConventionalFigures(FitState):
    @property
    def params(self) -> pd.Series:
        """TSLS estimates."""
        return self._labelled(self._sample.tsls.params, "parameter")

    @property
    def cov(self) -> pd.DataFrame:
        """Covariance of the TSLS estimates. It is not robust to weak instruments."""
        names = list(self._sample.names)
        return pd.DataFrame(self._covariance.params.copy(), index=names, columns=names)

    @property
    def std_errors(self) -> pd.Series:
        """Standard errors of the TSLS estimates; also `bse`."""
        variances = self._labelled(self._covariance.params.diagonal(), "stderr")
        if (variances < 0).any():
            warn(
                f"The estimated variance of {quote_names(variances.index[variances < 0])} is "
                "negative, so its standard error is NaN. Cluster one way to avoid that."
            )
        return np.sqrt(variances.where(variances >= 0))

    @property
    def tstats(self) -> pd.Series:
        """Estimates over their standard errors; also `tvalues`."""
        return (self.params / self.std_errors).rename("tstat")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values: normal, or Student's t if `debiased`."""
        below = -np.abs(self.tstats.to_numpy())
        tail = special.stdtr(self.df_resid, below) if self.debiased else special.ndtr(below)
        return self._labelled(2 * tail, "pvalue")

    bse = std_errors
    tvalues = tstats

    @property
    def df_model(self) -> int:
        """The number of coefficients, absorbed ones included."""
        return self.nobs - self.df_resid

    @property
    def df_resid(self) -> int:
        """Observations less `df_model`."""
        return self._sample.tsls.df_resid

    def cov_params(self) -> pd.DataFrame:
        """statsmodels' name for `cov`."""
        return self.cov

    def conf_int(
        self,
        value: float | None = None,
        /,
        *,
        level: float | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """
        Wald intervals around the TSLS estimates. For robust ones, see `conf_set`.

        Parameters
        ----------
        value : float, optional
            A positional value is an `alpha` if it is below 0.5, and a `level` otherwise.
        level : float, optional
            The coverage, as in linearmodels. With no argument it is 0.95, as there.
        alpha : float, optional
            One minus the coverage, as in statsmodels.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.

        Raises
        ------
        ValueError
            If more than one argument is given, or it is not between 0 and 1.
        """
        if sum(given is not None for given in (value, level, alpha)) > 1:
            raise ValueError("Give conf_int either level or alpha, not both.")
        if value is not None:
            tail = min(check_level("level", value), 1 - value)
        elif level is not None:
            tail = 1 - check_level("level", level)
        else:
            tail = 0.05 if alpha is None else check_level("alpha", alpha)
        quantile = (
            special.stdtrit(self.df_resid, tail / 2) if self.debiased else special.ndtri(tail / 2)
        )
        params, reach = self.params, -quantile * self.std_errors
        return pd.DataFrame({"lower": params - reach, "upper": params + reach})

    def _labelled(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.copy(), index=list(self._sample.names), name=name)
