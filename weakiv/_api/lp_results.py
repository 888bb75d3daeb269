"""The results of a local projection: one fit for each horizon and state."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from weakiv._api.attributes import MayLackAttributes
from weakiv._api.lp_frame import Identity, response_frame
from weakiv._api.results import SubvectorARResults, fit_of
from weakiv._cached import cached_property
from weakiv._caveats.record import Caveat, CaveatLog, gather, listed_runs
from weakiv._data.local_projection import Specification
from weakiv._errors import (
    NotAvailableError,
    check_choice,
    check_count,
    check_finite,
    check_flag,
    check_probabilities,
    check_probability,
)
from weakiv._findings.findings import UNSPECIFIED, is_auto
from weakiv._findings.projection import advised_path, band_extensions, response_findings
from weakiv._findings.projection_records import ProjectionFindings, ResponseFindings
from weakiv._post.paths import Path, PathTest
from weakiv._report.canvas import add_footnote
from weakiv._report.lp_plot import draw_responses
from weakiv._report.records import Responses
from weakiv._results.set_column import SetColumn
from weakiv._summaries.lp.figure import responses_record
from weakiv._summaries.lp.write_up import ProjectionWriteUp
from weakiv._summaries.phrases import extension_footnote, labeller, read_labels
from weakiv._typing import Array, Label, MethodName

if TYPE_CHECKING:
    from weakiv._summaries.lp_brief import ProjectionSummary

Key = tuple[int, int | None]


def label_of(key: Key) -> str:
    return str(key[0]) if key[1] is None else f"{key[0]} in state {key[1]}"


class LPIVResults(MayLackAttributes):
    """
    Impulse responses or multipliers, returned by `LPIV.fit`.

    Attributes
    ----------
    irf : DataFrame
        Indexed by ``horizon``, and by ``state`` if there is one. The columns are ``estimate``,
        ``std_error``, ``wald_lower``, ``wald_upper``; ``ar_set`` (a `ConfidenceSet`) with its
        outer ends ``ar_lower`` and ``ar_upper``, and ``ar_pval`` for a zero response;
        ``effective_f`` and ``effective_f_critical_value`` (for a 10% Nagar bias);
        ``nagar_bias`` (a `ConfidenceSet`), ``nagar_lower``, ``nagar_upper``; ``nobs`` and
        ``bandwidth``; ``asymptotic_set`` and ``asymptotic_pval``, those of
        ``small_sample="none"``; and ``small_sample``, ``effective_count`` and ``df_denom``.
    alpha : float
    kernel : str or None

    Examples
    --------
    >>> import weakiv
    >>> z, u, v = np.random.default_rng(0).normal(size=(3, 300))
    >>> data = pd.DataFrame({"z": z, "x": z + v, "y": 2 * (z + v) + u})
    >>> weakiv.LPIV(data, "y", "x", "z", horizons=range(3)).fit().test_path([2, 0, 0]).reject
    False
    """

    def __init__(
        self,
        spec: Specification,
        effects: tuple[str, ...],
        fits: dict[Key, SubvectorARResults | Identity],
        alpha: float,
        kernel: str | None,
        notes: CaveatLog,
        known: dict[str, set[Caveat]],
        differences: Mapping[int, Callable[[], SubvectorARResults | Identity]],
        dates: Mapping[Key, Array],
        date_labels: pd.Index | None,
    ) -> None:
        """`known` holds each horizon's notes that the model has already gathered.

        `differences` fits both states of a horizon together. `dates` places each fit's rows
        in the data, whose rows have the `date_labels`.
        """
        self._spec = spec
        self._effects = effects
        self._fits = fits
        self._dates = dates
        self._date_labels = date_labels
        self._fit_differences = differences
        self.alpha = alpha
        self.kernel = kernel
        self._notes = notes
        self._data_caveats = tuple(notes)
        index = pd.MultiIndex.from_tuples(fits, names=["horizon", "state"])
        self.irf = response_frame(fits.values(), index if spec.state else index.droplevel("state"))
        self._issue({label_of(key): fit for key, fit in fits.items()}, "horizon", known)

    def _issue(
        self,
        fits: Mapping[str, SubvectorARResults | Identity],
        unit: str,
        known: Mapping[str, set[Caveat]],
    ) -> None:
        """Warn once of what these fits held back, and let them warn for themselves from now on."""
        held = {}
        for label, fit in fits.items():
            if not isinstance(fit, Identity):
                record = fit_of(fit).tester.issued
                held[label] = [note for note in record if note not in known.get(label, ())]
                record.quiet = False
        self._notes.issue(*gather(held, unit))

    @cached_property
    def difference(self) -> pd.DataFrame:
        """
        The response of state 1 less that of state 0, with the columns of `irf`.

        Both states are fitted in one model, so the kernel links periods of different states. The
        measures of strength are missing: `irf` has each state's.
        """
        fits = self._differences
        frame = response_frame(fits.values(), pd.Index(fits, name="horizon"))
        self._issue({str(h): fit for h, fit in fits.items()}, "the difference at horizon", {})
        return frame

    @cached_property
    def _differences(self) -> dict[int, SubvectorARResults | Identity]:
        if self._spec.state is None:
            raise NotAvailableError(
                "There is no difference, as the model has no state. Pass state=."
            )
        return {horizon: fit() for horizon, fit in self._fit_differences.items()}

    def at(
        self, horizon: int, state: int | Literal["difference"] | None = None
    ) -> SubvectorARResults:
        """
        The full results of one horizon.

        Parameters
        ----------
        horizon : int
        state : {0, 1, "difference"}, optional
            Needed exactly when the model has a state. ``"difference"`` gives the fit of both
            states, whose target is the response of state 1 less that of state 0.

        Returns
        -------
        SubvectorARResults

        Raises
        ------
        ValueError
            If that horizon or state was not fitted, or its response is an identity.
        """
        self._check_state(state)
        key = horizon, 0 if isinstance(state, str) else state
        if key not in self._fits:
            fitted = sorted({key[0] for key in self._fits})
            raise ValueError(f"horizon {horizon!r} was not fitted. Choose from: {fitted}.")
        fit = self._differences[horizon] if state == "difference" else self._fits[key]
        if isinstance(fit, Identity):
            raise ValueError(
                f"The response at horizon {horizon} is exactly {fit.value:g} by construction, so "
                "there is nothing to test."
            )
        return fit

    def _check_state(self, state: int | str | None) -> None:
        if self._spec.state is None and state is not None:
            raise ValueError(
                f"state={state!r} was given, but the model has no state. Pass state= to LPIV, or "
                "omit it here."
            )
        if self._spec.state is not None and state not in (0, 1, "difference"):
            raise ValueError(
                f"state must be 0 or 1, the value of {self._spec.state!r} at t - 1, "
                'or "difference".'
            )

    def _results_of(self, state: int | str | None) -> dict[int, SubvectorARResults | Identity]:
        self._check_state(state)
        if state == "difference":
            return self._differences
        return {horizon: fit for (horizon, own), fit in self._fits.items() if own == state}

    def _path(self, state: int | str | None, horizons: list[int] | None = None) -> Path:
        """One state's fits at these horizons, less the responses that hold by construction."""
        results = self._results_of(state)
        wanted = list(results) if horizons is None else horizons
        if unknown := [horizon for horizon in wanted if horizon not in results]:
            raise ValueError(
                f"horizon {unknown[0]!r} was not fitted. Choose from: {list(results)}."
            )
        fits = {h: fit_of(one) for h in wanted if not isinstance(one := results[h], Identity)}
        if not fits:
            raise NotAvailableError(
                "No horizon has a response to estimate: each is fixed by construction, as where "
                "the outcome is the regressor or a lag among the controls. Choose other horizons."
            )
        return Path(fits, {h: rows for (h, own), rows in self._dates.items() if own == state})

    def band(
        self,
        alpha: float | None = None,
        *,
        state: int | Literal["difference"] | None = None,
        horizons: Iterable[int] | None = None,
        method: Literal["ar", "auto"] = "ar",
    ) -> pd.DataFrame:
        """
        AR sets that cover the whole path at once.

        They are the pointwise sets at a smaller level: Bonferroni's, or a simulated one with one
        instrument and robust errors. A response that holds by construction is left out.

        Parameters
        ----------
        alpha : float, optional
            One minus the coverage of the whole path. Default: the fit's.
        state : {0, 1, "difference"}, optional
            As in `at`.
        horizons : iterable of int, optional
            Default: all. Fewer give a narrower band.
        method : {"ar", "auto"}, default "ar"
            With ``"auto"`` the AR sets have the recommended standard errors, as in the reports.

        Returns
        -------
        pandas.DataFrame
            By horizon: ``band``, a `ConfidenceSet`; its outer ends ``lower`` and ``upper``; and
            ``level``, that of each horizon's test.
        """
        path = _under(method, self._path(state, read_horizons(horizons)))
        return self._band(path, self.alpha if alpha is None else check_probability("alpha", alpha))

    def _band(self, path: Path, alpha: float) -> pd.DataFrame:
        sets, level = path.band(alpha)
        if out_of_reach := path.level_warnings(alpha):
            self._notes.issue(*out_of_reach)
        elif unbounded := [
            str(h) for h, one in zip(path.fits, sets, strict=True) if not one.is_bounded
        ]:
            self._notes.warn(
                "unbounded-band",
                f"The band is unbounded at h = {listed_runs(unbounded)}, as the first stage is not "
                f"significant there at the band's level of {level:.2g}.",
                "Ask for fewer horizons. test_path may still reject some paths.",
            )
        ends = {"lower": [one.lower for one in sets], "upper": [one.upper for one in sets]}
        index = pd.Index(list(path.fits), name="horizon")
        return pd.DataFrame({"band": SetColumn(sets), **ends, "level": level}, index)

    def test_path(
        self,
        values: ArrayLike | Mapping[int, float] = 0.0,
        *,
        state: int | Literal["difference"] | None = None,
        horizons: Iterable[int] | None = None,
        method: Literal["ar", "auto"] = "ar",
    ) -> PathTest:
        """
        Test a whole path. It is rejected if it leaves the `band`.

        It is also rejected, with a p-value of zero, if it contradicts a response that holds by
        construction.

        Parameters
        ----------
        values : float, array_like, dict or Series, default 0
            One number, or one for each horizon. A dict or Series is read by horizon.
        state, horizons, method
            As in `band`.

        Returns
        -------
        PathTest
            With ``pval`` and ``reject``.
        """
        listed = read_horizons(horizons)
        path = _under(method, self._path(state, listed))
        results = self._results_of(state)
        every = list(results) if listed is None else listed
        by_horizon = _read_path(values, list(path.fits), every)
        for horizon, value in by_horizon.items():
            if isinstance(one := results[horizon], Identity) and not np.isclose(value, one.value):
                return PathTest(pval=0.0, reject=True)
        test = path.test(np.array([by_horizon[horizon] for horizon in path.fits]), self.alpha)
        if out_of_reach := path.level_warnings(self.alpha):
            self._notes.issue(*out_of_reach)
        elif not test.reject and path.accepts_every_path(self.alpha):
            self._notes.warn(
                "no-power",
                f"The test{_suffix(state)} rejects no path at all, as its band is the whole line "
                "at every horizon, so its p-value is no evidence for this one.",
                "Ask for fewer horizons.",
            )
        return test

    def _findings(self, horizons: Iterable[int] | None = None) -> ProjectionFindings:
        """The findings of each response at these horizons. A difference between states leads."""
        chosen = self._chosen(horizons)
        caveats = list(self._data_caveats)
        states: list[int | str | None] = [None] if self._spec.state is None else [0, 1]
        if self._spec.state is not None:
            try:
                self._results_of("difference")
                states.insert(0, "difference")
            except ValueError as error:
                omission = "we do not test the difference between the states"
                caveats.append(Caveat("no-difference", str(error), for_reader=omission))
        responses = []
        for state in states:
            results = {h: one for h, one in self._results_of(state).items() if h in chosen}
            fixed = {h: one.value for h, one in results.items() if isinstance(one, Identity)}
            if len(fixed) < len(results):
                path = self._path(state, chosen)
                responses.append(response_findings(path, state, fixed, self.alpha))
            elif state != "difference":
                responses.append(ResponseFindings(state, {}, fixed, {}, ()))
        fits = (fit_of(one) for one in self._fits.values() if not isinstance(one, Identity))
        return ProjectionFindings(
            spec=self._spec,
            effects=self._effects,
            alpha=self.alpha,
            responses=responses,
            caveats=caveats,
            published_only=any(fit.published_only for fit in fits),
            dates=self._first_and_last_dates(chosen),
            is_selection=horizons is not None,
        )

    def _chosen(self, horizons: Iterable[int] | None) -> list[int]:
        """These horizons in ascending order, if all were fitted. The default is all."""
        fitted = sorted({horizon for horizon, _ in self._fits})
        listed = read_horizons(horizons)
        if listed == []:
            raise ValueError(f"horizons is empty. Choose from: {fitted}.")
        if unknown := [horizon for horizon in listed or () if horizon not in fitted]:
            raise ValueError(f"horizon {unknown[0]!r} was not fitted. Choose from: {fitted}.")
        return [horizon for horizon in fitted if listed is None or horizon in listed]

    def _first_and_last_dates(self, horizons: Sequence[int]) -> tuple[str, str] | None:
        """Of the dates t that some regression at these horizons uses."""
        if self._date_labels is None:
            return None
        rows = np.concatenate([rows for (h, _), rows in self._dates.items() if h in horizons])
        dates = self._date_labels[rows]
        first, last = (str(end).removesuffix(" 00:00:00") for end in (dates.min(), dates.max()))
        return first, last

    def _write_up(
        self, digits: int | None, horizons: Iterable[int] | None = None, label: Label = str
    ) -> ProjectionWriteUp:
        found = self._findings(horizons)
        estimated = [response for response in found.responses if response.horizons]
        if not estimated:
            raise NotAvailableError("Every response holds by construction. Choose other horizons.")
        return ProjectionWriteUp(replace(found, responses=estimated), digits, label)

    def write_up(
        self,
        *,
        horizons: Iterable[int] | None = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
    ) -> str:
        """
        A paragraph for a paper: the design, the recommended sets, and the test of no response.

        Parameters
        ----------
        horizons : iterable of int, optional
            Give the estimate and set at each of these. By default it describes all horizons
            together.
        labels : dict, optional
            The words to use for each variable.
        digits : int, optional
            Decimals of the estimates and sets.

        Returns
        -------
        str
            Plain text on one line. `references` has the works that it cites.
        """
        digits = None if digits is None else check_count("digits", digits, 0)
        return self._write_up(digits, horizons, labeller(read_labels(labels))).text

    def references(self) -> str:
        """BibTeX for the works that `write_up` cites."""
        return self._write_up(None).citations.bibtex()

    @property
    def summary(self) -> ProjectionSummary:
        """
        A statsmodels ``Summary`` of the recommended sets, with or without the call.

        ``summary(horizons=None, brief=False)`` chooses the horizons, and leaves out the details.
        """
        # statsmodels is slow to import, and only a report needs it.
        from weakiv._summaries.lp_brief import ProjectionSummary

        return ProjectionSummary(self._findings)

    def plot(
        self,
        ax: object = None,
        *,
        state: int | Literal["difference"] | None = None,
        alpha: float | Sequence[float] | None = None,
        wald: bool = True,
        scale: float = 1.0,
        simultaneous: bool = False,
        method: MethodName = UNSPECIFIED,
        label: str | None = None,
        color: str | None = None,
        legend: bool = True,
        labels: Mapping[str, str] | None = None,
    ) -> Any:
        """
        Draw the response with its Wald band and its Anderson-Rubin sets.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            One for each state.
        state : {0, 1, "difference"}, optional
            Draw this alone, in the place of both states.
        alpha : float or list of float, optional
            One minus the coverage of each band, as ``[0.32, 0.10]``. Default: the fit's.
        wald : bool, default True
            Draw the Wald band too, at the widest coverage.
        scale : float, default 1
            The size of the shock, which multiplies everything.
        simultaneous : bool, default False
            Add the `band` for the whole path, at the widest coverage.
        method : str, default "ar"
            As in `SubvectorARResults.conf_set`. With no method, the recommended sets join AR
            where they differ, at the widest coverage.
        label, color : str, optional
            What the legend calls this response, and its colour, for drawing several on one `ax`.
        legend : bool, default True
        labels : dict, optional
            The text to show for each variable's name.

        Returns
        -------
        matplotlib.axes.Axes or ndarray
            An array of two for both states, which have one scale.

        Raises
        ------
        ImportError
            If matplotlib, the extra ``plot``, is not installed.
        """
        panels = self._panels_to_draw(
            state, alpha, scale, method, labeller(read_labels(labels)), wald, simultaneous
        )
        axes = draw_responses(panels, ax, label, color, check_flag("legend", legend))
        footnote = extension_footnote(part for panel in panels for part in panel.extensions)
        add_footnote(np.ravel(axes)[0], footnote)
        return axes

    def _panels_to_draw(
        self,
        state: int | str | None,
        alpha: float | Sequence[float] | None,
        scale: float,
        method: str,
        label: Label,
        wald: bool = True,
        simultaneous: bool = False,
    ) -> list[Responses]:
        """One for each state, unless `state` names one."""
        spec = self._spec
        quantity = (
            "Cumulative response" if spec.cumulative or spec.response == "sum" else "Response"
        )
        axis = f"{quantity} of {label(spec.outcome)} to {label(spec.endog)}"
        alphas = np.unique(check_probabilities("alpha", self.alpha if alpha is None else alpha))
        factor = check_finite("scale", scale)
        if factor.ndim or not factor or not alphas.size:
            raise ValueError("scale must be one number other than zero, and alpha not empty.")
        name = label(spec.state or "")
        states: Mapping[str, int | str | None] = {"": None}
        if spec.state is not None:
            states = {f"{name} = {one} at t-1": one for one in (0, 1)}
        if state == "difference":
            self.difference  # noqa: B018  (it gives the warnings)
            states = {f"{name} = 1 less {name} = 0": state}
        elif state is not None:
            self._check_state(state)
            states = {title: one for title, one in states.items() if one == state}
        panels = []
        for title, one in states.items():
            fits = {
                horizon: fit.value if isinstance(fit, Identity) else fit_of(fit)
                for horizon, fit in self._results_of(one).items()
            }
            band = None
            of_band: tuple[str, ...] = ()
            if check_flag("simultaneous", simultaneous):
                path = self._path(one)
                advised = advised_path(path)[0] if is_auto(method) else None
                band = self._band(advised or path, alphas[0]).band
                of_band = band_extensions(advised or path)
            panels.append(
                responses_record(
                    title,
                    axis,
                    fits,
                    alphas.tolist(),
                    method,
                    band,
                    of_band,
                    check_flag("wald", wald),
                ).times(float(factor))
            )
        return [replace(one, estimator="OLS") for one in panels] if spec.is_ols else panels

    def __str__(self) -> str:
        return self.summary.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.summary.as_html()


def _suffix(state: int | str | None) -> str:
    """What follows a horizon or a test, to say which path it belongs to."""
    if state is None:
        return ""
    return " of the difference" if state == "difference" else f" in state {state}"


def read_horizons(horizons: Iterable[int] | int | None) -> list[int] | None:
    if horizons is None:
        return None
    return np.ravel(list(horizons) if isinstance(horizons, Iterable) else horizons).tolist()


def _under(method: str, path: Path) -> Path:
    """The path under its own options, or for "auto" under the recommended ones."""
    if not is_auto(check_choice("method", method, ("ar", "auto"))):
        return path
    if (advised := advised_path(path)[0]) is None:
        raise NotAvailableError('No test can be recommended at some horizon. Use method="ar".')
    return advised


def _read_path(values: Any, estimated: list[int], every: list[int]) -> dict[int, float]:
    """The values by horizon. Those that hold by construction may be left out."""
    if isinstance(values, (Mapping, pd.Series)):
        if lacking := [horizon for horizon in estimated if horizon not in values]:
            raise ValueError(
                f"values has no entry for horizon {lacking[0]}. Add it, or give horizons=."
            )
        every = [horizon for horizon in every if horizon in values]
        values = [values[horizon] for horizon in every]
    numbers = check_finite("values", values)
    if not numbers.ndim:
        return dict.fromkeys(every, float(numbers))
    for horizons in (every, estimated):
        if numbers.shape == (len(horizons),):
            return dict(zip(horizons, numbers.tolist(), strict=True))
    raise ValueError(f"values must be one number, or one for each of {len(every)} horizons.")
