"""Everything that one fit knows: what the results expose and the reports are filled from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from weakiv._cached import cached_property
from weakiv._caveats.covariances import controls_ignored
from weakiv._caveats.record import Caveat, CaveatLog
from weakiv._covariance.base import AUTO, STATA
from weakiv._covariance.registry import find_covariance
from weakiv._covariance.robust import Robust
from weakiv._covariance.small_sample.correction import UNCORRECTED, Adequacy
from weakiv._cutoffs import MANY_INSTRUMENTS, ROBUST_INSTRUMENTS, ROBUST_PRODUCTS, ROBUST_SEARCH
from weakiv._data.formula.design import Design
from weakiv._data.local_projection import HorizonRegression
from weakiv._display import Displayed
from weakiv._errors import (
    ConvergenceError,
    NotAvailableError,
    check_nonnegative,
    check_probability,
)
from weakiv._fit.dependence import predictable_instruments, shared_shocks
from weakiv._fit.estimates import Estimates, Origin
from weakiv._fit.hypothesis import HypothesisTest, critical_value_at
from weakiv._fit.strength import Strength
from weakiv._fit.targets import Names, read_target
from weakiv._fit.tester import Tester
from weakiv._inference.distributions import CRITICAL_VALUES, SUBVECTOR
from weakiv._inference.estimators import fuller, restricted_liml
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.jackknife import jackknife_of
from weakiv._inference.methods.lc import LinearCombination
from weakiv._inference.methods.leave_out import as_ujive
from weakiv._inference.methods.registry import AR
from weakiv._inference.pencil import Pencil
from weakiv._inference.persistent import PersistentTest
from weakiv._inference.specification import (
    SpecificationTest,
    least_anderson_rubin,
    net_of_controls,
    overidentification,
)
from weakiv._moments.higher_moments import heteroskedasticity_statistic
from weakiv._moments.jackknife.sums import JackknifeSums
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array, Target

# Beyond these, a prompt shows an outline of the fit and starts no summary.
_SMALL_CELLS = 3e7
_SMALL_WIDTH = 1000
_SMALL_LINKS = 1e7
_TABLE_ALPHAS = {"10%": 0.10, "5%": 0.05, "1%": 0.01}


@dataclass(frozen=True, repr=False)
class TwoStep(Displayed):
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

    Examples
    --------
    >>> import weakiv
    >>> res = weakiv.from_estimates(0.045, 0.34, std_errors=(0.016, 0.08), correlation=0.3)
    >>> 0.13 in res.two_step().robust_set
    True
    """

    robust_set: ConfidenceSet
    wald_set: ConfidenceSet
    cutoff: float

    def _lines(self) -> tuple[str, dict[str, str]]:
        return "Two-step confidence sets (Andrews 2018)", {
            "Robust set": str(self.robust_set),
            "Wald interval": str(self.wald_set),
            "Distortion cutoff": f"{self.cutoff:.1%}",
        }


class Fit:
    """One sample under one covariance, with its hypothesis and all that is computed from them.

    Attributes
    ----------
    notes
        The warnings about its sample and its covariance, whatever is tested. `sample_notes` are
        the first of them.
    columns
        The options of `fit` that name or hold the covariance's columns, as they were given.
    regression
        For a horizon of a local projection: what is regressed on what.
    """

    stays = (
        *("tester", "targets", "beta0", "sample", "covariance", "strength", "rows"),
        *("notes", "sample_notes", "twins", "regression"),
    )

    def __init__(
        self,
        tester: Tester,
        targets: Names,
        beta0: Array,
        alpha: float,
        design: Design | None,
        sample_notes: tuple[Caveat, ...],
        columns: Mapping[str, object] | None = None,
        regression: HorizonRegression | None = None,
        parent: Fit | None = None,
    ) -> None:
        """`parent` is a fit that differs only in how it tests, and shares its other figures."""
        self.tester = tester
        self.targets = targets
        self.beta0 = beta0
        self.alpha = alpha
        self.design = design
        self.sample = tester.sample
        self.rows = tester.rows
        self.covariance = tester.covariance
        self.sample_notes = sample_notes
        self.columns = columns or {}
        self.regression = regression
        self.is_partitioned = self.covariance.data.source.partitioned
        self.twins: dict[tuple[str, str], Fit] = {}
        self.strength: Strength = parent.strength if parent else Strength(tester, alpha)
        self.shares_shocks: bool = parent.shares_shocks if parent else self._check_dependence()
        self.ignores_controls: bool = parent.ignores_controls if parent else self._check_controls()
        self.notes = tuple(tester.issued)

    def _check_controls(self) -> bool:
        """Warn if the conventional figures ignore many controls, and tell whether they do."""
        covariance = self.covariance
        if self.regression or not (self.sample.has_rows and covariance.ignores_many_controls):
            return False
        counts = len(self.sample.controls), self.sample.nobs
        self.tester.issued.add(controls_ignored(*counts, covariance.homoskedastic))
        return True

    def _check_dependence(self) -> bool:
        """Warn of dependence that the covariance ignores, and tell whether units share shocks."""
        if not self.sample.has_rows:
            return False
        dataset = self.rows.dataset
        shared = shared_shocks(self.covariance, dataset) if self.scores_are_cheap else None
        predictable = predictable_instruments(self.covariance, dataset) if self.regression else None
        for caveat in filter(None, (shared, predictable)):
            self.tester.issued.add(caveat)
        return shared is not None

    @property
    def ar(self) -> HypothesisTest:
        test = partial(self.tester.test, self.targets, self.beta0, AR.name, self.alpha)
        return self.tester.once("own test", test, stays=True)

    def has_ar(self, names: Names) -> bool:
        """Whether a report can show the AR test of these targets."""
        if not self.tests_are_cheap:
            return False
        try:
            if names == self.targets:
                return self.ar is not None
            return bool(self.tester.variants(self.tester.positions(names)))
        except NotAvailableError:
            return False

    def adequacy(self, names: Names) -> Adequacy:
        """Whether the sample is large enough for the AR test of these targets, if there is one."""
        if not self.has_ar(names):
            return Adequacy()
        return self.tester.assessed_variants(self.tester.positions(names))[1]

    def offers(self, names: Names, method: Method) -> bool:
        """Whether the method applies to these targets."""
        try:
            return bool(self.tester.rules(names, method.name, self.alpha))
        except (NotAvailableError, ConvergenceError):
            return False

    def is_only_regressor(self, names: Names) -> bool:
        return len(names) == 1 and names == self.sample.endog

    @property
    def published_only(self) -> bool:
        """Whether the user has declined weakiv's own extensions."""
        return self.covariance.options.published_only

    @property
    def has_many_instruments(self) -> bool:
        return self.sample.reduced_form.n_instruments >= MANY_INSTRUMENTS

    @property
    def scores_are_cheap(self) -> bool:
        k = self.sample.reduced_form.n_instruments
        return k <= ROBUST_INSTRUMENTS and (
            k < 100 or self.sample.n_rows * k * k <= ROBUST_PRODUCTS
        )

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
        return is_small and self.search_is_quick and self.covariance.n_links <= _SMALL_LINKS

    @property
    def search_is_quick(self) -> bool:
        """Whether a robust test can soon be minimised over the nuisance coefficients."""
        reduced_form = self.sample.reduced_form
        return reduced_form.n_instruments * reduced_form.n_endog**2 <= ROBUST_SEARCH

    def offers_conditional(self, names: Names) -> bool:
        """Whether the fit could use the conditional test of robust errors, and does not."""
        return (
            self.tester.critical_values != "conditional"
            and "conditional" in self.covariance.critical_values
            and self.tester.n_nuisance(names) > 0
            and self.tester.form(names).allows_conditional
        )

    def is_conditional(self, names: Names) -> bool:
        """Whether its AR test is the conditional one of robust errors."""
        return self.tester.critical_values == "conditional" and self.tester.n_nuisance(names) > 0

    def require_rows(self, what: str) -> None:
        """Refuse what its moments would seem to give, but only a sample of rows defines."""
        if not self.sample.has_rows:
            self.rows.require_in_memory(what)

    def resolve_alpha(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else check_probability("alpha", alpha)

    def names(self, target: Target) -> Names:
        return self.targets if target is None else read_target(target, self.sample)

    # The same model under other options. Their notes are shown, but not issued.

    def under(self, **changes: str) -> Fit:
        """This fit with another value of an option that needs no new column of data."""
        fit = self
        for change in changes.items():
            if change not in fit.twins:
                fit.twins[change] = fit._twin(*change)
            fit = fit.twins[change]
        return fit

    @property
    def asymptotic(self) -> Fit:
        return self.under(small_sample=UNCORRECTED.name)

    @property
    def robust(self) -> Fit:
        return self.under(cov_type=Robust.name)

    @property
    def with_controls_counted(self) -> Fit:
        """The fit whose F statistics a report shows: this one, unless it ignores many controls."""
        is_inflated = self.ignores_controls and not self.covariance.homoskedastic
        return self.under(debiased=STATA) if is_inflated else self

    def _twin(self, option: str, value: str) -> Fit:
        options = self.covariance.options
        is_new = option in ("cov_type", "bandwidth", "debiased")
        notes = CaveatLog(self.sample_notes if is_new else self.notes, quiet=True)
        tester = replace(self.tester, issued=notes)
        if option in ("bandwidth", "debiased"):
            if option == "debiased":
                options = replace(options, debiased=value)
            else:
                options = replace(options, specific=options.specific | {option: value})
            with notes.recording():
                tester.covariance = type(self.covariance)(self.covariance.data, options)
        elif is_new:
            self.require_rows("Another covariance")
            kind = find_covariance(value)
            specific = kind.read_options({})
            options = replace(options, small_sample=AUTO, subvector=False, specific=specific)
            with notes.recording():
                data = self.rows.with_columns(kind, {}, None, options)[1]
                tester.covariance = kind(data, options)
            tester.critical_values = kind.critical_values[0]
            tester.tabulated = False
        elif option == "critical_values":
            options = replace(options, subvector=value in SUBVECTOR)
            tester.covariance = self.covariance.with_options(options)
            tester.critical_values = value
        else:
            tester.covariance = self.covariance.with_options(replace(options, small_sample=value))
        return Fit(
            tester,
            self.targets,
            self.beta0,
            self.alpha,
            self.design,
            self.sample_notes,
            columns=None if is_new else self.columns,
            regression=self.regression,
            parent=None if is_new else self,
        )

    # Estimators

    def origin(self, estimator: str) -> Origin:
        return Origin(
            mean=self.sample.outcome_means[-1],
            estimator=estimator,
            dependent=self.sample.dependent,
            nobs=self.sample.nobs,
            cov_type=self.covariance.wald_name,
            n_clusters=self.covariance.n_clusters,
            effects=self.sample.effects,
            cluster_names=self.covariance.options.group_names,
            endog=() if estimator == "OLS" else self.sample.endog,
        )

    @cached_property
    def tsls(self) -> Estimates:
        return self._labelled(self.sample.names, self.sample.tsls.params, self.covariance.params)

    @property
    def endog_estimates(self) -> Estimates:
        """TSLS for the endogenous regressors alone, which is quicker than `tsls`."""
        params = self.covariance.data.tsls.params[-len(self.sample.endog) :]
        return self._labelled(self.sample.endog, params, self.covariance.endog_params())

    def estimates(self, names: Names) -> Estimates:
        """TSLS for these coefficients, combinations or ratios."""
        return self._labelled(names, *self.tester.estimates(names))

    def _labelled(self, names: Names, values: Array, cov: Array) -> Estimates:
        df = self.covariance.t_df(len(self.sample.names))
        remedy = self.covariance.indefinite_remedy
        return Estimates(names, values, cov, df, self.tester.issued, remedy)

    @property
    def ujive(self) -> Estimates:
        sums = self.jackknife
        facts = {
            name: getattr(sums, name)
            for name in ("nobs", "n_instruments", "n_controls", "n_dropped")
        }
        origin = replace(
            self.origin("UJIVE"), cov_type="clustered" if sums.n_clusters else "robust"
        )
        ujive = as_ujive(self.tester, sums.ujive)
        figures = np.array([ujive.value]), np.array([[ujive.std_error**2]])
        return Estimates(
            self.sample.endog, *figures, np.inf, self.tester.issued, "", origin, **facts
        )

    @property
    def jackknife(self) -> JackknifeSums:
        return jackknife_of(self.tester)

    def fuller(self, a: float) -> Estimates:
        self.require_rows("Fuller's estimator")
        params, variance, kappa = fuller(self.covariance, float(check_nonnegative("a", a)))
        df = self.covariance.t_df(params.size)
        return Estimates(
            self.sample.names,
            params,
            variance,
            df,
            self.tester.issued,
            self.covariance.indefinite_remedy,
            self.origin("Fuller"),
            kappa=kappa,
        )

    def restricted_estimates(self) -> tuple[pd.Series, float]:
        """The nuisance coefficients and kappa of LIML under the null."""
        targets, values = self.tester.linear_null(self.targets, self.beta0)
        estimates, kappa = restricted_liml(
            Pencil.of(self.sample.reduced_form.moments(targets)), values
        )
        names = [name for name in self.sample.endog if name not in self.targets]
        return pd.Series(estimates, index=names), kappa

    def wald_interval(self, name: str, alpha: float) -> tuple[float, float]:
        lower, upper = self.estimates((name,)).conf_int(alpha=alpha).to_numpy()[0]
        return lower, upper

    # Sets and tests beyond the tester's

    def critical_value_table(self) -> pd.DataFrame:
        """A row for each choice of ``critical_values``, as a fit with that choice gives it."""
        own = self.tester.critical_values
        rows = {}
        for choice in CRITICAL_VALUES:
            # The conditional test simulates, so it is listed only where it was asked for.
            unasked = choice == "conditional" and choice != own
            if choice in self.covariance.critical_values and not unasked:
                differs = choice != own and self.tester.n_nuisance(self.targets)
                test = self.under(critical_values=choice).ar if differs else self.ar
                bounds = [critical_value_at(test, alpha) for alpha in _TABLE_ALPHAS.values()]
                rows[choice] = [*bounds, test.pval]
        return pd.DataFrame.from_dict(rows, orient="index", columns=[*_TABLE_ALPHAS, "pval"])

    def two_step(self, names: Names, alpha: float, distortion: float) -> TwoStep:
        if len(names) > 1:
            raise ValueError(
                f"two_step is for one coefficient. Choose it, as in two_step({names[0]!r})."
            )
        if self.tester.has_ratio(names):
            raise NotAvailableError('two_step does not cover a ratio. Use conf_set(method="lc").')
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

    @property
    def overidentification(self) -> SpecificationTest:
        """The statistic of ivreg2. It warns if the controls inflate it."""

        def test() -> SpecificationTest:
            if not self.sample.has_rows:
                return least_anderson_rubin(self.covariance)
            plain = overidentification(self.covariance, self.sample.reduced_form)
            net_of_controls(plain, self.covariance)
            return plain

        return self.tester.once("overidentification", test, stays=True)

    @property
    def adjusted_overid_test(self) -> SpecificationTest:
        """The same on the instruments that the tests use, rescaled if the controls inflate it."""

        def test() -> SpecificationTest:
            if not self.sample.has_rows:
                return self.overidentification
            plain = overidentification(self.covariance, self.covariance.tested)
            return net_of_controls(plain, self.covariance)

        return self.tester.once("adjusted overidentification", test, stays=True)

    @cached_property
    def heteroskedasticity_pval(self) -> float:
        stat, df = heteroskedasticity_statistic(self.covariance.data)
        return float(special.chdtrc(df, stat)) if df > 0 else 1.0

    def listed(self, targets: Target) -> Names:
        if targets is None:
            return tuple(dict.fromkeys(self.sample.endog + self.targets))
        if isinstance(targets, str) and targets == "all":
            return self.sample.names
        if isinstance(targets, (list, tuple)) and len(targets) == len(set(map(str, targets))) > 1:
            # Each is tested alone, so one may be a combination of the others.
            return tuple(name for one in targets for name in read_target([one], self.sample))
        return read_target(targets, self.sample)
