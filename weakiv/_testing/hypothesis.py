"""The result of one test."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from weakiv._inference.laws import Law
from weakiv._inference.registry import METHODS
from weakiv._typing import Array


@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest:
    """
    A weak-instrument-robust test of one or several coefficients.

    Attributes
    ----------
    stat : float
        The statistic, on the chi-squared scale.
    pval : float
        Its p-value. It comes from the exact conditional law even if ``tabulated=True``.
    df : int
        Degrees of freedom of the reference law.
    roots : ndarray
        Roots of the restricted problem, descending. Empty for the LM test and under the
        robust, clustered and kernel covariances.
    conditioning_stat : float
        What the critical value conditions on; ``inf`` if nothing.
    target, beta0 : tuple
        The coefficients' names, and their values under the null.
    method : str
        ``"ar"``, ``"clr"`` or ``"lm"``.
    alpha : float
        The level of `critical_value` and `reject`.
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
    _law: Law = field(repr=False)

    @property
    def null(self) -> str:
        """The hypothesis, such as ``'educ = 0'``."""
        pairs = zip(self.target, self.beta0, strict=True)
        return ", ".join(f"{name} = {value:.10g}" for name, value in pairs)

    @cached_property
    def critical_value(self) -> float:
        """The test rejects if `stat` exceeds this."""
        return float(self._law.critical_value(np.array([self.conditioning_stat]), self.alpha)[0])

    @cached_property
    def reject(self) -> bool:
        """Whether the null is rejected at the level `alpha`."""
        stat, given = np.array([[self.stat], [self.conditioning_stat]])
        return bool(self._law.margin(stat, given, self.alpha)[0] < 0)

    def __repr__(self) -> str:
        verdict = "rejected" if self.reject else "not rejected"
        return (
            f"{METHODS[self.method].title} test of H0: {self.null}\n"
            f"Statistic: {self.stat:.4f} (df {self.df})\n"
            f"P-value: {self.pval:.4g}\n"
            f"Critical value: {self.critical_value:.4f} ({verdict} at {100 * self.alpha:g}%)"
        )
