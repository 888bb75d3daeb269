"""Conventional estimates with their Wald figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from weakiv._caveats.record import CaveatLog
from weakiv._errors import check_probability, quote_names
from weakiv._typing import Array


@dataclass(frozen=True)
class Origin:
    """What a table says of the fit behind some estimates."""

    estimator: str
    dependent: str
    nobs: int
    cov_type: str
    n_clusters: tuple[int, ...]
    effects: tuple[str, ...]
    mean: float
    cluster_names: tuple[str, ...]
    endog: tuple[str, ...]


class Estimates:
    """
    Estimates with standard errors, labelled by name. They are not robust to weak instruments.

    Returned by `SubvectorARResults.fuller`, which adds ``kappa``, and by
    `SubvectorARResults.ujive`, which adds ``nobs``, ``n_instruments`` and ``n_controls`` as they
    are once its ``n_dropped`` rows of leverage one are gone.

    Examples
    --------
    >>> import weakiv
    >>> from linearmodels.datasets import card
    >>> formula = "lwage ~ 1 + exper + [educ ~ nearc4]"
    >>> res = weakiv.WeakIVModel.from_formula(formula, card.load()).fit()
    >>> list(res.fuller().params.index)
    ['Intercept', 'exper', 'educ']
    """

    def __init__(
        self,
        names: Sequence[str],
        values: Array,
        covariance: Array,
        df: float,
        notes: CaveatLog,
        remedy: str = "",
        origin: Origin | None = None,
        **facts: float,
    ) -> None:
        vars(self).update(facts)
        self._names = list(names)
        self._values = values
        self._covariance = covariance
        self._df = df
        self._origin = origin
        self._notes = notes
        self._remedy = remedy  # for a negative variance

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._labelled(self._values, "parameter")

    @property
    def cov(self) -> pd.DataFrame:
        """Their covariance."""
        return pd.DataFrame(self._covariance.copy(), index=self._names, columns=self._names)

    @property
    def std_errors(self) -> pd.Series:
        """Their standard errors."""
        return self._labelled(self._std_errors(), "stderr")

    def _std_errors(self) -> Array:
        variances = self._covariance.diagonal()
        if (is_negative := variances < 0).any():
            names = quote_names(list(compress(self._names, is_negative)))
            self._notes.warn(
                "negative-variance",
                f"The estimated variance of {names} is negative, so its standard error is NaN.",
                self._remedy,
                about=names,
            )
        return np.sqrt(np.where(is_negative, np.nan, variances))

    @property
    def tstats(self) -> pd.Series:
        """Estimates over their standard errors."""
        return (self.params / self.std_errors).rename("tstat")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values."""
        below = -np.abs(self.tstats.to_numpy())
        tail = special.stdtr(self._df, below) if self._df < np.inf else special.ndtr(below)
        return self._labelled(2 * tail, "pvalue")

    def conf_int(
        self,
        value: float | None = None,
        /,
        *,
        level: float | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Wald intervals, with the arguments of `SubvectorARResults.conf_int`."""
        if sum(argument is not None for argument in (value, level, alpha)) > 1:
            raise ValueError("Give conf_int either level or alpha, not both.")
        if value is not None:
            tail = min(check_probability("level", value), 1 - value)
        elif level is not None:
            tail = 1 - check_probability("level", level)
        else:
            tail = 0.05 if alpha is None else check_probability("alpha", alpha)
        return pd.DataFrame(self._wald_ends(tail), self._names, ["lower", "upper"])

    def _wald_ends(self, alpha: float) -> Array:
        tail = alpha / 2
        quantile = special.stdtrit(self._df, tail) if self._df < np.inf else special.ndtri(tail)
        return self._values[:, None] + np.outer(self._std_errors(), [quantile, -quantile])

    def __repr__(self) -> str:
        return pd.concat([self.params, self.std_errors, self.conf_int()], axis=1).to_string()

    def _labelled(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.copy(), index=self._names, name=name)


def wald_figures(estimates: Estimates, alpha: float) -> pd.DataFrame:
    """The conventional columns of ``to_frame``."""
    figures = {"estimate": estimates.params, "std_error": estimates.std_errors}
    ends = estimates.conf_int(alpha=alpha).add_prefix("wald_")
    return pd.DataFrame({**figures, **ends, "wald_pval": estimates.pvalues})


def wald_rows(estimates: Estimates, alpha: float) -> Array:
    """For each coefficient: its estimate, standard error, and the ends of its Wald interval."""
    return np.column_stack(
        [estimates._values, estimates._std_errors(), estimates._wald_ends(alpha)]
    )
