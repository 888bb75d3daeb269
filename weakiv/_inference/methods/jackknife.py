"""The jackknife Anderson-Rubin test (Mikusheva and Sun 2022), with zero-diagonal weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from weakiv._covariance.base import Covariance
from weakiv._errors import NotAvailableError
from weakiv._inference.inversion import arcs_between
from weakiv._inference.methods.base import NOT_REFEREED, Method
from weakiv._inference.methods.records import PointEstimate, StrengthTest
from weakiv._inference.pencil import HALF_PI
from weakiv._inference.procedure import Evaluation, Test
from weakiv._inference.setup import Setup
from weakiv._moments.jackknife.by_cluster import sums_by_cluster
from weakiv._moments.jackknife.by_row import sums_by_row
from weakiv._moments.jackknife.sums import JackknifeSums, check_jackknife_size
from weakiv._moments.reduced_form import Targets
from weakiv._notes import warn
from weakiv._typing import Array, Intervals

_PURPOSE = "The jackknife"
_FEW_CLUSTERS = 40
_CUTOFF = 4.14


@dataclass(frozen=True)
class OneSidedNormal:
    """`df` is the number of instruments, which the law does not depend on."""

    df: int

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        return special.ndtr(-stat)

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        return np.full(conditioning_stat.shape, -special.ndtri(alpha))

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        return np.arctan(-special.ndtri(alpha) - stat)


@dataclass(frozen=True)
class StandardisedChiSquared:
    """The law of (chi-squared - df) / sqrt(2 df), which has the normal's mean and variance."""

    df: int

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        return special.chdtrc(self.df, np.maximum(self.df + np.sqrt(2 * self.df) * stat, 0.0))

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        bound = (special.chdtri(self.df, alpha) - self.df) / np.sqrt(2 * self.df)
        return np.full(conditioning_stat.shape, bound)

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        return np.arctan(self.critical_value(conditioning_stat, alpha) - stat)


class JackknifeAndersonRubin(Test):
    """Q / sqrt(V), where Q is quadratic and V quartic in t = (beta - centre) / unit."""

    def __init__(self, sums: JackknifeSums) -> None:
        self.sums = sums
        law = StandardisedChiSquared if sums.n_clusters else OneSidedNormal
        self.distribution = law(sums.n_instruments)

    def _statistic(self, angles: Array) -> Array:
        sine = np.sin(angles)[:, None]
        cosine = np.cos(angles)[:, None]
        quadratic, quartic = (
            (sine ** np.arange(c.size) * cosine ** np.arange(c.size)[::-1]) @ c
            for c in (self.sums.quadratic, self.sums.quartic)
        )
        # Where the variance is not positive, the sign of Q decides.
        return np.where(
            quartic > 0,
            quadratic / np.sqrt(np.abs(quartic) + 1e-300),
            np.copysign(np.inf, quadratic),
        )

    def at(self, betas: Array) -> Evaluation:
        angles = np.arctan((betas[:, 0] - self.sums.centre) / self.sums.unit)
        return Evaluation.unconditional(self._statistic(angles))

    def invert(self, alpha: float) -> Intervals:
        sums = self.sums
        bound = self.distribution.critical_value(np.zeros(1), alpha).item()
        boundary = np.convolve(sums.quadratic, sums.quadratic) - bound**2 * sums.quartic
        roots = np.append(polynomial.polyroots(sums.quadratic), polynomial.polyroots(boundary))
        arcs = arcs_between(
            lambda x: self.distribution.margin(self._statistic(x), x, alpha), np.arctan(roots.real)
        )
        angles = np.reshape(arcs, (-1, 2))
        ends = np.where(np.abs(angles) < HALF_PI, np.tan(angles), np.copysign(np.inf, angles))
        return [(low, high) for low, high in (sums.centre + sums.unit * ends).tolist()]


def jackknife_f(sums: JackknifeSums) -> float:
    """The statistic with the regressor in the residual's place."""
    if sums.quartic[-1] <= 0:
        raise NotAvailableError(
            "The jackknife F is undefined: its estimated variance is not positive. The jackknife "
            "set still exists, and effective_f() measures strength."
        )
    return float(sums.quadratic[-1] / np.sqrt(sums.quartic[-1]))


class JackknifeMethod(Method):
    """The test for many instruments. It is built from the rows' leverages, not a covariance."""

    name = "jackknife"
    label = "jackknife"
    title = "Jackknife Anderson-Rubin"
    prose = "jackknife Anderson-Rubin"
    if_empty = "no one coefficient suits all instruments: effects differ, or exclusion fails"

    def sources(self, setup: Setup) -> tuple[str, ...]:
        return ("mikusheva2022",)

    def build(
        self, setup: Setup, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[Test]:
        reduced_form = setup.covariance.reduced_form
        if targets != (reduced_form.n_controls,):
            _check_applies(setup.covariance)
            raise NotAvailableError(
                "The jackknife tests the endogenous regressor alone. For a control or a "
                'combination, use method="ar".'
            )
        return [JackknifeAndersonRubin(jackknife_of(setup))]

    def provenance(self, setup: Setup) -> str:
        is_clustered = jackknife_of(setup).n_clusters > 0
        unit = "cluster" if is_clustered else "observation"
        extension = "controls and clusters" if is_clustered else "controls"
        return (
            f"The jackknife leaves out one {unit} at a time, and allows for heteroskedasticity; "
            f"its extension to {extension} is weakiv's own, and {NOT_REFEREED}."
        )

    def estimate(self, setup: Setup) -> PointEstimate:
        sums = jackknife_of(setup)
        return PointEstimate(
            estimator="UJIVE",
            value=sums.estimate,
            std_error=sums.std_error,
            preference="With so many instruments TSLS leans towards OLS",
            source="kolesar2013",
        )

    def strength(self, setup: Setup) -> StrengthTest:
        # The cutoff is for another estimator than UJIVE, and so guarantees nothing.
        stat = jackknife_f(jackknife_of(setup))
        return StrengthTest("jackknife F", stat, critical_value=_CUTOFF, source="mikusheva2022")


def jackknife_of(setup: Setup) -> JackknifeSums:
    """The sums of a fit, if the jackknife applies to it."""
    return setup.once("jackknife", lambda: _sum_rows(setup), stays=True)


def _sum_rows(setup: Setup) -> JackknifeSums:
    covariance = setup.covariance
    reduced_form = covariance.reduced_form
    _check_applies(covariance)
    check_jackknife_size(
        reduced_form.n_instruments, reduced_form.n_controls + reduced_form.absorbed_df
    )
    raw = setup.raw_columns(_PURPOSE)
    columns = raw.controls, raw.instruments, raw.outcomes, raw.weights
    if covariance.independent_rows:
        sums = sums_by_row(*columns)
        _warn_of_rows(sums, reduced_form.nobs)
    else:
        sums = sums_by_cluster(*columns, covariance.data.source.local(_PURPOSE).groups[0].codes)
        _warn_of_clusters(sums, reduced_form.n_instruments)
    return sums


def _check_applies(covariance: Covariance) -> None:
    n_endog = covariance.reduced_form.n_endog
    if not covariance.has_independent_groups:
        errors = (
            "two-way clusters"
            if len(covariance.n_clusters) > 1
            else f'cov_type="{covariance.name}"'
        )
        raise NotAvailableError(
            f"{_PURPOSE} needs independent rows or one-way clusters, and this fit has {errors}. "
            'Use method="ar" or "clr", and fuller().'
        )
    if n_endog > 1:
        raise NotAvailableError(
            f"{_PURPOSE} is for one endogenous regressor; there are {n_endog}. Use "
            'method="ar" or "lc", and fuller().'
        )
    if covariance.data.frequency and covariance.independent_rows:
        raise NotAvailableError(
            f"{_PURPOSE} leaves out one observation, not all copies of a row. Repeat the rows in "
            "place of frequency weights."
        )


def _warn_of_rows(sums: JackknifeSums, nobs: int) -> None:
    if sums.n_dropped:
        warn(
            "jackknife-drops-rows",
            f"The jackknife and UJIVE drop {sums.n_dropped:,} of {nobs:,} rows that have leverage "
            f"one, which leaves {sums.n_instruments:,} instruments.",
        )
    if sums.n_instruments < 10:
        warn(
            "jackknife-few-instruments",
            f"With only {sums.n_instruments} instrument(s) the jackknife test rejects somewhat "
            "too often.",
            # Rows of leverage one can leave the robust covariance singular.
            "" if sums.n_dropped else 'Use method="ar" under cov_type="robust".',
        )


def _warn_of_clusters(sums: JackknifeSums, n_instruments: int) -> None:
    if sums.n_instruments < n_instruments or sums.n_dropped:
        warn(
            "jackknife-drops-rows",
            f"The jackknife and UJIVE drop what one cluster fits exactly: {sums.n_dropped:,} rows, "
            f"and {n_instruments - sums.n_instruments:,} of {n_instruments:,} instruments.",
        )
    if sums.n_clusters < _FEW_CLUSTERS:
        warn(
            "jackknife-few-clusters",
            f"With only {sums.n_clusters} clusters the jackknife test and UJIVE's standard error "
            "are rough.",
        )
