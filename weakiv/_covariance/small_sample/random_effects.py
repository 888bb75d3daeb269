"""The guard for rare events that strike whole clusters. It is weakiv's own.

If few clusters show the outcome's long tail, a sample can miss the tail where the instruments are
large. It then has both a low mean and a low cluster-robust variance. The guard pools all clusters
in a random-effects covariance, and the test takes the larger p-value.

Let r be the weighted reduced-form residuals, d_c the roots of the weights in cluster c,
W_c = d_c'd_c, and m_c = d_c'r / W_c the cluster's mean residual. M annihilates the controls,
effects and orthonormal instruments q, and leaves `dof` degrees of freedom. Then

    K_cd = d_c'M d_d,          Omega = r'r / dof,           s = tr(K) / dof,
    A = sum_c K_cc / W_c^2,    B = sum_cd K_cd^2 / W_c^2,
    Sigma = (sum_c m_c'm_c - A Omega) / (B - s A),
    covariance = (Omega - s Sigma) x I + Sigma x sum_c (q_c'd_c)(q_c'd_c)'.

Sigma is the covariance between clusters, `between` in the code, and Omega - s Sigma is `within`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from weakiv._moments.effect_projection import EffectProjection, weighted_dummies
from weakiv._moments.effects.layout import EffectLayout
from weakiv._moments.reduction import Reduction
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Rows, indicators
from weakiv._moments.skewness import Skewness
from weakiv._typing import Array

# The sample skewness of G normal values has a variance of 6 / G, so this is three deviations.
_SIGNIFICANT = 54
# Clusters whose means hold less of the residual's sum of squares have been absorbed.
_ROUNDING = 1e-10


def skewness_of_cluster_means(data: Reduction, live: Array | None) -> Skewness:
    """The skewness of the outcome's m_c, or none unless its square exceeds max(1, 54 / G).

    `live` marks the clusters that are not singletons.
    """
    by_cluster = data.residual_sums.by_cluster
    if by_cluster is None:
        return Skewness()
    sums, weights = by_cluster if live is None else by_cluster[:, live]
    if (np.square(sums) / weights).sum() < _ROUNDING:
        return Skewness()
    means = sums / weights
    skewness = Skewness.of(means / np.abs(means).max())
    return skewness if skewness.squared > max(1, _SIGNIFICANT / means.size) else Skewness()


@dataclass(frozen=True)
class RandomEffects:
    """The two covariances of the errors, in the orthonormal basis E of the residuals.

    Attributes
    ----------
    cluster_gram
        The sum over clusters of (Q_c'd_c)(Q_c'd_c)', for the orthonormal controls and instruments.
    """

    within: Array
    between: Array
    cluster_gram: Array

    def score_blocks(self, instruments: Array) -> Array:
        """The covariance of the scores of instruments with these coordinates."""
        instruments = instruments[: len(self.cluster_gram)]
        shared = instruments.T @ self.cluster_gram @ instruments
        own = np.multiply.outer(self.within, np.eye(len(shared)))
        return own + np.multiply.outer(self.between, shared)


def estimate_random_effects(data: Reduction) -> RandomEffects | None:
    """None if the clusters are single observations, so that the two cannot be told apart."""
    reduced_form = data.reduced_form
    layout = None if data.absorption is None else data.absorption.layout
    weights, sums, by_level = data.total(_cluster_sums, [reduced_form.axes(0)], layout)
    on_basis, on_residuals = np.hsplit(sums, [reduced_form.n_exogenous])

    # K = diag(W) - U U', where U holds each d_c's coordinates on what M annihilates.
    parts = [sparse.csr_array(on_basis)]
    if data.absorption is not None and by_level is not None:
        every = range(len(data.absorption.layout.parents))
        effects = EffectProjection.of(data.absorption, every, data.n_nonsingleton)
        parts += [by_level.multiply(effects.scale), sparse.csr_array(by_level @ effects.dense)]
    explained = sparse.hstack(parts, format="csr")
    squares = explained.power(2).sum(axis=1)
    scaled = sparse.csr_array(explained.multiply(1 / weights[:, None]))
    own = weights - squares
    share = own.sum() / reduced_form.dof
    a = (own / weights**2).sum()
    b = (1 - 2 * squares / weights).sum() + _trace_of_grams(explained, scaled)
    if b - share * a <= 1e-8 * b:
        return None

    means = on_residuals / weights[:, None]
    # Omega is the identity over dof, so these eigenvalues are relative to it.
    relative = (reduced_form.dof * means.T @ means - a * np.eye(means.shape[1])) / (b - share * a)
    values, vectors = np.linalg.eigh(relative)
    between = vectors * np.clip(values, 0, 1 / share) @ vectors.T / reduced_form.dof
    return RandomEffects(
        within=np.eye(len(between)) / reduced_form.dof - share * between,
        between=between,
        cluster_gram=on_basis.T @ on_basis,
    )


def _trace_of_grams(left: sparse.csr_array, right: sparse.csr_array) -> float:
    """tr(L'L R'R), through whichever pair of square matrices is smaller."""
    if left.shape[0] < left.shape[1]:
        return float((left @ right.T).power(2).sum())
    return float((left.T @ left).multiply(right.T @ right).sum())


def _cluster_sums(
    rows: Rows, transform: RowTransform, layout: EffectLayout | None
) -> tuple[Array, Array, sparse.csr_array | None]:
    """For each cluster: W_c, and the products of d_c with [Q E] and with the effects' dummies."""
    clusters = rows.groups[0]
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    members = indicators(clusters.codes, clusters.count, np.sqrt(weights))
    sums = np.zeros((clusters.count, transform.width(rows)))
    for span, values in transform.blocks(rows, least=clusters.count):
        sums += members[span].T @ values.T
    by_level = None if layout is None else members.T.tocsr() @ weighted_dummies(rows, layout)
    return np.bincount(clusters.codes, weights, clusters.count), sums, by_level
