"""Regressions other than weakiv's IV fits, as columns of a table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from weakiv._caveats.record import CaveatLog
from weakiv._data.frames import library_of
from weakiv._fit.estimates import Estimates
from weakiv._fit.expressions import read_expression
from weakiv._fit.fit import Fit
from weakiv._fit.ratios import ratio_at
from weakiv._results.set_column import SetColumn
from weakiv._typing import Array

_COVARIANCES = {
    "nonrobust": "unadjusted",
    "homoskedastic": "unadjusted",
    "cluster": "clustered",
    "HAC": "kernel",
    "iid": "unadjusted",
    "hetero": "robust",
    "CRV": "clustered",
}


@dataclass(frozen=True)
class LeastSquares:
    """`figures` has the columns of ``to_frame``, with the robust ones empty."""

    dependent: str
    figures: pd.DataFrame
    nobs: int
    covariance: str
    n_clusters: tuple[int, ...]
    estimator: str
    cov: Array | None = None
    df: float = np.inf
    effects: tuple[str, ...] = ()
    mean: float = np.nan
    fit: Fit | None = None

    @property
    def own_df(self) -> float:
        """`df`, unless the fit's own intervals show that it uses the normal law."""
        spans = (self.figures.wald_upper - self.figures.estimate) / self.figures.std_error
        return np.inf if np.isclose(spans, special.ndtri(0.975), rtol=1e-9).any() else self.df

    def figures_of(self, targets: Sequence[str]) -> pd.DataFrame:
        """The rows for these coefficients, and for those combinations and ratios that it has."""
        rows = [self.figures.iloc[:0]]
        params = self.figures.estimate.to_numpy()
        for target in targets:
            if target in self.figures.index:
                rows.append(self.figures.loc[[target]])
            elif self.cov is not None:
                with suppress(ValueError):
                    value, slope = ratio_at(
                        read_expression(target, list(self.figures.index)), params
                    )
                    variance = slope[None] @ self.cov @ slope[:, None]
                    estimate = Estimates(
                        [target], np.array([value]), variance, self.own_df, CaveatLog()
                    )
                    rows.append(_of_estimates(estimate))
        return pd.concat(rows)


def read_ols(fit: object, label: str) -> LeastSquares:
    """A regression of weakiv, statsmodels, linearmodels or pyfixest. `label` heads its column."""
    from linearmodels import AbsorbingLS, BetweenOLS, FirstDifferenceOLS, PanelOLS, PooledOLS
    from linearmodels.iv.results import IVResults, OLSResults
    from statsmodels.regression.linear_model import RegressionModel

    if isinstance(fit, Estimates):
        return _of_regression(fit)
    if (
        library_of(fit) == "pyfixest"
        and hasattr(fit, "coef")
        and not hasattr(fit, "all_fitted_models")
    ):
        return _of_pyfixest(fit)
    model = getattr(fit, "model", None)
    if isinstance(model, RegressionModel):
        return _of_statsmodels(fit)
    if isinstance(model, (PanelOLS, PooledOLS, BetweenOLS, FirstDifferenceOLS)):
        return _of_linearmodels(fit, is_panel=True)
    is_ols = isinstance(fit, OLSResults) and not (
        fit.model.endog.shape[1] or isinstance(fit, IVResults)
    )
    if is_ols or isinstance(model, AbsorbingLS):
        return _of_linearmodels(fit, is_panel=False)
    raise TypeError(
        f"Entry {label} of compare is a {type(fit).__name__}. Pass results of WeakIVModel.fit, an "
        "OLS fit of statsmodels or linearmodels, or one fit of pyfixest. Convert an IV fit of "
        "linearmodels with from_linearmodels, and take a local projection's horizons with at(h)."
    )


def _of_regression(fit: Any) -> LeastSquares:
    return LeastSquares(
        dependent=fit._origin.dependent,
        figures=_of_estimates(fit),
        nobs=getattr(fit, "nobs", fit._origin.nobs),
        covariance=fit._origin.cov_type,
        n_clusters=fit._origin.n_clusters,
        estimator=getattr(fit, "_role", fit._origin.estimator),
        mean=fit._origin.mean,
        cov=fit.cov.to_numpy(),
        df=fit._df,
        effects=fit._origin.effects,
        fit=getattr(fit, "_fit", None),
    )


def _of_statsmodels(fit: Any) -> LeastSquares:
    return LeastSquares(
        dependent=str(fit.model.endog_names),
        figures=_figures(
            fit.model.exog_names, fit.params, fit.bse, fit.conf_int(0.05), fit.pvalues
        ),
        nobs=int(fit.nobs),
        covariance=_covariance_name(fit.cov_type),
        n_clusters=_count_groups(getattr(fit, "cov_kwds", {}).get("groups")),
        estimator=type(fit.model).__name__,
        cov=np.asarray(fit.cov_params()),
        mean=_mean(fit.model.endog, getattr(fit.model, "weights", None)),
        df=getattr(fit, "df_resid_inference", fit.df_resid) if fit.use_t else np.inf,
    )


def _of_linearmodels(fit: Any, is_panel: bool) -> LeastSquares:
    if is_panel:
        # Only the summary tells a panel fit's covariance, and nothing its clusters.
        header = {row[0]: row[1] for row in fit.summary.tables[0].data}
        cov_type = header["Cov. Estimator:"].lower()
    else:
        cov_type = fit.cov_type
    return LeastSquares(
        dependent=str((fit.model.dependent.vars if is_panel else fit.model.dependent.cols)[0]),
        figures=_figures(
            fit.params.index, fit.params, fit.std_errors, fit.conf_int(0.95), fit.pvalues
        ),
        nobs=int(fit.nobs),
        covariance=_covariance_name(cov_type),
        n_clusters=() if is_panel else _count_groups(fit.cov_config.get("clusters")),
        estimator="OLS",
        cov=np.asarray(fit.cov),
        mean=_mean(
            *(
                one.values2d if is_panel else one.ndarray
                for one in (fit.model.dependent, fit.model.weights)
            )
        ),
        df=fit.df_resid if is_panel or fit.debiased else np.inf,
    )


def _of_pyfixest(fit: Any) -> LeastSquares:
    """pyfixest has no public name for these facts. They are the ones that maketables reads."""
    facts = vars(fit)
    covariance = _covariance_name(facts.get("_vcov_type", ""))
    rows = facts.get("_data", {})
    ways = (facts.get("_clustervar") or ()) if covariance == "clustered" else ()
    # With several ways, its own record holds the least count for each.
    counts = [rows[one].nunique() for one in ways if one in rows]
    if len(counts) < len(ways):
        counts = facts.get("_G", ())[: len(ways) == 1]
    estimator = {"Feols": "OLS", "Feiv": "TSLS"}.get(type(fit).__name__, type(fit).__name__)
    return LeastSquares(
        dependent=str(facts.get("_depvar", "")),
        figures=_figures(fit.coef().index, fit.coef(), fit.se(), fit.confint(), fit.pvalue()),
        nobs=int(facts["_N"]),
        covariance=covariance,
        n_clusters=tuple(map(int, counts)),
        estimator=estimator,
        cov=facts.get("_vcov"),
        mean=_mean(facts.get("_Y_untransformed", np.nan), rows.get(facts.get("_weights_name"))),
        df=facts.get("_df_t", np.inf),
        effects=tuple(
            name.strip() for name in (facts.get("_fixef") or "").split("+") if name.strip()
        ),
    )


def _mean(values: ArrayLike, weights: ArrayLike | None) -> float:
    flat = np.ravel(values)
    is_weighted = weights is not None and np.size(weights) == flat.size
    return float(np.average(flat, weights=np.ravel(np.asarray(weights)) if is_weighted else None))


def _covariance_name(cov_type: str) -> str:
    return "robust" if cov_type.startswith("HC") else _COVARIANCES.get(cov_type, cov_type)


def _count_groups(groups: ArrayLike | None) -> tuple[int, ...]:
    return () if groups is None else tuple(pd.DataFrame(np.asarray(groups)).nunique())


def _of_estimates(fit: Estimates) -> pd.DataFrame:
    return _figures(fit.params.index, fit.params, fit.std_errors, fit.conf_int(), fit.pvalues)


def _figures(names: Iterable[object], *columns: ArrayLike) -> pd.DataFrame:
    """From the estimates, standard errors, 95% bounds and p-values."""
    labels = ["estimate", "std_error", "wald_lower", "wald_upper", "wald_pval"]
    figures = pd.DataFrame(np.column_stack(columns), list(map(str, names)), labels)
    empty = dict.fromkeys(("robust_lower", "robust_upper", "robust_pval"), np.nan)
    return figures.assign(robust_set=SetColumn([None] * len(figures)), **empty, note="")
