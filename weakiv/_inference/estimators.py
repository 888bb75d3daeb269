"""k-class estimates on the reduced form."""

from __future__ import annotations

import numpy as np

from weakiv._moments.reduced_form import ReducedForm
from weakiv._numerics.arrays import invert_upper, positive_qr
from weakiv._typing import Array


def k_class(reduced_form: ReducedForm, kappa: float) -> tuple[Array, Array, Array, Array]:
    """The estimates, their residual, PX B and B, the inverse of X'(I - kappa M)X.

    As in linearmodels, a sandwich takes its scores from the fitted regressors PX.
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
