"""OLS fits of statsmodels and linearmodels, as columns of a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from weakiv._results.set_column import SetColumn

_COVARIANCES = {
    "nonrobust": "unadjusted",
    "homoskedastic": "unadjusted",
    "cluster": "clustered",
    "HAC": "kernel",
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


def read_ols(fit: Any, label: str) -> LeastSquares:
    from linearmodels import AbsorbingLS, BetweenOLS, FirstDifferenceOLS, PanelOLS, PooledOLS
    from linearmodels.iv.results import IVResults, OLSResults
    from statsmodels.regression.linear_model import RegressionModel

    model: Any = getattr(fit, "model", None)
    if isinstance(model, RegressionModel):
        figures = _figures(model.exog_names, fit, fit.bse, fit.conf_int(0.05))
        dependent = model.endog_names
        cov_type = fit.cov_type
        groups = getattr(fit, "cov_kwds", {}).get("groups")
    elif isinstance(model, (PanelOLS, PooledOLS, BetweenOLS, FirstDifferenceOLS)):
        figures = _figures(fit.params.index, fit, fit.std_errors, fit.conf_int(0.95))
        # Only the summary tells a panel fit's covariance, and nothing its clusters.
        header = {row[0]: row[1] for row in fit.summary.tables[0].data}
        dependent = model.dependent.vars[0]
        cov_type = header["Cov. Estimator:"].lower()
        groups = None
    elif isinstance(model, AbsorbingLS) or (
        isinstance(fit, OLSResults) and not (model.endog.shape[1] or isinstance(fit, IVResults))
    ):
        figures = _figures(fit.params.index, fit, fit.std_errors, fit.conf_int(0.95))
        dependent = model.dependent.cols[0]
        cov_type = fit.cov_type
        groups = fit.cov_config.get("clusters")
    else:
        raise TypeError(
            f"Entry {label} of compare is a {type(fit).__name__}. Pass results of WeakIVModel.fit "
            "or an OLS fit of statsmodels or linearmodels, and convert an IV fit with "
            "from_linearmodels."
        )
    counts = () if groups is None else tuple(pd.DataFrame(np.asarray(groups)).nunique())
    covariance = "robust" if cov_type.startswith("HC") else _COVARIANCES.get(cov_type, cov_type)
    return LeastSquares(
        dependent=str(dependent),
        figures=figures,
        nobs=int(fit.nobs),
        covariance=covariance,
        n_clusters=counts,
        estimator=type(model).__name__ if isinstance(model, RegressionModel) else "OLS",
    )


def _figures(names: Any, fit: Any, errors: Any, bounds: Any) -> pd.DataFrame:
    columns = ["estimate", "std_error", "wald_lower", "wald_upper", "wald_pval"]
    figures = pd.DataFrame(
        np.column_stack([fit.params, errors, bounds, fit.pvalues]), list(map(str, names)), columns
    )
    empty = dict.fromkeys(("robust_lower", "robust_upper", "robust_pval"), np.nan)
    return figures.assign(robust_set=SetColumn([None] * len(figures)), **empty, note="")
