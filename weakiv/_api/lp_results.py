"""The results of a local projection: one fit for each horizon and state."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from weakiv._api.results import SubvectorARResults, fit_of
from weakiv._data.local_projection import Specification
from weakiv._errors import ConvergenceError, NotAvailableError, check_choice
from weakiv._fit.fit import Fit
from weakiv._notes import Note, Notes, gather
from weakiv._progress import counted
from weakiv._report.lp_plot import draw_responses
from weakiv._report.records import Responses
from weakiv._results.set_column import SetColumn
from weakiv._sets import ConfidenceSet
from weakiv._summaries.lp_summary import ProjectionLayout, describe_errors

if TYPE_CHECKING:
    from weakiv._report.document import Document

Key = tuple[int, int | None]
_COLUMNS = """estimate std_error wald_lower wald_upper ar_set ar_lower ar_upper ar_pval effective_f
    effective_f_critical_value nagar_bias nagar_lower nagar_upper nobs bandwidth
    asymptotic_set asymptotic_pval small_sample effective_count df_denom""".split()  # noqa: SIM905


def label_of(key: Key) -> str:
    return str(key[0]) if key[1] is None else f"{key[0]} in state {key[1]}"


@dataclass(frozen=True)
class Identity:
    """A response that holds exactly, as that of the regressor to itself does at impact."""

    value: float
    nobs: int


class LPIVResults:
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
    """

    def __init__(
        self,
        spec: Specification,
        effects: tuple[str, ...],
        fits: dict[Key, SubvectorARResults | Identity],
        alpha: float,
        kernel: str | None,
        notes: Notes,
        known: dict[str, set[Note]],
        differences: Mapping[int, Callable[[], SubvectorARResults | Identity]],
    ) -> None:
        """`known` holds each horizon's notes that the model has already gathered.

        `differences` fits both states of a horizon together.
        """
        self._spec = spec
        self._effects = effects
        self._fits = fits
        self._fit_differences = differences
        self.alpha = alpha
        self.kernel = kernel
        self._notes = notes
        index = pd.MultiIndex.from_tuples(fits, names=["horizon", "state"])
        self.irf = self._frame(fits.values(), index if spec.state else index.droplevel("state"))
        self._issue({label_of(key): fit for key, fit in fits.items()}, "horizon", known)
        self._warnings = tuple(notes)

    def _issue(
        self,
        fits: Mapping[str, SubvectorARResults | Identity],
        unit: str,
        known: Mapping[str, set[Note]],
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
        frame = self._frame(fits.values(), pd.Index(fits, name="horizon"))
        self._issue({str(h): fit for h, fit in fits.items()}, "the difference at horizon", {})
        return frame

    @cached_property
    def _differences(self) -> dict[int, SubvectorARResults | Identity]:
        if self._spec.state is None:
            raise NotAvailableError(
                "There is no difference, as the model has no state. Pass state=."
            )
        return {horizon: fit() for horizon, fit in self._fit_differences.items()}

    def _frame(
        self, fits: Collection[SubvectorARResults | Identity], index: pd.Index
    ) -> pd.DataFrame:
        frame = pd.DataFrame([self._row(fit) for fit in counted(fits, "Horizons")], index, _COLUMNS)
        for name in ("ar_set", "nagar_bias", "asymptotic_set"):
            frame[name] = SetColumn(list(frame[name]))
        return frame

    def at(self, horizon: int, state: int | str | None = None) -> SubvectorARResults:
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
        if self._spec.state is None and state is not None:
            raise ValueError(f"state={state!r} was given, but the model has no state.")
        if self._spec.state is not None and state not in (0, 1, "difference"):
            raise ValueError(
                f"state must be 0 or 1, the value of {self._spec.state!r} at t - 1, "
                'or "difference".'
            )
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

    @property
    def summary(self) -> Document:
        """A statsmodels ``Summary`` of all horizons, with or without the call."""
        from weakiv._report.document import Document  # statsmodels is slow to import

        panels = self._panels()
        titles = list(panels)
        fits: dict[tuple[str, Hashable], Fit] = {
            (titles[state or 0], horizon): fit_of(fit)
            for (horizon, state), fit in self._fits.items()
            if not isinstance(fit, Identity)
        }
        layout = ProjectionLayout(
            spec=self._spec,
            effects=self._effects,
            panels=panels,
            alpha=self.alpha,
            errors=describe_errors(fits.values(), self.kernel),
            remarks=list(map(str, self._warnings)),
            fits=fits,
        )
        return Document(layout.page)

    def plot(self, ax: object = None, *, state: str | None = None) -> Any:
        """
        Draw the response with its Wald band and its Anderson-Rubin sets.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            One for each state.
        state : "difference", optional
            Draw the difference between the two states in their place.

        Returns
        -------
        matplotlib.axes.Axes or ndarray
            An array of two for a model with a state.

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
        frames = self._panels()
        if state is not None:
            check_choice("state", state, ["difference"])
            frames = {f"{self._spec.state} = 1 less {self._spec.state} = 0": self.difference}
        panels = [
            Responses(
                title=title,
                label=label,
                alpha=self.alpha,
                horizons=rows.index.to_numpy(),
                estimate=rows["estimate"].to_numpy(),
                wald_lower=rows["wald_lower"].to_numpy(),
                wald_upper=rows["wald_upper"].to_numpy(),
                sets=list(rows["ar_set"]),
            )
            for title, rows in frames.items()
        ]
        return draw_responses(panels, ax)

    def _row(self, fit: SubvectorARResults | Identity) -> dict[str, object]:
        if isinstance(fit, Identity):
            ends = ("estimate", "wald_lower", "wald_upper", "ar_lower", "ar_upper")
            point = dict.fromkeys(
                ("ar_set", "asymptotic_set"), ConfidenceSet([(fit.value, fit.value)])
            )
            return dict.fromkeys(ends, fit.value) | point | {"std_error": 0.0, "nobs": fit.nobs}
        name = fit.ar.target[0]
        ar_set = fit.conf_set()
        plain = fit.asymptotic if fit_of(fit).tester.is_corrected(fit.ar.target) else fit
        wald = fit.conf_int(alpha=self.alpha).loc[name]
        return {
            "estimate": fit.params[name],
            "std_error": fit.std_errors[name],
            "wald_lower": wald["lower"],
            "wald_upper": wald["upper"],
            "ar_set": ar_set,
            "ar_lower": ar_set.lower,
            "ar_upper": ar_set.upper,
            "ar_pval": fit.ar.pval,
            **(self._strength(fit) if fit.n_endog == 1 else {}),
            "nobs": fit.nobs,
            "bandwidth": np.nan if fit.bandwidth is None else fit.bandwidth,
            "asymptotic_set": plain.conf_set(),
            "asymptotic_pval": plain.ar.pval,
            "small_sample": fit.small_sample,
            "effective_count": fit.effective_count,
            "df_denom": fit.ar.df_denom,
        }

    def _strength(self, fit: SubvectorARResults) -> dict[str, object]:
        effective = fit.effective_f()
        try:
            bias = fit.nagar_bias_interval()
        except (NotAvailableError, ConvergenceError) as error:
            fit_of(fit).tester.issued.warn(
                "no-nagar-interval", f"There is no Nagar-bias interval. {error}", about=str(error)
            )
            bias = None
        return {
            "effective_f": effective.stat,
            "effective_f_critical_value": effective.critical_value,
            "nagar_bias": bias,
            "nagar_lower": np.nan if bias is None else bias.lower,
            "nagar_upper": np.nan if bias is None else bias.upper,
        }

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
