"""The leverage-adjusted covariance under spatial weights K, which need not be definite.

The terms are those of `cr2.py`. Absorbed effects enter the bias as the sum, over pairs of rows in
one level, of K_ij a_i a_j' times the pair's entry in that effect's projection.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._covariance.small_sample.cr2 import degrees_of_freedom, linked_terms, unbias_scaling
from weakiv._limits import check_memory
from weakiv._moments.effect_projection import weighted_dummies
from weakiv._moments.effects.layout import live_rows
from weakiv._moments.leverage import row_inflation
from weakiv._moments.neighbours import Neighbours, Smoothing
from weakiv._moments.reduction import Reduction
from weakiv._typing import Array

# The uniform kernel is unbiased but may be indefinite; the spherical one is always definite.
TEST_KERNELS = ("spherical", "uniform")
# If the residuals keep less of the variance than this, nearly all places are neighbours.
_LEAST_LEFT = 0.01
_PURPOSE = "A Conley covariance"


@dataclass(frozen=True)
class SpatialAdjustment:
    """Under one kernel: the adjusted rk by rk covariance of the scores, and nu.

    The shares are those of the scores' variance that the effects take, and the columns too.
    """

    products: Array
    nu: float
    effects_share: float
    whole_share: float


def adjust_spatial(
    data: Reduction, neighbours: Neighbours, instruments: Array
) -> list[SpatialAdjustment]:
    """One adjustment for each of `TEST_KERNELS`."""
    size = data.reduced_form.n_exogenous
    k = instruments.shape[1]
    _check_memory(data, k)
    values = data.columns(_PURPOSE, data.reduced_form.axes(0)).T
    basis = values[:, :size]
    inflation = row_inflation(np.einsum("ni,ni->n", basis, basis))
    adjusted = basis @ instruments[:size] * inflation[:, None]
    grams = neighbours.by_site(adjusted[:, :, None] * adjusted[:, None])
    products = neighbours.by_site(values[:, :, None] * adjusted[:, None])
    requests = [Smoothing(products, kernel) for kernel in TEST_KERNELS]
    requests += [Smoothing(grams, kernel, power=2) for kernel in TEST_KERNELS]
    answers = neighbours.smooth(requests)
    taken = _taken_by_effects(data, neighbours, adjusted)

    def under(smoothed: Array, smoothed_grams: Array, by_effects: Array) -> SpatialAdjustment:
        scaling, variance = linked_terms(
            grams,
            smoothed_grams,
            products[:, :size],
            smoothed[:, :size],
            lambda bias: unbias_scaling(bias - by_effects, _LEAST_LEFT),
        )
        scores, smoothed_scores = (
            (part[:, size:] @ scaling).reshape(len(part), -1) for part in (products, smoothed)
        )
        covariance = scores.T @ smoothed_scores
        return SpatialAdjustment(
            products=(covariance + covariance.T) / 2,
            nu=degrees_of_freedom(variance, k),
            effects_share=float(np.trace(by_effects) / k),
            whole_share=float(1 - np.mean(np.linalg.eigvalsh(scaling) ** -2)),
        )

    count = len(TEST_KERNELS)
    return list(map(under, answers[:count], answers[count:], taken))


def _taken_by_effects(data: Reduction, neighbours: Neighbours, adjusted: Array) -> Array:
    """What the absorbed effects take from the bias: k by k for each kernel."""
    k = adjusted.shape[1]
    taken = np.zeros((len(TEST_KERNELS), k, k))
    if data.absorption is None:
        return taken
    rows = data.source.require_in_memory(_PURPOSE)
    entries = weighted_dummies(rows, data.absorption.layout).data.reshape(len(rows), -1)
    # A singleton has no residual, and adds nothing to the weight of its other levels.
    entries *= live_rows(rows, data.absorption.layout, data.absorption.spent)[:, None]
    for effect, column in zip(rows.effects, entries.T, strict=True):
        lengths = np.sqrt(np.bincount(effect.codes, column**2)) + 1e-300
        in_level = neighbours.within(effect.codes)
        sums = in_level.by_site(adjusted * (column / lengths[effect.codes])[:, None])
        taken += sums.T @ np.array(in_level.smooth([Smoothing(sums, one) for one in TEST_KERNELS]))
    return taken


def _check_memory(data: Reduction, n_instruments: int) -> None:
    width = len(data.reduced_form.factor) * n_instruments
    check_memory(
        8.0 * width * (8 * data.reduced_form.nobs + 3 * width),
        "The corrected Conley test",
        'Pass dummies as absorb=..., or use small_sample="none".',
    )
