"""Results from a reduced form and first stages alone."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from weakiv._api.results import SubvectorARResults
from weakiv._caveats.record import CaveatLog
from weakiv._covariance.base import CovarianceOptions
from weakiv._covariance.reported import Reported
from weakiv._data.reported import read_estimates
from weakiv._errors import check_count, check_finite, check_flag, check_probability
from weakiv._fit.fit import Fit
from weakiv._fit.reported import in_coordinates
from weakiv._fit.targets import read_beta0, read_target
from weakiv._fit.tester import Tester, choose_critical_values
from weakiv._inference.distributions import SUBVECTOR
from weakiv._moments.reduction import Reduction
from weakiv._moments.removed import NoRows
from weakiv._moments.sample import Sample
from weakiv._typing import CriticalValues, NullValues, Target

_NO_ROWS = NoRows("which from_estimates does not have. Fit a WeakIVModel to the data.")


def from_estimates(
    reduced_form: ArrayLike,
    first_stage: ArrayLike,
    *,
    cov: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    std_errors: tuple[ArrayLike, ArrayLike] | None = None,
    correlation: ArrayLike | None = None,
    instrument_cov: ArrayLike | None = None,
    df: float | None = None,
    target: Target = None,
    beta0: NullValues = 0.0,
    alpha: float = 0.05,
    critical_values: CriticalValues | None = None,
    seed: int = 0,
    min_distortion: float = 0.05,
    published_only: bool = False,
) -> SubvectorARResults:
    """
    Tests and sets that are robust to weak instruments, from coefficients and their covariance.

    Parameters
    ----------
    reduced_form : float or array_like
        The k instruments' coefficients for the outcome. Labelled input is matched by name.
    first_stage : float or array_like
        Theirs for the m endogenous regressors: k by m.
    cov : array_like or a pair, optional
        The covariance of the reduced form followed by each first stage. A pair
        ``(reduced, first)`` means independent samples.
    std_errors : pair, optional
        In place of `cov`, for uncorrelated instruments: ``(reduced, first)``.
    correlation : float or array_like, optional
        Needed with `std_errors`: that between the equations' estimates, as one number for all pairs
        or an m + 1 by m + 1 matrix. It is zero only for separate samples.
    instrument_cov : array_like, optional
        Z'Z net of the controls, at any scale, which makes the estimate TSLS. Without it the
        estimate is inverse-variance weighted (IVW).
    df : float, optional
        The covariance's degrees of freedom, such as the clusters less one.
    target, beta0, alpha, critical_values, seed, min_distortion, published_only
        As in `WeakIVModel.fit` under robust errors.

    Returns
    -------
    SubvectorARResults
        Whatever needs rows, controls or homoskedasticity raises `NotAvailableError`.

    Raises
    ------
    ValueError
        If labels or shapes disagree, a value is missing, or a covariance is not valid.

    Examples
    --------
    >>> res = from_estimates(0.0446, 0.337, std_errors=(0.0164, 0.0805), correlation=0.325)
    >>> print(f"{res.conf_set():.2f}")
    [0.04, 0.26]
    """
    given = read_estimates(reduced_form, first_stage, cov, std_errors, correlation, instrument_cov)
    k = len(given.instruments)
    degrees = np.array(np.inf) if df is None else check_finite("df", df)
    if degrees.ndim or degrees < k:
        raise ValueError(
            f"df must be one number, at least the number of instruments, {k}; got {df}."
        )
    coordinates, scores = in_coordinates(given)
    sample = Sample(
        reduced_form=coordinates,
        dependent=given.equations[0],
        controls=(),
        instruments=given.instruments,
        endog=given.equations[1:],
        control_means=np.empty(0),
        total_squares=np.full(len(given.equations), np.nan),
        outcome_means=np.full(len(given.equations), np.nan),
        n_rows=0,
    )
    absent = cast("Any", _NO_ROWS)
    chosen = choose_critical_values(critical_values, False, Reported)
    options = CovarianceOptions(
        debiased=False,
        seed=check_count("seed", seed, 0),
        subvector=chosen in SUBVECTOR,
        published_only=check_flag("published_only", published_only),
    )
    is_tsls = given.instrument_cov is not None or k == len(sample.endog)
    covariance = Reported(
        Reduction(reduced_form=coordinates, decomposition=absent, source=absent),
        options,
        scores,
        float(degrees),
        given.assumption,
        "TSLS" if is_tsls else "IVW",
    )
    tester = Tester(
        sample=sample,
        rows=absent,
        covariance=covariance,
        critical_values=chosen,
        tabulated=False,
        issued=CaveatLog(),
        method_options={"min_distortion": check_probability("min_distortion", min_distortion)},
    )
    names = read_target(sample.endog[0] if target is None else target, sample)
    fit = Fit(tester, names, read_beta0(beta0, names), check_probability("alpha", alpha), None, ())
    fit.ar  # noqa: B018  (now, so that an error points at the call)
    return SubvectorARResults(fit, absent, absent)
