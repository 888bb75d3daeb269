"""Everything that one fit knows: what the results expose and the reports are filled from."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from weakiv._covariance.robust import Robust
from weakiv._data.formula.design import Design
from weakiv._errors import (
    NotAvailableError,
    TooFewGroupsError,
    check_nonnegative,
    check_probability,
)
from weakiv._fit.estimates import Estimates
from weakiv._fit.hypothesis import HypothesisTest
from weakiv._fit.sensitivity import robustness_value
from weakiv._fit.strength import Strength
from weakiv._fit.targets import Names, read_target
from weakiv._fit.tester import Tester
from weakiv._inference.estimators import fuller, restricted_liml
from weakiv._inference.methods.jackknife import jackknife_of
from weakiv._inference.methods.lc import LinearCombination
from weakiv._inference.methods.registry import find_method
from weakiv._inference.persistent import PersistentTest
from weakiv._inference.setup import Setup
from weakiv._inference.specification import SpecificationTest, overidentification
from weakiv._moments.higher_moments import heteroskedasticity_statistic
from weakiv._moments.jackknife.sums import JackknifeSums
from weakiv._notes import Notes
from weakiv._progress import counted
from weakiv._results.set_column import SetColumn
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array

Target = str | Sequence[str] | None
# Beyond these, a report does not form the instruments' robust covariance unless it is asked to.
_MOST_INSTRUMENTS = 400
_MOST_PRODUCTS = 2e10
MANY_INSTRUMENTS = 30
# Beyond these, a prompt shows an outline of the fit and starts no summary.
_SMALL_CELLS = 3e7
_SMALL_WIDTH = 1000
_SMALL_SEARCH = 200
_SMALL_LINKS = 1e7


@dataclass(frozen=True)
class TwoStep:
    """
    Andrews' (2018) two-step report for one coefficient.

    Attributes
    ----------
    robust_set : ConfidenceSet
        The set of the linear-combination test, which allows instruments of any strength.
    wald_set : ConfidenceSet
        The conventional interval.
    cutoff : float
        A reader who tolerates losing this much coverage uses `wald_set`; any other, `robust_set`.
    """

    robust_set: ConfidenceSet
    wald_set: ConfidenceSet
    cutoff: float


class Fit:
    """One sample under one covariance, with its hypothesis and all that is computed from them."""

    stays = (
        *("tester", "targets", "beta0", "sample", "covariance", "notes", "strength", "ar"),
        *("rows", "_corrected", "_first_notes", "asymptotic", "robust"),
        "overidentification",
    )

    def __init__(
        self, tester: Tester, targets: Names, beta0: Array, alpha: float, design: Design | None
    ) -> None:
        self.tester = tester
        self.targets = targets
        self.beta0 = beta0
        self.alpha = alpha
        self.design = design
        self.sample = tester.sample
        self.rows = tester.rows
        self.covariance = tester.covariance
        self.notes = tester.notes
        self.strength = Strength(tester, alpha)
        self._corrected: dict[str, Fit] = {}
        self._first_notes = tuple(self.notes)

    @cached_property
    def ar(self) -> HypothesisTest:
        return self.tester.test(self.targets, self.beta0, "ar", self.alpha)

    @cached_property
    def has_ar(self) -> bool:
        """Whether a report can show the AR test."""
        if not self.tests_are_cheap:
            return False
        try:
            return self.ar is not None
        except NotAvailableError:
            return False

    @property
    def jackknife_applies(self) -> bool:
        """Whether it tests its one regressor, with many instruments and independent groups."""
        alone = self.targets == self.sample.endog[:1] and self.sample.reduced_form.n_endog == 1
        return alone and self.has_many_instruments and self.covariance.has_independent_groups

    @property
    def has_many_instruments(self) -> bool:
        return self.sample.reduced_form.n_instruments >= MANY_INSTRUMENTS

    @property
    def scores_are_cheap(self) -> bool:
        k = self.sample.reduced_form.n_instruments
        return k <= _MOST_INSTRUMENTS and (k < 100 or self.sample.n_rows * k * k <= _MOST_PRODUCTS)

    @property
    def tests_are_cheap(self) -> bool:
        """Whether a report may form this fit's tests and measures of strength unasked."""
        return self.covariance.homoskedastic or self.scores_are_cheap

    @property
    def is_small(self) -> bool:
        """Whether a prompt may start its summary unasked. Only sizes decide."""
        reduced_form = self.sample.reduced_form
        width = len(reduced_form.factor)
        if self.has_many_instruments:  # the jackknife holds absorbed levels as columns
            width += reduced_form.absorbed_df
        is_small = width <= _SMALL_WIDTH and self.sample.n_rows * width <= _SMALL_CELLS
        if self.covariance.homoskedastic:
            return is_small
        search = reduced_form.n_instruments * reduced_form.n_endog**2
        return is_small and search <= _SMALL_SEARCH and self.covariance.n_links <= _SMALL_LINKS

    @property
    def offers_conditional(self) -> bool:
        """Whether the fit uses projection where the conditional test would apply."""
        setup = self.tester.setup
        applies = (
            "conditional" in self.covariance.critical_values
            and setup.form(self.tester.positions(self.targets)).allows_conditional
        )
        return applies and setup.critical_values == "projection"

    def resolve_alpha(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else check_probability("alpha", alpha)

    def names(self, target: Target) -> Names:
        return self.targets if target is None else read_target(target, self.sample)

    # The same model under other options. Their notes are shown, but not issued again.

    @cached_property
    def asymptotic(self) -> Fit:
        return self.corrected("none")

    @cached_property
    def robust(self) -> Fit:
        options = replace(self.covariance.options, small_sample="auto", subvector=False)
        with Notes(self._first_notes, quiet=True).recording() as notes:
            covariance = Robust(replace(self.covariance.data, group_counts=()), options)
        setup = replace(
            self.tester.setup,
            covariance=covariance,
            critical_values=Robust.critical_values[0],
            tabulated=False,
            notes=notes,
        )
        return self._with(setup)

    def corrected(self, small_sample: str) -> Fit:
        """The same fit under another small-sample form."""
        if small_sample not in self._corrected:
            covariance = self.covariance.with_options(
                replace(self.covariance.options, small_sample=small_sample)
            )
            setup = replace(
                self.tester.setup,
                covariance=covariance,
                notes=Notes(self._first_notes, quiet=True),
            )
            self._corrected[small_sample] = self._with(setup)
        return self._corrected[small_sample]

    def _with(self, setup: Setup) -> Fit:
        return Fit(
            Tester(self.sample, self.rows, setup), self.targets, self.beta0, self.alpha, self.design
        )

    # Estimators

    @cached_property
    def tsls(self) -> Estimates:
        params = self.sample.tsls.params
        covariance = self.covariance
        return Estimates(
            self.sample.names,
            params,
            covariance.params,
            covariance.t_df(params.size),
            self.notes,
            covariance.indefinite_remedy,
        )

    def estimates(self, names: Names) -> Estimates:
        """TSLS for these coefficients or combinations."""
        params = self.sample.tsls.params
        weights = self.sample.reduced_form.restrictions(self.tester.positions(names))
        return Estimates(
            names,
            weights @ params,
            self.covariance.params_of(weights),
            self.covariance.t_df(params.size),
            self.notes,
            self.covariance.indefinite_remedy,
        )

    @cached_property
    def ujive(self) -> Estimates:
        sums = self.jackknife
        facts = {
            name: getattr(sums, name)
            for name in ("nobs", "n_instruments", "n_controls", "n_dropped")
        }
        figures = np.array([sums.estimate]), np.array([[sums.std_error**2]])
        return Estimates(self.sample.endog, *figures, np.inf, self.notes, "", **facts)

    @property
    def jackknife(self) -> JackknifeSums:
        return self.tester.setup.once(jackknife_of)

    def fuller(self, a: float) -> Estimates:
        params, variance, kappa = fuller(self.covariance, float(check_nonnegative("a", a)))
        df = self.covariance.t_df(params.size)
        return Estimates(
            self.sample.names,
            params,
            variance,
            df,
            self.notes,
            self.covariance.indefinite_remedy,
            kappa=kappa,
        )

    def restricted_estimates(self) -> tuple[pd.Series, float]:
        """The nuisance coefficients and kappa of LIML under the null."""
        estimates, kappa = restricted_liml(
            self.tester.homoskedastic_pencil(self.targets), self.beta0
        )
        names = [name for name in self.sample.endog if name not in self.targets]
        return pd.Series(estimates, index=names), kappa

    def wald_interval(self, name: str, alpha: float) -> tuple[float, float]:
        lower, upper = self.estimates((name,)).conf_int(alpha=alpha).to_numpy()[0]
        return lower, upper

    # Sets and tests beyond the tester's

    def conf_set(self, names: Names, method: str, alpha: float) -> ConfidenceSet:
        accepted = self.tester.conf_set(names, method, alpha)
        find_method(method).caution(self.tester.setup, self.tester.positions(names))
        return accepted

    def two_step(self, names: Names, alpha: float, distortion: float) -> TwoStep:
        if len(names) > 1:
            raise ValueError(
                f"two_step is for one coefficient. Choose it, as in two_step({names[0]!r})."
            )
        distortion = check_probability("min_distortion", distortion)
        tests = self.tester.tests(names, "lc", alpha, min_distortion=distortion)
        wald = self.wald_interval(names[0], alpha)
        if np.isnan(wald).any():
            raise NotAvailableError(
                'There is no Wald interval, as its variance is negative. Use method="lc".'
            )
        robust_set = self.tester.conf_set(names, "lc", alpha, min_distortion=distortion)
        ends = np.array(wald)[:, None]
        tests = [test.nearest(ends) if isinstance(test, PersistentTest) else test for test in tests]
        return TwoStep(
            robust_set=robust_set,
            wald_set=ConfidenceSet([wald]),
            cutoff=max(cast(LinearCombination, test).cutoff(wald) for test in tests),
        )

    def robustness_value(self, alpha: float) -> float:
        """The smaller of the values for the AR test and for the first stage."""
        reduced_form = self.sample.reduced_form
        is_simple = reduced_form.n_instruments == 1 and self.targets == self.sample.endog
        if not (is_simple and self.covariance.homoskedastic):
            raise NotAvailableError(
                "robustness_value is for the one endogenous regressor of a model with one "
                'instrument, under cov_type="unadjusted". Use sensitivity().'
            )
        stats = self.ar.stat, float(self.strength.diagnostics.stat["cragg_donald_f"])
        return min(robustness_value(stat, reduced_form.dof, alpha) for stat in stats)

    @cached_property
    def overidentification(self) -> SpecificationTest:
        with self.notes.recording():
            return overidentification(self.covariance)

    @cached_property
    def heteroskedasticity_pval(self) -> float:
        stat, df = heteroskedasticity_statistic(self.covariance.data)
        return float(special.chdtrc(df, stat)) if df > 0 else 1.0

    # Tables

    def listed(self, targets: Target) -> Names:
        if targets is None:
            return tuple(dict.fromkeys(self.sample.endog + self.targets))
        if isinstance(targets, str) and targets == "all":
            return self.sample.names
        return read_target(targets, self.sample)

    def to_frame(self, targets: Target, method: str | None) -> pd.DataFrame:
        """With no method, the robust columns are empty."""
        if method is not None:  # a method that applies to no coefficient is an error, not a note
            first_endog = self.sample.endog[:1]
            surest = self.targets if find_method(method).tests_controls else first_endog
            with suppress(TooFewGroupsError):
                self.tester.rules(surest, method, self.alpha)
        names = list(self.listed(targets))
        tsls = self.estimates(tuple(names))
        figures = {"estimate": tsls.params, "std_error": tsls.std_errors}
        wald = tsls.conf_int(alpha=self.alpha).add_prefix("wald_")
        frame = pd.DataFrame({**figures, **wald, "wald_pval": tsls.pvalues})
        tested = [self.tester.positions([name]) for name in names if name in self.sample.names]
        with self.covariance.expecting(tested if method else []):
            rows = [self._robust_row(name, method) for name in counted(names, "Coefficients")]
        sets, *rest = zip(*rows, strict=True)
        columns = ("robust_lower", "robust_upper", "robust_pval", "note")
        return frame.assign(robust_set=SetColumn(sets), **dict(zip(columns, rest, strict=True)))

    def _robust_row(
        self, name: str, method: str | None
    ) -> tuple[ConfidenceSet | None, float, float, float, str]:
        if method is None:
            return None, np.nan, np.nan, np.nan, ""
        try:
            robust_set = self.conf_set(self.names(name), method, self.alpha)
        except NotAvailableError as error:
            return None, np.nan, np.nan, np.nan, str(error)
        pval = (
            np.nan
            if not find_method(method).has_pvalue
            else self.tester.test((name,), np.zeros(1), method, self.alpha).pval
        )
        return robust_set, robust_set.lower, robust_set.upper, pval, ""
