"""The check of a fit that names no ``cov_type``, whose default is not linearmodels'."""

from __future__ import annotations

import numpy as np

from weakiv._caveats.record import collecting, warn
from weakiv._covariance.robust import Robust
from weakiv._fit.fit import Fit

_TOLERATED_CHANGE = 0.05


def warn_if_robust_differs(fit: Fit) -> None:
    """Warn if an endogenous regressor's robust standard error is not near the homoskedastic one.

    Both are the TSLS sandwich of the endogenous regressors' fitted values. `endog_params` gives the
    same matrix, but sums the scores of every instrument, which is slow where there are many.
    """
    data = fit.covariance.data
    tsls = data.tsls
    n_controls = data.reduced_form.n_controls
    fitted = data.reduced_form.instruments() @ tsls.basis[n_controls:, n_controls:]
    with collecting():  # the fit has already warned of its convention
        covariances = fit.covariance, Robust(data, fit.covariance.options)
    meats = [
        one.score_covariance(tsls.residual[:, None], fitted, tsls.params.size)[0, 0]
        for one in covariances
    ]
    unadjusted, robust = (np.sqrt(tsls.sandwich(meat).diagonal()) for meat in meats)
    changes = np.abs(robust / unadjusted - 1)
    worst = changes.argmax()
    if changes[worst] > _TOLERATED_CHANGE:
        warn(
            "default-covariance",
            f"No cov_type was given, so std_errors assume homoskedasticity. That of "
            f"{fit.sample.endog[worst]!r} is {unadjusted[worst]:#.4g}, where the robust one, "
            f"IV2SLS's default, is {robust[worst]:#.4g}.",
            'Pass cov_type="robust", or cov_type="unadjusted" to keep these.',
        )
