"""The covariance of the scores and of the TSLS estimates, under each `cov_type`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from weakiv._errors import NotAvailableError, warn
from weakiv._fit.options import CovarianceOptions
from weakiv._fit.sample import Sample
from weakiv._inference.definite import supports_tests
from weakiv._inputs.limits import check_score_size
from weakiv._reduced.moments import Moments
from weakiv._reduced.scores import Scores, clustered_sum, kernel_sum, robust_sum
from weakiv._typing import Array

_FEW_CLUSTERS = 30
# A dummy for one row fits that row exactly, so the residuals hide its own variance.
_COLLAPSED = 0.01


@dataclass(frozen=True)
class Covariance:
    """`options` holds the bandwidth that was used, and `scores` is None if homoskedastic."""

    sample: Sample
    options: CovarianceOptions
    scores: Array | None = None
    tsls_scores: Array | None = None
    clusters: Sequence[Array] = ()

    @cached_property
    def params(self) -> Array:
        """The covariance of the TSLS estimates, which no robust test needs."""
        tsls, nobs, meat = self.sample.tsls, self.sample.nobs, self.tsls_scores
        if meat is None:
            meat = (tsls.residual @ tsls.residual) / nobs * np.eye(tsls.params.size)
        return tsls.sandwich(meat * (nobs / tsls.df_resid if self.options.debiased else 1.0))

    @property
    def n_clusters(self) -> tuple[int, ...]:
        return tuple(int(codes.max()) + 1 for codes in self.clusters)

    def check(self, moments: Moments) -> None:
        """Refuse moments whose covariance the tests could not invert."""
        if self.scores is None:
            return
        if self.clusters:
            _check_cluster_count(min(self.n_clusters), moments.n_instruments)
        if not supports_tests(moments):
            cause = (
                "Two-way clustering can do that; cluster one way, on the coarser label."
                if len(self.clusters) == 2
                else "An instrument or a tested control is probably non-zero in only one or two "
                "rows or clusters; drop it, or merge small categories."
            )
            raise NotAvailableError(
                f"The {self.options.kind} covariance of the scores is not positive definite, so "
                f"the test does not exist. {cause}"
            )
        relative = np.einsum("iikl->kl", moments.blocks) * moments.dof / len(moments.blocks)
        if np.linalg.eigvalsh(relative)[0] < _COLLAPSED:
            warn(
                f"In one direction the {self.options.kind} covariance of the scores is under "
                f"{_COLLAPSED:.0%} of the homoskedastic one, so the test may reject too often. "
                "Look for an instrument or a tested control that is non-zero in very few rows or "
                "clusters."
            )


def estimate_covariance(
    sample: Sample, options: CovarianceOptions, clusters: Sequence[Array], least_bandwidth: int
) -> Covariance:
    if options.kind == "unadjusted":
        return Covariance(sample, options)
    form = sample.form
    scores = Scores(sample.rows, form, sample.tsls)
    check_score_size(scores.width)
    if options.kind == "clustered":
        count = min(int(codes.max()) + 1 for codes in clusters)
        _check_cluster_count(count, form.n_instruments)
        _warn_of_few_clusters(count, form.n_instruments)
        share = (form.nobs - 1) / form.nobs
        total = clustered_sum(
            scores, clusters, lambda g: share * g / (g - 1) if options.debiased else 1.0
        )
    elif options.kind == "kernel":
        if options.bandwidth is None:
            automatic = _automatic_bandwidth(sample, scores, options)
            options = replace(options, bandwidth=max(automatic, least_bandwidth))
        total = kernel_sum(scores, _lag_weights(options, len(scores.rows)))
    else:
        total = robust_sum(scores)
    blocks, meat = scores.split(total)
    blocks *= form.nobs / form.dof if options.debiased else 1.0
    return Covariance(sample, replace(options, clusters=None), blocks, meat, clusters)


def _check_cluster_count(count: int, n_instruments: int) -> None:
    if count <= n_instruments:
        raise NotAvailableError(
            f"Too few clusters: with {count} clusters and {n_instruments} instruments (a tested "
            "control counts as one) the covariance of the scores is singular. Use more clusters "
            "than instruments."
        )


def _warn_of_few_clusters(count: int, k: int) -> None:
    # With normal cluster sums the statistic is Hotelling's, which gives the test's real size.
    size = special.fdtrc(k, count - k, special.chdtri(k, 0.05) * (count - k) / (k * count))
    if count < _FEW_CLUSTERS or size > 0.1:
        warn(
            f"Few clusters: {count} for {k} instrument(s). A 5% test may reject a true value "
            f"{size:.0%} of the time or more, and confidence sets may be too narrow."
        )


def _automatic_bandwidth(sample: Sample, scores: Scores, options: CovarianceOptions) -> int:
    """linearmodels' rule, on the sum of the TSLS scores of all regressors but the constant."""
    from linearmodels.iv.covariance import kernel_optimal_bandwidth

    weights = np.ones(scores.tsls.params.size)
    controls = scores.rows.parts[0]
    if sample.dataset.placeholders:
        controls = controls[controls.any(axis=1)]
    kept = sample.kept_columns[: controls.shape[1]]
    if kept.any() and scores.rows.root_weights is None:
        weights[: kept.sum()] = np.ptp(controls, axis=0)[kept] > 0
    series = scores.weighted_tsls_scores(weights)
    return int(kernel_optimal_bandwidth(series, options.kernel))


def _lag_weights(options: CovarianceOptions, nobs: int) -> Array:
    from linearmodels.iv.covariance import KERNEL_LOOKUP

    if not options.bandwidth:
        return np.ones(1)
    if options.bandwidth >= nobs:
        raise ValueError(
            f"bandwidth={options.bandwidth} must be below the number of rows, {nobs}. Lower it."
        )
    return KERNEL_LOOKUP[options.kernel](options.bandwidth, nobs - 1)
