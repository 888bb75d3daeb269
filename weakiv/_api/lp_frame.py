"""The table of a local projection's responses, with a row for each horizon."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from weakiv._api.results import SubvectorARResults, fit_of
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._fit.estimates import wald_rows
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import AR
from weakiv._progress import counted
from weakiv._results.set_column import SetColumn
from weakiv._sets import ConfidenceSet

_COLUMNS = """estimate std_error wald_lower wald_upper ar_set ar_lower ar_upper ar_pval effective_f
    effective_f_critical_value nagar_bias nagar_lower nagar_upper nobs bandwidth
    asymptotic_set asymptotic_pval small_sample effective_count df_denom""".split()  # noqa: SIM905


@dataclass(frozen=True)
class Identity:
    """A response that holds exactly, as that of the regressor to itself does at impact."""

    value: float
    nobs: int


def response_frame(
    fits: Collection[SubvectorARResults | Identity], index: pd.Index
) -> pd.DataFrame:
    """`LPIVResults.irf`, for fits whose target is their last endogenous regressor."""
    rows = [
        _exact_row(fit) if isinstance(fit, Identity) else _row(fit)
        for fit in counted(fits, "Horizons")
    ]
    frame = pd.DataFrame(rows, index, _COLUMNS)
    for name in ("ar_set", "nagar_bias", "asymptotic_set"):
        frame[name] = SetColumn(list(frame[name]))
    return frame


def _exact_row(identity: Identity) -> dict[str, object]:
    value = identity.value
    return {
        **dict.fromkeys(("estimate", "wald_lower", "wald_upper", "ar_lower", "ar_upper"), value),
        **dict.fromkeys(("ar_set", "asymptotic_set"), ConfidenceSet([(value, value)])),
        "std_error": 0.0,
        "nobs": identity.nobs,
    }


def _row(results: SubvectorARResults) -> dict[str, object]:
    fit = fit_of(results)
    test = fit.ar
    ar_set = _ar_set(fit)
    plain = fit.asymptotic if fit.tester.is_corrected(fit.targets) else fit
    estimate, std_error, lower, upper = wald_rows(fit.endog_estimates, fit.alpha)[-1]
    return {
        "estimate": estimate,
        "std_error": std_error,
        "wald_lower": lower,
        "wald_upper": upper,
        "ar_set": ar_set,
        "ar_lower": ar_set.lower,
        "ar_upper": ar_set.upper,
        "ar_pval": test.pval,
        **(_strength(results) if results.n_endog == 1 else {}),
        "nobs": results.nobs,
        "bandwidth": np.nan if results.bandwidth is None else results.bandwidth,
        "asymptotic_set": _ar_set(plain),
        "asymptotic_pval": plain.ar.pval,
        "small_sample": test.small_sample,
        "effective_count": results.effective_count,
        "df_denom": test.df_denom,
    }


def _ar_set(fit: Fit) -> ConfidenceSet:
    return fit.tester.conf_set(fit.targets, AR.name, fit.alpha)


def _strength(results: SubvectorARResults) -> dict[str, object]:
    effective = results.effective_f()
    try:
        bias = results.nagar_bias_interval()
    except (NotAvailableError, ConvergenceError) as error:
        fit_of(results).tester.issued.warn(
            "no-nagar-interval", f"There is no Nagar-bias interval. {error}", about=str(error)
        )
        bias = None
    return {
        "effective_f": effective.stat,
        "effective_f_critical_value": effective.critical_value,
        "nagar_bias": bias,
        "nagar_lower": np.nan if bias is None else bias.lower,
        "nagar_upper": np.nan if bias is None else bias.upper,
    }
