"""Regressions other than weakiv's IV fits, as columns of a table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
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
_PANEL_ESTIMATORS = {"BetweenOLS": "Between", "FirstDifferenceOLS": "First differences"}


@dataclass(frozen=True)
class LeastSquares:
    """A regression with conventional standard errors alone: OLS, or an IV estimator.

    Attributes
    ----------
    figures
        The columns of ``to_frame``, with the robust ones empty.
    covariance, cluster_names, kernel, bandwidth
        Its ``cov_type`` as weakiv would call it, and that covariance's settings.
    endog, instruments
        An IV estimator's endogenous regressors; a first stage's excluded instruments.
    fit
        The IV fit whose sample and covariance it has, if there is one.
    """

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
    rsquared: float = np.nan
    cluster_names: tuple[str, ...] = ()
    kernel: str = ""
    bandwidth: float | None = None
    endog: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    fit: Fit | None = None

    @property
    def own_df(self) -> float:
        """`df`, unless the fit's own intervals show that it uses the normal distribution."""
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


def read_regression(fit: object, label: str) -> LeastSquares:
    """A regression of weakiv, statsmodels, linearmodels or pyfixest. `label` heads its column."""
    from linearmodels import AbsorbingLS, BetweenOLS, FirstDifferenceOLS, PanelOLS, PooledOLS
    from linearmodels.iv.results import OLSResults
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
        return _of_panel(fit)
    if isinstance(fit, OLSResults) or isinstance(model, AbsorbingLS):
        return _of_linearmodels(fit)
    raise TypeError(
        f"Entry {label} of compare is a {type(fit).__name__}. Pass results of WeakIVModel.fit, an "
        "OLS fit of statsmodels, an OLS or IV fit of linearmodels, or one fit of pyfixest."
    )


def _of_regression(fit: Any) -> LeastSquares:
    origin = fit._origin
    return LeastSquares(
        dependent=origin.dependent,
        figures=_of_estimates(fit),
        nobs=getattr(fit, "nobs", origin.nobs),
        covariance=origin.cov_type,
        n_clusters=origin.n_clusters,
        estimator=getattr(fit, "_role", origin.estimator),
        mean=origin.mean,
        rsquared=getattr(fit, "rsquared", np.nan),
        cov=fit.cov.to_numpy(),
        df=fit._df,
        effects=origin.effects,
        cluster_names=origin.cluster_names,
        endog=origin.endog,
        fit=getattr(fit, "_fit", None),
    )


def _of_statsmodels(fit: Any) -> LeastSquares:
    options = getattr(fit, "cov_kwds", {})
    has_data = fit.model.endog is not None  # remove_data() leaves only what was computed
    return LeastSquares(
        dependent=str(fit.model.endog_names),
        figures=_figures(
            fit.model.exog_names, fit.params, fit.bse, fit.conf_int(0.05), fit.pvalues
        ),
        nobs=int(fit.nobs),
        covariance=_covariance_name(fit.cov_type),
        n_clusters=_count_groups(options.get("groups")),
        bandwidth=options.get("maxlags"),
        estimator=type(fit.model).__name__,
        cov=np.asarray(fit.cov_params()),
        mean=_mean(fit.model.endog, getattr(fit.model, "weights", None)) if has_data else np.nan,
        rsquared=fit.rsquared if has_data else np.nan,
        df=getattr(fit, "df_resid_inference", fit.df_resid) if fit.use_t else np.inf,
    )


def _figures_of_linearmodels(fit: Any) -> pd.DataFrame:
    return _figures(fit.params.index, fit.params, fit.std_errors, fit.conf_int(0.95), fit.pvalues)


def _of_panel(fit: Any) -> LeastSquares:
    model = fit.model
    # Only the summary tells a panel fit's covariance, and nothing its clusters.
    header = {row[0]: row[1] for row in fit.summary.tables[0].data}
    entity, time = model.dependent.index.names
    has_effects = {
        str(entity or "entity"): getattr(model, "entity_effects", False),
        str(time or "time"): getattr(model, "time_effects", False),
        "other effects": getattr(model, "other_effects", False),
    }
    return LeastSquares(
        dependent=str(model.dependent.vars[0]),
        figures=_figures_of_linearmodels(fit),
        nobs=int(fit.nobs),
        covariance=_covariance_name(header["Cov. Estimator:"].lower()),
        n_clusters=(),
        estimator=_PANEL_ESTIMATORS.get(type(model).__name__, "OLS"),
        cov=np.asarray(fit.cov),
        mean=_mean(model.dependent.values2d, model.weights.values2d),
        rsquared=fit.rsquared_inclusive,
        df=fit.df_resid,
        effects=tuple(name for name, is_absorbed in has_effects.items() if is_absorbed),
    )


def _of_linearmodels(fit: Any) -> LeastSquares:
    """An OLS, IV or absorbing fit. One that a fit of ours made has that fit's sample."""
    model = fit.model
    config = fit.cov_config
    clusters = config.get("clusters")
    endog = tuple(map(str, model.endog.cols)) if hasattr(model, "endog") else ()
    # AbsorbingLS has no public name for its effects.
    absorbed = getattr(model, "_absorb", None)
    regression = LeastSquares(
        dependent=str(model.dependent.cols[0]),
        figures=_figures_of_linearmodels(fit),
        nobs=int(fit.nobs),
        covariance=_covariance_name(fit.cov_type),
        n_clusters=_count_groups(clusters),
        kernel=str(config.get("kernel", "")),
        bandwidth=config.get("bandwidth"),
        estimator=_iv_estimator(fit) if endog else "OLS",
        cov=np.asarray(fit.cov),
        mean=_mean(model.dependent.ndarray, model.weights.ndarray),
        rsquared=fit.rsquared,
        df=fit.df_resid if fit.debiased else np.inf,
        effects=() if absorbed is None else tuple(map(str, absorbed.columns)),
        endog=endog,
    )
    source: Fit | None = getattr(fit, "_weakiv_fit", None)
    if source is None:
        return regression
    origin = source.origin(regression.estimator)
    regression = replace(
        regression,
        nobs=origin.nobs,
        mean=origin.mean if endog else regression.mean,
        effects=origin.effects,
        rsquared=np.nan if origin.effects else regression.rsquared,
    )
    return replace(regression, fit=source) if source.covariance.matches_linearmodels else regression


def _iv_estimator(fit: Any) -> str:
    """From linearmodels' ``method``, such as "IV-LIML(fuller(alpha=1))"."""
    if "GMM" in type(fit.model).__name__:
        return "CUE" if "CUE" in type(fit.model).__name__ else "GMM"
    if "fuller" in fit.method:
        return "Fuller"
    if "kappa" in fit.method and not hasattr(fit, "_weakiv_fit"):
        return "k-class"
    return "TSLS" if "2SLS" in fit.method else "LIML"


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
    weights = rows.get(facts.get("_weights_name"))
    lacks_weights = facts.get("_weights_name") is not None and weights is None
    names = map(str, fit.coef().index)
    exogenous = facts.get("_coefnames_z") or fit.coef().index
    return LeastSquares(
        dependent=str(facts.get("_depvar", "")),
        figures=_figures(fit.coef().index, fit.coef(), fit.se(), fit.confint(), fit.pvalue()),
        nobs=int(facts["_N"]),
        covariance=covariance,
        n_clusters=tuple(map(int, counts)),
        cluster_names=tuple(ways),
        estimator=estimator,
        cov=facts.get("_vcov"),
        mean=np.nan if lacks_weights else _mean(facts.get("_Y_untransformed", np.nan), weights),
        rsquared=facts.get("_r2", np.nan),
        df=facts.get("_df_t", np.inf),
        effects=tuple(
            name.strip() for name in (facts.get("_fixef") or "").split("+") if name.strip()
        ),
        endog=tuple(name for name in names if name not in exogenous),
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
