"""A reduced form together with the rows that it came from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Concatenate

import numpy as np

from weakiv._cached import cached_property
from weakiv._moments.decomposition import Decomposition
from weakiv._moments.effects.absorption import Absorption
from weakiv._moments.reduced_form import ReducedForm
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Arguments, Piece, Rows, Source
from weakiv._moments.scores import Scores, row_products, row_scores
from weakiv._moments.skewness import ResidualSums, Skewness, beside_task
from weakiv._moments.tsls import TwoStage, two_stage
from weakiv._typing import Array


@dataclass(frozen=True)
class Reduction:
    """All that a covariance may know of the data.

    Attributes
    ----------
    group_counts
        The number of groups in each of the source's groupings. Two clusterings are followed by
        their pairs.
    group_labels
        Each clustering's name and the index of its labels.
    """

    reduced_form: ReducedForm
    decomposition: Decomposition
    source: Source
    frequency: bool = False
    group_counts: tuple[int, ...] = ()
    group_labels: tuple[tuple[str, Any], ...] = ()
    n_singletons: int = 0
    _residual_sums: list[ResidualSums] = field(default_factory=list, init=False)
    stays = ("reduced_form", "group_counts", "skewness")

    @cached_property
    def tsls(self) -> TwoStage:
        return two_stage(self.reduced_form)

    @property
    def absorption(self) -> Absorption | None:
        return self.decomposition.absorption if self.reduced_form.absorbed_df else None

    @property
    def n_nonsingleton(self) -> int:
        """Observations, singletons aside."""
        return self.reduced_form.nobs - self.n_singletons

    def transform(self, *vectors: Array) -> RowTransform:
        """The transform that shows the columns with these coordinates."""
        return self.decomposition.transform(self.decomposition.echelon.weights(np.hstack(vectors)))

    def total(
        self,
        task: Callable[Concatenate[Rows, RowTransform, Arguments], Piece],
        vectors: list[Array],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Piece:
        """One pass of `task(rows, transform, ...)`, where the transform shows `vectors`."""
        return self.source.total(task, self.transform(*vectors), *args, **kwargs)

    def total_and_skewness(
        self, task: Callable[..., Piece], vectors: list[Array], *arguments: object
    ) -> Piece:
        """`total`, which learns `skewness` in the same pass if the vectors show that residual."""
        if not self._residual_sums and (residual := self._outcome_residual()).any():
            shown = np.hstack(vectors)
            combination = shown.T @ residual
            if np.linalg.norm(shown @ combination - residual) < 1e-10:
                piece, sums = self.total(beside_task, vectors, combination, task, *arguments)
                self._residual_sums.append(sums)
                return piece
        return self.total(task, vectors, *arguments)

    @property
    def residual_sums(self) -> ResidualSums:
        """The sums of the outcome's weighted reduced-form residual, scaled to length one."""
        if not self._residual_sums and (residual := self._outcome_residual()).any():
            self.total_and_skewness(row_products, [residual[:, None]], 1)
        return self._residual_sums[0] if self._residual_sums else ResidualSums()

    @cached_property
    def skewness(self) -> Skewness:
        """The skewness of that residual, singletons aside."""
        return replace(self.residual_sums.skewness, count=self.n_nonsingleton)

    def _outcome_residual(self) -> Array:
        """Its coordinates, scaled to length one unless it is zero."""
        residual = self.reduced_form.factor[:, -1].copy()
        residual[: self.reduced_form.n_exogenous] = 0.0
        return residual / (np.linalg.norm(residual) or 1.0)

    def row_scores(self, purpose: str, residuals: Array, instruments: Array) -> Scores:
        """Every row's scores at once. On partitioned data the error names `purpose`."""
        transform = self.transform(residuals, instruments)
        return row_scores(self.source.require_in_memory(purpose), transform, residuals.shape[1])

    def columns(self, purpose: str, *vectors: Array) -> Array:
        """The weighted columns with these coordinates, one to a row."""
        return self.transform(*vectors).whole(self.source.require_in_memory(purpose))

    def net_of_controls(self, purpose: str, values: Array) -> Array:
        """Further columns, n by any, weighted and net of the controls and absorbed effects."""
        rows = self.source.require_in_memory(purpose)
        roots = np.ones((len(rows), 1)) if rows.weights is None else np.sqrt(rows.weights)[:, None]
        net = values * roots
        if self.absorption is not None:
            dummies = self.absorption.layout.matrix(rows)
            lengths = np.linalg.norm(net, axis=0)
            effects = self.absorption.solver.solve(dummies.T @ (net * roots), 0.1 * lengths)
            net -= (dummies @ effects) * roots
        if not self.reduced_form.n_controls:
            return net
        controls = self.transform(self.reduced_form.axes(0, self.reduced_form.n_controls))
        slopes = sum(block @ net[span] for span, block in controls.blocks(rows))
        for span, block in controls.blocks(rows):
            net[span] -= block.T @ slopes
        return net
