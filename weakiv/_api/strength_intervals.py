"""Ganics, Inoue and Rossi's intervals, from a printed first-stage F statistic."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._display import Displayed
from weakiv._errors import check_count, check_nonnegative, check_probability
from weakiv._report.cells import percent
from weakiv._sets import ConfidenceSet
from weakiv._strength.gir.bias import relative_bias
from weakiv._strength.gir.concentration import noncentral_interval, projection_interval
from weakiv._strength.gir.size import size_distortion

_WALD_ALPHA = 0.05


@dataclass(frozen=True, repr=False)
class StrengthIntervals(Displayed):
    """What `strength_intervals` returns. Its docstring describes the fields."""

    concentration: ConfidenceSet
    bias: ConfidenceSet | None
    size_distortion: ConfidenceSet
    alpha: float
    assumes_homoskedasticity: bool

    def _lines(self) -> tuple[str, dict[str, str]]:
        assumption = ", assuming homoskedasticity" * self.assumes_homoskedasticity
        bias = "not defined, as the model is exactly identified"
        if self.bias is not None:
            bias = f"{self.bias}, as a share of the bias of OLS"
        return f"{percent(1 - self.alpha)} intervals (Ganics, Inoue and Rossi 2021){assumption}", {
            "Concentration": f"{self.concentration}, per instrument",
            "Worst-case TSLS bias": bias,
            "Worst-case size distortion": f"{self.size_distortion}, of a 5% Wald test",
        }


def strength_intervals(
    f_stat: float, n_instruments: int, n_endog: int = 1, *, alpha: float = 0.05
) -> StrengthIntervals:
    """
    Intervals for the strength of the instruments, from a first-stage F statistic alone.

    They assume homoskedasticity, and need the non-robust F, unless there is one instrument. With
    one, any F whose covariance is that of the standard errors will do.

    Parameters
    ----------
    f_stat : float
        The first-stage F statistic; with several endogenous regressors, Cragg and Donald's.
    n_instruments, n_endog : int
        Numbers of excluded instruments and of endogenous regressors.
    alpha : float, default 0.05
        One minus the coverage.

    Returns
    -------
    record
        Its ``concentration``, ``bias`` and ``size_distortion`` are each a `ConfidenceSet`, as from
        the methods of `SubvectorARResults`. ``bias`` is None in an exactly identified model. With
        several regressors they can be wider than a fit's, which knows the other eigenvalues too.

    Raises
    ------
    ValueError
        If `f_stat` is negative, or there are fewer instruments than regressors.

    References
    ----------
    Ganics, Inoue and Rossi (2021), Journal of Business & Economic Statistics.

    Examples
    --------
    >>> print(f"{strength_intervals(13.49, 3).size_distortion:.2f}")
    [0.03, 0.10]
    """
    stat = check_nonnegative("f_stat", f_stat)
    if stat.ndim:
        raise ValueError("f_stat must be one number. For several, call this once for each.")
    k = check_count("n_instruments", n_instruments)
    m = check_count("n_endog", n_endog)
    alpha = check_probability("alpha", alpha)
    if k < m:
        raise ValueError(f"n_instruments ({k}) must be at least n_endog ({m}).")
    root = k * float(stat)
    if m == 1:
        ends = noncentral_interval(root, k, alpha)
    else:  # the interval is widest when the unknown larger roots are infinite
        ends = projection_interval(np.array([root, *[np.inf] * (m - 1)]), k, alpha)
    return StrengthIntervals(
        concentration=ConfidenceSet([ends]),
        bias=ConfidenceSet([sorted(relative_bias(end, m, k) for end in ends)]) if k > m else None,
        size_distortion=ConfidenceSet(
            [sorted(size_distortion(end, m, k, _WALD_ALPHA) for end in ends)]
        ),
        alpha=alpha,
        assumes_homoskedasticity=k > 1,
    )
