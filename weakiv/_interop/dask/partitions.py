"""A design over the partitions of a Dask frame. Each partition is read as a table in memory is."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, Concatenate

import numpy as np
import pandas as pd

from weakiv._caveats.record import CaveatLog
from weakiv._data.arguments import is_name, split_argument
from weakiv._data.clusters import check_ways, named_labels
from weakiv._data.dataset import ROLES, Dataset, Effect
from weakiv._data.formula import roles
from weakiv._data.formula.design import Design, Reading, survey
from weakiv._data.formula.expressions import TransformState
from weakiv._data.formula.factors import keeping_callers_names
from weakiv._data.formula.row_dependence import Excerpt
from weakiv._data.frames import Table
from weakiv._data.label_checks import check_labels
from weakiv._data.labels import Labels, Tally
from weakiv._data.weights_and_effects import NamedEffect
from weakiv._errors import not_partitioned, unknown_name
from weakiv._fit.sample_rows import SampleRows
from weakiv._interop.dask.fingerprint import Fingerprint, Witness, frame_changed
from weakiv._moments.factor import factor_rows
from weakiv._moments.reduction import Reduction
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Arguments, Levels, Piece, Rows, merge

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame

_FAN_IN = 8


def names_of(frame: DaskFrame) -> list[str]:
    return [str(name) for name in (*frame.columns, frame.index.name) if name is not None]


def over_partitions(
    frame: DaskFrame,
    witness: Witness,
    columns: Sequence[str],
    task: Callable[..., object],
    *arguments: object,
) -> Any:
    """`task(table, *arguments)` of each partition that has rows, merged in order by Dask."""
    from dask import delayed

    known = names_of(frame)
    for name in columns:
        if name not in known:
            raise unknown_name("column", name, known)
    labels = [label for label in frame.columns if str(label) in columns]
    used = frame if len(labels) == len(frame.columns) else frame[labels]  # a selection is a copy
    job = delayed(_Job(task, arguments), traverse=False)
    pieces = [delayed(_run)(job, part) for part in used.to_delayed()]
    while len(pieces) > 1:
        pieces = [delayed(_merge)(*pieces[j : j + _FAN_IN]) for j in range(0, len(pieces), _FAN_IN)]
    result, seen = pieces[0].compute()
    witness.confirm(seen, map(str, labels))
    return result


class _Job:
    """Opaque to Dask, which would otherwise look through the arguments for collections."""

    def __init__(self, task: Callable[..., object], arguments: tuple[object, ...]) -> None:
        self.task = task
        self.arguments = arguments

    def __reduce__(self) -> tuple[Callable[[bytes], _Job], tuple[bytes]]:
        """Workers need the caller's functions and modules, which a stored model leaves out."""
        import cloudpickle

        with keeping_callers_names():
            return _received, (cloudpickle.dumps((self.task, self.arguments)),)


def _received(shipped: bytes) -> _Job:
    return _Job(*pickle.loads(shipped))


def _run(job: _Job, frame: pd.DataFrame) -> object:
    with CaveatLog(quiet=True).recording():
        result = job.task(Table(frame), *job.arguments) if len(frame) else None
    return result, Fingerprint.of(frame)


def _merge(*pieces: object) -> object:
    return reduce(merge, pieces)


@dataclass(frozen=True)
class PartitionPlan:
    """How to make a partition's rows. `clusters` are the labels that a row must also have."""

    design: Design
    clusters: tuple[str, ...] = ()
    effects: tuple[pd.Index, ...] = ()
    groups: tuple[tuple[str, pd.Index], ...] = ()
    keep_sparse: bool = False

    def read(self, table: Table) -> tuple[Reading, TransformState]:
        transform_state = TransformState(dict(self.design.transform_state.standardisers))
        reading = self.design.read(
            table, transform_state, [named_labels(name, table) for name in self.clusters]
        )
        for code in transform_state.summaries:
            raise not_partitioned(
                f"Unlike center and scale, the value {code.replace('_called_', '')!r}"
            )
        return reading, transform_state


class Partitions:
    """Learns a design over all partitions, in one pass and one more for each nesting of transforms.

    Attributes
    ----------
    dataset
        The names and levels, with no rows.
    factor
        The columns' triangular factor, if no levels had to be known for it.
    """

    def __init__(
        self,
        frame: DaskFrame,
        design: Design,
        clusters: tuple[str, ...] = (),
        witness: Witness | None = None,
    ) -> None:
        if design.panel:
            raise not_partitioned("panel=")
        if not (design.weights is None or is_name(design.weights)) or not all(
            isinstance(e, NamedEffect) for e in design.effects
        ):
            raise ValueError(
                "With partitioned data, weights and absorb must be names of its columns."
            )
        self.frame = frame.copy()  # an assignment to a column changes a Dask frame in place
        self.witness = witness or Witness()
        self.design = design
        self.plan = PartitionPlan(design, clusters)
        self.columns = design.columns + self._behind(clusters)
        while True:
            learnt = over_partitions(self.frame, self.witness, self.columns, _survey, self.plan)
            if learnt is None:
                raise ValueError("Too few observations: data is empty. Check any filter on it.")
            if not learnt["standardisers"]:
                break
            design.transform_state.standardisers |= learnt["standardisers"]
        for note in learnt["notes"]:
            CaveatLog().issue(note)
        design.excerpts = learnt["excerpts"]
        for name in (name for name in design.excerpts if not design.is_rowwise(name)):
            raise not_partitioned(f"The term {name!r} depends on other rows than its own, so it")
        design.excerpts = {}  # the design travels to every worker
        audit = learnt["audit"]
        audit.refuse_faults()
        if audit.n_kept:
            design.learn(learnt["surveys"], audit.n_kept)
        audit.report()
        roles.check_exogenous(design.terms, design.factors, design.is_rowwise)
        self.n_rows = audit.n_kept
        self.nobs = audit.nobs
        self.n_dropped = audit.n_rows - audit.n_kept
        self.dataset = self._outline(learnt["effects"])
        self.factor = (
            None
            if any(factor_type.levels is not None for factor_type in design.factor_types.values())
            else learnt["factor"]
        )

    def _behind(self, names: Sequence[str]) -> list[str]:
        return [
            one for name in names for one in NamedEffect.read(name, names_of(self.frame)).groups
        ]

    def _outline(self, effects: dict[tuple[str, int | None], Tally]) -> Dataset:
        design = self.design
        nothing = np.empty(0, dtype=int)
        columns: dict[str, Any] = {role: design.outline(role) for role in ROLES}
        absorbed = []
        for (name, parent), tally in effects.items():
            check_labels(tally.levels, name)
            absorbed.append(
                Effect(
                    name=name,
                    labels=Labels(name, nothing, tally.levels),
                    values=None,
                    parent=parent,
                )
            )
        weights = None if design.weights is None else np.empty(0)
        return Dataset(
            **columns,
            weights=weights,
            frequency=design.frequency,
            effects=tuple(absorbed),
            formula=design.formula,
        )

    def source(self, keep_sparse: bool) -> PartitionedRows:
        levels = tuple(effect.labels.levels for effect in self.dataset.effects)
        return PartitionedRows(
            frame=self.frame,
            witness=self.witness,
            columns=self.columns,
            plan=replace(self.plan, effects=levels, keep_sparse=keep_sparse),
        )

    def with_clusters(self, rows: SampleRows, clusters: object) -> tuple[SampleRows, Reduction]:
        """`rows`, less any that lack a label, and their reduction with these clusters."""
        items = split_argument(clusters, 100) if isinstance(clusters, (list, tuple)) else [clusters]
        if not all(map(is_name, items)):
            raise ValueError("With partitioned data, clusters must be names of its columns.")
        check_ways(len(items))
        names = tuple(map(str, items))
        source = self._clustered(rows.reduction.source, names)
        if source is None:
            design = copy.copy(self.design)
            labelled = Partitions(self.frame, design, self.plan.clusters + names, self.witness)
            return labelled.with_clusters(SampleRows(labelled), clusters)
        return rows, replace(rows.reduction, source=source, group_counts=source.group_counts)

    def _clustered(self, rows: Any, names: tuple[str, ...]) -> PartitionedRows | None:
        """`rows` with these clusters, or None if some of them lack a label and must be dropped."""
        if len(names) == 2:
            names += ("^".join(f"`{one}`" for one in self._behind(names)),)
        # Where no row was dropped, the labels alone say which clusters there are.
        plan = self.plan if self.n_dropped else None
        columns = self._behind(names)
        unlabelled, *tallies = over_partitions(
            self.frame, self.witness, columns + (self.columns if plan else []), _labels, plan, names
        )
        if unlabelled:
            return None
        for name, tally in zip(names[:2], tallies, strict=False):
            check_labels(tally.levels, name)
        groups = tuple((name, tally.levels) for name, tally in zip(names, tallies, strict=True))
        return PartitionedRows(
            frame=self.frame,
            witness=self.witness,
            columns=self.columns + columns,
            plan=replace(rows.plan, groups=groups),
        )


@dataclass(frozen=True, eq=False)
class PartitionedRows:
    """The rows of a Dask frame, as a `Source`: a pass runs on each partition."""

    frame: DaskFrame
    witness: Witness
    columns: list[str]
    plan: PartitionPlan
    partitioned = True

    @property
    def group_counts(self) -> tuple[int, ...]:
        return tuple(len(levels) for _, levels in self.plan.groups)

    def total(
        self,
        task: Callable[Concatenate[Rows, Arguments], Piece],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Piece:
        return over_partitions(
            self.frame, self.witness, self.columns, _on_rows, self.plan, task, args, kwargs
        )

    def require_in_memory(self, purpose: str = "This result") -> Rows:
        raise not_partitioned(purpose)


def _survey(table: Table, plan: PartitionPlan) -> dict[str, object]:
    """All that the first pass learns of a partition."""
    design = plan.design
    with CaveatLog(quiet=True).recording() as notes:
        reading, transform_state = plan.read(table)
    new = [
        code
        for code in transform_state.standardisers
        if code not in design.transform_state.standardisers
    ]
    innermost = [code for code in new if not any(other in code and other != code for other in new)]
    learnt: dict[str, object] = {
        "standardisers": {code: transform_state.standardisers[code] for code in innermost}
    }
    if new:
        return learnt
    surveys = survey(reading.values, reading.kept)
    factor = None
    numeric = all(one.tally is None for one in surveys.values()) and not design.effects
    if numeric and reading.audit.is_sound and reading.audit.n_kept:
        local_design = copy.copy(design)
        local_design.learn(surveys)
        factor = factor_rows(local_design.dataset(reading).as_rows(False), RowTransform())
    computed = {name: one for name, one in design.factors.items() if not one.is_plain}
    return learnt | {
        "audit": reading.audit,
        "surveys": surveys,
        "factor": factor,
        "notes": dict.fromkeys(notes),
        "effects": {
            (e.name, e.parent): Tally.of(e.labels.on(reading.kept))
            for e in reading.weights_and_effects.effects
        },
        "excerpts": {
            name: Excerpt.of(one, table, reading.values[name]) for name, one in computed.items()
        },
    }


def _labels(table: Table, plan: PartitionPlan | None, names: tuple[str, ...]) -> tuple[object, ...]:
    kept = None if plan is None else plan.read(table)[0].kept
    clusterings = [named_labels(name, table).on(kept) for name in names]
    return int((clusterings[-1].codes < 0).sum()), *map(Tally.of, clusterings)


def _on_rows(
    table: Table,
    plan: PartitionPlan,
    task: Callable[..., Piece],
    args: tuple[object, ...],
    kwargs: dict[str, object],
) -> Piece | None:
    reading = plan.read(table)[0]
    if not reading.audit.n_kept:
        return None
    dataset = plan.design.dataset(reading)
    pairs = zip(dataset.effects, plan.effects, strict=True)
    effects = tuple(
        replace(effect, labels=_among(effect.labels, levels)) for effect, levels in pairs
    )
    groups = (
        _among(named_labels(name, table).on(reading.kept), levels) for name, levels in plan.groups
    )
    rows = replace(dataset, effects=effects).as_rows(plan.keep_sparse)
    rows = rows.with_columns([Levels(g.codes, len(g.levels), labels=g.levels) for g in groups], {})
    return task(rows, *args, **kwargs)


def _among(labels: Labels, levels: pd.Index) -> Labels:
    recoded = labels.among(levels)
    if recoded.codes.min() < 0:
        raise frame_changed(f"the labels in {labels.name!r} differ")
    return recoded
