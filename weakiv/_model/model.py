"""The model: variables in, results out."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from weakiv._covariance.registry import find_covariance, read_options
from weakiv._errors import check_flag, check_level
from weakiv._inputs.clusters import read_clusters
from weakiv._inputs.dataset import Dataset, dataset_from_arrays
from weakiv._inputs.formula_text import split_formula
from weakiv._inputs.frames import as_frame
from weakiv._notes import Notes
from weakiv._results.fit import Fit
from weakiv._results.results import SubvectorARResults
from weakiv._sample.sample import Sample
from weakiv._testing.targets import read_beta0, read_target
from weakiv._testing.tester import Tester, choose_kind
from weakiv._typing import Array


class WeakIVModel:
    """
    A linear IV model whose instruments may be weak. The arguments are those of ``IV2SLS``.

    Rows with a missing value, and controls or instruments that earlier ones span, are dropped
    with a warning. No constant is added.

    Parameters
    ----------
    dependent : array_like
        The outcome.
    exog : array_like or None
        Controls, with a column of ones if there is to be a constant.
    endog : array_like
        Endogenous regressors.
    instruments : array_like
        Excluded instruments.
    weights : array_like, optional
        Positive observation weights, as in weighted least squares.
    absorb : array_like or list of array_like, optional
        Labels of one or several fixed effects.

    Raises
    ------
    ValueError
        If the inputs disagree in length or index, hold infinite values or numbers stored as
        text, or have too few rows or instruments to identify the model.

    See Also
    --------
    WeakIVModel.from_formula, from_linearmodels
    """

    _frame: pd.DataFrame | None = None
    _hints: dict[str, Any]

    def __init__(
        self,
        dependent: Any,
        exog: Any,
        endog: Any,
        instruments: Any,
        *,
        weights: Any = None,
        absorb: Any = None,
    ) -> None:
        variables = dependent, exog, endog, instruments
        with Notes().recording() as self._notes:
            self._sample = Sample(dataset_from_arrays(variables, weights, absorb))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        absorb: Any = None,
        engine: str = "patsy",
    ) -> WeakIVModel:
        """
        Build a model from ``"y ~ 1 + controls + [endogenous ~ instruments]"``.

        As in linearmodels, there is no constant unless ``1 +`` is written. A model without
        one warns, unless the formula says ``0 +`` or ``- 1``.

        Parameters
        ----------
        formula : str
            Names may stand in backticks, and the caller's variables and functions may be used.
        data : DataFrame
            From pandas or polars.
        weights : str or array_like, optional
            A column's name, or the weights.
        absorb : str, array_like or a list of them, optional
            Fixed effects.
        engine : {"patsy", "formulaic"}, default "patsy"
            ``"formulaic"`` uses linearmodels' own parser.

        Returns
        -------
        WeakIVModel

        Raises
        ------
        ValueError
            If the formula cannot be read, or for any reason that the constructor has.
        """
        from weakiv._inputs.formula import dataset_from_formula

        text, frame = split_formula(formula), as_frame(data)
        caller = getattr(inspect.currentframe(), "f_back", None)
        scope = {**caller.f_globals, **caller.f_locals} if caller else {}
        with Notes().recording() as notes:
            model = cls._of(
                dataset_from_formula(text, frame, scope, engine, weights, absorb), notes
            )
        model._frame = frame.copy(deep=False)
        if not (text.waives_constant or model._sample.has_constant):
            notes.add(
                "The model has no constant. Write '1 +' to add one, or '0 +' if none is meant."
            )
        return model

    @classmethod
    def _of(cls, dataset: Dataset, notes: Notes) -> WeakIVModel:
        model = cls.__new__(cls)
        with notes.recording() as model._notes:
            model._sample = Sample(dataset)
        return model

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return self._sample.dataset.formula

    @property
    def endog_names(self) -> str:
        """The *dependent* variable's name: statsmodels' meaning, which its table tools expect."""
        return self._sample.dataset.dependent.names[0]

    @property
    def exog_names(self) -> list[str]:
        """The names of all regressors, endogenous ones last: statsmodels' meaning."""
        return list(self._sample.names)

    def fit(
        self,
        target: str | Sequence[str] | None = None,
        beta0: ArrayLike = 0.0,
        *,
        alpha: float = 0.05,
        critical_values: str | None = None,
        tabulated: bool = False,
        cov_type: str = "unadjusted",
        debiased: bool = False,
        **cov_config: Any,
    ) -> SubvectorARResults:
        r"""
        Test a hypothesis with the subvector Anderson-Rubin test, and estimate by TSLS.

        With the controls partialled out and :math:`D = (y - Y\beta_0, W)`, the statistic is
        the smallest root of :math:`|\kappa D'M_Z D / (n - k - p) - D'P_Z D| = 0`.

        Parameters
        ----------
        target : str or list of str, optional
            Any coefficient, or several for a joint test. Default: the first endogenous
            regressor. The other endogenous regressors are the nuisance block W.
        beta0 : float, sequence or mapping, default 0
            The targets' values under the null.
        alpha : float, default 0.05
            Significance level of the tests, sets and intervals.
        critical_values : {"hw", "gkm", "chi2", "projection"}, optional
            Conditional on the second-smallest root, conditional on the largest, chi-squared on
            instruments less nuisance regressors, or chi-squared on all instruments. Default:
            ``"hw"`` under ``"unadjusted"`` and ``"kronecker"``, otherwise ``"projection"``.
        tabulated : bool, default False
            Let the printed tables of conditional critical values decide tests and sets.
        cov_type : {"unadjusted", "kronecker", "robust", "clustered", "kernel"}
            The default is ``"unadjusted"``, where IV2SLS's is ``"robust"``: the conditional
            test and the bias and size intervals assume homoskedasticity.
        debiased : bool, default False
            Apply Stata's small-sample factors to the covariance.
        **cov_config
            ``clusters`` (one or two column names or arrays), ``kernel`` and ``bandwidth`` (as
            in linearmodels), and ``whiten`` (for ``"kronecker"``; default True).

        Returns
        -------
        SubvectorARResults

        Raises
        ------
        ValueError
            If the target or an option is unknown, an option is not valid under the covariance,
            or the covariance is singular.
        """
        alpha = check_level("alpha", alpha)
        chosen = find_covariance(cov_type)
        options = read_options(chosen, cov_config) | getattr(self, "_hints", {})
        kind = choose_kind(critical_values, tabulated, chosen)
        model = self
        clusters: list[Array] = []
        with Notes(self._notes).recording() as notes:
            if cov_config.get("clusters") is not None:
                clusters, kept = read_clusters(
                    cov_config["clusters"], self._sample.dataset, self._frame
                )
                if kept is not None:
                    model = self._of(self._sample.subset(kept), Notes(notes))
                    model._frame = self._frame
            sample = model._sample
            names = read_target(sample.dataset.endog.names[0] if target is None else target, sample)
            values = read_beta0(beta0, names)
            covariance = chosen(
                sample.reduction, check_flag("debiased", debiased), clusters, **options
            )
        tester = Tester(sample, covariance, kind, tabulated, notes)
        return SubvectorARResults(
            model, Fit(tester, tester.test(names, values, "ar", alpha), self._frame)
        )

    def __repr__(self) -> str:
        form = self._sample.form
        counts = f"{form.n_endog} endogenous, {form.n_instruments} instruments, {form.nobs} rows"
        return f"WeakIVModel({self.formula or self.endog_names}: {counts})"
