"""Tests of the model itself: Hansen's J, and Kleibergen and Paap's rank test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._caveats.record import warn
from weakiv._covariance.base import Covariance
from weakiv._covariance.definite import is_definite
from weakiv._covariance.wald_distributions import ASYMPTOTIC, Fisher
from weakiv._display import Displayed, pvalue_text
from weakiv._errors import NotAvailableError
from weakiv._inference.nuisance.ratios import WaldRatios
from weakiv._inference.nuisance.search import Spread, find_minima
from weakiv._inference.pencil import Pencil
from weakiv._moments.reduced_form import ReducedForm
from weakiv._numerics.arrays import positive_qr, upper_factor, wald_statistic
from weakiv._numerics.independent_columns import echelon
from weakiv._typing import Array

_TOLERATED_SIZE = 0.08


@dataclass(frozen=True, repr=False)
class SpecificationTest(Displayed):
    """
    A chi-squared test of the model.

    Attributes
    ----------
    stat, pval : float
    df : int
    name : str
        Whose statistic it is.

    Examples
    --------
    >>> import weakiv
    >>> from linearmodels.datasets import card
    >>> formula = "lwage ~ 1 + exper + [educ ~ nearc4]"
    >>> res = weakiv.WeakIVModel.from_formula(formula, card.load()).fit()
    >>> res.underidentification.name, res.underidentification.df
    ('Anderson LM', 1)
    """

    stat: float
    pval: float
    df: int
    name: str

    def _lines(self) -> tuple[str, dict[str, str]]:
        return f"{self.name[0].upper()}{self.name[1:]} test", {
            "Statistic": f"{self.stat:.3f}",
            "Degrees of freedom": str(self.df),
            "P-value": pvalue_text(self.pval),
        }


def _result(stat: float, df: int, name: str) -> SpecificationTest:
    return SpecificationTest(
        stat=float(stat), pval=float(special.chdtrc(df, stat)), df=df, name=name
    )


def overidentification(covariance: Covariance, reduced_form: ReducedForm) -> SpecificationTest:
    """Hansen's J: the minimum over b of g(b)' S^-1 g(b), with S taken at TSLS.

    g(b) = q'(y - Y b) has k entries. Under homoskedasticity it is Sargan's n e'Pe / e'e. Any
    directions of the instruments that `reduced_form` sets aside act as controls.
    """
    instruments = reduced_form.instruments()
    moments = reduced_form.moments(reduced_form.endog_positions)
    df = _n_overidentifying(moments.n_instruments, reduced_form.n_endog)
    residual = covariance.data.tsls.residual
    if reduced_form.kept_directions is not None:
        slopes = np.linalg.lstsq(moments.fitted[:, :-1], moments.fitted[:, -1], rcond=None)[0]
        weights = np.append(-slopes, 1.0)
        residual = instruments @ (moments.fitted @ weights)
        residual[reduced_form.n_exogenous :] = moments.residual @ weights
    if covariance.homoskedastic:
        return _result(
            (reduced_form.nobs - reduced_form.absorbed_df)
            * np.square(residual[: reduced_form.n_exogenous]).sum()
            / (residual @ residual),
            df,
            "Sargan",
        )
    variance = _invertible(covariance, residual, instruments, "Hansen's J")
    whitened = np.linalg.solve(np.linalg.cholesky(variance), moments.fitted)
    return _result(upper_factor(whitened)[-1, -1] ** 2, df, "Hansen J")


def least_anderson_rubin(covariance: Covariance) -> SpecificationTest:
    """The J statistic of continuously updated GMM, which needs no residuals."""
    df = _n_overidentifying(covariance.reduced_form.n_instruments, covariance.reduced_form.n_endog)
    moments = covariance.strength_moments(covariance.reduced_form.endog_positions)
    pencil = Pencil.of(moments)
    ratios = WaldRatios.whitened(pencil.signal[None], moments.covariance(pencil.loadings)[None])
    least = find_minima(ratios, Spread.of(moments.blocks)).least().values.item()
    return _result(least, df, "continuously updated J")


def _n_overidentifying(n_instruments: int, n_endog: int) -> int:
    if not (count := n_instruments - n_endog):
        raise NotAvailableError(
            "The model is exactly identified, so it has no overidentifying restriction to test. "
            "For a test of the first stage, use underidentification."
        )
    return count


def net_of_controls(test: SpecificationTest, covariance: Covariance) -> SpecificationTest:
    """The overidentification test as if the controls were absorbed, where that matters. It warns.

    ivreg2's statistic ignores the share s of the residuals' variance that the controls take. It is
    multiplied by 1 - s if it would otherwise reject a true model over 8% of the time at 5%.
    """
    left = max(1 - covariance.taken_by_controls(), 0.0)
    size = special.chdtrc(test.df, special.chdtri(test.df, 0.05) * left)
    if size <= _TOLERATED_SIZE:
        return test
    warn(
        "overidentification-inflated",
        f"The {test.name} test ignores that the controls take {1 - left:.0%} of the "
        f"variance, so at 5% it rejects a true model about {size:.0%} of the time.",
        "Absorb any dummies among them. The recommendation already allows for this.",
        for_reader="the overidentification test over-rejects with so many controls",
    )
    return _result(test.stat * left, test.df, test.name)


def underidentification(covariance: Covariance) -> SpecificationTest:
    """The LM test that the least predictable combination v of the regressors has no first stage.

    Under homoskedasticity it is Anderson's n v'Pv / v'v. Otherwise it is Kleibergen and Paap's
    (2006) rk LM statistic (u'v)' Var(u'v)^-1 (u'v), with the variance estimated from v itself. u
    (`unused`) holds the k - m + 1 directions of the instruments that predict no other canonical
    combination.
    """
    reduced_form = covariance.reduced_form
    first_stage = reduced_form.moments(reduced_form.endog_positions).first_stage()
    pencil = Pencil.of(first_stage)
    df = reduced_form.n_instruments - reduced_form.n_endog + 1
    combinations = np.linalg.solve(pencil.triangle, pencil.spectrum[1].T)
    variate = reduced_form.factor[:, reduced_form.n_exogenous : -1] @ combinations[:, 0]
    variate[: reduced_form.n_controls] = 0.0
    if covariance.homoskedastic:
        stat = (
            (reduced_form.nobs - reduced_form.absorbed_df)
            * np.square(variate[: reduced_form.n_exogenous]).sum()
            / (variate @ variate)
        )
        return _result(stat, df, "Anderson LM")
    used = first_stage.fitted @ combinations[:, 1:]
    unused = (
        reduced_form.instruments()
        @ np.linalg.qr(used, mode="complete")[0][:, reduced_form.n_endog - 1 :]
    )
    variance = _invertible(covariance, variate, unused, "The rk LM test")
    return _result(float(wald_statistic(variate @ unused, variance)), df, "Kleibergen-Paap rk LM")


def _invertible(covariance: Covariance, residual: Array, instruments: Array, what: str) -> Array:
    """The covariance of the instruments' products with this residual, if it is definite."""
    blocks = covariance.definite_score_covariance(residual[:, None], instruments)
    if not is_definite(blocks, np.inf):
        raise NotAvailableError(
            f"{what} does not exist: the covariance of its moments is singular. Merge instruments "
            'that are non-zero in very few observations or clusters, or use cov_type="unadjusted".'
        )
    return blocks[0, 0] / covariance.residual_share()


def endogeneity(covariance: Covariance) -> SpecificationTest:
    """The Wald test of the first-stage residuals, when they are added to the OLS regression."""
    reduced_form = covariance.reduced_form
    regressors = reduced_form.regressors
    residuals = regressors[:, reduced_form.n_controls :].copy()
    noise = 1e-10 * np.linalg.norm(residuals[reduced_form.n_controls :], axis=0)
    residuals[: reduced_form.n_exogenous] = 0.0
    residuals = residuals[:, echelon(residuals, noise).independent]
    df = residuals.shape[1]
    if not df:
        raise NotAvailableError("The instruments explain the regressors exactly, so TSLS is OLS.")
    basis = positive_qr(np.hstack([regressors, residuals]))[0]
    outcome = reduced_form.factor[:, -1]
    error = outcome - basis @ (basis.T @ outcome)
    n_params = basis.shape[1]
    blocks = covariance.definite_score_covariance(error[:, None], basis[:, -df:], n_params)
    if not is_definite(blocks, np.inf):
        raise NotAvailableError(
            "The test of endogeneity does not exist: its covariance is singular."
        )
    stat = float(wald_statistic(outcome @ basis[:, -df:], blocks[0, 0]))
    df_denom = covariance.t_df(n_params)
    reference = Fisher(df_denom) if df_denom < np.inf else ASYMPTOTIC
    return SpecificationTest(
        stat=stat,
        pval=float(reference.pvalue(stat, df)),
        df=df,
        name="Durbin-Wu-Hausman regression",
    )
