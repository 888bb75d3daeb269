"""The results of a fit: tests, confidence sets, and the reports built on them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from weakiv._report import cells
from weakiv._report.remarks import STATISTIC_NAMES
from weakiv._results import plots
from weakiv._results.bridge import FORWARDED
from weakiv._results.fit import Fit, Target
from weakiv._sets import ConfidenceRegion, ConfidenceSet, set_from_grid
from weakiv._strength.effective_f import EffectiveF
from weakiv._testing.grids import default_grid, read_grid
from weakiv._testing.hypothesis import HypothesisTest
from weakiv._testing.targets import read_beta0

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from weakiv._results.summary import ResultsSummary


class SubvectorARResults:
    """
    Weak-instrument-robust inference, beside the conventional TSLS figures.

    Returned by `WeakIVModel.fit` and `from_linearmodels`. Any other public attribute of
    IV2SLS's results, such as ``first_stage``, ``sargan`` or ``predict``, comes from `tsls`.
    That includes ``anderson_rubin``, which is linearmodels' *overidentification* test: the
    weak-instrument-robust test is `ar`.

    Attributes
    ----------
    model : WeakIVModel
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit, self._tester = model, fit, fit.tester
        self._sample, self._covariance = fit.sample, fit.covariance

    # Tests and sets that are robust to weak instruments

    @property
    def ar(self) -> HypothesisTest:
        """The Anderson-Rubin test of the fit's own hypothesis."""
        return self._fit.ar

    def test(
        self, beta0: ArrayLike = 0.0, target: Target = None, method: str = "ar"
    ) -> HypothesisTest:
        """
        Test another hypothesis, at the fit's level and under its covariance.

        Parameters
        ----------
        beta0 : float, sequence or mapping, default 0
            The targets' values under the null.
        target : str or list of str, optional
            The coefficient, or several for a joint test. Default: the fit's.
        method : {"ar", "clr", "lm"}, default "ar"
            Anderson-Rubin, conditional likelihood ratio or Lagrange multiplier.

        Returns
        -------
        HypothesisTest

        Raises
        ------
        ValueError
            If the target is unknown, or `method` is not valid under the covariance.
        """
        names = self._fit.names(target)
        return self._tester.test(names, read_beta0(beta0, names), method, self.alpha)

    def conf_set(
        self,
        target: Target = None,
        *,
        alpha: float | None = None,
        grid: ArrayLike | None = None,
        method: str = "ar",
    ) -> Any:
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
        method : {"ar", "clr", "lm"}, default "ar"

        Returns
        -------
        ConfidenceSet or ConfidenceRegion
            A region for several targets. A set may be split, unbounded or empty.

        Raises
        ------
        ValueError
            As `test` does, or if several targets come without a grid.
        """
        names, alpha = self._fit.names(target), self._fit.level(alpha)
        if grid is None:
            if len(names) > 1:
                raise ValueError(
                    "A joint confidence set needs grid=, with a column for each target. For one "
                    f"coefficient's own set, use conf_set({names[0]!r})."
                )
            return self._tester.conf_set(names, method, alpha)
        points = read_grid(grid, names)
        accepted = self._tester.margin(names, points, method, alpha) >= 0
        if len(names) > 1:
            return ConfidenceRegion(names, points, accepted)
        return set_from_grid(points[:, 0], accepted)

    def profile(
        self, grid: ArrayLike | None = None, target: Target = None, method: str = "ar"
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
        if grid is None:
            grid = default_grid(self._tester, names, method, self.alpha)
        return self._tester.profile(names, read_grid(grid, names), method, self.alpha)

    @property
    def critical_value_table(self) -> pd.DataFrame:
        """Each applicable kind's critical values for `ar` at 10%, 5% and 1%, and its p-value."""
        return self._tester.critical_value_table(self.ar)

    @property
    def heteroskedasticity_pval(self) -> float:
        """P-value of Koenker's test that the structural error is homoskedastic."""
        return self._fit.heteroskedasticity_pval

    # The instruments' strength

    def concentration_interval(
        self, alpha: float | None = None, method: str | None = None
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
        """
        return self._fit.strength.concentration_interval(self._fit.level(alpha), method)

    def bias_interval(self, alpha: float | None = None, method: str | None = None) -> ConfidenceSet:
        """
        Interval for the worst-case bias of TSLS, relative to that of OLS.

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
            If the covariance is not ``"unadjusted"``, or the model is exactly identified.
        """
        return self._fit.strength.bias_interval(self._fit.level(alpha), method)

    def size_distortion_interval(
        self, alpha: float | None = None, method: str | None = None, wald_alpha: float = 0.05
    ) -> ConfidenceSet:
        """
        Interval for the worst-case rejection rate of the TSLS Wald test, less its level.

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
            If the covariance is not ``"unadjusted"``.
        """
        return self._fit.strength.size_distortion_interval(
            self._fit.level(alpha), method, wald_alpha
        )

    def nagar_bias_interval(self, alpha: float | None = None) -> ConfidenceSet:
        """
        Interval for the Nagar approximation to the bias of TSLS, in the coefficient's units.

        It is valid under the fit's covariance. It is empty if the data reject the model, and
        the whole line if they cannot bound the coefficient.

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
        """
        return ConfidenceSet(self._fit.strength.nagar(self._fit.level(alpha)).intervals)

    def effective_f(self, tau: float = 0.1, alpha: float | None = None) -> EffectiveF:
        """
        Montiel Olea and Pflueger's effective F, with its generalised critical value.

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
        """
        return self._fit.strength.effective_f(tau, self._fit.level(alpha))

    @property
    def diagnostics(self) -> pd.DataFrame:
        """First-stage statistics, each with its covariance, critical value and threshold."""
        return self._fit.strength.diagnostics.copy()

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

    bse = std_errors
    tvalues = tstats

    @property
    def df_model(self) -> int:
        """The number of coefficients, absorbed ones included."""
        return self.nobs - self.df_resid

    @property
    def df_resid(self) -> int:
        """Observations less `df_model`."""
        return self._sample.tsls.df_resid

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

    @property
    def tsls(self) -> Any:
        """linearmodels' ``IV2SLS`` results for this sample and covariance."""
        return self._fit.bridge.tsls

    @property
    def liml(self) -> Any:
        """linearmodels' ``IVLIML`` results for this sample and covariance."""
        return self._fit.bridge.liml

    @property
    def restricted_liml(self) -> Any:
        """
        linearmodels' ``IVLIML`` of y - Y beta0 on the nuisance regressors and the controls.

        Its ``kappa`` is one plus the homoskedastic Anderson-Rubin statistic over the residual
        degrees of freedom. With no nuisance regressor it is the regression on the controls.
        """
        return self._fit.bridge.restricted_liml

    # Reports

    def to_frame(self, targets: Target = "all", method: str = "ar") -> pd.DataFrame:
        """
        A tidy row for each coefficient: the TSLS figures beside the robust ones.

        Parameters
        ----------
        targets : "all", str or list of str, default "all"
            The coefficients. ``None`` gives the endogenous regressors and the fit's targets.
        method : {"ar", "clr", "lm"}, default "ar"

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_error``, ``wald_lower``, ``wald_upper``, ``wald_pval``,
            ``robust_set``, ``robust_lower``, ``robust_upper``, ``robust_pval`` and ``note``.
            P-values are for a zero coefficient. Where ``"all"`` meets a coefficient that has no
            robust test, its cells are missing and ``note`` gives the reason.
        """
        return self._fit.to_frame(targets, method)

    @property
    def summary(self) -> ResultsSummary:
        """
        A statsmodels ``Summary``, with or without the call.

        ``summary(targets=None, methods=("ar",))`` chooses the coefficients, as in `to_frame`,
        and the tests that are shown side by side.
        """
        from weakiv._results.summary import ResultsSummary  # statsmodels is slow to import

        return ResultsSummary(self._fit)

    def plot(
        self,
        target: Target = None,
        *,
        grid: ArrayLike | None = None,
        method: str = "ar",
        alpha: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """
        Draw the statistic and its critical value against beta, or the region of two targets.

        Parameters
        ----------
        target, grid, method, alpha
            As in `conf_set`. The default range shows every finite end of the set.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ImportError
            If matplotlib, the extra ``plot``, is not installed.
        """
        return plots.plot_test(
            self._fit, self._fit.names(target), grid, method, self._fit.level(alpha), ax
        )

    def plot_strength(
        self,
        *,
        alpha: float | None = None,
        method: str | None = None,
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
            If the covariance is not ``"unadjusted"``.
        """
        return plots.plot_strength(self._fit, self._fit.level(alpha), method, wald_alpha, ax)

    # The fit itself

    @property
    def alpha(self) -> float:
        """The fit's significance level."""
        return self._fit.alpha

    @property
    def critical_values(self) -> str:
        """The kind of critical value that decides the tests and sets."""
        return self._tester.kind

    @property
    def cov_type(self) -> str:
        """The covariance's name, with aliases resolved."""
        return self._covariance.name

    @property
    def debiased(self) -> bool:
        """Whether small-sample factors are applied to the covariance."""
        return self._covariance.debiased

    @property
    def bandwidth(self) -> float | None:
        """The kernel's bandwidth, given or automatic; None without a kernel."""
        return self._covariance.bandwidth

    @property
    def n_clusters(self) -> tuple[int, ...]:
        """The number of clusters in each clustering; empty without clusters."""
        return self._covariance.n_clusters

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._sample.nobs

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._sample.dataset.n_dropped

    @property
    def n_endog(self) -> int:
        """The number of endogenous regressors."""
        return self._sample.form.n_endog

    @property
    def n_instruments(self) -> int:
        """The number of excluded instruments, collinear ones left out."""
        return self._sample.form.n_instruments

    @property
    def n_controls(self) -> int:
        """The number of controls, the constant included and collinear ones left out."""
        return self._sample.form.n_controls

    @property
    def absorbed_df(self) -> int:
        """The degrees of freedom that the absorbed effects use."""
        return self._sample.form.absorbed_df

    @property
    def dropped_columns(self) -> tuple[str, ...]:
        """The controls and instruments dropped as collinear."""
        return self._sample.dropped

    # Python's and other libraries' protocols

    def __getattr__(self, name: str) -> Any:
        if name in FORWARDED:
            return getattr(self.tsls, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *FORWARDED})

    def __str__(self) -> str:
        return self.summary.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.summary.as_html()

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = {"b": self.params, "se": self.std_errors, "t": self.tstats, "p": self.pvalues}
        for level in (95, 90):
            bounds = self.conf_int(level=level / 100)
            table |= {f"ci{level}l": bounds["lower"], f"ci{level}u": bounds["upper"]}
        return pd.DataFrame(table).rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> Any:
        if key == "ar_set":
            return str(cells.confidence_set(self.conf_set())) if len(self.ar.target) == 1 else None
        if key in STATISTIC_NAMES:
            return self._fit.strength.valid_diagnostics["stat"].get(key)
        return {"N": self.nobs, "se_type": self.cov_type, "ar_pval": self.ar.pval}.get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self.model.endog_names

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._sample.dataset.effects) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self.cov_type, "clustervar": None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"ar_set": "AR set", "ar_pval": "AR p-value", **STATISTIC_NAMES}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "ar_set", "ar_pval"]


def fit_of(results: SubvectorARResults) -> Fit:
    """The fit behind the results, for tables of several."""
    return results._fit
