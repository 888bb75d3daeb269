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
from weakiv._results.set_column import SetColumn
from weakiv._summaries.lp.figure import responses_record
from weakiv._summaries.lp.write_up import ProjectionWriteUp
from weakiv._summaries.phrases import extension_footnote
from weakiv._typing import Array, MethodName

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
    ) -> None:
        """`known` holds each horizon's notes that the model has already gathered.

        `differences` fits both states of a horizon together. `dates` places each fit's rows.
        """
        self._spec = spec
        self._effects = effects
        self._fits = fits
        self._dates = dates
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
    ) -> pd.DataFrame:
        """
        AR sets that cover the whole path at once.

        They are the pointwise sets at a smaller level: Bonferroni's, or a simulated one with one
        instrument and robust errors. A response that holds by construction is left out.
        The options are the fit's own; ``summary(brief=True)`` says if it advises others.

        Parameters
        ----------
        alpha : float, optional
            One minus the coverage of the whole path. Default: the fit's.
        state : {0, 1, "difference"}, optional
            As in `at`.
        horizons : iterable of int, optional
            Default: all. Fewer give a narrower band.

        Returns
        -------
        pandas.DataFrame
            By horizon: ``band``, a `ConfidenceSet`; its outer ends ``lower`` and ``upper``; and
            ``level``, that of each horizon's test.
        """
        path = self._path(state, _read_horizons(horizons))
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
    ) -> PathTest:
        """
        Test a whole path. It is rejected exactly if it leaves the `band`.

        Parameters
        ----------
        values : float, array_like, dict or Series, default 0
            One number, or one for each horizon. A dict or Series is read by horizon.
        state, horizons
            As in `band`.

        Returns
        -------
        PathTest
            With ``pval`` and ``reject``.
        """
        listed = _read_horizons(horizons)
        path = self._path(state, listed)
        every = list(self._results_of(state)) if listed is None else listed
        test = path.test(_read_path(values, list(path.fits), every), self.alpha)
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

    def _findings(self) -> ProjectionFindings:
        """The findings of each response with something to estimate. A difference leads."""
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
            results = self._results_of(state)
            fixed = {h: one.value for h, one in results.items() if isinstance(one, Identity)}
            if len(fixed) < len(results):
                responses.append(response_findings(self._path(state), state, fixed, self.alpha))
            elif state != "difference":
                responses.append(ResponseFindings(state, {}, fixed, {}, ()))
        published_only = any(
            fit.published_only for one in states for fit in self._path(one).fits.values()
        )
        return ProjectionFindings(
            self._spec, self._effects, self.alpha, responses, caveats, published_only
        )

    def _write_up(self, digits: int | None) -> ProjectionWriteUp:
        found = self._findings()
        estimated = [response for response in found.responses if response.horizons]
        if not estimated:
            raise NotAvailableError("Every response holds by construction. Choose other horizons.")
        return ProjectionWriteUp(replace(found, responses=estimated), digits)

    def write_up(self, *, digits: int | None = None) -> str:
        """
        A paragraph for a paper: the design, the recommended sets, and the test of no response.

        Parameters
        ----------
        digits : int, optional
            Decimals of the estimates and sets.

        Returns
        -------
        str
            Plain text on one line. `references` has the works that it cites.
        """
        digits = None if digits is None else check_count("digits", digits, 0)
        return self._write_up(digits).text

    def references(self) -> str:
        """BibTeX for the works that `write_up` cites."""
        return self._write_up(None).citations.bibtex()

    @property
    def summary(self) -> ProjectionSummary:
        """A statsmodels ``Summary`` of all horizons. ``summary(brief=True)`` fits one screen."""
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

        Returns
        -------
        matplotlib.axes.Axes or ndarray
            An array of two for both states, which have one scale.

        Raises
        ------
        ImportError
            If matplotlib, the extra ``plot``, is not installed.
        """
        quantity = (
            "Cumulative response"
            if self._spec.cumulative or self._spec.response == "sum"
            else "Response"
        )
        label = f"{quantity} of {self._spec.outcome} to {self._spec.endog}"
        alphas = np.unique(check_probabilities("alpha", self.alpha if alpha is None else alpha))
        factor = check_finite("scale", scale)
        if factor.ndim or not factor or not alphas.size:
            raise ValueError("scale must be one number other than zero, and alpha not empty.")
        states: dict[str, int | Literal["difference"] | None] = dict(
            zip(self._panels(), [None] if self._spec.state is None else [0, 1], strict=True)
        )
        if state == "difference":
            self.difference  # noqa: B018  (it gives the warnings)
            states = {f"{self._spec.state} = 1 less {self._spec.state} = 0": state}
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
                    label,
                    fits,
                    alphas.tolist(),
                    method,
                    band,
                    of_band,
                    check_flag("wald", wald),
                ).times(float(factor))
            )
        axes = draw_responses(panels, ax)
        footnote = extension_footnote(part for panel in panels for part in panel.extensions)
        add_footnote(np.ravel(axes)[0], footnote)
        return axes

    def _panels(self) -> dict[str, pd.DataFrame]:
        """Each state's rows of `irf`, under its label."""
        if self._spec.state is None:
            return {"": self.irf}
        by_state = self.irf.groupby(level="state")
        return {
            f"{self._spec.state} = {state} at t-1": rows.droplevel("state")
            for state, rows in by_state
        }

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


def _read_horizons(horizons: Iterable[int] | int | None) -> list[int] | None:
    if horizons is None:
        return None
    return np.ravel(list(horizons) if isinstance(horizons, Iterable) else horizons).tolist()


def _read_path(values: Any, tested: list[int], every: list[int]) -> Array:
    """The values at the `tested` horizons. An array may also list those that are left out."""
    if isinstance(values, (Mapping, pd.Series)):
        if lacking := [horizon for horizon in tested if horizon not in values]:
            raise ValueError(
                f"values has no entry for horizon {lacking[0]}. Add it, or give horizons=."
            )
        values = [values[horizon] for horizon in tested]
    numbers = check_finite("values", values)
    if numbers.shape == (len(every),):
        return numbers[[every.index(horizon) for horizon in tested]]
    if numbers.ndim and numbers.shape != (len(tested),):
        raise ValueError(f"values must be one number, or one for each of {len(every)} horizons.")
    return numbers + np.zeros(len(tested))
