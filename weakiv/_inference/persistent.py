"""Any test under errors whose persistence is read from the residuals at the value under test.

The test is built for a table of autocorrelations. A hypothesis falls between two of them, and its
figures are interpolated between those of the two tests.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from weakiv._covariance.small_sample.correction import ByPersistence, CalibratedMoments
from weakiv._inference.anderson_rubin.robust_conditional import ConditionalAndersonRubin
from weakiv._inference.distributions import NullDistribution, pvalue_margin
from weakiv._inference.inversion import scan_arcs
from weakiv._inference.pencil import Pencil, angles_of, on_circle
from weakiv._inference.procedure import Evaluation, Procedure
from weakiv._numerics.arrays import transpose, unit_rows
from weakiv._typing import Array, Intervals


class PersistentTest(Procedure):
    """`build(variant)` gives the test for one persistence. It is called on first use."""

    def __init__(
        self, family: ByPersistence, build: Callable[[CalibratedMoments], Procedure]
    ) -> None:
        self.family = family
        self.build = build
        self._tests: dict[int, Procedure] = {}
        independent = self.test_at(0)
        self.pencil = independent.pencil
        self.distribution = independent.distribution

    def test_at(self, place: int) -> Procedure:
        if place not in self._tests:
            self._tests[place] = self.build(self.family.variants[place])
        return self._tests[place]

    def places(self, directions: Array) -> Array:
        """Where in the table each hypothesis falls, by its residuals' first autocorrelation.

        With nuisance regressors that is the largest over all combinations with them.
        """
        residuals = self.pencil.restrict(self.pencil.loadings, directions)
        axes, lengths, _ = np.linalg.svd(residuals, full_matrices=False)
        axes *= (lengths > 1e-9 * lengths[:, :1])[:, None, :]
        largest = np.linalg.eigvalsh(transpose(axes) @ self.family.lag_products @ axes)[:, -1]
        table = self.family.autocorrelations
        return np.interp(largest, table, np.arange(table.size))

    def _neighbours(self, directions: Array) -> Iterator[tuple[Procedure, Array, Array, Array]]:
        """Each test beside some hypotheses, with their directions for it, rows and weights."""
        places = self.places(directions)
        for place in np.unique([np.floor(places), np.ceil(places)]).astype(int).tolist():
            rows = np.flatnonzero(np.abs(places - place) < 1)
            test = self.test_at(place)
            carried = _carried(directions[rows], self.pencil, test.pencil)
            yield test, carried, rows, 1 - np.abs(places[rows] - place)

    def evaluate(self, directions: Array) -> BlendedEvaluation:
        parts = [
            _Neighbour(test=test, evaluation=test.evaluate(carried), rows=rows, weights=weights)
            for test, carried, rows, weights in self._neighbours(directions)
        ]
        count = len(directions)
        return BlendedEvaluation(
            stat=_blend(parts, count, lambda part: part.evaluation.stat),
            conditioning_stat=_blend(parts, count, lambda part: part.evaluation.conditioning_stat),
            roots=np.empty((count, 0)),
            df_denom=_blend(parts, count, lambda part: part.test.df_denom),
            parts=parts,
        )

    def margin(self, angles: Array, alpha: float) -> Array:
        if not isinstance(self.test_at(0), ConditionalAndersonRubin):
            return super().margin(angles, alpha)
        # A simulated p-value is expensive, and is needed only where the two neighbours disagree.
        lowest = np.full(angles.size, np.inf)
        highest = np.full(angles.size, -np.inf)
        for test, carried, rows, _ in self._neighbours(on_circle(angles)):
            margins = test.margin(angles_of(carried), alpha)
            np.minimum.at(lowest, rows, margins)
            np.maximum.at(highest, rows, margins)
        margins = (lowest + highest) / 2
        disputed = (lowest < 0) & (highest >= 0)
        if disputed.any():
            margins[disputed] = super().margin(angles[disputed], alpha)
        return margins

    def arcs(self, alpha: float) -> Intervals:
        if not isinstance(self.test_at(0), ConditionalAndersonRubin):
            return super().arcs(alpha)
        margin = partial(self.margin, alpha=alpha)
        return scan_arcs(margin, self.landmarks(), self.envelope(alpha), is_simulated=True)

    def landmarks(self) -> Array:
        """Those of the tests for independent errors, and for the persistence at LIML."""
        at_liml = self.places(on_circle(self.pencil.landmarks()[:1]))[0]
        marks = []
        for place in {0, int(np.floor(at_liml)), int(np.ceil(at_liml))}:
            test = self.test_at(place)
            marks.append(angles_of(_carried(on_circle(test.landmarks()), test.pencil, self.pencil)))
        return np.concatenate(marks)

    def nearest(self, betas: Array) -> Procedure:
        """The test for the most persistent of these hypotheses."""
        return self.test_at(round(self.places(self.pencil.directions(betas)).max()))


def _carried(directions: Array, source: Pencil, target: Pencil) -> Array:
    """The same hypotheses in another pencil's coordinates."""
    split = source.n_nuisance
    weights = np.linalg.solve(source.triangle[split:, split:], directions.T)
    return unit_rows((target.triangle[split:, split:] @ weights).T)


@dataclass(frozen=True)
class _Neighbour:
    """One test of the table, at the hypotheses `rows` beside it, and its weight in each."""

    test: Procedure
    evaluation: Evaluation
    rows: Array
    weights: Array


def _blend(
    parts: Sequence[_Neighbour], count: int, figure: Callable[[_Neighbour], Array | float]
) -> Array:
    total = np.zeros(count)
    for part in parts:
        total[part.rows] += part.weights * figure(part)
    return total


@dataclass(frozen=True, kw_only=True)
class BlendedEvaluation(Evaluation):
    """Figures that are interpolated between tests. The p-value decides."""

    parts: Sequence[_Neighbour]

    def pvalue(self, distribution: NullDistribution) -> Array:
        return _blend(
            self.parts, self.stat.size, lambda part: part.evaluation.pvalue(part.test.distribution)
        )

    def critical_value(self, distribution: NullDistribution, alpha: float) -> Array:
        return _blend(
            self.parts,
            self.stat.size,
            lambda part: part.evaluation.critical_value(part.test.distribution, alpha),
        )

    def margin(self, distribution: NullDistribution, alpha: float) -> Array:
        return pvalue_margin(self.pvalue(distribution), alpha)
