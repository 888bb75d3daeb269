"""The local-projection model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from weakiv._covariance.kernel import Kernel
from weakiv._errors import (
    ExactFitError,
    check_count,
    check_counts,
    check_flag,
    check_level,
)
from weakiv._inputs.frames import as_frame
from weakiv._lp.design import Design, Specification
from weakiv._lp.results import Identity, Key, LPIVResults
from weakiv._model.model import WeakIVModel
from weakiv._notes import Notes


class LPIV:
    """
    Local projections with instruments, with bands that are robust to weak ones.

    At horizon h, the outcome at t + h is regressed on the regressor at t, a constant and the
    lagged controls, with the instruments at t.

    Parameters
    ----------
    data : DataFrame
        One row for each period. A date or period index is sorted, and its gaps count as
        missing values; so do the gaps in a numeric index.
    outcome, endog : str
        The columns of the response and of the one endogenous regressor.
    instruments : str or list of str
        The regressor may be one of them.
    controls : str or list of str, optional
        Columns whose lags 1 to `lags` enter.
    lags : int, default 4
    horizons : iterable of int, default range(21)
    cumulative : bool, default False
        Sum both outcome and regressor over t to t + h, which gives a multiplier.
    state : str, optional
        A 0/1 column. Everything is interacted with its value at t - 1.

    Raises
    ------
    ValueError
        If a column is unknown, the index is repeated or irregular, a state never occurs, or a
        horizon leaves too few periods.
    """

    def __init__(
        self,
        data: Any,
        outcome: str,
        endog: str,
        instruments: str | Sequence[str],
        *,
        controls: str | Sequence[str] = (),
        lags: int = 4,
        horizons: Iterable[int] = range(21),
        cumulative: bool = False,
        state: str | None = None,
    ) -> None:
        self._spec = Specification(
            _one_name("outcome", outcome),
            _one_name("endog", endog),
            _names("instruments", instruments),
            _names("controls", () if controls is None else controls),
            check_count("lags", lags, least=0),
            check_flag("cumulative", cumulative),
            None if state is None else _one_name("state", state),
        )
        if not self._spec.instruments:
            raise ValueError("instruments must name at least one column.")
        if self._spec.controls and not self._spec.lags:
            raise ValueError("controls enter through their lags, so lags=0 would drop them all.")
        listed = list(horizons) if isinstance(horizons, Iterable) else []
        if not listed:
            raise ValueError(f"horizons must list horizons, such as range(21); got {horizons!r}.")
        steps = sorted(set(check_counts("horizons", listed, least=0).tolist()))
        # One record for all horizons, which would each repeat a warning about a collinear lag.
        with Notes().recording() as self._notes:
            design = Design(as_frame(data), self._spec)
            self._models = {(h, s): self._build(design, h, s) for h in steps for s in design.states}

    def _build(self, design: Design, horizon: int, state: int | None) -> WeakIVModel | Identity:
        try:
            dataset = design.dataset(horizon, state)
            model = WeakIVModel._of(dataset, self._notes)
        except ExactFitError as error:
            value = round(error.coefficients[self._spec.endog], 12) + 0.0
            return Identity(value, dataset.n_rows - dataset.placeholders)
        except ValueError as error:
            raise self._located(error, (horizon, state)) from None
        model._hints = {"least": min(horizon, dataset.n_rows - 1)}
        return model

    def fit(
        self, *, alpha: float = 0.05, kernel: str = "bartlett", bandwidth: float | None = None
    ) -> LPIVResults:
        """
        Fit every horizon with a kernel (HAC) covariance.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the bands, sets and bias intervals.
        kernel : str, default "bartlett"
            Any of linearmodels' kernels.
        bandwidth : int, optional
            Default: automatic at each horizon, and never below the horizon.

        Returns
        -------
        LPIVResults

        Raises
        ------
        ValueError
            If an option is not valid, or a horizon's covariance is singular.
        """
        alpha, config = check_level("alpha", alpha), {"kernel": kernel, "bandwidth": bandwidth}
        kernel = Kernel.read_options(config)["kernel"]
        fits: dict[Key, Any] = dict(self._models)
        for key, model in self._models.items():
            if isinstance(model, WeakIVModel):
                try:
                    fits[key] = model.fit(alpha=alpha, cov_type="kernel", **config)  # type: ignore[arg-type]
                except ValueError as error:
                    raise self._located(error, key) from None
        return LPIVResults(self._spec, fits, alpha, kernel)

    def _located(self, error: ValueError, key: Key) -> ValueError:
        state = "" if key[1] is None else f" in the state {self._spec.state} = {key[1]}"
        return ValueError(f"Cannot fit horizon {key[0]}{state}: {error}")


def _names(option: str, given: Any) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"{option} must hold the names of columns of data, not their values.")
    return tuple(dict.fromkeys(names))


def _one_name(option: str, given: Any) -> str:
    names = _names(option, given)
    if len(names) != 1:
        raise ValueError(f"{option} must name one column; got {len(names)}.")
    return names[0]
