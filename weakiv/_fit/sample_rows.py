"""From a dataset to its reduced form, with redundant columns found and named."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, Protocol, cast

import numpy as np

from weakiv._caveats.record import warn
from weakiv._caveats.words import plural
from weakiv._covariance.base import Covariance, CovarianceOptions
from weakiv._covariance.needs import ClusterLabels
from weakiv._data.covariance_columns import read_covariance_columns
from weakiv._data.dataset import Dataset
from weakiv._data.frames import KeptTable
from weakiv._errors import ExactFitError, not_partitioned, quote_names
from weakiv._inference.context import RawColumns
from weakiv._moments.decomposition import Decomposition
from weakiv._moments.factor import TriangularFactor
from weakiv._moments.in_memory import BorrowedRows, is_small, sparse_columns
from weakiv._moments.reduced_form import ReducedForm
from weakiv._moments.reduction import Reduction
from weakiv._moments.rows import Rows, Source
from weakiv._moments.sample import Sample
from weakiv._numerics.arrays import invert_upper
from weakiv._numerics.independent_columns import echelon

_REFERENCE_HINT = " To leave a level out of an interaction, name it, as in x:C(t, Treatment(4))."


class Partitioned(Protocol):
    """Data that is read in pieces. Its `dataset` has the names and levels, and no rows."""

    dataset: Dataset
    factor: TriangularFactor | None
    nobs: int
    n_rows: int
    n_dropped: int

    def source(self, keep_sparse: bool) -> Source: ...

    def with_clusters(self, rows: SampleRows, clusters: object) -> tuple[SampleRows, Reduction]: ...


class SampleRows:
    """The rows of a dataset, their reduction, and the `sample` that describes them.

    Attributes
    ----------
    dataset
        It has no rows if the data is partitioned.
    kept_columns
        Which of the controls and instruments, side by side, remain.
    """

    stays = ("sample", "reduction")

    def __init__(self, data: Dataset | Partitioned, pinned_columns: Sequence[object] = ()) -> None:
        """`pinned_columns` are the pandas columns that a dataset's arrays belong to."""
        self.partitions = None if isinstance(data, Dataset) else data
        self.dataset = dataset = data if isinstance(data, Dataset) else data.dataset
        is_exposed = self.partitions is None and not dataset.owns_arrays
        self.borrowed = is_exposed and not is_small(dataset.parts)
        self._check_rows(data.nobs, 0, 0)
        is_sparse = sparse_columns(dataset.parts, data.n_rows)
        source: Any = self.partitions and self.partitions.source(is_sparse is not None)
        if source is None:
            if is_exposed and not self.borrowed:
                self.dataset = dataset = dataset.private_copy()
            source = dataset.as_rows(is_sparse is not None)
        effects = [(len(effect.labels.levels), effect.parent) for effect in dataset.effects]
        whole = Decomposition(
            source, effects, is_sparse, self.partitions.factor if self.partitions else None
        )
        self.sample = self._describe(whole, data)
        self.reduction = Reduction(
            reduced_form=self.sample.reduced_form,
            decomposition=whole,
            source=BorrowedRows.of(source, pinned_columns) if self.borrowed else source,
            frequency=dataset.frequency,
            n_singletons=0 if whole.absorption is None else whole.absorption.n_singletons,
        )
        if singletons := self.reduction.n_singletons:
            warn(
                "singletons",
                f"{singletons:,} of {data.nobs:,} observations are singletons: the absorbed "
                "effects fit "
                "them exactly. They stay in nobs, but carry no information.",
            )

    def _describe(self, whole: Decomposition, data: Dataset | Partitioned) -> Sample:
        """Refuses a model that is not identified."""
        dataset = self.dataset
        split = len(dataset.exog)
        edge = split + len(dataset.instruments)
        independent = whole.echelon.independent
        coordinates = whole.echelon.coordinates
        self.kept_columns = independent[:edge]
        kept = self.kept_columns.tolist()
        controls = tuple(compress(dataset.exog.names, kept[:split]))
        instruments = tuple(compress(dataset.instruments.names, kept[split:]))
        absorbed_df = 0 if whole.absorption is None else whole.absorption.rank
        self._check_rows(data.nobs, sum(kept), absorbed_df)
        dropped, unidentified = ((), {}) if all(kept) else self._name_redundant(whole)
        if not independent[edge:].all():
            self._check_outcomes(whole, controls + dataset.endog.names)
            leftover = coordinates[sum(kept) :]
            leftover[(np.abs(leftover) <= whole.noise) & ~independent] = 0.0
        self._check_order_condition(instruments)
        if not all(kept):
            coordinates = np.delete(coordinates, np.flatnonzero(~self.kept_columns), axis=1)
        weight_type = "frequency" if dataset.frequency else "analytic"
        return Sample(
            reduced_form=ReducedForm(
                factor=coordinates,
                n_controls=len(controls),
                n_instruments=len(instruments),
                n_endog=len(dataset.endog),
                n_observations=data.nobs,
                absorbed_df=absorbed_df,
            ),
            dependent=dataset.dependent.names[0],
            controls=controls,
            instruments=instruments,
            endog=dataset.endog.names,
            control_means=whole.sums[:split][self.kept_columns[:split]] / whole.weight**0.5,
            outcome_means=whole.means[edge:],
            total_squares=whole.total_squares[edge:],
            n_rows=data.n_rows,
            n_dropped=data.n_dropped,
            effects=tuple(effect.name for effect in dataset.effects),
            slopes=dataset.slopes,
            weight_type="" if dataset.weights is None else weight_type,
            formula=dataset.formula,
            dropped=dropped,
            unidentified=unidentified,
        )

    def with_columns(
        self,
        covariance_class: type[Covariance],
        arguments: Mapping[str, object],
        table: KeptTable | None,
        options: CovarianceOptions,
    ) -> tuple[SampleRows, Reduction]:
        """These rows, less any that lack what the covariance needs, and their reduction with it."""
        needs = covariance_class.needs
        if not needs:
            return self, self.reduction
        if self.partitions is not None:
            if len(needs) > 1 or not isinstance(needs[0], ClusterLabels):
                raise not_partitioned(f'cov_type="{covariance_class.name}"')
            return self.partitions.with_clusters(self, arguments[needs[0].option])
        columns = read_covariance_columns(self.dataset, covariance_class, arguments, table, options)
        rows = self
        if columns.kept is not None:
            rows = SampleRows(self.require_in_memory().subset(columns.kept))
            rows.sample.variable_labels.update(self.sample.variable_labels)
        source = cast("Rows | BorrowedRows", rows.reduction.source)
        return rows, replace(
            rows.reduction,
            source=source.with_columns(columns.groups, columns.numbers, columns.exposure),
            group_counts=tuple(group.count for group in columns.groups),
            group_labels=tuple((one.name, one.levels) for one in columns.clusterings),
        )

    def require_in_memory(self, purpose: str = "This result") -> Dataset:
        """The dataset with its rows. Refuses if they are partitioned or have changed."""
        self.reduction.source.require_in_memory(purpose)
        return self.dataset

    def raw_columns(self, purpose: str) -> RawColumns:
        """The rows as they were given. The constant is added wherever the controls span it."""
        data = self.require_in_memory(purpose)
        absorption = self.reduction.absorption
        controls = list(data.exog.parts)
        if self.sample.has_constant and data.exog:
            controls.insert(0, np.ones((data.n_rows, 1)))
        if absorption is not None:
            controls.append(
                absorption.layout.matrix(self.reduction.source.require_in_memory(purpose))
            )
        return RawColumns(
            controls=controls,
            instruments=data.instruments.parts,
            outcomes=np.hstack([data.endog.values, data.dependent.values]),
            weights=data.weights,
        )

    def warn_of_exact_first_stages(self) -> None:
        size = self.sample.reduced_form.n_exogenous
        residuals = self.sample.reduced_form.factor[size:, size:-1]
        if exact := list(compress(self.dataset.endog.names, np.logical_not(residuals.any(axis=0)))):
            warn(
                "exact-first-stage",
                f"The instruments explain the endogenous regressor {quote_names(exact)} exactly, "
                "so it is not instrumented.",
                "Remove it from the instruments or, if it is exogenous, move it to the controls.",
                about=quote_names(exact),
                for_reader="the instruments determine an endogenous regressor exactly, so it is "
                "in effect treated as exogenous",
            )

    def _check_rows(self, nobs: int, n_exogenous: int, absorbed_df: int) -> None:
        data = self.dataset
        if nobs <= n_exogenous + absorbed_df + len(data.endog):
            needed = len(data.exog) + len(data.instruments) + absorbed_df + len(data.endog) + 1
            effects = f", {absorbed_df} absorbed levels" if absorbed_df else ""
            raise ValueError(
                f"Too few observations: {nobs} for {len(data.exog)} controls{effects}, "
                f"{len(data.instruments)} instruments and {len(data.endog)} endogenous "
                f"regressors, which need {needed}. Add observations, or use fewer variables."
            )

    def _check_order_condition(self, instruments: tuple[str, ...]) -> None:
        endog = self.dataset.endog.names
        if len(instruments) < len(endog):
            lost = [name for name in self.dataset.instruments.names if name not in instruments]
            cause = f", after dropping the collinear {quote_names(lost)}" if lost else ""
            raise ValueError(
                f"Too few instruments: {len(instruments)} for the "
                f"{plural(len(endog), 'endogenous regressor')} {quote_names(endog)}{cause}. The "
                "model is not identified; it needs "
                "at least as many instruments as endogenous regressors."
            )

    def _name_redundant(self, whole: Decomposition) -> tuple[tuple[str, ...], dict[str, str]]:
        """The dropped columns, and why each unidentified control is so."""
        unidentified = {}
        coordinates = whole.echelon.coordinates
        constant = whole.constant_columns
        exog = self.dataset.exog
        instruments = self.dataset.instruments
        kept = np.flatnonzero(self.kept_columns[: len(exog)])
        inverse = invert_upper(coordinates[: kept.size, kept])
        own_variation = 1 / np.linalg.norm(inverse, axis=1)
        names = [exog.names[j] for j in kept]
        lost_controls = []
        for j in np.flatnonzero(~self.kept_columns[: len(exog)]):
            name = exog.names[j]
            loadings = inverse @ coordinates[: kept.size, j]
            if constant[j]:
                unidentified[name] = "the constant is part of the absorbed effects"
                continue
            lost_controls.append(name)
            others = "other controls or absorbed effects" if self.dataset.effects else "controls"
            unidentified[name] = f"it is collinear with the {others} and was dropped"
            floor = 10 * (whole.noise[j] + np.abs(loadings) @ whole.noise[kept])
            for partner in compress(names, np.abs(loadings) * own_variation > floor):
                unidentified.setdefault(partner, f"it is collinear with {name!r}")
        lost_instruments = list(compress(instruments.names, ~self.kept_columns[len(exog) :]))
        dropped = (*lost_controls, *lost_instruments)
        groups = {"controls": lost_controls, "instruments": lost_instruments}
        lists = [f"{role} {quote_names(names)}" for role, names in groups.items() if names]
        if lists and len(instruments) - len(lost_instruments) >= len(self.dataset.endog):
            warn(
                "collinear-columns",
                f"Dropped collinear {' and '.join(lists)}: earlier columns already span them.",
                about=quote_names(dropped),
            )
        return dropped, unidentified

    def _check_outcomes(self, whole: Decomposition, names: tuple[str, ...]) -> None:
        """Residuals may be collinear given the instruments, but not given the controls alone."""
        data = self.dataset
        coordinates = whole.echelon.coordinates
        edge = self.kept_columns.size
        controls = np.flatnonzero(self.kept_columns[: len(data.exog)])
        order = np.append(controls, np.arange(edge, coordinates.shape[1]))
        columns = echelon(coordinates[:, order], whole.noise[order])
        collinear = list(compress(names, ~columns.independent))
        if collinear:
            raise ValueError(
                f"The endogenous regressor {quote_names(collinear)} is collinear with the "
                "controls, absorbed effects or other endogenous regressors, so its coefficient is "
                "not identified. Remove it, or the columns that determine it."
                + (_REFERENCE_HINT if any(":" in name for name in collinear) else "")
            )
        if not columns.independent[-1]:
            error = ExactFitError(
                f"The regressors explain the dependent variable {data.dependent.names[0]!r} "
                "exactly, so there is no error to test. Remove the regressor that repeats it."
            )
            solution = invert_upper(columns.coordinates[:, :-1]) @ columns.coordinates[:, -1]
            error.coefficients = dict(zip(names, solution.tolist(), strict=True))
            raise error
        if len(coordinates) == self.kept_columns.sum():
            raise ValueError(
                f"The controls and instruments explain {data.dependent.names[0]!r} and every "
                "endogenous regressor exactly. Remove the instrument that repeats the outcome."
            )
