"""k-class estimates on the reduced form."""

from __future__ import annotations

import numpy as np

from weakiv._numerics.arrays import invert_upper, positive_qr
from weakiv._reduced.form import ReducedForm
from weakiv._typing import Array


def k_class(form: ReducedForm, kappa: float) -> tuple[Array, Array, Array, Array]:
    """The estimates, their residual, the columns whose products with it are their errors, and
    the inverse of X'(I - kappa M)X."""
    basis, triangle = positive_qr(form.regressors)
    instruments, outcome = basis.copy(), form.factor[:, -1]
    instruments[form.n_exogenous :] *= 1 - kappa
    inverse = invert_upper(triangle)
    half = np.linalg.solve(basis.T @ instruments, inverse.T)
    influence = instruments @ half
    params = outcome @ influence
    return params, outcome - form.regressors @ params, influence, inverse @ half
