"""Andrews' (2018) combination of the TSLS-weighted K with AR, and his two-step cutoff."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from weakiv._errors import check_probability
from weakiv._inference.context import FitContext
from weakiv._inference.distributions import headroom
from weakiv._inference.methods.base import Option, PencilMethod
from weakiv._inference.methods.clr import LikelihoodRatioBound
from weakiv._inference.methods.records import Nuisance
from weakiv._inference.nuisance.profile import Profiled
from weakiv._inference.pencil import Pencil, angles_of, on_circle
from weakiv._inference.procedure import Settings
from weakiv._inference.purged import Purged, PurgedTest
from weakiv._numerics.arrays import in_batches, transpose, unit_rows, wald_statistic
from weakiv._numerics.search import find_roots, refine_peaks
from weakiv._numerics.sphere import complement, fixed_directions, minimise_by_screening
from weakiv._typing import Array


@dataclass(frozen=True)
class WeightedSum:
    """(1 + weight) Q1 + weight Q2, with Q1 and Q2 chi-squared on `df` and `overid_df`."""

    df: int
    overid_df: int
    weight: float

    def pvalue(self, stat: Array, conditioning_stat: Array) -> Array:
        rescaled = stat / (1 + self.weight)
        return LikelihoodRatioBound(self.df, self.overid_df).pvalue(
            rescaled, rescaled / self.weight
        )

    def critical_value(self, conditioning_stat: Array, alpha: float) -> Array:
        return np.full(conditioning_stat.shape, _quantile(self, alpha))

    def margin(self, stat: Array, conditioning_stat: Array, alpha: float) -> Array:
        return headroom(stat, _quantile(self, alpha))


@lru_cache(maxsize=64)
def _quantile(distribution: WeightedSum, alpha: float) -> float:
    """The upper alpha quantile of that weighted sum."""
    low, high = (1 + distribution.weight) * special.chdtri(
        [[distribution.df], [distribution.df + distribution.overid_df]], alpha
    )
    return find_roots(
        lambda x, _: distribution.pvalue(x, x) - alpha, (0.99 * low, 1.01 * high)
    ).item()


def coverage_loss(df: int, overid_df: int, alpha: float, weight: float) -> float:
    """P((1 + a) Q1 + a Q2 > c) - alpha, for a = `weight` and K's own critical value c."""
    bound = np.array([special.chdtri(df, alpha)])
    return (
        WeightedSum(df=df, overid_df=overid_df, weight=weight).pvalue(bound, bound).item() - alpha
    )


@lru_cache(maxsize=64)
def weight_for(df: int, overid_df: int, alpha: float, distortion: float) -> float:
    """The weight a at which `coverage_loss` equals `distortion` (Andrews 2018)."""
    if alpha + distortion >= 1:
        raise ValueError(
            f"alpha and min_distortion must sum to under 1; got {alpha} and {distortion}."
        )

    def excess(logs: Array, _: Array) -> Array:
        return np.array([coverage_loss(df, overid_df, alpha, np.exp(logs.item())) - distortion])

    return float(
        np.exp(find_roots(excess, (np.array([-30.0]), np.array([30.0])), tolerance=1e-12)).item()
    )


class LinearCombination(PurgedTest):
    """K + weight * AR, where K weights the moments as TSLS does (Andrews 2018).

    It is minimised over the nuisance coefficients, so it allows them to be weakly identified.
    """

    needs_strong_nuisance = False
    distribution: WeightedSum

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        super().__init__(pencil, settings)
        weight = weight_for(
            self.n_targets, self.overid_df, settings.alpha, settings.options["min_distortion"]
        )
        self.distribution = WeightedSum(df=self.n_targets, overid_df=self.overid_df, weight=weight)

    def weighted_moment(self, purged: Purged) -> Array:
        return purged.moment

    def _parts(self, directions: Array, vectors: Array) -> tuple[Array, Array]:
        """K, from the targets' first stage net of the nuisance regressors', and AR.

        `vectors` are the residuals, as combinations of all columns.
        """
        purged = Purged(self.pencil, self.blocks, vectors)
        split = self.pencil.n_nuisance
        first_stage = purged.columns[:, :, split:] @ complement(directions)
        if split:
            outcome = np.einsum("nt,nt->n", vectors[:, split:], directions)
            mixes = unit_rows(np.column_stack([vectors[:, :split], outcome]))
            along = purged.columns[:, :, split:] @ directions[:, :, None]
            restricted = np.concatenate([purged.columns[:, :, :split], along], axis=2)
            joined = np.concatenate([restricted @ complement(mixes), first_stage], axis=2)
            first_stage = np.linalg.qr(joined)[0][:, :, split:]
        score = (transpose(first_stage) @ purged.moment[:, :, None])[:, :, 0]
        variance = transpose(first_stage) @ purged.covariance @ first_stage
        return np.abs(wald_statistic(score, variance)), purged.ar

    def _least(
        self, directions: Array, function: Callable[[Array, Array], Array]
    ) -> tuple[Array, Array]:
        """K and AR at the nuisance coefficients that minimise a function of them, once rescaled."""
        if not self.pencil.n_nuisance:
            return self._parts(directions, directions)
        profiled = self.profile.at(directions)
        ratios = profiled.ratios

        def parts(points: Array, owners: Array) -> tuple[Array, Array]:
            vectors = (ratios.axes[owners] @ points[:, :, None])[:, :, 0]
            return self._parts(directions[owners], unit_rows(vectors))

        def rescaled(k: Array, ar: Array) -> Array:
            scale = self.scale(ar)
            return function(k * scale, ar * scale)

        def value(points: Array, owners: Array) -> Array:
            values = rescaled(*parts(points, owners))
            if self.profile.spread.has_narrow_valleys:
                values[ratios.take(owners).terms(points).is_near_singular] = 1e30
            return values

        problems = np.arange(len(directions))
        best = minimise_by_screening(value, problems.size, ratios.n_columns, _hints(profiled))
        # The least AR may lie nearer to a singular direction than differences can be taken.
        searched = parts(best, problems)
        at_least_ar = parts(profiled.least.points, problems)
        better = rescaled(*at_least_ar) < rescaled(*searched)
        k, ar = np.where(better, at_least_ar, searched)
        return k, ar

    def _figures(self, directions: Array) -> Array:
        k, ar = self._least(directions, lambda k, ar: k + self.distribution.weight * ar)
        return np.column_stack([k + self.distribution.weight * ar, np.full(k.size, np.inf), ar])

    def margin(self, angles: Array, alpha: float) -> Array:
        """The statistic lies between weight * T and its value at T's minimiser."""
        if not self.pencil.n_nuisance:
            return super().margin(angles, alpha)
        directions = on_circle(angles)
        k, ar = self._parts(directions, self.profile.minimisers(directions))
        bound = _quantile(self.distribution, alpha)
        least = self.distribution.weight * ar * self.scale(ar)
        margins = headroom(k * self.scale(ar) + least, bound)
        undecided = (margins < 0.1) & (least < 1.2 * bound)
        if undecided.any():
            margins[undecided] = super().margin(angles[undecided], alpha)
        return margins

    def cutoff(self, wald: tuple[float, float]) -> float:
        """The least loss of coverage at which the preliminary set lies inside the Wald interval."""
        alpha = self.settings.alpha
        bound = special.chdtri(1, self.settings.alpha)

        def shortfall(k: Array, ar: Array) -> Array:
            return (k - bound) / np.maximum(ar, 1e-12)

        def needed(angles: Array) -> Array:
            k, ar = self._least(on_circle(angles), shortfall)
            scale = self.scale(ar)
            return -shortfall(k * scale, ar * scale)

        lower, upper = angles_of(self.pencil.directions(np.array(wald)[:, None]))
        marks = upper + (self.landmarks() - upper) % np.pi
        scan = np.unique(
            np.append(np.linspace(upper, lower + np.pi, 257), marks[marks < lower + np.pi])
        )
        heights = np.pad(
            in_batches(needed, scan, cells=100 * self.blocks.size), 1, constant_values=-np.inf
        )
        peaks = np.flatnonzero((heights[1:-1] >= heights[:-2]) & (heights[1:-1] >= heights[2:]))
        peaks = peaks[np.argsort(-heights[peaks + 1])[:4]]
        window = scan[np.maximum(peaks - 1, 0)], scan[np.minimum(peaks + 1, scan.size - 1)]
        weight = max(refine_peaks(lambda x, _: needed(x), *window)[1].max(), heights.max())
        if weight <= self.distribution.weight:
            return self.settings.options["min_distortion"]
        return coverage_loss(1, self.overid_df, alpha, weight)


def _hints(profiled: Profiled) -> tuple[Array, Array]:
    """AR's minima as starts, with their problems. One at a singular edge gives a ring around it."""
    minima = profiled.minima
    at_edge = profiled.ratios.take(minima.owners).terms(minima.points).is_near_singular
    p = profiled.ratios.n_columns
    ring = 0.01 * fixed_directions(p, 2 * p)
    edges = minima.take(at_edge)
    cells = np.column_stack([edges.owners, np.abs(edges.points).round(2)])
    edges = edges.take(np.unique(cells, axis=0, return_index=True)[1])
    around = (edges.points[:, None] + ring).reshape(-1, p)
    return np.vstack([minima.points[~at_edge], around]), np.append(
        minima.owners[~at_edge], edges.owners.repeat(len(ring))
    )


class LCMethod(PencilMethod):
    """K plus a multiple of AR. The multiple follows from the level and ``min_distortion``."""

    name = "lc"
    label = "LC"
    title = "Linear combination"
    prose = "linear combination"
    procedures: ClassVar = {"homoskedastic": LinearCombination, "robust": LinearCombination}
    options = (Option("min_distortion", 0.05, check_probability),)
    depends_on_alpha = True
    uses_correction = True
    takes_nuisance = True
    assumes_constant_effect = True

    def sources(self, context: FitContext) -> tuple[str, ...]:
        return ("andrews2016linear", "andrews2018")

    def nuisance(self, context: FitContext) -> Nuisance:
        return Nuisance(True, "the least statistic over their coefficients")
