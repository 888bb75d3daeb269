"""The conventional estimators beside TSLS: the first stage, Fuller's, and restricted LIML."""

from __future__ import annotations

import numpy as np

from weakiv._covariance.base import Covariance
from weakiv._inference.pencil import Pencil
from weakiv._moments.moments import contract
from weakiv._moments.reduced_form import ReducedForm
from weakiv._numerics.arrays import invert_upper, positive_qr
from weakiv._typing import Array


def k_class(reduced_form: ReducedForm, kappa: float) -> tuple[Array, Array, Array, Array]:
    """The k-class estimator b = B X'(I - kappa M) y, with B = (X'(I - kappa M) X)^-1.

    X holds all regressors, and M = I - P annihilates the instruments. It returns b, its residual,
    PXB and B. As in linearmodels, a sandwich takes its scores from the fitted regressors PX.
    """
    basis, triangle = positive_qr(reduced_form.regressors)
    instruments = basis.copy()
    outcome = reduced_form.factor[:, -1]
    instruments[reduced_form.n_exogenous :] *= 1 - kappa
    inverse = invert_upper(triangle)
    half = np.linalg.solve(basis.T @ instruments, inverse.T)
    params = outcome @ instruments @ half
    instruments[reduced_form.n_exogenous :] = 0.0
    return params, outcome - reduced_form.regressors @ params, instruments @ half, inverse @ half


def fuller(covariance: Covariance, constant: float) -> tuple[Array, Array, float]:
    """Fuller's (1977) estimates, their covariance, and kappa = kappa_LIML - constant / dof."""
    reduced_form = covariance.reduced_form
    least_root = Pencil.of(reduced_form.moments(reduced_form.endog_positions)).full_roots[0]
    kappa = float(1 + (least_root - constant) / reduced_form.dof)
    params, residual, influence, bread = k_class(reduced_form, kappa)
    if covariance.homoskedastic:
        one_axis = reduced_form.axes(0, 1)
        error_variance = covariance.score_covariance(
            residual[:, None], one_axis, params.size
        ).item()
        return params, error_variance * bread, kappa
    return (
        params,
        covariance.score_covariance(residual[:, None], influence, params.size)[0, 0],
        kappa,
    )


def restricted_liml(pencil: Pencil, beta0: Array) -> tuple[Array, float]:
    """LIML of y - Y beta0 on the nuisance regressors W: their coefficients, and kappa.

    With D = [W, y - Y beta0] and A = D'PD + (1 - kappa) D'MD, they are A_WW^-1 A_Wy.
    """
    moments = pencil.moments
    m = pencil.n_nuisance
    kappa = 1 + pencil.roots(pencil.directions(beta0[None]))[0, -1] / moments.dof
    if not m or np.isinf(kappa):
        return np.full(m, np.nan), kappa
    weights = np.append(-beta0, 1.0)[None]
    fitted = pencil.restrict(moments.fitted, weights)[0]
    residual = pencil.restrict(moments.residual, weights)[0]
    scale = np.linalg.norm(np.vstack([fitted, residual]), axis=0)
    fitted = fitted / scale
    residual = residual / scale
    normal = fitted.T @ fitted + (1 - kappa) * residual.T @ residual
    estimates = np.linalg.lstsq(normal[:-1, :-1], normal[:-1, -1], rcond=None)[0]
    return estimates * scale[-1] / scale[:-1], kappa


def first_stage_coefficients(covariance: Covariance) -> tuple[Array, Array]:
    """The k instruments' coefficients for the m regressors, and their variances: each m by k."""
    reduced_form = covariance.reduced_form
    size = reduced_form.n_exogenous
    excluded = slice(reduced_form.n_controls, size)
    inverse = invert_upper(reduced_form.factor[excluded, excluded])
    regressors = reduced_form.factor[:, size:-1]
    blocks = covariance.score_covariance(reduced_form.axes(size), reduced_form.instruments(), size)
    variances = ((inverse @ contract(blocks, regressors[size:].T)) * inverse).sum(axis=2)
    estimates = (inverse @ regressors[excluded]).T
    # An interaction has no first stage outside its own group. What is computed there is rounding.
    units = np.outer(
        np.linalg.norm(regressors[reduced_form.n_controls :], axis=0),
        np.linalg.norm(inverse, axis=1),
    )
    typical = np.outer(
        np.einsum("nkk->n", contract(blocks, regressors[size:].T)), np.square(inverse).sum(axis=1)
    )
    estimates[np.abs(estimates) < 1e-12 * units] = 0.0
    variances[np.abs(variances) < 1e-13 * typical] = 0.0
    return estimates, variances
