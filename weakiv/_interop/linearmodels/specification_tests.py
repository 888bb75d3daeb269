"""linearmodels' specification tests, with the absorbed levels that it cannot see counted."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from weakiv._covariance.base import Covariance, CovarianceOptions
from weakiv._covariance.robust import Robust

if TYPE_CHECKING:
    from linearmodels.shared.hypotheses import WaldTestStatistic

# These are proportional to the number of rows, to the residual degrees of freedom of the reduced
# form, and to the inverse of a robust covariance. The rest are F tests.
_BY_ROWS = ("sargan", "anderson_rubin", "durbin")
_BY_RESIDUAL_DF = ("basmann",)
_BY_SCORES = ("wooldridge_overid", "wooldridge_score", "wooldridge_regression")
SPECIFICATION_TESTS = (*_BY_ROWS, *_BY_RESIDUAL_DF, *_BY_SCORES, "basmann_f", "wu_hausman")


def counting_levels(
    test: WaldTestStatistic, name: str, covariance: Covariance
) -> WaldTestStatistic:
    """The test `name`, from its value on rows that are net of the effects."""
    from linearmodels.shared.hypotheses import WaldTestStatistic

    if np.isnan(test.stat):
        return test
    reduced_form = covariance.reduced_form
    levels = reduced_form.absorbed_df
    df_denom = None
    if name in _BY_ROWS:
        factor = 1 - levels / reduced_form.nobs
    elif name in _BY_RESIDUAL_DF:
        factor = 1 - levels / (reduced_form.dof + levels)
    elif name == "wooldridge_regression":
        factor = covariance.residual_share()
    elif name in _BY_SCORES:
        factor = Robust(
            replace(covariance.data, group_counts=()), CovarianceOptions()
        ).residual_share()
    else:
        df_denom = test.df_denom - levels
        factor = df_denom / test.df_denom
    title = str(test).partition("\n")[0]
    return WaldTestStatistic(factor * test.stat, test.null, test.df, df_denom, name=title)
