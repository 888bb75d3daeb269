"""From a dataset to its reduced form, with redundant columns found and named."""

from __future__ import annotations

from itertools import compress

import numpy as np

from weakiv._errors import ExactFitError, quote_names
from weakiv._inputs.dataset import Dataset
from weakiv._notes import warn
from weakiv._numerics.arrays import invert_upper
from weakiv._reduced.absorb import count_absorbed, sweep_out
from weakiv._reduced.factor import echelon, factor_rows
from weakiv._reduced.form import ReducedForm
from weakiv._reduced.reduction import Reduction
from weakiv._reduced.rows import Rows
from weakiv._reduced.tsls import TwoStage
from weakiv._sample.guard import GuardedData
from weakiv._typing import Array


class Sample:
    """The reduced form of a dataset, and the names that go with it.

    Attributes
    ----------
    kept_columns
        Which of the controls and instruments, side by side, remain.
    unidentified
        Why a control's coefficient cannot be a target, by name.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._data = GuardedData(dataset)
        self.dataset = dataset = self._data.dataset
        self.nobs = dataset.n_rows - dataset.placeholders
        self._check_rows(0, 0)
        self._rows, sweep_noise, absorbed_df = _prepare_rows(dataset)
        self._with_constant = factor_rows(self._rows)
        squares = np.square(self._with_constant[:, 1:])
        spread, length = np.sqrt(squares[1:].sum(axis=0)), np.sqrt(squares.sum(axis=0))
        self._noise = 1e-10 * spread + 1e-14 * length + sweep_noise
        found = echelon(self._with_constant[:, 1:], self._noise)

        split, edge = len(dataset.exog), len(dataset.exog) + len(dataset.instruments)
        self.kept_columns = found.independent[:edge]
        kept = self.kept_columns.tolist()
        self.controls = tuple(compress(dataset.exog.names, kept[:split]))
        self.instruments = tuple(compress(dataset.instruments.names, kept[split:]))
        self.names = self.controls + dataset.endog.names
        self.unidentified: dict[str, str] = {}
        self.dropped: tuple[str, ...] = ()
        self._check_rows(len(self.controls) + len(self.instruments), absorbed_df)

        coordinates = found.coordinates
        if not found.independent.all():
            self._name_redundant(coordinates)
            self._check_outcomes(coordinates)
            leftover = coordinates[self.kept_columns.sum() :]
            leftover[(np.abs(leftover) <= self._noise) & ~found.independent] = 0.0
        self._check_order_condition()
        if not all(kept):
            coordinates = np.delete(coordinates, np.flatnonzero(~self.kept_columns), axis=1)
        self.form = ReducedForm(
            coordinates,
            found.to_basis,
            len(self.controls),
            len(self.instruments),
            len(dataset.endog),
            self.nobs,
            absorbed_df,
        )
        self.reduction = Reduction(self.form, self.rows, self.kept_columns)

    @property
    def tsls(self) -> TwoStage:
        return self.reduction.tsls

    def rows(self) -> Rows:
        """The rows again, for the few results that need a second pass."""
        if not self.dataset.effects:
            self._data.verify()
        return self._rows

    def subset(self, kept: Array) -> Dataset:
        self._data.verify()
        return self.dataset.subset(kept)

    @property
    def has_constant(self) -> bool:
        """Whether the controls or the absorbed effects span a constant."""
        if self.dataset.effects:
            return True
        ones = self._with_constant[:, 0]
        controls = self._with_constant[:, 1:] @ self.form.to_basis[:, : len(self.controls)]
        return bool(np.square(ones @ controls).sum() > (1 - 1e-7) * (ones @ ones))

    def _check_rows(self, n_exogenous: int, absorbed_df: int) -> None:
        data = self.dataset
        if self.nobs <= n_exogenous + absorbed_df + len(data.endog):
            needed = len(data.exog) + len(data.instruments) + absorbed_df + len(data.endog) + 1
            effects = f", {absorbed_df} absorbed levels" if absorbed_df else ""
            raise ValueError(
                f"Too few rows: {self.nobs} observations for {len(data.exog)} controls{effects}, "
                f"{len(data.instruments)} instruments and {len(data.endog)} endogenous "
                f"regressors, which need {needed}. Add rows or use fewer variables."
            )

    def _check_order_condition(self) -> None:
        endog = self.dataset.endog.names
        if len(self.instruments) < len(endog):
            lost = [name for name in self.dataset.instruments.names if name in self.dropped]
            cause = f", after dropping the collinear {quote_names(lost)}" if lost else ""
            raise ValueError(
                f"Too few instruments: {len(self.instruments)} for the {len(endog)} endogenous "
                f"regressor(s) {quote_names(endog)}{cause}. The model is not identified; it needs "
                "at least as many instruments as endogenous regressors."
            )

    def _name_redundant(self, coordinates: Array) -> None:
        exog, instruments = self.dataset.exog, self.dataset.instruments
        kept = np.flatnonzero(self.kept_columns[: len(exog)])
        inverse = invert_upper(coordinates[: kept.size, kept])
        own_variation = 1 / np.linalg.norm(inverse, axis=1)
        lost_controls = []
        for j in np.flatnonzero(~self.kept_columns[: len(exog)]):
            name, loadings = exog.names[j], inverse @ coordinates[: kept.size, j]
            if self.dataset.effects and not np.ptp(exog.values[:, j]) and exog.values[0, j]:
                self.unidentified[name] = "the constant is part of the absorbed effects"
                continue
            lost_controls.append(name)
            others = "other controls or absorbed effects" if self.dataset.effects else "controls"
            self.unidentified[name] = f"it is collinear with the {others} and was dropped"
            floor = 10 * (self._noise[j] + np.abs(loadings) @ self._noise[kept])
            for partner in compress(self.controls, np.abs(loadings) * own_variation > floor):
                self.unidentified.setdefault(partner, f"it is collinear with {name!r}")
        lost_instruments = list(compress(instruments.names, ~self.kept_columns[len(exog) :]))
        self.dropped = (*lost_controls, *lost_instruments)
        groups = {"controls": lost_controls, "instruments": lost_instruments}
        lists = [f"{role} {quote_names(names, 200)}" for role, names in groups.items() if names]
        if lists and len(self.instruments) >= len(self.dataset.endog):
            warn(f"Dropped collinear {' and '.join(lists)}: earlier columns already span them.")

    def _check_outcomes(self, coordinates: Array) -> None:
        """Residuals may be collinear given the instruments, but not given the controls alone."""
        data, edge = self.dataset, self.kept_columns.size
        controls = np.flatnonzero(self.kept_columns[: len(data.exog)])
        order = np.append(controls, np.arange(edge, coordinates.shape[1]))
        found = echelon(coordinates[:, order], self._noise[order])
        collinear = list(compress(self.names, ~found.independent))
        if collinear:
            raise ValueError(
                f"The endogenous regressor {quote_names(collinear)} is collinear with the "
                "controls, absorbed effects or other endogenous regressors, so its coefficient is "
                "not identified. Remove it, or the columns that determine it."
            )
        if not found.independent[-1]:
            error = ExactFitError(
                f"The regressors explain the dependent variable {data.dependent.names[0]!r} "
                "exactly, so there is no error to test. Remove the regressor that repeats it."
            )
            solution = invert_upper(found.coordinates[:, :-1]) @ found.coordinates[:, -1]
            error.coefficients = dict(zip(self.names, solution.tolist(), strict=True))
            raise error
        if len(coordinates) == self.kept_columns.sum():
            raise ValueError(
                f"The controls and instruments explain {data.dependent.names[0]!r} and every "
                "endogenous regressor exactly. Remove the instrument that repeats the outcome."
            )


def _prepare_rows(dataset: Dataset) -> tuple[Rows, Array | float, int]:
    """The rows net of absorbed effects, the error that leaves, and the effects' rank."""
    roles = dataset.exog, dataset.instruments, dataset.endog, dataset.dependent
    parts = [role.values for role in roles]
    weights = None if dataset.weights is None else dataset.weights / dataset.weights.mean()
    root_weights = None if weights is None else np.sqrt(weights)
    if not dataset.effects:
        return Rows(tuple(parts), root_weights), 0.0, 0
    effects = list(dataset.effects.values())
    parts, noise = sweep_out(parts, effects, weights)
    return Rows(tuple(parts), root_weights), noise, count_absorbed(effects)
