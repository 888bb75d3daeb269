"""Wald tests of the TSLS estimates, from the same covariance and distribution as their p-values."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from weakiv._caveats.record import warn
from weakiv._covariance.base import STATA
from weakiv._data.alignment import columns_by_name
from weakiv._errors import NotAvailableError
from weakiv._fit.fit import Fit

if TYPE_CHECKING:
    from linearmodels.shared.hypotheses import WaldTestStatistic

# A statistic that moves when the variances rise by this share rests on rounding error.
_RIDGE = 1e-13


def wald_test(
    fit: Fit,
    restriction: ArrayLike | None = None,
    value: ArrayLike | None = None,
    *,
    formula: str | list[str] | None = None,
) -> WaldTestStatistic:
    """linearmodels' test of ``restriction @ params = value``, or of the formula."""
    from linearmodels.shared.hypotheses import quadratic_form_test

    if restriction is None and formula is None:
        raise ValueError("wald_test needs a restriction, or a formula such as 'educ = exper'.")
    estimates = fit.tsls

    if isinstance(restriction, pd.Series):
        restriction = restriction.to_frame().T
    if isinstance(restriction, pd.DataFrame):
        restriction = columns_by_name(restriction, fit.sample.names, "restriction").to_numpy()

    def test_with(filler: float, ridge: float = 0.0) -> WaldTestStatistic:
        """`filler` stands for the variances that are unknown. `ridge` raises the others."""
        variances = estimates.cov.to_numpy().diagonal()
        added = np.where(np.isnan(variances), filler, ridge * variances)
        covariance = estimates.cov.fillna(0.0) + np.diag(added)
        with np.errstate(all="ignore"):
            return quadratic_form_test(estimates.params, covariance, restriction, value, formula)

    try:
        test = test_with(1.0)
        if estimates.cov.isna().any(axis=None) and test_with(1e100).stat != test.stat:
            raise NotAvailableError(
                f'Under cov_type="{fit.covariance.name}" a control has no variance. Test the '
                "endogenous regressors alone."
            )
    except np.linalg.LinAlgError:
        test = None
    except NotAvailableError:
        raise
    except Exception as error:  # formulaic's errors are of several kinds
        asked = "the restriction" if formula is None else f"the formula {formula!r}"
        raise ValueError(
            f"wald_test cannot read {asked}: {error} {_ratio_remedy(formula)}".strip()
        ) from None
    if test is None or test.df > _most_restrictions(fit):
        raise NotAvailableError(
            "The Wald test does not exist: the covariance of its restrictions is singular. Drop "
            "those that repeat others, and test fewer than there are clusters."
        )
    if not math.isclose(test_with(1.0, _RIDGE).stat, test.stat, rel_tol=0.5):
        _warn_of_singular("This Wald test")
    return _under_convention(fit, test.stat, test.df, test.null, "Linear Equality Hypothesis Test")


def _ratio_remedy(formula: str | list[str] | None) -> str:
    if not isinstance(formula, str) or "/" not in formula:
        return ""
    ratio, _, value = (side.strip() for side in formula.partition("="))
    return f"A ratio is a target of the robust tests: use test({value or 0}, {ratio!r})."


def f_statistic(fit: Fit) -> WaldTestStatistic:
    """The test that all coefficients but the constant are zero."""
    sample = fit.sample
    restriction = np.eye(len(sample.names))
    if sample.has_constant and not sample.effects:
        # The fitted values may be constant, whichever columns make up that constant.
        constant = np.append(sample.constant_weights, np.zeros(len(sample.endog)))
        pivot = np.abs(constant).argmax()
        restriction = np.delete(
            restriction - np.outer(constant / constant[pivot], restriction[pivot]), pivot, axis=0
        )
    test = wald_test(fit, restriction, np.zeros(len(restriction)))
    stat = test.stat * test.df if test.df_denom else test.stat
    null = "All parameters ex. constant are zero"
    return _under_convention(fit, stat, test.df, null, "Model F-statistic", always_f=True)


def warn_if_f_is_singular(fit: Fit) -> None:
    """Warn if linearmodels' ``f_statistic`` inverts a singular covariance."""
    if len(fit.sample.names) == 1:
        return
    try:
        f_statistic(fit)  # it warns by itself, unless it refuses
    except NotAvailableError:
        _warn_of_singular("f_statistic")


def _warn_of_singular(what: str) -> None:
    warn(
        "singular-wald",
        f"{what} means nothing, because the covariance of the coefficients that it tests is "
        "singular. That is usual with dummies for clusters or for single observations.",
        "Pass such dummies as absorb=..., or test fewer coefficients with wald_test.",
    )


def _most_restrictions(fit: Fit) -> float:
    return min(fit.covariance.n_clusters, default=np.inf) - 1


def _under_convention(
    fit: Fit, stat: float, df: int, null: str, name: str, always_f: bool = False
) -> WaldTestStatistic:
    """Stata's convention gives an F test. With `always_f`, so does that of ``debiased=True``."""
    from linearmodels.shared.hypotheses import WaldTestStatistic

    debiased = fit.covariance.debiased
    if debiased == STATA or (debiased and always_f):
        df_denom = int(fit.covariance.t_df(len(fit.sample.names)))
        return WaldTestStatistic(stat / df, null, df, df_denom, name=name)
    return WaldTestStatistic(stat, null, df, name=name)
