"""The results of a fit: tests, confidence sets, and the reports built on them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from weakiv._errors import NotAvailableError
from weakiv._fit.bridge import FORWARDED, LinearmodelsFits
from weakiv._fit.conventional import ConventionalFigures
from weakiv._fit.grids import default_grid, read_grid
from weakiv._fit.hypothesis import HypothesisTest
from weakiv._fit.strength import StrengthMeasures
from weakiv._fit.tester import Names, Tester, read_beta0, read_target
from weakiv._reduced.higher_moments import heteroskedasticity_statistic
from weakiv._report.hooks import TableHooks
from weakiv._sets import ConfidenceRegion, set_from_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from weakiv._model import WeakIVModel
    from weakiv._report.summary import ResultsSummary

Target = str | Sequence[str] | None


class SubvectorARResults(ConventionalFigures, StrengthMeasures, LinearmodelsFits, TableHooks):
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

    def __init__(self, model: WeakIVModel, tester: Tester, test: HypothesisTest) -> None:
        super().__init__(tester, test)
        self.model, self._frame = model, model._frame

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
        names = self._names(target)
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
        names, alpha = self._names(target), self._level(alpha)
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
        names = self._names(target)
        if grid is None:
            grid = default_grid(self._tester, names, method, self.alpha)
        return self._tester.profile(names, read_grid(grid, names), method, self.alpha)

    @property
    def critical_value_table(self) -> pd.DataFrame:
        """Each applicable kind's critical values for `ar` at 10%, 5% and 1%, and its p-value."""
        return self._tester.critical_value_table(self.ar)

    @cached_property
    def heteroskedasticity_pval(self) -> float:
        """P-value of Koenker's test that the structural error is homoskedastic."""
        sample = self._sample
        stat, df = heteroskedasticity_statistic(sample.rows, sample.form, sample.tsls)
        return float(special.chdtrc(df, stat)) if df > 0 else 1.0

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
        self._tester.procedure(self.ar.target, method)  # refuses a method that does not apply
        names = self._listed(targets)
        wald = self.conf_int(alpha=self.alpha).add_prefix("wald_")
        figures = {"estimate": self.params, "std_error": self.std_errors}
        frame = pd.DataFrame({**figures, **wald, "wald_pval": self.pvalues}).loc[list(names)]
        rows = [self._robust_row(name, method) for name in names]
        columns = ["robust_set", "robust_lower", "robust_upper", "robust_pval", "note"]
        return frame.join(pd.DataFrame(rows, index=frame.index, columns=columns))

    @property
    def summary(self) -> ResultsSummary:
        """
        A statsmodels ``Summary``, with or without the call.

        ``summary(targets=None, methods=("ar",))`` chooses the coefficients, as in `to_frame`,
        and the tests that are shown side by side.
        """
        from weakiv._report.summary import ResultsSummary

        return ResultsSummary(self)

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
        from weakiv._report.set_plots import plot_test

        return plot_test(self, self._names(target), grid, method, self._level(alpha), ax)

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
        from weakiv._report.strength_plot import plot_strength

        self._require_homoskedastic("plot_strength")
        return plot_strength(self, self._level(alpha), method, wald_alpha, ax)

    def _names(self, target: Target) -> Names:
        return self.ar.target if target is None else read_target(target, self._sample)

    def _listed(self, targets: Target) -> Names:
        if targets is None:
            return tuple(dict.fromkeys(self._sample.dataset.endog.names + self.ar.target))
        if isinstance(targets, str) and targets == "all":
            return self._sample.names
        return read_target(targets, self._sample)

    def _robust_row(self, name: str, method: str) -> tuple[Any, ...]:
        try:
            found = self.conf_set(name, method=method)
        except NotAvailableError as error:
            return None, np.nan, np.nan, np.nan, str(error)
        return found, found.lower, found.upper, self.test(0.0, name, method).pval, ""

    def __getattr__(self, name: str) -> Any:
        if name in FORWARDED:
            return getattr(self.tsls, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *FORWARDED})

    def __getstate__(self) -> dict[str, Any]:
        refitted = ("tsls", "liml", "restricted_liml")
        return {name: value for name, value in vars(self).items() if name not in refitted}

    def __str__(self) -> str:
        return self.summary.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.summary.as_html()
