"""The results of a fit: tests, confidence sets, and the reports built on them."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from weakiv._api.attributes import MayLackAttributes
from weakiv._api.recommendation import Recommendation, recommendation_for
from weakiv._api.regression import Regression
from weakiv._api.sensitivity import Sensitivity
from weakiv._cached import cached_property
from weakiv._caveats.record import warn
from weakiv._covariance.base import AUTO
from weakiv._data.formula.factors import callers_names
from weakiv._data.frames import KeptTable
from weakiv._errors import check_count
from weakiv._findings.coefficients import coefficients
from weakiv._findings.details import summary_findings
from weakiv._findings.findings import UNSPECIFIED, resolve
from weakiv._findings.leave_one_out import leave_one_out
from weakiv._findings.result import paragraph_findings
from weakiv._fit.diagnostics import STATISTIC_NAMES
from weakiv._fit.estimates import Estimates
from weakiv._fit.fit import Fit, TwoStep
from weakiv._fit.grids import default_grid, read_grid
from weakiv._fit.hypothesis import HypothesisTest
from weakiv._fit.targets import Names, read_beta0
from weakiv._fit.tester import Tester
from weakiv._inference.kronecker_test import KroneckerTest, kronecker_test
from weakiv._inference.methods.jackknife import jackknife_f
from weakiv._inference.specification import SpecificationTest, endogeneity, underidentification
from weakiv._interop.linearmodels import wald
from weakiv._interop.linearmodels.fits import FORWARDED, LinearmodelsFits, with_source
from weakiv._interop.maketables import MAKETABLES_LABELS, MaketablesHooks, hide_from_maketables
from weakiv._moments.removed import NoRows
from weakiv._post import predictions, removal
from weakiv._post.fixed_effects import estimated_effects
from weakiv._post.ols import explained_shares
from weakiv._post.sensitivity import robustness_value
from weakiv._report import cells
from weakiv._sets import ConfidenceRegion, ConfidenceSet, set_from_grid
from weakiv._strength.effective_f import EffectiveF
from weakiv._strength.lewis_mertens import LewisMertens
from weakiv._summaries import plots
from weakiv._summaries.first_stage_plot import plot_first_stage
from weakiv._summaries.outline import outline
from weakiv._summaries.phrases import labeller, read_labels
from weakiv._summaries.write_up import WriteUp
from weakiv._typing import Label, MethodName, NullValues, StrengthMethod, Target

if TYPE_CHECKING:
    from linearmodels.iv.results import FirstStageResults, IVResults
    from linearmodels.shared.hypotheses import WaldTestStatistic
    from matplotlib.axes import Axes

    from weakiv._summaries.fit_summary import ResultsSummary


class SubvectorARResults(MaketablesHooks, MayLackAttributes):
    """
    Weak-instrument-robust inference, beside the conventional TSLS figures.

    Returned by `WeakIVModel.fit` and `from_linearmodels`. Any other public attribute of
    IV2SLS's results, such as ``s2`` or ``sargan``, comes from `tsls`.
    That includes ``anderson_rubin``, which is linearmodels' *overidentification* test: the
    weak-instrument-robust test is `ar`.

    Examples
    --------
    >>> import weakiv
    >>> from linearmodels.datasets import card
    >>> formula = "lwage ~ 1 + exper + [educ ~ nearc4]"
    >>> res = weakiv.WeakIVModel.from_formula(formula, card.load()).fit()
    >>> 0 in res.conf_set(method="auto")
    False
    """

    if TYPE_CHECKING:  # what `_forwarded` gives
        anderson_rubin: WaldTestStatistic
        basmann: WaldTestStatistic
        basmann_f: WaldTestStatistic
        f_statistic: WaldTestStatistic
        sargan: WaldTestStatistic
        wooldridge_overid: WaldTestStatistic
        wooldridge_regression: WaldTestStatistic
        wooldridge_score: WaldTestStatistic
        durbin: Callable[..., WaldTestStatistic]
        wu_hausman: Callable[..., WaldTestStatistic]
        cov_config: dict[str, object]
        cov_estimator: str
        has_constant: bool
        method: str
        kappa: float
        model_ss: float
        resid_ss: float
        s2: float
        total_ss: float

    def __init__(self, fit: Fit, model: object, detached: object) -> None:
        # The model holds the whole frame, for its cluster labels. Results must not.
        self._model: Any = weakref.ref(model)
        self._detached = detached
        # leave_one_out may need any column, whether or not the model is still alive.
        self._table: KeptTable | None = (
            getattr(model, "_table", None) if fit.sample.has_rows else None
        )
        self._fit = fit
        self._tester = fit.tester
        self._sample = fit.sample
        self._covariance = fit.covariance
        self._linearmodels = LinearmodelsFits(fit)

    # Tests and sets that are robust to weak instruments

    def recommendation(self, target: str | None = None) -> Recommendation:
        """
        The estimate and set to publish, with their caveats. ``method="auto"`` gives the same.

        Parameters
        ----------
        target : str, optional
            One coefficient or combination. Default: the fit's.

        Returns
        -------
        Recommendation
        """
        name, *others = self._fit.names(target)
        if others:
            raise ValueError(f"Choose one target, as in recommendation({name!r}).")
        return recommendation_for(self._fit, name)

    def _tester_for(self, names: Names, method: str) -> tuple[Tester, str]:
        """The tester and the method's name, once "auto" is resolved."""
        choice = resolve(self._fit, names, method)
        return choice.applied_to(self._fit).tester, choice.method.name

    @property
    def ar(self) -> HypothesisTest:
        """The Anderson-Rubin test of the fit's own hypothesis.

        References
        ----------
        Anderson and Rubin (1949), Annals of Mathematical Statistics 20, 46-63.

        Guggenberger, Kleibergen and Mavroeidis (2019), Quantitative Economics 10, 487-526.

        Hoekstra and Windmeijer (2026), working paper.
        """
        return self._fit.ar

    def test(
        self, beta0: NullValues = 0.0, target: Target = None, method: MethodName = "ar"
    ) -> HypothesisTest:
        """
        Test another hypothesis, at the fit's level and under its covariance.

        Parameters
        ----------
        beta0 : float, sequence or mapping, default 0
            The targets' values under the null.
        target : str or list of str, optional
            The coefficient, or several for a joint test. Default: the fit's.
        method : {"ar", "auto", "clr", "lm", "kj", "lc", "jackknife", "late"}, default "ar"
            Anderson-Rubin; the test of `recommendation`; conditional likelihood ratio;
            Kleibergen's K, alone or with his J; Andrews' linear combination; the jackknife test
            for many instruments; or the test of the average effect, where effects may differ.

        Returns
        -------
        HypothesisTest

        Raises
        ------
        ValueError
            If the target is unknown, or `method` is not valid under the covariance.

        References
        ----------
        Anderson and Rubin (1949), Annals of Mathematical Statistics 20, 46-63.

        Moreira (2003), Econometrica 71, 1027-1048.

        Kleibergen (2005), Econometrica 73, 1103-1123.

        Andrews (2018), Review of Economics and Statistics 100, 337-348.

        Mikusheva and Sun (2022), Review of Economic Studies 89, 2663-2686.

        Examples
        --------
        >>> from linearmodels.datasets import card
        >>> from weakiv import WeakIVModel
        >>> formula = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
        >>> results = WeakIVModel.from_formula(formula, card.load()).fit(cov_type="robust")
        >>> results.test(0.25).reject
        False
        """
        names = self._fit.names(target)
        tester, chosen = self._tester_for(names, method)
        with self._tester.issued.recording():
            return tester.test(names, read_beta0(beta0, names), chosen, self.alpha)

    @overload
    def conf_set(
        self,
        target: Target = None,
        *,
        alpha: float | None = None,
        grid: None = None,
        method: MethodName = "ar",
    ) -> ConfidenceSet: ...

    @overload
    def conf_set(
        self, target: str, *, alpha: float | None = None, grid: ArrayLike, method: MethodName = "ar"
    ) -> ConfidenceSet: ...

    @overload
    def conf_set(
        self,
        target: Target = None,
        *,
        alpha: float | None = None,
        grid: ArrayLike,
        method: MethodName = "ar",
    ) -> ConfidenceSet | ConfidenceRegion: ...

    def conf_set(
        self,
        target: Target = None,
        *,
        alpha: float | None = None,
        grid: ArrayLike | None = None,
        method: MethodName = "ar",
    ) -> ConfidenceSet | ConfidenceRegion:
        """
        The values of a coefficient that the test does not reject.

        Parameters
        ----------
        target : str or list of str, optional
            Default: the fit's. Several targets need a `grid`.
        alpha : float, optional
            One minus the coverage. Default: the fit's.
        grid : array_like, optional
            Test these points only, with a column for each target. Default: the whole line.
        method : str, default "ar"
            As in `test`, or ``"tf"`` for the interval of Lee, McCrary, Moreira and Porter.

        Returns
        -------
        ConfidenceSet or ConfidenceRegion
            A region for several targets. A set may be split, unbounded or empty.

        Raises
        ------
        ValueError
            As `test` does, or if several targets come without a grid.

        References
        ----------
        Anderson and Rubin (1949), Annals of Mathematical Statistics 20, 46-63.

        Guggenberger, Kleibergen and Mavroeidis (2019), Quantitative Economics 10, 487-526.

        Hoekstra and Windmeijer (2026), working paper.

        Examples
        --------
        >>> from linearmodels.datasets import card
        >>> from weakiv import WeakIVModel
        >>> formula = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
        >>> results = WeakIVModel.from_formula(formula, card.load()).fit(cov_type="robust")
        >>> results.conf_set()
        [0.1747, 0.3598]
        """
        names = self._fit.names(target)
        alpha = self._fit.resolve_alpha(alpha)
        if grid is None and len(names) > 1:
            raise ValueError(
                "A joint confidence set needs grid=, with a column for each target. For one "
                f"coefficient's own set, use conf_set({names[0]!r})."
            )
        tester, chosen = self._tester_for(names, method)
        with self._tester.issued.recording():
            if grid is None:
                return tester.conf_set(names, chosen, alpha)
            points = read_grid(grid, names)
            accepted = tester.margin(names, points, chosen, alpha) >= 0
        if len(names) > 1:
            return ConfidenceRegion(names, points, accepted)
        return set_from_grid(points[:, 0], accepted)

    def profile(
        self, grid: ArrayLike | None = None, target: Target = None, method: MethodName = "ar"
    ) -> pd.DataFrame:
        """
        The test at each point of a grid.

        Parameters
        ----------
        grid : array_like, optional
            The values to test, with a column for each target. The default covers the set's
            finite ends and the Wald interval.
        target, method
            As in `test`.

        Returns
        -------
        DataFrame
            Indexed by the grid, with columns ``stat``, ``critical_value``, ``pval``, ``reject``.
        """
        names = self._fit.names(target)
        tester, chosen = self._tester_for(names, method)
        with self._tester.issued.recording():
            if grid is None:
                grid = default_grid(tester, names, chosen, self.alpha)
            return tester.profile(names, read_grid(grid, names), chosen, self.alpha)

    @property
    def critical_value_table(self) -> pd.DataFrame:
        """Each applicable kind's critical values for `ar` at 10%, 5% and 1%, and its p-value."""
        return self._fit.critical_value_table()

    @property
    def heteroskedasticity_pval(self) -> float:
        """P-value of Koenker's test of homoskedasticity; NaN where leverage would mislead it.

        References
        ----------
        Koenker (1981), Journal of Econometrics 17, 107-112.
        """
        return self._fit.heteroskedasticity_pval

    def two_step(
        self, target: Target = None, *, alpha: float | None = None, min_distortion: float = 0.05
    ) -> TwoStep:
        """
        Andrews' (2018) two-step report: a robust set, the Wald interval, and a cutoff between them.

        Parameters
        ----------
        target : str, optional
            Any one coefficient. Default: the fit's.
        alpha : float, optional
            One minus the coverage. Default: the fit's.
        min_distortion : float, default 0.05
            The least loss of coverage that the cutoff can show.

        Returns
        -------
        TwoStep

        Raises
        ------
        ValueError
            If there are several targets, or ``method="lc"`` does not apply.

        References
        ----------
        Andrews (2018), Review of Economics and Statistics 100, 337-348.
        """
        return self._fit.two_step(
            self._fit.names(target), self._fit.resolve_alpha(alpha), min_distortion
        )

    def sensitivity(
        self,
        bounds: ArrayLike,
        instrument: str | None = None,
        *,
        target: Target = None,
        beta0: float | None = None,
        alpha: float | None = None,
    ) -> Sensitivity:
        """
        The AR set if one instrument affects the outcome directly, by an amount within `bounds`.

        Parameters
        ----------
        bounds : (float, float)
            The least and greatest direct effect of one unit of the instrument. Either may be
            infinite.
        instrument : str, optional
            It may be left out if there is only one. The others stay valid.
        target, beta0, alpha
            Default: the fit's. `beta0` is the value whose breakdown is found.

        Returns
        -------
        Sensitivity

        Raises
        ------
        ValueError
            If the bounds are in the wrong order, the instrument is unknown, or ``small_sample`` is
            ``"score"`` or ``"bootstrap"``.

        References
        ----------
        Conley, Hansen and Rossi (2012), Review of Economics and Statistics 94, 260-272.
        """
        return Sensitivity(
            self._fit, bounds, instrument, target, beta0, self._fit.resolve_alpha(alpha)
        )

    def robustness_value(self, alpha: float | None = None) -> float:
        """
        How strong an omitted variable must be to overturn the rejection of the fit's null.

        It is the least partial R-squared with both the instrument and the outcome (Cinelli and
        Hazlett), and zero if the null is not rejected or the first stage is not significant.

        Parameters
        ----------
        alpha : float, optional
            Level of the test. Default: the fit's.

        Returns
        -------
        float

        Raises
        ------
        NotAvailableError
            Unless the fit has unadjusted errors, and tests one regressor with one instrument.

        References
        ----------
        Cinelli and Hazlett (2025), Biometrika 112.
        """
        return robustness_value(self._fit, self._fit.resolve_alpha(alpha))

    @property
    def asymptotic(self) -> SubvectorARResults:
        """These results under ``small_sample="none"``: the tests of ivreg2 and the papers."""
        return self._twin(self._fit.asymptotic)

    @property
    def robust(self) -> SubvectorARResults:
        """The same model and hypothesis under ``cov_type="robust"``."""
        return self._twin(self._fit.robust)

    def _twin(self, fit: Fit) -> SubvectorARResults:
        twin = SubvectorARResults(fit, self.model, self._detached)
        twin._table = self._table
        return twin

    # Tests of the model

    @property
    def overidentification(self) -> SpecificationTest:
        """Hansen's J under the fit's covariance, or Sargan's test. It needs strong instruments.

        References
        ----------
        Hansen (1982), Econometrica 50, 1029-1054.
        """
        return self._fit.overidentification

    @cached_property
    def underidentification(self) -> SpecificationTest:
        """Kleibergen and Paap's rk LM test under the fit's covariance, or Anderson's.

        References
        ----------
        Kleibergen and Paap (2006), Journal of Econometrics 133, 97-126.
        """
        self._fit.require_rows("underidentification")
        with self._tester.issued.recording():
            return underidentification(self._covariance)

    @cached_property
    def endogeneity(self) -> SpecificationTest:
        """
        The regression test that the endogenous regressors are exogenous after all.

        It follows the fit's covariance and `debiased`, and needs strong instruments. Choosing
        between OLS and TSLS by its outcome spoils the level of what is then reported.

        References
        ----------
        Hausman (1978), Econometrica 46, 1251-1271.
        """
        self._fit.require_rows("endogeneity")
        with self._tester.issued.recording():
            return endogeneity(self._covariance)

    def kronecker_test(self) -> KroneckerTest:
        """
        Test the assumption of ``cov_type="kronecker"``.

        It is a diagnostic: choosing a test by its outcome has no guarantee of size.

        Returns
        -------
        KroneckerTest

        Raises
        ------
        ValueError
            If rows are not independent, or there is one instrument or too few rows.

        References
        ----------
        Guggenberger, Kleibergen and Mavroeidis. We have not confirmed which of their papers,
        of 2023 or 2024, should be cited for this test.
        """
        self._covariance.require_independent_rows(
            "kronecker_test",
            'Use this fit\'s method="ar", which does not assume a Kronecker covariance.',
        )
        return kronecker_test(self._covariance.data)

    # The instruments' strength

    def concentration_interval(
        self, alpha: float | None = None, method: StrengthMethod | None = None
    ) -> ConfidenceSet:
        """
        Interval for the smallest eigenvalue of the concentration matrix, per instrument.

        Under a covariance other than ``"unadjusted"`` this is the interval of Appendix E in
        Ganics, Inoue and Rossi (2018), which they call heuristic.

        Parameters
        ----------
        alpha : float, optional
            One minus the coverage. Default: the fit's.
        method : {"noncentral", "projection", "joint"}, optional
            The default is ``"noncentral"`` for one endogenous regressor and ``"projection"``
            for several. ``"joint"`` (their Appendix F) also allows for the sampling error in
            the covariance matrices, and reads the rows again.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        ValueError
            If `method` does not apply to this model or covariance.
        ConvergenceError
            If the search of Appendix E or F fails.

        References
        ----------
        Ganics, Inoue and Rossi (2021), Journal of Business & Economic Statistics.
        """
        return self._fit.strength.concentration_interval(self._fit.resolve_alpha(alpha), method)

    def bias_interval(
        self, alpha: float | None = None, method: StrengthMethod | None = None
    ) -> ConfidenceSet:
        """
        Interval for the worst-case bias of TSLS, as a share of a benchmark.

        Under homoskedasticity the benchmark is the bias of OLS. Under a robust covariance it is
        Montiel Olea and Pflueger's, which the bias can exceed. That case is an extension of ours,
        for one endogenous regressor, and has not been peer reviewed.

        Parameters
        ----------
        alpha, method
            As in `concentration_interval`.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        ValueError
            If the model is exactly identified, or the interval does not exist under the covariance.

        References
        ----------
        Ganics, Inoue and Rossi (2021), Journal of Business & Economic Statistics.
        """
        return self._fit.strength.bias_interval(self._fit.resolve_alpha(alpha), method)

    def size_distortion_interval(
        self,
        alpha: float | None = None,
        method: StrengthMethod | None = None,
        wald_alpha: float = 0.05,
    ) -> ConfidenceSet:
        """
        Interval for the worst-case rejection rate of the TSLS Wald test, less its level.

        With one instrument it holds under any covariance, and is as asymptotic as the robust F.
        With several and a robust covariance it is an extension of ours, as in `bias_interval`, and
        is accurate to 0.002. It leaves out any distortion that few clusters add.

        Parameters
        ----------
        alpha, method
            As in `concentration_interval`.
        wald_alpha : float, default 0.05
            Nominal level of the Wald test.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        ValueError
            If there are several instruments and the covariance is not ``"unadjusted"``.

        References
        ----------
        Ganics, Inoue and Rossi (2021), Journal of Business & Economic Statistics.
        """
        return self._fit.strength.size_distortion_interval(
            self._fit.resolve_alpha(alpha), method, wald_alpha
        )

    def nagar_bias_interval(self, alpha: float | None = None) -> ConfidenceSet:
        """
        Interval for the Nagar approximation to the bias of TSLS, in the coefficient's units.

        It is asymptotic, under the fit's covariance. It is empty if the data reject the model,
        and the whole line if they cannot bound the coefficient. With two instruments the
        approximation is near zero whatever the bias, and it warns.

        Parameters
        ----------
        alpha : float, optional
            One minus the coverage. Default: the fit's.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        ValueError
            If there are several endogenous regressors, or the covariance is singular.
        ConvergenceError
            If the search for an end fails.

        References
        ----------
        Ganics, Inoue and Rossi (2021), Journal of Business & Economic Statistics.
        """
        nagar = self._fit.strength.nagar(self._fit.resolve_alpha(alpha))
        self._fit.strength.warn_if_nagar_fails("the Nagar-bias interval", "Report a robust set.")
        return ConfidenceSet(nagar.intervals)

    def effective_f(self, tau: float = 0.1, alpha: float | None = None) -> EffectiveF:
        """
        Montiel Olea and Pflueger's effective F, with its generalised critical value.

        With two instruments that value is far too low. It then warns, and reports use Lewis and
        Mertens' in its place.

        Parameters
        ----------
        tau : float, default 0.1
            The tolerated Nagar bias, as a share of its worst-case benchmark.
        alpha : float, optional
            Level of the test. Default: the fit's.

        Returns
        -------
        EffectiveF

        Raises
        ------
        ValueError
            If there are several endogenous regressors.

        References
        ----------
        Montiel Olea and Pflueger (2013), Journal of Business & Economic Statistics 31, 358-369.
        """
        effective = self._fit.strength.effective_f(tau, self._fit.resolve_alpha(alpha))
        self._warn_of_threshold()
        return effective

    @property
    def diagnostics(self) -> pd.DataFrame:
        """First-stage statistics, each with its covariance, critical value and threshold.

        References
        ----------
        Stock and Yogo (2005), in Identification and Inference for Econometric Models.

        Kleibergen and Paap (2006), Journal of Econometrics 133, 97-126.

        Montiel Olea and Pflueger (2013), Journal of Business & Economic Statistics 31, 358-369.

        Sanderson and Windmeijer (2016), Journal of Econometrics 190, 212-221.
        """
        table = self._fit.strength.diagnostics.copy()
        if "effective_f" in table.index:
            self._warn_of_threshold()
        return table

    def _warn_of_threshold(self) -> None:
        remedy = 'Reports use that of lewis_mertens(criterion="relative").'
        self._fit.strength.warn_if_nagar_fails("the effective F's critical value", remedy)

    def lewis_mertens(
        self,
        tau: float = 0.1,
        *,
        alpha: float | None = None,
        criterion: Literal["absolute", "relative"] = "absolute",
        target: str | None = None,
        sharp: bool = True,
    ) -> LewisMertens:
        """
        Lewis and Mertens' (2025) test for weak instruments, with any number of regressors.

        Parameters
        ----------
        tau : float, default 0.1
            The tolerated Nagar bias.
        alpha : float, optional
            Level of the test. Default: the fit's.
        criterion : {"absolute", "relative"}, default "absolute"
            Measure the bias as Stock and Yogo do, or as Montiel Olea and Pflueger do.
        target : str, optional
            One endogenous regressor, for the bias in its coefficient alone.
        sharp : bool, default True
            Search for the sharp bound on the bias, in place of the simplified one.

        Returns
        -------
        LewisMertens

        Raises
        ------
        ValueError
            If the reduced-form residuals are collinear, or sum to zero within the clusters under
            the absolute criterion.

        References
        ----------
        Lewis and Mertens (2025), Review of Economic Studies.
        """
        return self._fit.strength.lewis_mertens(
            tau, self._fit.resolve_alpha(alpha), criterion, target, sharp
        )

    @property
    def stock_yogo(self) -> pd.Series:
        """Stock and Yogo's thresholds for the Cragg-Donald F, under ivreg2's names.

        References
        ----------
        Stock and Yogo (2005), in Identification and Inference for Econometric Models.
        """
        return self._fit.strength.stock_yogo

    @property
    def first_stage_table(self) -> pd.DataFrame:
        """``estimate`` and ``std_error`` of each excluded instrument, for each regressor."""
        return self._fit.strength.first_stage_table.copy()

    @property
    def jackknife_f(self) -> float:
        """Mikusheva and Sun's measure of the strength of many instruments. Their cutoff is 4.14.

        References
        ----------
        Mikusheva and Sun (2022), Review of Economic Studies 89, 2663-2686.
        """
        return jackknife_f(self._fit.jackknife)

    # Estimators for many instruments

    @property
    def ujive(self) -> Estimates:
        """Kolesar's jackknife estimate, with a standard error for heterogeneous effects.

        References
        ----------
        Kolesar (2013), working paper.
        """
        return self._fit.ujive

    def fuller(self, a: float = 1) -> Estimates:
        """
        Fuller's modification of LIML, with conventional standard errors.

        With many instruments those are too small, and heteroskedasticity can bias the estimate.

        Parameters
        ----------
        a : float, default 1
            Kappa is LIML's, less `a` over the residual degrees of freedom.

        Returns
        -------
        Estimates

        References
        ----------
        Fuller (1977), Econometrica 45, 939-953.
        """
        return self._fit.fuller(a)

    # Conventional figures

    @property
    def params(self) -> pd.Series:
        """TSLS estimates."""
        return self._fit.tsls.params

    @property
    def cov(self) -> pd.DataFrame:
        """Covariance of the TSLS estimates. It is not robust to weak instruments."""
        return self._fit.tsls.cov

    @property
    def std_errors(self) -> pd.Series:
        """Standard errors of the TSLS estimates; also `bse`."""
        return self._fit.tsls.std_errors

    @property
    def tstats(self) -> pd.Series:
        """Estimates over their standard errors; also `tvalues`."""
        return self._fit.tsls.tstats

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values: normal, or Student's t if `debiased`."""
        return self._fit.tsls.pvalues

    @property
    def bse(self) -> pd.Series:
        """statsmodels' name for `std_errors`."""
        hide_from_maketables("bse")
        return self.std_errors

    tvalues = tstats

    @property
    def df_model(self) -> int:
        """The number of coefficients, absorbed ones included."""
        return self.nobs - self.df_resid

    @property
    def df_resid(self) -> int:
        """Observations less `df_model`."""
        return self._sample.df_resid

    def cov_params(self) -> pd.DataFrame:
        """statsmodels' name for `cov`."""
        return self.cov

    def conf_int(
        self,
        value: float | None = None,
        /,
        *,
        level: float | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """
        Wald intervals around the TSLS estimates. For robust ones, see `conf_set`.

        Parameters
        ----------
        value : float, optional
            A positional value is an `alpha` if it is below 0.5, and a `level` otherwise.
        level : float, optional
            The coverage, as in linearmodels. With no argument it is 0.95, as there.
        alpha : float, optional
            One minus the coverage, as in statsmodels.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.

        Raises
        ------
        ValueError
            If more than one argument is given, or it is not between 0 and 1.
        """
        return self._fit.tsls.conf_int(value, level=level, alpha=alpha)

    def wald_test(
        self,
        restriction: ArrayLike | None = None,
        value: ArrayLike | None = None,
        *,
        formula: str | list[str] | None = None,
    ) -> WaldTestStatistic:
        """
        Test linear restrictions on the TSLS estimates. It is not robust to weak instruments.

        It uses `cov`. It is a chi-squared test, or an F test under ``debiased="stata"``.

        Parameters
        ----------
        restriction, value : array_like, optional
            The null is ``restriction @ params = value``. The default value is zero.
        formula : str or list of str, optional
            The same as text, such as ``"educ = exper"``.

        Returns
        -------
        linearmodels.shared.hypotheses.WaldTestStatistic
        """
        return wald.wald_test(self._fit, restriction, value, formula=formula)

    @property
    def rsquared(self) -> float:
        """R-squared of TSLS, with absorbed effects among the regressors. It can be negative."""
        return self._explained_shares[0]

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for `df_resid`."""
        return self._explained_shares[1]

    @property
    def rsquared_within(self) -> float:
        """R-squared of the data net of the absorbed effects; NaN if there are none."""
        return self._explained_shares[2]

    @property
    def _explained_shares(self) -> tuple[float, float, float]:
        return explained_shares(self._fit, self.n_endog, self._sample.tsls.residual, self.df_resid)

    @cached_property
    def ols(self) -> Regression:
        """OLS of the outcome on all regressors, with the same rows, effects and covariance."""
        return Regression(self._fit, self._linearmodels, self.n_endog, on_instruments=False)

    @cached_property
    def reduced_form(self) -> Regression:
        """OLS of the outcome on the controls and instruments, likewise."""
        return Regression(self._fit, self._linearmodels, self.n_endog, on_instruments=True)

    def fixef(self) -> dict[str, pd.Series]:
        """
        The estimates of the absorbed effects.

        With several effects only sums are identified. As in fixest, the first level of each later
        effect is zero in each connected part. A slope has a Series of its own.

        Returns
        -------
        dict of Series
            By effect, each indexed by its levels.

        Raises
        ------
        NotAvailableError
            If the model absorbs no effect.
        """
        return estimated_effects(self._fit.rows)

    @property
    def tsls(self) -> IVResults:
        """linearmodels' ``IV2SLS`` results for this sample and covariance."""
        return self._linearmodels.tsls

    @property
    def liml(self) -> IVResults:
        """linearmodels' ``IVLIML`` results for this sample and covariance."""
        return self._linearmodels.liml

    @property
    def restricted_liml(self) -> IVResults:
        """
        linearmodels' ``IVLIML`` of y - Y beta0 on the nuisance regressors and the controls.

        Its ``kappa`` is one plus the homoskedastic Anderson-Rubin statistic over the residual
        degrees of freedom. With no nuisance regressor it is the regression on the controls.
        """
        self._fit.require_rows("restricted_liml")
        return self._linearmodels.restricted_liml

    # Values for each row

    @property
    def resids(self) -> pd.Series:
        """TSLS residuals; also `idiosyncratic`."""
        return predictions.in_sample(self._fit.rows)[0]

    idiosyncratic = resids

    @property
    def wresids(self) -> pd.Series:
        """Residuals times the roots of the weights, which are scaled to a mean of one."""
        resids = self.resids
        weights = self._fit.rows.dataset.weights
        return (resids * (1.0 if weights is None else np.sqrt(weights / weights.mean()))).rename(
            "weighted residual"
        )

    @property
    def fitted_values(self) -> pd.DataFrame:
        """The outcome less `resids`. Absorbed effects are included."""
        return predictions.in_sample(self._fit.rows)[1]

    def predict(
        self,
        exog: ArrayLike | None = None,
        endog: ArrayLike | None = None,
        *,
        data: object = None,
        fitted: bool = True,
        idiosyncratic: bool = False,
        missing: bool = False,
    ) -> pd.DataFrame:
        """
        Predictions in or out of the sample, as in linearmodels.

        Parameters
        ----------
        exog, endog : array_like, optional
            The regressors' finished columns. Those of a frame are matched by name.
        data : DataFrame, optional
            Rows for the formula, which uses the fit's levels, means, knots and absorbed effects.
        fitted, idiosyncratic : bool
            In the sample: whether to give the fitted values, and the residuals.
        missing : bool, default False
            Keep the rows that have no prediction, as NaN.

        Returns
        -------
        DataFrame

        Raises
        ------
        ValueError
            If `data` comes with `exog` or `endog`, or the model has no formula.
        """
        if exog is not None or endog is not None:
            if self._sample.effects:
                warn(
                    "prediction-without-effects",
                    "Predictions from exog and endog leave out the absorbed effects.",
                    "Pass data.",
                )
            exog, endog = predictions.regressors_by_name(self._sample, exog, endog)
            return self._linearmodels.real_rows.predict(exog, endog, data=data, missing=missing)
        if data is not None:
            predicted = predictions.out_of_sample(
                self._fit.rows, self._fit.design, data, callers_names()
            )
            return predicted if missing else predicted.dropna()
        if not (fitted or idiosyncratic):
            raise ValueError("At least one of fitted and idiosyncratic must be selected.")
        resids, predicted = predictions.in_sample(self._fit.rows)
        predicted = predicted.assign(residual=resids.to_numpy()).loc[:, [fitted, idiosyncratic]]
        dataset = self._fit.rows.dataset
        return (
            pd.DataFrame(
                dataset.on_all_rows(predicted.to_numpy()), dataset.full_index, predicted.columns
            )
            if missing
            else predicted
        )

    @property
    def first_stage(self) -> FirstStageResults:
        """linearmodels' ``FirstStageResults``, under the fit's effects and covariance."""
        from weakiv._interop.linearmodels.first_stage import (
            FirstStage,
            FlaggedFirstStage,
            has_singular_first_stage,
        )

        self._fit.require_rows("first_stage")
        fits = self._linearmodels
        is_partitioned = self._fit.is_partitioned
        is_plain = fits.agrees and not (self._sample.effects or fits.has_gaps or is_partitioned)
        if is_plain and not has_singular_first_stage(self._covariance):
            first_stage = FlaggedFirstStage.of(self.tsls)
            for one in first_stage.individual.values():
                with_source(
                    one, self._fit
                ).model.formula = None  # maketables takes an empty one for the outcome's name
            return first_stage
        individual = {
            name: Regression(self._fit, fits, j, on_instruments=True)
            for j, name in enumerate(self._sample.endog)
        }
        return FirstStage(self._fit, None if is_partitioned else fits.real_rows.model, individual)

    # Reports

    def leave_one_out(
        self, by: object = None, *, top: int = 10, method: MethodName = "ar"
    ) -> pd.DataFrame:
        """
        Refit without one group at a time, for the groups that move the estimate most.

        Parameters
        ----------
        by : str or array_like, optional
            A column, or a label for each row. Default: the (first) clusters, or else the rows.
        top : int, default 10
            How many groups to refit among those that raise TSLS, and among those that lower it.
        method : str, default "ar"
            As in `conf_set`.

        Returns
        -------
        pandas.DataFrame
            By the group's label, in order of ``estimate``, with ``std_error``, ``robust_set``,
            ``robust_pval`` and ``nobs``. They are missing, with a warning, where the model cannot
            be fitted without the group.

        Raises
        ------
        NotAvailableError
            If the rows are not in memory.
        """
        self._fit.rows.require_in_memory("leave_one_out")
        kept = self._table
        return leave_one_out(
            self._fit, by, kept.open() if kept else None, check_count("top", top), method
        )

    def plot_first_stage(
        self, bins: int = 20, *, labels: Mapping[str, str] | None = None
    ) -> tuple[Axes, Axes]:
        """
        Draw the first stage and the reduced form as binned scatters, net of controls and effects.

        With several instruments the horizontal axis is the fitted first stage. With several
        endogenous regressors it is the target's, and all is net of the others' fitted values. The
        ratio of the two slopes is the TSLS estimate.

        Parameters
        ----------
        bins : int, default 20
            The number of bins, which have equal weight.
        labels : dict, optional
            The text to show for each variable's name.

        Returns
        -------
        tuple of two matplotlib.axes.Axes

        Raises
        ------
        NotAvailableError
            If the rows are not in memory.
        """
        return plot_first_stage(
            self._fit, check_count("bins", bins, 2), labeller(read_labels(labels))
        )

    def to_frame(self, targets: Target = "all", method: MethodName = "ar") -> pd.DataFrame:
        """
        A tidy row for each coefficient: the TSLS figures beside the robust ones.

        Parameters
        ----------
        targets : "all", str or list of str, default "all"
            The coefficients. ``None`` gives the endogenous regressors and the fit's targets.
        method : str, default "ar"
            As in `conf_set`. Under ``"auto"`` and ``"late"`` the conventional figures are those
            of the estimator that goes with the set, and ``estimator`` and ``method`` name both.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_error``, ``wald_lower``, ``wald_upper``, ``wald_pval``,
            ``robust_set``, ``robust_lower``, ``robust_upper``, ``robust_pval`` and ``note``.
            P-values are for a zero coefficient. Where ``"all"`` meets a coefficient that has no
            robust test, its cells are missing and ``note`` gives the reason.
        """
        return coefficients(self._fit, self._fit.listed(targets), method).frame

    @property
    def summary(self) -> ResultsSummary:
        """
        A statsmodels ``Summary``, with or without the call.

        ``summary(targets=None, methods=("ar",), digits=None, brief=False)`` chooses the
        coefficients, as in `to_frame`, the tests that are shown side by side, and a fixed number
        of decimals. It leads with the recommended result. The brief summary is its top part.
        """
        from weakiv._summaries.fit_summary import ResultsSummary  # statsmodels is slow to import

        return ResultsSummary(partial(summary_findings, self._fit))

    def write_up(
        self,
        *,
        targets: Target = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        method: MethodName = "auto",
    ) -> str:
        """
        A paragraph for a paper: the design, the estimates, the strength and the robust sets.

        It reports the result that leads the summary, under the same standard errors. It holds the
        limits that a reader should know of, and none of the advice that only the author needs.

        Parameters
        ----------
        targets : "all", str or list of str, optional
            The coefficients to cover. Default: every endogenous regressor, and the fit's targets.
        labels : dict, optional
            The words to use for each variable, such as ``{"educ": "years of schooling"}``.
        digits : int, optional
            Decimals of the estimates and sets, as in `summary`.
        method : str, default "auto"
            As in `conf_set`. Any but ``"auto"`` reports that set, under this fit's own options.

        Returns
        -------
        str
            Plain text on one line. `references` has the works that it cites.
        """
        digits = None if digits is None else check_count("digits", digits, 0)
        return self._write_up(targets, method, digits, labeller(read_labels(labels))).text

    def references(self, *, method: MethodName = "auto") -> str:
        """
        BibTeX for the works that `write_up` cites, and for this version of weakiv.

        Parameters
        ----------
        method : str, default "auto"
            As in `write_up`.

        Returns
        -------
        str
        """
        return self._write_up(None, method, None).citations.bibtex()

    def _write_up(
        self, targets: Target, method: str, digits: int | None, label: Label = str
    ) -> WriteUp:
        found = paragraph_findings(self._fit, self._fit.listed(targets), method)
        return WriteUp(found, digits, label)

    def plot(
        self,
        target: Target = None,
        *,
        grid: ArrayLike | None = None,
        method: MethodName | Sequence[MethodName] = UNSPECIFIED,
        alpha: float | None = None,
        ax: Axes | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Axes:
        """
        Draw the statistic and its critical value against beta, or the region of two targets.

        Parameters
        ----------
        target, grid, method, alpha
            As in `conf_set`. The default range shows every finite end of the set. For one
            target, a list of methods is drawn together. With no method, the recommended test
            joins AR where it differs.
        ax : matplotlib.axes.Axes, optional
        labels : dict, optional
            The text to show for each variable's name.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ImportError
            If matplotlib, the extra ``plot``, is not installed.
        """
        return plots.plot_test(
            self._fit,
            self._fit.names(target),
            grid,
            method,
            self._fit.resolve_alpha(alpha),
            ax,
            labeller(read_labels(labels)),
        )

    def plot_strength(
        self,
        *,
        alpha: float | None = None,
        method: StrengthMethod | None = None,
        wald_alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """
        Draw the bias and size curves, with the concentration interval mapped through them.

        Parameters
        ----------
        alpha, method, wald_alpha
            As in `size_distortion_interval`.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ValueError
            If there are several instruments and the covariance is not ``"unadjusted"``.
        """
        return plots.plot_strength(
            self._fit, self._fit.resolve_alpha(alpha), method, wald_alpha, ax
        )

    # The fit itself

    def remove_data(self) -> None:
        """
        Drop the rows, so that these results can be stored or shared without them.

        The tests, sets and summary of the endogenous regressors and of the fit's targets still
        work. Whatever needs the rows then raises `NotAvailableError`. The model keeps its own.
        A warning that names a few observations or clusters is kept, with their labels.
        """
        if isinstance(self._covariance.data.source, NoRows):
            return
        removal.prepare(self._fit)
        # Finding what the reports show keeps the sets and sums that they need.
        summary_findings(self._fit, None, (), brief=False)
        paragraph_findings(self._fit, self._fit.listed(None), AUTO)
        for name in self._fit.listed(None):
            self.recommendation(name)
        removal.prepare(self._fit)  # now for the fits that those reports compare it with
        fit = removal.without_rows(self._fit)
        detached = copy.copy(self._detached)
        vars(detached).update(_sample=fit.sample, _rows=fit.rows, _design=None, _table=None)
        kept = {
            name: vars(self)[name]
            for name in ("underidentification", "endogeneity")
            if name in vars(self)
        }
        vars(self).clear()
        vars(self).update(vars(SubvectorARResults(fit, detached, detached)), **kept)

    @property
    def model(self) -> Any:
        """The `WeakIVModel`. If that is gone, a twin of it that does not hold the whole frame."""
        model = self._model and self._model()
        return self._detached if model is None else model

    @property
    def small_sample(self) -> str:
        """The small-sample form in use for the fit's own target; never ``"auto"``."""
        return self._tester.form(self._fit.targets).name

    @cached_property
    def effective_count(self) -> float:
        """The effective number of observations or clusters, which decides the correction."""
        return self._covariance.effective_count(self._tester.positions(self._fit.targets))

    @property
    def n_singletons(self) -> int:
        """The number of rows that the absorbed effects fit exactly. They count in `nobs`."""
        return self._covariance.data.n_singletons

    @property
    def alpha(self) -> float:
        """The fit's significance level."""
        return self._fit.alpha

    @property
    def critical_values(self) -> str:
        """The kind of critical value that decides the tests and sets."""
        return self._tester.critical_values

    @property
    def cov_type(self) -> str:
        """The covariance's name, with aliases resolved."""
        return self._covariance.name

    @property
    def debiased(self) -> bool | str:
        """The convention of the conventional figures: False, True or ``"stata"``."""
        return self._covariance.debiased or False

    @property
    def bandwidth(self) -> float | None:
        """The kernel's bandwidth, given or automatic; None without a kernel."""
        return self._covariance.bandwidth

    @property
    def test_bandwidth(self) -> float | None:
        """The bandwidth of the robust tests. A correction may limit an automatic `bandwidth`."""
        return self._covariance.test_bandwidth(self._tester.form(self._fit.targets))

    @property
    def effective_shocks(self) -> float | None:
        """The inverse Herfindahl index of the shocks' weights; None unless ``"shift-share"``."""
        return self._covariance.facts.get("effective_shocks")

    @property
    def cutoff(self) -> float | None:
        """The kilometres beyond which errors are uncorrelated; None unless ``"conley"``."""
        return self._covariance.facts.get("cutoff")

    @property
    def n_clusters(self) -> tuple[int, ...]:
        """The number of clusters in each clustering, those of singletons aside."""
        return self._covariance.n_clusters

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._sample.nobs

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values or zero weights."""
        return self._sample.n_dropped

    @property
    def n_endog(self) -> int:
        """The number of endogenous regressors."""
        return self._sample.reduced_form.n_endog

    @property
    def n_instruments(self) -> int:
        """The number of excluded instruments, collinear ones left out."""
        return self._sample.reduced_form.n_instruments

    @property
    def n_controls(self) -> int:
        """The number of controls, the constant included and collinear ones left out."""
        return self._sample.reduced_form.n_controls

    @property
    def absorbed_df(self) -> int:
        """The degrees of freedom that the absorbed effects use."""
        return self._sample.reduced_form.absorbed_df

    @property
    def dropped_columns(self) -> tuple[str, ...]:
        """The controls and instruments dropped as collinear."""
        return self._sample.dropped

    # Python's and other libraries' protocols

    def _forwarded(self, name: str) -> object:
        """Those of linearmodels' own fit work, but are not listed."""
        if name not in FORWARDED:
            return super()._forwarded(name)
        self._fit.require_rows(name)
        return self._linearmodels.forward(name)

    def __getstate__(self) -> dict[str, object]:
        return dict(vars(self), _model=None, _table=None)

    def __str__(self) -> str:
        return self.summary.as_text()

    def __repr__(self) -> str:
        return self.summary.as_text() if self._fit.is_small else outline(self._fit)

    def _repr_html_(self) -> str | None:
        return self.summary.as_html() if self._fit.is_small else None

    def __maketables_stat__(self, key: str) -> object:
        if not (self._sample.has_rows or key in MAKETABLES_LABELS):
            return None
        if key == "ar_set":
            return (
                str(cells.confidence_set(self.conf_set())) if len(self._fit.targets) == 1 else None
            )
        if key in STATISTIC_NAMES:
            return self._fit.strength.valid_diagnostics["stat"].get(key)
        return self.ar.pval if key == "ar_pval" else super().__maketables_stat__(key)

    __maketables_stat_labels__ = MAKETABLES_LABELS

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "ar_set", "ar_pval"]


def fit_of(results: SubvectorARResults) -> Fit:
    """The fit behind the results, for tables of several."""
    return results._fit
