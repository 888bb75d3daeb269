"""The table of first-stage statistics, each with the threshold that applies to it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from weakiv._moments.moments import Moments
from weakiv._strength.effective_f import effective_f
from weakiv._strength.first_stage import (
    first_stage_roots,
    kleibergen_paap_f,
    sanderson_windmeijer_f,
)
from weakiv._strength.stock_yogo import stock_yogo_critical_value

STATISTIC_NAMES = {
    "cragg_donald_f": "Cragg-Donald F",
    "kleibergen_paap_f": "Kleibergen-Paap F",
    "effective_f": "Effective F",
}
_TOLERANCE = 0.1


def diagnostics_table(
    moments: Moments, endog: Sequence[str], covariance: str, alpha: float
) -> pd.DataFrame:
    first_stage = moments.first_stage()
    k = moments.n_instruments
    n = len(endog)
    homoskedastic = moments.scores is None
    cragg_donald = float(first_stage_roots(first_stage)[0]) / k
    rows = {}
    if homoskedastic:
        rows["cragg_donald_f"] = (cragg_donald, *_stock_yogo(n, k, alpha), covariance)
        conditional = _stock_yogo(1, k - n + 1, alpha)
    else:
        conditional = np.nan, "none is established"
        rows["cragg_donald_f"] = (cragg_donald, np.nan, "none: not robust", "unadjusted")
        rows["kleibergen_paap_f"] = (kleibergen_paap_f(first_stage), *conditional, covariance)
        if n == 1:
            effective = effective_f(moments, _TOLERANCE, alpha)
            threshold = "Montiel Olea-Pflueger, 10% Nagar bias"
            rows["effective_f"] = (effective.stat, effective.critical_value, threshold, covariance)
    for name, stat in zip(endog, sanderson_windmeijer_f(first_stage), strict=True):
        rows[f"sanderson_windmeijer_f[{name}]"] = (stat, *conditional, covariance)
    columns = ["stat", "critical_value", "threshold", "covariance"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _stock_yogo(n_endog: int, n_instruments: int, alpha: float) -> tuple[float, str]:
    design = n_endog, n_instruments
    # Stock and Yogo give bias thresholds only where TSLS has a variance.
    if n_instruments >= n_endog + 2:
        value = stock_yogo_critical_value(*design, bias=_TOLERANCE, alpha=alpha)
        return value, "Stock-Yogo, 10% bias"
    value = stock_yogo_critical_value(*design, size_distortion=_TOLERANCE, alpha=alpha)
    return value, "Stock-Yogo, 10% distortion"


def stock_yogo_thresholds(n_endog: int, n_instruments: int, alpha: float) -> pd.Series:
    """The usual thresholds under ivreg2's names. Its maximal size is the distortion plus 5%."""
    design = n_endog, n_instruments
    values = {
        f"{size:.0%} maximal size": stock_yogo_critical_value(
            *design, size_distortion=round(size - 0.05, 2), alpha=alpha
        )
        for size in (0.10, 0.15)
    }
    for bias in (0.05, 0.10) if n_instruments >= n_endog + 2 else ():
        values[f"{bias:.0%} maximal relative bias"] = stock_yogo_critical_value(
            *design, bias=bias, alpha=alpha
        )
    return pd.Series(values, name="critical_value")
