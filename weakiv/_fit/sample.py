"""From a dataset to its reduced form, with redundant columns found and named."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from weakiv._data.dataset import Dataset
from weakiv._errors import ExactFitError, quote_names
from weakiv._fit.in_memory import BorrowedRows, is_small, private_copy, rows_of, sparse_columns
from weakiv._fit.partitions import Partitions
from weakiv._inference.setup import RawColumns
from weakiv._moments.decomposition import Decomposition
from weakiv._moments.reduced_form import ReducedForm
from weakiv._moments.reduction import Reduction
from weakiv._moments.rows import Exposure, Levels, Rows
from weakiv._moments.tsls import TwoStage
from weakiv._notes import warn
from weakiv._numerics.arrays import invert_upper
from weakiv._numerics.independent_columns import echelon
from weakiv._typing import Array


class Sample:
    """The reduced form of a dataset, and the names that go with it.

    Attributes
    ----------
    dataset
        It has no rows if the data is partitioned.
    kept_columns
        Which of the controls and instruments, side by side, remain.
    unidentified
        Why a control's coefficient cannot be a target, by name.
    """

    def __init__(self, data: Dataset | Partitions, pinned_columns: Sequence[object] = ()) -> None:
        """`pinned_columns` are the pandas columns that a dataset's arrays belong to."""
        self.partitions = data if isinstance(data, Partitions) else None
        dataset = data.dataset if isinstance(data, Partitions) else data
        self.nobs = data.nobs
        self.rows_removed = False
        self.variable_labels: dict[str, str] = {}
        self.n_rows = data.n_rows
        self.n_dropped = data.n_dropped
        self.dataset = dataset
        self.borrowed = self.partitions is None and not is_small(dataset)
        self._check_rows(0, 0)
        is_sparse = sparse_columns(dataset, data.n_rows)
        source: Any = self.partitions and self.partitions.source(is_sparse is not None)
        if source is None:
            self.dataset = dataset = dataset if self.borrowed else private_copy(dataset)
            source = rows_of(dataset, is_sparse is not None)
        effects = [(len(effect.labels.levels), effect.parent) for effect in dataset.effects]
        whole = Decomposition(
            source, effects, is_sparse, self.partitions.factor if self.partitions else None
        )
        columns = whole.echelon
        self._noise = whole.noise
        absorbed_df = 0 if whole.absorption is None else whole.absorption.rank

        split = len(dataset.exog)
        edge = len(dataset.exog) + len(dataset.instruments)
        self.kept_columns = columns.independent[:edge]
        kept = self.kept_columns.tolist()
        self.controls = tuple(compress(dataset.exog.names, kept[:split]))
        self.instruments = tuple(compress(dataset.instruments.names, kept[split:]))
        self.names = self.controls + dataset.endog.names
        self.unidentified: dict[str, str] = {}
        self.dropped: tuple[str, ...] = ()
        self._check_rows(len(self.controls) + len(self.instruments), absorbed_df)

        coordinates = columns.coordinates
        if not all(kept):
            self._name_redundant(whole)
        if not columns.independent[edge:].all():
            self._check_outcomes(coordinates)
            leftover = coordinates[sum(kept) :]
            leftover[(np.abs(leftover) <= self._noise) & ~columns.independent] = 0.0
        self._check_order_condition()
        if not all(kept):
            coordinates = np.delete(coordinates, np.flatnonzero(~self.kept_columns), axis=1)
        self.reduced_form = ReducedForm(
            factor=coordinates,
            n_controls=len(self.controls),
            n_instruments=len(self.instruments),
            n_endog=len(dataset.endog),
            nobs=self.nobs,
            absorbed_df=absorbed_df,
        )
        source = BorrowedRows.of(source, pinned_columns) if self.borrowed else source
        self.reduction = Reduction(
            reduced_form=self.reduced_form,
            decomposition=whole,
            source=source,
            frequency=dataset.frequency,
        )
        if singletons := self.reduction.n_singletons:
            warn(
                "singletons",
                f"{singletons:,} of {self.nobs:,} rows are singletons: the absorbed effects fit "
                "them exactly. They stay in nobs, but carry no information.",
            )

    @property
    def tsls(self) -> TwoStage:
        return self.reduction.tsls

    def with_columns(
        self, groups: Sequence[Levels], numbers: Mapping[str, Array], exposure: Exposure | None
    ) -> Reduction:
        """The reduction, with what a covariance needs on its rows, which are in memory."""
        if not (groups or numbers or exposure):
            return self.reduction
        source = self.reduction.source
        assert isinstance(source, (Rows, BorrowedRows))
        return replace(
            self.reduction,
            source=source.with_columns(groups, numbers, exposure),
            group_counts=tuple(group.count for group in groups),
        )

    def local(self, purpose: str) -> Dataset:
        """The dataset with its rows. Refuses if they are partitioned or have changed."""
        self.reduction.source.local(purpose)
        return self.dataset

    def raw_columns(self, purpose: str) -> RawColumns:
        """The rows as they were given. The constant is added wherever the controls span it."""
        data = self.local(purpose)
        absorption = self.reduction.absorption
        controls = list(data.exog.parts)
        if self.has_constant and data.exog:
            controls.insert(0, np.ones((data.n_rows, 1)))
        if absorption is not None:
            controls.append(absorption.layout.matrix(self.reduction.source.local(purpose)))
        return RawColumns(
            controls=controls,
            instruments=data.instruments.parts,
            outcomes=np.hstack([data.endog.values, data.dependent.values]),
            weights=data.weights,
        )

    def subset(self, kept: Array) -> Dataset:
        return self.local("").subset(kept)

    @property
    def has_constant(self) -> bool:
        """Whether the controls or the absorbed effects span a constant."""
        if self.dataset.effects:
            return True
        whole = self.reduction.decomposition
        loadings = whole.sums @ whole.echelon.weights(
            self.reduced_form.axes(0, self.reduced_form.n_controls)
        )
        return bool(loadings @ loadings > (1 - 1e-7) * whole.weight)

    def warn_of_exact_first_stages(self) -> None:
        residuals = self.reduced_form.factor[
            self.reduced_form.n_exogenous :, self.reduced_form.n_exogenous : -1
        ]
        if exact := list(compress(self.dataset.endog.names, np.logical_not(residuals.any(axis=0)))):
            warn(
                "exact-first-stage",
                f"The instruments explain the endogenous regressor {quote_names(exact)} exactly, "
                "so it is not instrumented.",
                "Remove it from the instruments or, if it is exogenous, move it to the controls.",
                about=quote_names(exact),
            )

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

    def _name_redundant(self, whole: Decomposition) -> None:
        coordinates = whole.echelon.coordinates
        constant = whole.constant_columns
        exog = self.dataset.exog
        instruments = self.dataset.instruments
        kept = np.flatnonzero(self.kept_columns[: len(exog)])
        inverse = invert_upper(coordinates[: kept.size, kept])
        own_variation = 1 / np.linalg.norm(inverse, axis=1)
        lost_controls = []
        for j in np.flatnonzero(~self.kept_columns[: len(exog)]):
            name = exog.names[j]
            loadings = inverse @ coordinates[: kept.size, j]
            if constant[j]:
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
        lists = [f"{role} {quote_names(names)}" for role, names in groups.items() if names]
        if lists and len(self.instruments) >= len(self.dataset.endog):
            warn(
                "collinear-columns",
                f"Dropped collinear {' and '.join(lists)}: earlier columns already span them.",
                about=quote_names(self.dropped),
            )

    def _check_outcomes(self, coordinates: Array) -> None:
        """Residuals may be collinear given the instruments, but not given the controls alone."""
        data = self.dataset
        edge = self.kept_columns.size
        controls = np.flatnonzero(self.kept_columns[: len(data.exog)])
        order = np.append(controls, np.arange(edge, coordinates.shape[1]))
        columns = echelon(coordinates[:, order], self._noise[order])
        collinear = list(compress(self.names, ~columns.independent))
        if collinear:
            raise ValueError(
                f"The endogenous regressor {quote_names(collinear)} is collinear with the "
                "controls, absorbed effects or other endogenous regressors, so its coefficient is "
                "not identified. Remove it, or the columns that determine it."
            )
        if not columns.independent[-1]:
            error = ExactFitError(
                f"The regressors explain the dependent variable {data.dependent.names[0]!r} "
                "exactly, so there is no error to test. Remove the regressor that repeats it."
            )
            solution = invert_upper(columns.coordinates[:, :-1]) @ columns.coordinates[:, -1]
            error.coefficients = dict(zip(self.names, solution.tolist(), strict=True))
            raise error
        if len(coordinates) == self.kept_columns.sum():
            raise ValueError(
                f"The controls and instruments explain {data.dependent.names[0]!r} and every "
                "endogenous regressor exactly. Remove the instrument that repeats the outcome."
            )
