"""The local-projection model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Literal, cast

import numpy as np
import pandas as pd

from weakiv._api.lp_frame import Identity
from weakiv._api.lp_results import Key, LPIVResults, label_of
from weakiv._api.model import FitRequest, WeakIVModel, fit_model, model_of
from weakiv._api.results import SubvectorARResults
from weakiv._caveats.record import Caveat, CaveatLog, collecting, gather, listed_runs, warn
from weakiv._covariance.base import Covariance, CovarianceOptions
from weakiv._covariance.kernel import Kernel
from weakiv._covariance.needs import ClusterLabels, PanelDates
from weakiv._covariance.registry import find_covariance, read_covariance_options
from weakiv._data.arguments import is_name
from weakiv._data.clusters import labels_on_all_rows, names_of_clusters
from weakiv._data.dataset import Dataset
from weakiv._data.frames import Table
from weakiv._data.local_projection import HorizonRegression, ProjectionDesign, Specification
from weakiv._data.time.panel import read_panel_names
from weakiv._errors import (
    ExactFitError,
    check_choice,
    check_count,
    check_counts,
    check_finite,
    check_flag,
    check_probability,
)
from weakiv._fit.sample_rows import SampleRows
from weakiv._fit.tester import choose_critical_values
from weakiv._inference.distributions import SUBVECTOR
from weakiv._progress import counted
from weakiv._typing import (
    Array,
    ColumnArgument,
    CovType,
    CriticalValues,
    Debiased,
    Default,
    KernelName,
    SmallSample,
)

_DEFAULT_LAGS = 4
_BARTLETT = cast("KernelName", Default("bartlett"))


class LPIV:
    """
    Local projections with instruments, with bands that are robust to weak ones.

    At horizon h, the outcome at t + h is regressed on the regressor at t, a constant and the
    lagged controls, with the instruments at t.

    Parameters
    ----------
    data : DataFrame
        One row for each period, or for each unit and period. A date or period index is sorted,
        and its gaps count as missing values; so do the gaps in a numeric index.
    outcome, endog : str
        The columns of the response and of the one endogenous regressor.
    instruments : str or list of str
        The regressor may be one of them.
    controls : str or list of str, optional
        Columns whose lags 1 to `lags` enter.
    lags : int or dict, default 4
        A dict gives each control its own number, and its keys are the default `controls`.
    horizons : iterable of int, default range(21)
        Negative ones show trends before the shock, beyond the outcome's own lags among the
        controls. They go with no sum.
    cumulative : bool, default False
        Sum both outcome and regressor over t to t + h, which gives a multiplier.
    state : str, optional
        A 0/1 column. Everything is interacted with its value at t - 1.
    response : {"level", "difference", "sum"}, default "level"
        The outcome y(t + h), y(t + h) - y(t - 1), or y(t) + ... + y(t + h). The regressor stays
        that of t.
    current_controls : str or list of str, optional
        Columns that enter dated t.
    panel : (str, str), optional
        The unit and the time, as columns or index levels. Leads and lags stay within units.
    absorb : str, array_like or a list of them, optional
        Fixed effects, as in `WeakIVModel.from_formula`. A panel's default is its unit; ``[]``
        gives a constant alone.
    weights : str or array_like, optional
        Observation weights, dated t.
    sample : str or array_like, optional
        A logical column that picks the dates t, after leads and lags are built.

    Raises
    ------
    ValueError
        If a column is unknown, the index is repeated or irregular, a state never occurs, or a
        horizon leaves too few periods.

    References
    ----------
    Jorda (2005), American Economic Review 95, 161-182.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> shock, u, v = np.random.default_rng(0).normal(size=(3, 300))
    >>> data = pd.DataFrame({"z": shock, "x": shock + v, "y": 2 * (shock + v) + u})
    >>> irf = LPIV(data, "y", "x", "z", horizons=range(3)).fit().irf
    >>> 2 in irf.ar_set[0], 2 in irf.ar_set[1]
    (True, False)
    """

    def __init__(
        self,
        data: object,
        outcome: str,
        endog: str,
        instruments: str | Sequence[str],
        *,
        controls: str | Sequence[str] = (),
        lags: int | Mapping[str, int] = _DEFAULT_LAGS,
        horizons: Iterable[int] = range(21),
        cumulative: bool = False,
        state: str | None = None,
        response: Literal["level", "difference", "sum"] = "level",
        current_controls: str | Sequence[str] = (),
        panel: Sequence[str] | None = None,
        absorb: ColumnArgument | None = None,
        weights: ColumnArgument | None = None,
        sample: ColumnArgument | None = None,
    ) -> None:
        controls = _names("controls", () if controls is None else controls)
        if isinstance(lags, Mapping):
            lags = {str(name): check_count(f"lags of {name!r}", one) for name, one in lags.items()}
            controls = controls or tuple(lags)
            if odd := set(controls) ^ set(lags):
                raise ValueError(f"lags and controls must name the same columns; see {min(odd)!r}.")
        spec = Specification(
            outcome=_one_name("outcome", outcome),
            endog=_one_name("endog", endog),
            instruments=_names("instruments", instruments),
            controls=controls,
            current_controls=_names(
                "current_controls", () if current_controls is None else current_controls
            ),
            lags=lags if isinstance(lags, Mapping) else check_count("lags", lags, least=0),
            response=check_choice("response", response, ("level", "difference", "sum")),
            cumulative=check_flag("cumulative", cumulative),
            state=None if state is None else _one_name("state", state),
            panel=read_panel_names(panel),
        )
        if not spec.instruments:
            raise ValueError("instruments must name at least one column.")
        if spec.controls and not spec.lags:
            raise ValueError(
                "controls enter through their lags, so lags=0 would drop them all. For controls "
                "dated t, use current_controls."
            )
        if spec.cumulative and spec.response != "level":
            raise ValueError(
                "cumulative=True sums both the outcome and the regressor, so it excludes "
                f"response={response!r}."
            )
        table = Table(data)
        listed = list(islice(horizons, len(table) + 1)) if isinstance(horizons, Iterable) else []
        if len(listed) > len(table) > 0:
            raise ValueError(
                f"horizons lists more horizons than the {len(table):,} rows of data, "
                "which is beyond the sample. Lower horizons."
            )
        if not listed:
            raise ValueError(f"horizons must list horizons, such as range(21); got {horizons!r}.")
        numbers = check_finite("horizons", listed)
        steps = sorted(
            set((check_counts("horizons", abs(numbers), 0) * np.sign(numbers).astype(int)).tolist())
        )
        if steps[0] < 0 and (spec.cumulative or spec.response == "sum"):
            raise ValueError(
                "A sum from t has no negative horizons. Fit those apart, with "
                'response="difference" and without cumulative=True.'
            )
        with CaveatLog().recording() as self._notes:
            design = ProjectionDesign(table, spec, absorb, weights, sample)
            if not spec.controls and spec.lags not in (0, _DEFAULT_LAGS, {}):
                warn(
                    "unused-lags",
                    f"lags={lags} has no effect, as there are no controls.",
                    "Name the columns to lag in controls=.",
                )
        self._spec = design.spec
        self._date_labels = design.date_labels
        design.check_horizons_fit(steps)
        self._design_notes = tuple(self._notes)
        self._table = table.kept()
        self._index = table.index
        self._effects = design.effects
        # Few users ask for the difference between states, so its models are built when they do.
        self._design = None if spec.state is None else design
        self._rows: dict[Key, Array] = {}
        notes = {(h, s): CaveatLog(self._notes, quiet=True) for h in steps for s in design.states}
        self._models = {
            key: self._build(design, key, horizon_notes) for key, horizon_notes in notes.items()
        }
        # Every horizon would repeat the same warning about a collinear lag.
        by_label = {label_of(key): horizon_notes for key, horizon_notes in notes.items()}
        self._known = {label: set(horizon_notes) for label, horizon_notes in by_label.items()}
        self._notes.issue(*gather(by_label, "horizon"))

    def _build(
        self, design: ProjectionDesign, key: Key, notes: CaveatLog
    ) -> WeakIVModel | Identity:
        try:
            dataset, self._rows[key] = design.dataset(*key)
            with notes.recording():
                return model_of(SampleRows(dataset), notes)
        except ExactFitError as error:
            return _identity(error, dataset)
        except ValueError as error:
            raise self._located(error, key) from None

    def fit(
        self,
        *,
        alpha: float = 0.05,
        kernel: KernelName = _BARTLETT,
        bandwidth: float | Literal["invariant"] | Callable[[int], float] | None = None,
        cov_type: CovType | None = None,
        clusters: ColumnArgument | None = None,
        small_sample: SmallSample = "auto",
        debiased: Debiased = None,
        draws: int = 9999,
        seed: int = 0,
        critical_values: CriticalValues | None = None,
        published_only: bool = False,
    ) -> LPIVResults:
        """
        Fit every horizon.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the bands, sets and bias intervals.
        kernel : str, default "bartlett"
            Any of linearmodels' kernels.
        bandwidth : int, "invariant" or callable, optional
            A function is given the horizon. The default is linearmodels' automatic one, which
            depends on the variables' units; ``"invariant"`` does not. Neither is below the horizon.
        cov_type : str, optional
            For one series the default is ``"kernel"``. If you name none of these three options, and
            the controls hold two lags or more of every instrument, the recommended sets are those
            of ``"robust"``. A panel needs ``"clustered"`` or ``"driscoll-kraay"``.
        clusters : str, array_like or a pair of them, optional
            Labels for all rows of the data. A panel's default is its unit.
        small_sample, debiased, draws, seed, published_only
            As in `WeakIVModel.fit`.
        critical_values : {"projection", "chi2", "conditional"}, optional
            For the difference between two states, in which the other state's response is a
            nuisance coefficient. As in `WeakIVModel.fit`.

        Returns
        -------
        LPIVResults

        Raises
        ------
        ValueError
            If an option is not valid, or a horizon's covariance is singular.
        """
        alpha = check_probability("alpha", alpha)
        covariance_class = self._covariance(cov_type)
        if (
            clusters is None
            and self._spec.panel
            and "clusters" in covariance_class.column_options()
        ):
            clusters = self._spec.panel[0]
        chosen = choose_critical_values(critical_values, False, covariance_class)

        def options_at(horizon: int) -> CovarianceOptions:
            config = {
                "kernel": None if kernel == "bartlett" else kernel,
                "bandwidth": bandwidth(horizon) if callable(bandwidth) else bandwidth,
                "clusters": clusters,
            }
            options = read_covariance_options(
                covariance_class,
                debiased=debiased,
                small_sample=small_sample,
                draws=draws,
                seed=seed,
                cov_config={name: value for name, value in config.items() if value is not None},
            )
            return replace(
                options,
                published_only=check_flag("published_only", published_only),
                is_chosen=not (cov_type is None and bandwidth is None and kernel is _BARTLETT),
                least_bandwidth=abs(horizon),  # errors overlap that far
                group_names=names_of_clusters(clusters),
            )

        options = {horizon: options_at(horizon) for horizon, _ in self._models}
        with CaveatLog(self._notes).recording() as notes:
            labels = (
                None
                if clusters is None
                else labels_on_all_rows(clusters, self._table.open(), self._index).copy()
            )
        fits = {
            key: self._fit_one(key, alpha, covariance_class, options[key[0]], labels)
            for key in counted(self._models, "Local projections")
        }
        differences = {}
        if design := self._design:
            for horizon, own_options in options.items():
                request = FitRequest(
                    covariance_class=covariance_class,
                    options=replace(own_options, subvector=chosen in SUBVECTOR),
                    alpha=alpha,
                    critical_values=chosen,
                    target=f"{self._spec.endog}:{self._spec.state}",
                    regression=HorizonRegression(self._spec, horizon, "difference"),
                )
                differences[horizon] = partial(
                    _fit_difference, design, self._design_notes, horizon, request, labels
                )
        return LPIVResults(
            self._spec,
            self._effects,
            fits,
            alpha,
            next(iter(options.values())).specific.get("kernel"),
            notes,
            self._known,
            differences,
            self._rows,
            self._date_labels,
        )

    def __repr__(self) -> str:
        spec = self._spec
        horizons = listed_runs(map(str, dict.fromkeys(horizon for horizon, _ in self._models)))
        state = f", by {spec.state}" if spec.state else ""
        instruments = ", ".join(spec.instruments)
        return f"LPIV({spec.regression('h')}{state}; instruments: {instruments}; h = {horizons})"

    def _covariance(self, cov_type: str | None) -> type[Covariance]:
        covariance_class = None if cov_type is None else find_covariance(cov_type)
        if covariance_class is not None and set(covariance_class.column_options()) - {"clusters"}:
            raise ValueError(
                f'LPIV does not take cov_type="{covariance_class.name}". Fit each horizon with '
                "WeakIVModel, using lead() in its formula."
            )
        if not self._spec.panel:
            return covariance_class or Kernel
        if covariance_class is None or not {ClusterLabels(), PanelDates()} & set(
            covariance_class.needs
        ):
            raise ValueError(
                'A local projection on a panel needs cov_type="clustered", for errors that are '
                "independent "
                f'across units, or "driscoll-kraay", for shocks that they share; got {cov_type!r}.'
            )
        return covariance_class

    def _fit_one(
        self,
        key: Key,
        alpha: float,
        covariance_class: type[Covariance],
        options: CovarianceOptions,
        labels: pd.DataFrame | None,
    ) -> SubvectorARResults | Identity:
        model = self._models[key]
        if isinstance(model, Identity):
            return model
        request = FitRequest(
            regression=HorizonRegression(self._spec, *key),
            covariance_class=covariance_class,
            options=options,
            alpha=alpha,
            critical_values=covariance_class.critical_values[0],
            columns={} if labels is None else {"clusters": labels.iloc[self._rows[key]]},
        )
        try:
            return fit_model(model, request, quiet=True)
        except ValueError as error:
            raise self._located(error, key) from error

    def _located(self, error: ValueError, key: Key) -> ValueError:
        state = "" if key[1] is None else f" in the state {self._spec.state} = {key[1]}"
        return ValueError(f"Cannot fit horizon {key[0]}{state}: {error}")


def _identity(error: ExactFitError, dataset: Dataset) -> Identity:
    """The response is the last endogenous regressor's coefficient."""
    return Identity(round(error.coefficients[dataset.endog.names[-1]], 12) + 0.0, dataset.n_rows)


def _fit_difference(
    design: ProjectionDesign,
    notes: tuple[Caveat, ...],
    horizon: int,
    request: FitRequest,
    labels: pd.DataFrame | None,
) -> SubvectorARResults | Identity:
    dataset, rows = design.both_states(horizon)
    if labels is not None:
        request = replace(request, columns={"clusters": labels.iloc[rows]})
    try:
        # Its collinear columns are those of the states' own models.
        with collecting():
            model = model_of(SampleRows(dataset), CaveatLog(notes, quiet=True))
        return fit_model(model, request, quiet=True)
    except ExactFitError as error:
        return _identity(error, dataset)
    except ValueError as error:
        raise ValueError(f"Cannot fit the difference at horizon {horizon}: {error}") from error


def _names(option: str, argument: object) -> tuple[str, ...]:
    names = (
        tuple(argument)
        if isinstance(argument, Iterable) and not isinstance(argument, str)
        else (argument,)
    )
    if not all(map(is_name, names)) or (
        hasattr(argument, "to_frame") and not isinstance(argument, pd.Index)
    ):
        raise ValueError(f"{option} must hold the names of columns of data, not their values.")
    return tuple(dict.fromkeys(map(str, names)))


def _one_name(option: str, argument: object) -> str:
    names = _names(option, argument)
    if len(names) != 1:
        raise ValueError(f"{option} must name one column; got {len(names)}.")
    return names[0]
