"""Least squares on a fit's observations, weights, absorbed effects and covariance."""

from __future__ import annotations

import numpy as np

from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._numerics.arrays import invert_upper, positive_qr, sandwich_of_known
from weakiv._typing import Array


def least_squares(
    fit: Fit, outcome: int, on_instruments: bool
) -> tuple[Names, Array, Array, Array]:
    """The regressors' names, the estimates, their covariance, and the residual's coordinates.

    `outcome` counts among the endogenous regressors and y. It is regressed on the controls, and on
    either the instruments or the endogenous regressors. With the regressors factored as QR, the
    estimates are R^-1 Q'y, and their covariance is R^-1 Var(Q'e) R^-T.
    """
    sample = fit.sample
    covariance = fit.covariance
    reduced_form = sample.reduced_form
    column = reduced_form.factor[:, reduced_form.n_exogenous + outcome]
    names = sample.controls + sample.instruments if on_instruments else sample.names
    regressors = (
        reduced_form.factor[:, : reduced_form.n_exogenous]
        if on_instruments
        else reduced_form.regressors
    )
    basis, triangle = positive_qr(regressors)
    residual = (column - basis @ (basis.T @ column))[:, None]
    inverse = invert_upper(triangle)
    meat = covariance.score_covariance(residual, basis, len(names))[0, 0]
    variance = sandwich_of_known(inverse, meat)
    if np.isnan(variance).all():
        fit.tester.issued.warn(
            "no-standard-errors",
            f'OLS has no standard errors under cov_type="{covariance.name}".',
            "Take it from a fit under another covariance.",
        )
    # A coefficient that is zero by construction has a variance of rounding error, of any sign.
    rounding = 1e-13 * np.square(inverse).sum(axis=1) * np.nan_to_num(meat.diagonal()).max()
    exact = np.abs(variance.diagonal()) < rounding
    variance[exact, exact] = rounding[exact]
    return names, inverse @ basis.T @ column, variance, residual


def explained_shares(
    fit: Fit, outcome: int, residual: Array, df_resid: int
) -> tuple[float, float, float]:
    """R-squared overall, adjusted, and within the absorbed effects, if there are any."""
    sample = fit.sample
    reduced_form = sample.reduced_form
    from_end = outcome - reduced_form.n_endog - 1
    net_squares = float(np.square(reduced_form.factor[:, from_end]).sum())
    total = float(sample.total_squares[outcome]) if sample.has_constant else net_squares
    if np.isnan(total):
        data = fit.rows.require_in_memory("The R-squared of a dummy")
        weights = np.ones(data.n_rows) if data.weights is None else data.weights
        values = data.endog.values[:, outcome]
        total = float(weights @ np.square(values - np.average(values, weights=weights)))
    unexplained = float(np.square(residual).sum())
    adjusted = 1 - unexplained / total * (reduced_form.nobs - sample.has_constant) / df_resid
    return (
        1 - unexplained / total,
        adjusted,
        1 - unexplained / net_squares if sample.effects else np.nan,
    )
