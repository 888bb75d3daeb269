"""Results from a reduced form and first stages alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from weakiv._api.results import SubvectorARResults
from weakiv._caveats.record import Caveat, CaveatLog
from weakiv._covariance.base import CovarianceOptions
from weakiv._covariance.reported import Reported
from weakiv._data.reported import ReportedEstimates, read_estimates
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
# Rounding matters if it can move an end of the set by this share of the set's length.
_VISIBLE_SHIFT = 0.05


def from_estimates(
    reduced_form: ArrayLike,
    first_stage: ArrayLike,
    *,
    cov: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    std_errors: tuple[ArrayLike, ArrayLike] | None = None,
    correlation: ArrayLike | None = None,
    tsls_std_error: float | None = None,
    names: tuple[str, str | Sequence[str], str | Sequence[str]] | None = None,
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
    tsls_std_error : float, optional
        With one instrument and one regressor, in place of `correlation`: the TSLS standard error
        from the same sample and covariance. A warning says if rounding could change the set.
    names : tuple, optional
        ``(outcome, regressors, instruments)``, each a name or a list of names, in the order of
        `reduced_form` and `first_stage`.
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
        If labels or shapes disagree, a value is missing, a covariance is not valid, or no
        correlation can give `tsls_std_error`.

    Examples
    --------
    >>> res = from_estimates(0.0446, 0.337, std_errors=(0.0164, 0.0805), correlation=0.325)
    >>> print(f"{res.conf_set():.2f}")
    [0.04, 0.26]
    """
    given = read_estimates(
        reduced_form,
        first_stage,
        cov,
        std_errors,
        correlation,
        instrument_cov,
        tsls_std_error,
        names,
    )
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
    if caveat := _rounding_caveat(given):
        tester.issued.add(caveat)
    tested = read_target(sample.endog[0] if target is None else target, sample)
    fit = Fit(
        tester, tested, read_beta0(beta0, tested), check_probability("alpha", alpha), None, ()
    )
    fit.ar  # noqa: B018  (now, so that an error points at the call)
    return SubvectorARResults(fit, absent, absent)


def _rounding_caveat(given: ReportedEstimates) -> Caveat | None:
    """A warning, if the correlations that rounding allows give visibly different 95% sets."""
    if given.implied is None:
        return None
    errors = np.sqrt(given.cov.diagonal())
    extremes = np.clip([given.implied.least, given.implied.greatest], -0.999999, 0.999999)
    first, second = (
        from_estimates(*given.coefficients, std_errors=tuple(errors), correlation=one).conf_set()
        for one in extremes
    )
    ends = [np.ravel(one.intervals) for one in (first, second)]
    if np.array_equal(np.isinf(ends[0]), np.isinf(ends[1])):
        one, other = (values[np.isfinite(values)] for values in ends)
        if not one.size or np.abs(one - other).max() < _VISIBLE_SHIFT * np.ptp(one):
            return None
    return Caveat(
        "rounded-estimates",
        f"Given the rounding of these figures, the correlation may be anywhere from "
        f"{given.implied.least:.2f} to {given.implied.greatest:.2f}, and the 95% set anywhere "
        f"from {first} to {second}.",
        "Give the figures more digits, or report the union of the sets at those correlations.",
        for_reader="the set is sensitive to the rounding of the published figures",
    )
