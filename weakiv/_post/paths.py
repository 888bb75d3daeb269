"""The horizons of one response, taken together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from weakiv._cached import cached_property
from weakiv._caveats.record import Caveat, collecting
from weakiv._covariance.robust import Robust
from weakiv._display import Displayed, pvalue_text
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import AR
from weakiv._inference.paths import Bonferroni, HorizonScores, SimulatedLevel
from weakiv._moments.leverage import row_inflation
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array

_PURPOSE = "A band"


@dataclass(frozen=True, repr=False)
class PathTest(Displayed):
    """
    The test of a whole path, returned by `LPIVResults.test_path`.

    Attributes
    ----------
    pval : float
        The least level at which the path leaves the band.
    reject : bool
        Whether it leaves the band at the fit's level.

    Examples
    --------
    >>> import pandas as pd
    >>> import weakiv
    >>> z, u, v = np.random.default_rng(0).normal(size=(3, 300))
    >>> data = pd.DataFrame({"z": z, "x": z + v, "y": 2 * (z + v) + u})
    >>> weakiv.LPIV(data, "y", "x", "z", horizons=range(3)).fit().test_path(0.0).reject
    True
    """

    pval: float
    reject: bool

    def _lines(self) -> tuple[str, dict[str, str]]:
        return "Simultaneous test of a whole path", {
            "P-value": pvalue_text(self.pval),
            "Verdict": "rejected" if self.reject else "not rejected",
        }


class Path:
    """One response's `fits` by horizon. `dates` says where each one's rows stand in the data."""

    def __init__(self, fits: Mapping[int, Fit], dates: Mapping[int, Array]) -> None:
        self.fits = fits
        self.dates = dates

    @cached_property
    def rule(self) -> Bonferroni | SimulatedLevel:
        """What turns the level of the whole path into that of each horizon's test."""
        fits = list(self.fits.values())
        if not all(
            fit.covariance.name == Robust.name
            and not fit.covariance.options.published_only
            and fit.sample.reduced_form.n_instruments == 1
            and fit.sample.reduced_form.n_endog == 1
            for fit in fits
        ):
            return Bonferroni(len(fits))
        length = 1 + max(self.dates[horizon].max() for horizon in self.fits)
        scores = [_scores(fit, self.dates[horizon], length) for horizon, fit in self.fits.items()]
        return SimulatedLevel(scores, fits[0].covariance.options.seed)

    def band(self, alpha: float) -> tuple[list[ConfidenceSet], float]:
        """Each horizon's AR set, and the level that they are at."""
        level = self.rule.level(alpha)
        return list(self._sets(level)), level

    def _sets(self, level: float) -> Iterator[ConfidenceSet]:
        for fit in self.fits.values():
            with collecting():  # the projection warns once for all horizons
                accepted = fit.tester.conf_set(fit.targets, AR.name, level)
            yield accepted

    def level_warnings(self, alpha: float) -> list[Caveat]:
        """The warnings of any bootstrap whose draws cannot reach each horizon's level."""
        level = self.rule.level(alpha)
        notes = (fit.tester.level_warning(fit.targets, level) for fit in self.fits.values())
        return list(dict.fromkeys(filter(None, notes)))

    def among(self, horizons: Iterable[int]) -> Path:
        return Path({horizon: self.fits[horizon] for horizon in horizons}, self.dates)

    def accepts_every_path(self, alpha: float) -> bool:
        """Whether the band is the whole line at every horizon, so that the test has no power."""
        sets = self._sets(self.rule.level(alpha))
        return all(one.intervals == ((-np.inf, np.inf),) for one in sets)

    def test(self, values: Array, alpha: float) -> PathTest:
        least = min(
            fit.tester.test(fit.targets, np.array([value]), AR.name, fit.alpha).pval
            for fit, value in zip(self.fits.values(), values, strict=True)
        )
        level = self.rule.level(alpha)
        return PathTest(pval=self.rule.pvalue(least), reject=least < level)


def _scores(fit: Fit, dates: Array, length: int) -> HorizonScores:
    """The instrument times each residual, adjusted for leverage, and zero at the other dates."""
    data = fit.covariance.data
    reduced_form = data.reduced_form
    size = reduced_form.n_exogenous
    basis, residuals = np.split(data.columns(_PURPOSE, reduced_form.axes(0)), [size])
    leverage = np.einsum("in,in->n", basis, basis)
    instrument = basis[-1] * row_inflation(leverage)
    regressor, outcome = np.zeros((2, length))
    regressor[dates], outcome[dates] = reduced_form.factor[size:, size:].T @ residuals * instrument
    return HorizonScores(
        error=outcome - data.tsls.params[-1] * regressor,
        regressor=regressor,
        first_stage=reduced_form.factor[size - 1, size],
        df=fit.ar.df_denom,
    )
