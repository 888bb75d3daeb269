"""The result of one test."""

from __future__ import annotations

from dataclasses import dataclass, field

from weakiv._cached import cached_property
from weakiv._inference.distributions import NullDistribution
from weakiv._inference.methods.registry import find_method
from weakiv._inference.procedure import Evaluation
from weakiv._typing import Array


@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest:
    """
    A weak-instrument-robust test of one or several coefficients.

    Attributes
    ----------
    stat : float
        The statistic, on the chi-squared scale; the jackknife's is on the normal scale.
    pval : float
        Its p-value. It comes from the exact conditional distribution even if ``tabulated=True``.
    df : int
        Degrees of freedom of the reference distribution.
    roots : ndarray
        Roots of the restricted problem, descending. Only the homoskedastic AR and CLR tests and
        the Kronecker test have them.
    conditioning_stat : float
        What the critical value conditions on; ``inf`` if nothing. For K-J it is J. The robust
        conditional test conditions on a matrix, and has NaN here.
    target, beta0 : tuple
        The coefficients' names, and their values under the null.
    method : str
        The test's name, such as ``"ar"``.
    alpha : float
        The level of `critical_value` and `reject`.
    df_denom : float
        The second degrees of freedom of the F distribution; ``inf`` if there is none. For
        the other tests it is that of the Anderson-Rubin statistic by which they are rescaled.
    small_sample : str
        The form in use for this target.

    Examples
    --------
    >>> import weakiv
    >>> res = weakiv.from_estimates(0.045, 0.34, std_errors=(0.016, 0.08), correlation=0.3)
    >>> test = res.test(0.0)
    >>> round(test.stat, 2), test.reject
    (7.91, True)
    """

    stat: float
    pval: float
    df: int
    roots: Array
    conditioning_stat: float
    target: tuple[str, ...]
    beta0: tuple[float, ...]
    method: str
    alpha: float
    df_denom: float
    small_sample: str
    _distribution: NullDistribution = field(repr=False)
    _evaluation: Evaluation = field(repr=False)

    @property
    def null(self) -> str:
        """The hypothesis, such as ``'educ = 0'``."""
        pairs = zip(self.target, self.beta0, strict=True)
        return ", ".join(f"{name} = {value + 0.0:.10g}" for name, value in pairs)

    @cached_property
    def critical_value(self) -> float:
        """The test rejects if `stat` exceeds this."""
        return critical_value_at(self, self.alpha)

    @cached_property
    def reject(self) -> bool:
        """Whether the null is rejected at the level `alpha`."""
        return bool(self._evaluation.margin(self._distribution, self.alpha)[0] < 0)

    def __repr__(self) -> str:
        verdict = "rejected" if self.reject else "not rejected"
        return (
            f"{find_method(self.method).title} test of H0: {self.null}\n"
            f"Statistic: {self.stat:.4f} (df {self.df})\n"
            f"P-value: {self.pval:.4g}\n"
            f"Critical value: {self.critical_value:.4f} ({verdict} at {100 * self.alpha:g}%)"
        )


def critical_value_at(test: HypothesisTest, alpha: float) -> float:
    """The critical value of the same statistic at any level."""
    return float(test._evaluation.critical_value(test._distribution, alpha)[0])
