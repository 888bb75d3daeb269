"""Two-stage least squares on the reduced form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._moments.reduced_form import ReducedForm
from weakiv._numerics.arrays import invert_upper, positive_qr, sandwich_of_known
from weakiv._typing import Array


@dataclass(frozen=True)
class TwoStage:
    """The estimates, with the fitted regressors factored as [Q_X Q_Z] @ basis @ triangle."""

    params: Array
    basis: Array
    triangle: Array
    residual: Array

    def sandwich(self, meat: Array) -> Array:
        """Covariance of the last `params`, given that of the errors' products with their basis."""
        first = self.params.size - len(meat)
        bread = invert_upper(self.triangle[first:, first:])
        covariance = sandwich_of_known(bread, meat)
        return (covariance + covariance.T) / 2


def two_stage(reduced_form: ReducedForm) -> TwoStage:
    """b = (X'PX)^-1 X'Py, from the QR factors of the regressors' coordinates on [Q_X Q_Z]."""
    regressors = reduced_form.regressors
    outcome = reduced_form.factor[:, -1]
    basis, triangle = positive_qr(regressors[: reduced_form.n_exogenous])
    variation = np.linalg.norm(regressors[reduced_form.n_controls :], axis=0)
    if (np.abs(triangle.diagonal()) <= 1e-13 * variation).any():
        raise ValueError(
            "TSLS does not exist: the instruments are exactly uncorrelated with an endogenous "
            "regressor, or with a combination of them. Add or change instruments."
        )
    params = invert_upper(triangle) @ (basis.T @ outcome[: reduced_form.n_exogenous])
    residual = outcome - regressors @ params
    residual[: reduced_form.n_controls] = 0.0  # exactly so; the subtraction leaves rounding error
    return TwoStage(
        params=params,
        basis=basis,
        triangle=triangle,
        residual=residual,
    )
