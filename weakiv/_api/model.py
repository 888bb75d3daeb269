"""The model: variables in, results out."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from weakiv._api.attributes import MayLackAttributes
from weakiv._api.results import SubvectorARResults, fit_of
from weakiv._caveats.record import Caveat, CaveatLog, warn
from weakiv._covariance.base import Covariance, CovarianceOptions
from weakiv._covariance.registry import find_covariance, read_covariance_options
from weakiv._data.arrays import FROM_STATSMODELS, dataset_from_arrays
from weakiv._data.clusters import names_of_clusters
from weakiv._data.formula.design import Design
from weakiv._data.formula.factors import callers_names
from weakiv._data.formula.text import blaming_bare_names, split_formula
from weakiv._data.frames import KeptTable, Table, library_of, native_frame
from weakiv._data.local_projection import HorizonRegression
from weakiv._data.weights_and_effects import is_frequency, list_effects
from weakiv._errors import NotAvailableError, TooFewGroupsError, check_flag, check_probability
from weakiv._fit.default_covariance import warn_if_robust_differs
from weakiv._fit.fit import Fit
from weakiv._fit.sample_rows import SampleRows
from weakiv._fit.targets import read_beta0, read_target
from weakiv._fit.tester import Tester, choose_critical_values
from weakiv._inference.distributions import SUBVECTOR
from weakiv._inference.methods.registry import method_option_names, read_method_options
from weakiv._interop.dask.partitions import Partitions, names_of
from weakiv._interop.linearmodels.models import MODEL_ATTRIBUTES, model_attribute
from weakiv._typing import (
    Array,
    ColumnArgument,
    CovType,
    CriticalValues,
    Debiased,
    Default,
    KernelName,
    NullValues,
    SmallSample,
    Sparse,
    Target,
    WeightType,
)

_UNCHOSEN = cast("CovType", Default("unadjusted"))
Constructor = TypeVar("Constructor", bound=Callable[..., None])


def _refusing_three_arguments(constructor: Constructor) -> Constructor:
    """Give a call in statsmodels' form its equivalent, and leave the signature as it is."""

    @wraps(constructor)
    def checked(self: object, *variables: object, **options: object) -> None:
        if "instrument" in options or (len(variables) == 3 and "instruments" not in options):
            raise TypeError(f"WeakIVModel takes four variables. {FROM_STATSMODELS}")
        constructor(self, *variables, **options)

    return cast("Constructor", checked)


class WeakIVModel(MayLackAttributes):
    """
    A linear IV model whose instruments may be weak. The arguments are those of ``IV2SLS``.

    Rows with a missing value, and controls or instruments that earlier ones span, are dropped
    with a warning. No constant is added. The attributes ``notnull``, ``isnull``, ``has_constant``,
    ``dependent``, ``exog``, ``endog``, ``instruments``, ``weights`` and ``predict`` are those of an
    ``IV2SLS`` model of the same sample.

    Parameters
    ----------
    dependent : array_like
        The outcome.
    exog : array_like or None
        Controls, with a column of ones if there is to be a constant.
    endog : array_like
        Endogenous regressors.
    instruments : array_like
        Excluded instruments. They and the controls may be scipy's sparse matrices.
    weights : array_like, optional
        Observation weights, as in weighted least squares. Rows of zero weight are dropped.
    absorb : array_like or list of array_like, optional
        Labels of one or several fixed effects.
    weight_type : {"analytic", "frequency"}, default "analytic"
        A frequency weight is the number of copies of its row.

    Raises
    ------
    ValueError
        If the inputs disagree in length or index, hold infinite values or numbers stored as
        text, or have too few rows or instruments to identify the model.

    See Also
    --------
    WeakIVModel.from_formula, from_linearmodels

    Examples
    --------
    >>> from linearmodels.datasets import card
    >>> men = card.load().assign(const=1.0)
    >>> WeakIVModel(men.lwage, men[["const", "exper"]], men.educ, men.nearc4).exog_names
    ['const', 'exper', 'educ']
    """

    _table: KeptTable | None = None
    _design: Design | None = None

    if TYPE_CHECKING:  # what `_forwarded` gives
        has_constant: bool
        notnull: Array
        isnull: Array
        dependent: Any
        exog: Any
        endog: Any
        instruments: Any
        weights: Any
        predict: Callable[..., pd.DataFrame]

    @_refusing_three_arguments
    def __init__(
        self,
        dependent: ArrayLike,
        exog: ArrayLike | Sparse | None,
        endog: ArrayLike,
        instruments: ArrayLike | Sparse,
        *,
        weights: ColumnArgument | None = None,
        absorb: ColumnArgument | None = None,
        weight_type: WeightType = "analytic",
    ) -> None:
        variables = dependent, exog, endog, instruments
        with CaveatLog().recording() as self._notes:
            pinned_columns = [
                v.copy(deep=False) for v in variables if isinstance(v, (pd.Series, pd.DataFrame))
            ]
            self._rows = SampleRows(
                dataset_from_arrays(variables, weights, absorb, weight_type), pinned_columns
            )
            self._rows.warn_of_exact_first_stages()
        self._sample = self._rows.sample

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        weights: ColumnArgument | None = None,
        absorb: ColumnArgument | None = None,
        engine: Literal["patsy", "formulaic"] = "patsy",
        weight_type: WeightType = "analytic",
        panel: Sequence[str] | None = None,
    ) -> WeakIVModel:
        """
        Build a model from ``"y ~ 1 + controls + [endogenous ~ instruments]"``.

        As in linearmodels, there is no constant unless ``1 +`` is written. A model without
        one warns, unless the formula says ``0 +`` or ``- 1``. fixest's form,
        ``"y ~ controls | effects | endogenous ~ instruments"``, has its implicit constant.

        Parameters
        ----------
        formula : str
            Names may stand in backticks, and the caller's variables and functions may be used.
        data : DataFrame
            From pandas, polars, Arrow or Dask.
        weights : str or array_like, optional
            A column's name, or the weights.
        absorb : str, array_like or a list of them, optional
            Fixed effects: ``"a"``, interacted as ``"a^b"``, or with slopes as ``"a[t]"``.
        engine : {"patsy", "formulaic"}, default "patsy"
            ``"formulaic"`` adds that library's syntax and functions.
        weight_type : {"analytic", "frequency"}, default "analytic"
            A frequency weight is the number of copies of its row.
        panel : (str, str), optional
            The unit and the time, as columns or index levels. Terms may then use ``lag``,
            ``lead`` and ``diff``, and errors may be ``"driscoll-kraay"``.

        Returns
        -------
        WeakIVModel

        Raises
        ------
        ValueError
            If the formula cannot be read, or for any reason that the constructor has.

        Examples
        --------
        >>> from linearmodels.datasets import card
        >>> from weakiv import WeakIVModel
        >>> formula = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
        >>> WeakIVModel.from_formula(formula, card.load()).exog_names
        ['Intercept', 'exper', 'expersq', 'black', 'south', 'educ']
        """
        text = split_formula(formula)
        frequency = is_frequency(weight_type, weights)
        data = native_frame(data)
        mentioned = f"{formula} {[one for one in (weights, absorb, panel) if _holds_names(one)]}"
        table = None if library_of(data) == "dask" else Table(data, mentioned)
        known = names_of(data) if table is None else table.names
        effects = list_effects(absorb, known, 100 if table is None else len(table))
        with CaveatLog().recording() as notes, blaming_bare_names(formula, known):
            design = Design(
                text, engine, known, callers_names(), weights, frequency, effects, panel
            )
            if table is None:
                rows = SampleRows(Partitions(data, design))
            else:
                rows = SampleRows(design.fit_to(table), table.pinned_columns)
                rows.sample.variable_labels.update(
                    getattr(data, "attrs", {}).get("variable_labels", {})
                )
            rows.warn_of_exact_first_stages()
            if not (text.waives_constant or rows.sample.has_constant):
                warn(
                    "no-constant",
                    "The model has no constant.",
                    "Write '1 +' to add one, or '0 +' if none is meant.",
                )
        model = model_of(rows, notes, design, cls)
        model._table = None if table is None else table.kept()
        return model

    @property
    def formula(self) -> str | None:
        """The formula, if the model came from one."""
        return self._sample.formula

    @property
    def endog_names(self) -> str:
        """The *dependent* variable's name: statsmodels' meaning, which its table tools expect."""
        return self._sample.dependent

    @property
    def exog_names(self) -> list[str]:
        """The names of all regressors, endogenous ones last: statsmodels' meaning."""
        return list(self._sample.names)

    def _forwarded(self, name: str) -> object:
        if name == "has_constant":
            return bool(self._sample.has_constant)
        if name in ("notnull", "isnull"):
            dataset = self._rows.require_in_memory(name)
            is_kept = np.ones(dataset.n_rows, bool) if dataset.kept is None else dataset.kept
            return is_kept.copy() if name == "notnull" else ~is_kept
        if name in MODEL_ATTRIBUTES:
            return model_attribute(self._rows, name)
        if name in ("resids", "wresids", "estimate_parameters"):
            raise AttributeError(f"WeakIVModel has no {name}. Use fit().tsls.model.{name}.")
        return super()._forwarded(name)

    def fit(
        self,
        target: str | Sequence[str] | None = None,
        beta0: NullValues = 0.0,
        *,
        alpha: float = 0.05,
        critical_values: CriticalValues | None = None,
        tabulated: bool = False,
        cov_type: CovType = _UNCHOSEN,
        debiased: Debiased = None,
        small_sample: SmallSample = "auto",
        draws: int = 9999,
        seed: int = 0,
        clusters: ColumnArgument | None = None,
        kernel: KernelName | None = None,
        bandwidth: float | Literal["invariant"] | None = None,
        shares: ArrayLike | Sparse | None = None,
        shocks: ArrayLike | None = None,
        shock_controls: ArrayLike | None = None,
        shock_clusters: ArrayLike | None = None,
        coordinates: ColumnArgument | None = None,
        cutoff: float | None = None,
        whiten: bool | None = None,
        extra_df: int | None = None,
        min_distortion: float | None = None,
        published_only: bool = False,
        **cov_config: NoReturn,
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
        critical_values : {"hw", "gkm", "chi2", "projection", "conditional"}, optional
            Conditional on the second-smallest root, conditional on the largest, chi-squared on
            instruments less nuisance regressors, or chi-squared on all instruments. Default:
            ``"hw"`` under ``"unadjusted"`` and ``"kronecker"``, otherwise ``"projection"``.
            ``"conditional"`` is ``"hw"`` under those two. Under any other covariance it simulates
            the distribution given the first stage, which is valid at any strength.
        tabulated : bool, default False
            Let the printed tables of conditional critical values decide tests and sets.
        cov_type : str, default "unadjusted"
            Also ``"kronecker"``, ``"robust"``, ``"clustered"``, ``"kernel"``,
            ``"driscoll-kraay"``, ``"shift-share"`` or ``"conley"``.
            The default is ``"unadjusted"``, where IV2SLS's is ``"robust"``: the conditional
            test and the bias and size intervals assume homoskedasticity. If none is given, the
            recommended set still uses robust standard errors, and there is a warning if those
            of an endogenous regressor differ by over 5%.
        debiased : bool, "stata" or None
            The convention of the conventional figures and F statistics. False and True are
            IV2SLS's, with absorbed levels as dummies. ``"stata"`` is ivreghdfe's and pyfixest's.
            The default is False, or ``"stata"`` if absorbed levels exceed 2% of the rows.
        small_sample : {"auto", "none", "cr2", "persistent", "score", "bootstrap", "f"}
            The form of the tests and sets that are robust to weak instruments: asymptotic,
            leverage-adjusted, the same for autoregressive errors, with the null imposed, the wild
            bootstrap, or the F distribution. Under a robust covariance the default, ``"auto"``, is
            ``"cr2"`` unless the sample is large; under a kernel it is ``"persistent"`` if the
            instruments are.
        draws, seed : int
            Size of the bootstrap, and the seed of it and of the conditional test.
        clusters : str, array_like or a pair of them, optional
            For ``"clustered"``.
        kernel, bandwidth : optional
            For ``"kernel"``, ``"driscoll-kraay"`` and ``"conley"``, as in linearmodels. Its
            automatic bandwidth depends on the variables' units; ``bandwidth="invariant"`` does not,
            and the recommended set uses that if you give none.
        shares, shocks, shock_controls, shock_clusters : array_like, optional
            For ``"shift-share"``.
        coordinates, cutoff : optional
            For ``"conley"``: latitude and then longitude, and a distance in kilometres.
        whiten : bool, default True
            For ``"kronecker"``: make the statistic free of the regressors' units.
        extra_df : int, default 0
            As in linearmodels.
        min_distortion : float, default 0.05
            That of ``method="lc"``, as in `SubvectorARResults.two_step`.
        published_only : bool, default False
            Use only methods from the literature in the recommendation, in ``small_sample="auto"``
            and in every report. A call that names one of weakiv's extensions still gives it.
        **cov_config
            linearmodels' ``center`` and ``kappa`` are accepted, and have no effect.

        Returns
        -------
        SubvectorARResults

        Raises
        ------
        ValueError
            If the target or an option is unknown, an option is not valid under the covariance,
            or the covariance is singular.

        Examples
        --------
        >>> from linearmodels.datasets import card
        >>> from weakiv import WeakIVModel
        >>> formula = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
        >>> results = WeakIVModel.from_formula(formula, card.load()).fit(cov_type="robust")
        >>> round(float(results.params["educ"]), 3), results.ar.reject
        (0.24, True)
        """
        named: dict[str, object] = {
            "clusters": clusters,
            "kernel": kernel,
            "bandwidth": bandwidth,
            "whiten": whiten,
            "shares": shares,
            "shocks": shocks,
            "shock_controls": shock_controls,
            "shock_clusters": shock_clusters,
            "coordinates": coordinates,
            "cutoff": cutoff,
            "extra_df": extra_df,
            "min_distortion": min_distortion,
        }
        config = {name: value for name, value in named.items() if value is not None} | cov_config
        covariance_class = find_covariance(cov_type)
        options = read_covariance_options(
            covariance_class,
            debiased=debiased,
            small_sample=small_sample,
            draws=draws,
            seed=seed,
            cov_config=config,
            method_options=method_option_names(),
        )
        chosen = choose_critical_values(critical_values, tabulated, covariance_class)
        request = FitRequest(
            covariance_class=covariance_class,
            options=replace(
                options,
                subvector=chosen in SUBVECTOR,
                published_only=check_flag("published_only", published_only),
                is_chosen=not isinstance(cov_type, Default),
                group_names=names_of_clusters(config.get("clusters")),
            ),
            alpha=check_probability("alpha", alpha),
            critical_values=chosen,
            tabulated=bool(tabulated),
            target=target,
            beta0=beta0,
            columns={name: config.get(name) for name in covariance_class.column_options()},
            method_options=read_method_options(config),
        )
        results = fit_model(self, request)
        if isinstance(cov_type, Default):
            with suppress(NotAvailableError):  # large arrays may have changed since they were read
                warn_if_robust_differs(fit_of(results))
        return results

    def __repr__(self) -> str:
        reduced_form = self._sample.reduced_form
        counts = (
            f"{reduced_form.n_endog} endogenous, {reduced_form.n_instruments} instruments, "
            f"{reduced_form.nobs} observations"
        )
        return f"WeakIVModel({self.formula or self.endog_names}: {counts})"


def model_of(
    rows: SampleRows,
    notes: CaveatLog,
    design: Design | None = None,
    cls: type[WeakIVModel] = WeakIVModel,
) -> WeakIVModel:
    model = cls.__new__(cls)
    model._rows = rows
    model._sample = rows.sample
    model._notes = notes
    model._design = design
    return model


@dataclass(frozen=True)
class FitRequest:
    """The arguments of `WeakIVModel.fit`, checked as far as they can be without the data.

    `columns` holds the options that name the covariance's columns, such as ``clusters``.
    `regression` describes a horizon of a local projection.
    """

    covariance_class: type[Covariance]
    options: CovarianceOptions
    alpha: float
    critical_values: str
    tabulated: bool = False
    target: Target = None
    beta0: NullValues = 0.0
    columns: Mapping[str, object] = field(default_factory=dict)
    method_options: Mapping[str, object] = field(default_factory=dict)
    regression: HorizonRegression | None = None


def fit_model(model: WeakIVModel, request: FitRequest, quiet: bool = False) -> SubvectorARResults:
    """`WeakIVModel.fit`, once its options are read. A `quiet` fit only records its warnings."""
    with CaveatLog(model._notes, quiet).recording() as notes:
        rows, data = model._rows.with_columns(
            request.covariance_class, request.columns, model._table, request.options
        )
        sample = rows.sample
        if rows is not model._rows:  # rows without a cluster label are gone
            model = copy.copy(model)
            model._rows = rows
            model._sample = sample
            model._notes = CaveatLog(notes)
        target = sample.endog[0] if request.target is None else request.target
        names = read_target(target, sample)
        beta0 = read_beta0(request.beta0, names)
        sample_notes = tuple(notes)
        covariance = request.covariance_class(data, request.options)
    design = rows.partitions.design if isinstance(rows.partitions, Partitions) else model._design
    tester = Tester(
        sample=sample,
        rows=rows,
        covariance=covariance,
        critical_values=request.critical_values,
        tabulated=request.tabulated,
        issued=notes,
        method_options=request.method_options,
    )
    fit = Fit(
        tester,
        names,
        beta0,
        request.alpha,
        design,
        sample_notes,
        request.columns,
        request.regression,
    )
    if covariance.homoskedastic or not fit.has_many_instruments:
        try:
            fit.ar  # noqa: B018  (now, so that an error or a warning points at the call)
        except TooFewGroupsError as error:
            if quiet:
                raise
            text = "There is no test that is robust to weak instruments."
            notes.add(Caveat("no-robust-test", text, remedy=str(error)))
    if rows.borrowed and design is None and not covariance.homoskedastic:
        covariance.params  # noqa: B018  (the caller may write to these arrays afterwards)
    detached = model
    if model._table is not None:
        detached = copy.copy(model)
        detached._table = model._table.without_frame()
    return SubvectorARResults(fit, model, detached)


def _holds_names(argument: object) -> bool:
    return isinstance(argument, str) or (isinstance(argument, (list, tuple)) and len(argument) < 20)
