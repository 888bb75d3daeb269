"""Errors that are correlated within clusters, one way or two."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from weakiv._cached import cached_property
from weakiv._caveats import covariances, small_samples
from weakiv._caveats.record import issue
from weakiv._covariance.base import AUTO, NOTICEABLE_SHARE, STATA, CovarianceOptions
from weakiv._covariance.corrections import (
    BOOTSTRAP,
    CR2,
    SCORE,
    adjust_with_effects,
    score_factor,
)
from weakiv._covariance.definite import supports_tests
from weakiv._covariance.groups import Groups
from weakiv._covariance.needs import ClusterLabels
from weakiv._covariance.sandwich import LARGE_COUNT, Sandwich
from weakiv._covariance.small_sample.bootstrap import resample
from weakiv._covariance.small_sample.correction import (
    UNCORRECTED,
    CalibratedMoments,
    Resampled,
    SmallSampleCorrection,
)
from weakiv._covariance.small_sample.cr2 import cheapest_between, independent_groups
from weakiv._covariance.small_sample.random_effects import (
    RandomEffects,
    estimate_random_effects,
    skewness_of_cluster_means,
)
from weakiv._covariance.wald_distributions import BoundedScore, Hotelling
from weakiv._errors import TooFewGroupsError
from weakiv._moments.leverage import AdjustedTerms, Between, group_terms
from weakiv._moments.moments import Moments, split_blocks
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.rows import merge
from weakiv._moments.scores import ScoreProducts
from weakiv._moments.skewness import FEW_EVENTS, Skewness
from weakiv._typing import Array

# Two-way clustering adds the two one-way terms and subtracts that of the pairs of labels.
_SIGNS = (1.0, 1.0, -1.0)
_PAIRS = 2
_MOST_SUMS = 10_000_000
_MANY_CONTROLS = 10
_SCORE_SHARE = 0.2


class Clustered(Sandwich):
    """The cluster-robust covariance (Liang and Zeger 1986; Cameron, Gelbach and Miller 2011).

    With s_c the sum of the scores in cluster c, it is the sum over clusters of s_c s_c'. Two-way
    clustering gives S_1 + S_2 - S_12, where the last is that of the pairs of labels.
    """

    name = linearmodels_name = description = "clustered"
    prose = "are clustered"
    aliases = ("one-way", "clusteredcovariance", "onewayclusteredcovariance")
    needs = (ClusterLabels(),)
    forms = (UNCORRECTED, CR2, SCORE, BOOTSTRAP)
    units = "clusters"
    ignores_dates = True
    has_guards = True
    has_weakness_intervals = True
    stays = ("n_clusters", "_skewness_of_means", "_random_effects")

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        self.two_way = len(data.group_counts) > 1
        if self.two_way and options.small_sample == BOOTSTRAP.name:
            raise ValueError(
                'small_sample="bootstrap" does not apply to two-way clusters. Choose from: '
                "'auto', 'none', 'cr2', 'score'."
            )
        super().__init__(data, options)
        self.groups = Groups(data)
        self.check_count(1)
        few = min(self.n_clusters) < LARGE_COUNT * self.reduced_form.n_instruments
        if options.small_sample == CR2.name or (options.small_sample == AUTO and few):
            for which in filter(self.groups.suits_grams, range(self.n_nesting)):
                self.groups.grams(which)

    @property
    def n_nesting(self) -> int:
        return 1 + self.two_way

    @cached_property
    def n_clusters(self) -> tuple[int, ...]:
        live = tuple(int(mask.sum()) for mask in self.nesting.live)
        return live or self.data.group_counts[:2]

    @property
    def has_independent_groups(self) -> bool:
        return not self.two_way

    def check_count(self, n_instruments: int) -> None:
        if min(self.n_clusters) <= n_instruments:
            raise TooFewGroupsError(
                f"Too few clusters: with {min(self.n_clusters)} clusters and {n_instruments} "
                "instruments (a tested control counts as one) the covariance of the scores is "
                "singular. Use more clusters than instruments."
            )

    # Conventional figures

    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        which = range(len(self.data.group_counts))
        return [sums.as_independent() for sums in self.groups.sums(residuals, instruments, which)]

    def term_weights(self, n_params: int | None) -> list[float]:
        counts = self.data.group_counts
        if n_params is None or not self.debiased:
            return list(_SIGNS[: len(counts)])
        if self.debiased == STATA:
            counts = (min(self.n_clusters),) * len(counts)
        shared = self.factor(n_params) * (1 - 1 / self.sample_size()[0])
        return [sign * shared * g / (g - 1) for sign, g in zip(_SIGNS, counts, strict=False)]

    def definite_score_covariance(
        self, residuals: Array, instruments: Array, n_params: int | None = None
    ) -> Array:
        blocks = self.score_covariance(residuals, instruments, n_params)
        if not self.two_way or supports_tests(blocks, np.inf):
            return blocks
        issue(covariances.indefinite_two_way())
        pairs = (
            self.term_weights(n_params)[_PAIRS]
            * self.terms(residuals, instruments)[_PAIRS].products
        )
        return blocks - split_blocks(pairs, len(blocks))

    def t_df(self, n_params: int) -> float:
        return min(self.n_clusters) - 1 if self.debiased == STATA else super().t_df(n_params)

    def linearmodels_options(self) -> dict[str, object]:
        groups = self.data.source.require_in_memory("linearmodels").groups[:2]
        return super().linearmodels_options() | {
            "clusters": np.column_stack([g.codes for g in groups])
        }

    @property
    def matches_linearmodels(self) -> bool:
        return super().matches_linearmodels and not (self.two_way and self.debiased == STATA)

    # Small samples

    def expecting(self, targets: Sequence[Targets]) -> AbstractContextManager[None]:
        return self.groups.holding_rows() if len(targets) >= _MANY_CONTROLS else nullcontext()

    def variants(
        self, targets: Targets, form: SmallSampleCorrection
    ) -> Sequence[CalibratedMoments]:
        variants = super().variants(targets, form)
        count = self.effective_count(targets)
        if not self.is_guarding:
            if self._rare_cluster_events(count) < FEW_EVENTS:
                issue(small_samples.skewed_unguarded())
            return variants
        effects = self.guard_for_clusters(count)
        if effects is None:
            return variants
        scores = effects.score_blocks(self.tested.instruments(targets))
        moments = replace(self.tested.moments(targets), scores=scores)
        return [*variants, CalibratedMoments(moments, may_be_indefinite=True, is_guard=True)]

    def guard_for_clusters(self, effective_count: float) -> RandomEffects | None:
        events = self._rare_cluster_events(effective_count)
        if events >= FEW_EVENTS or self._random_effects is None:
            return None
        issue(small_samples.skewed_clusters(events))
        return self._random_effects

    def _rare_cluster_events(self, effective_count: float) -> float:
        """How many rare events the skewness of the clusters' mean residuals amounts to."""
        if not (self.checks_guards and self._skewness_of_means.squared):
            return np.inf
        return self._skewness_of_means.events(effective_count)

    @cached_property
    def _skewness_of_means(self) -> Skewness:
        return skewness_of_cluster_means(self.data, next(iter(self.nesting.live), None))

    @cached_property
    def _random_effects(self) -> RandomEffects | None:
        return estimate_random_effects(self.data)

    def adjusted_variants(
        self, moments: Moments, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        adjustments = [
            adjust_with_effects(
                self,
                which,
                instruments,
                lambda effects: effects.adjust_independent(instruments),
                partial(self._adjust, which, instruments),
            )
            for which in range(len(self.data.group_counts))
        ]
        variants = [
            CalibratedMoments(moments.with_scores(s), Hotelling(nu)) for s, nu in adjustments[:2]
        ]
        if self.two_way:
            combined = moments.with_scores(
                adjustments[0][0] + adjustments[1][0] - adjustments[_PAIRS][0]
            )
            variants.append(
                CalibratedMoments(
                    moments=combined,
                    reference=Hotelling(min(adjustments[0][1], adjustments[1][1])),
                    may_be_indefinite=True,
                )
            )
        return variants

    def _adjust(self, which: int, instruments: Array) -> tuple[Array, float]:
        """The adjusted covariance and nu of one grouping, as if no effect crossed it."""

        def total(scaled: Array, between: Between) -> AdjustedTerms:
            batches = self.groups.adjusted(which, scaled)
            return reduce(merge, (group_terms(batch, between) for _, batch in batches))

        instruments = instruments[: self.reduced_form.n_exogenous]
        between: Between = "none"
        if which != _PAIRS:  # whose degrees of freedom go unused
            between = cheapest_between(
                instruments, self.data.group_counts[which], single_rows=False
            )
        return independent_groups(total, instruments, between, single_rows=False)

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        factors = [score_factor(self, which, instruments) for which in range(self.n_nesting)]
        self._warn_of_dummies()
        terms = [term.products for term in self.terms(basis, instruments)]
        variants = [
            CalibratedMoments(moments.with_scores(term), BoundedScore(count, factor))
            for term, count, factor in zip(terms, self.n_clusters, factors, strict=False)
        ]
        if self.two_way:
            total = (basis.T @ instruments).ravel()
            counts = (
                *self.n_clusters,
                max(self.data.group_counts[_PAIRS] - self.data.n_singletons, 2),
            )
            combined = reduce(
                np.add,
                (
                    sign * (term - np.outer(total, total) / g) * g / (g - 1)
                    for sign, term, g in zip(_SIGNS, terms, counts, strict=True)
                ),
            )
            reference = Hotelling(min(self.n_clusters) - 1, min(factors))
            variants.append(
                CalibratedMoments(
                    moments=moments.with_scores(combined),
                    reference=reference,
                    may_be_indefinite=True,
                )
            )
        return variants

    def controls_share(self, instruments: Array) -> float:
        """The sum over clusters of |X_c'q_c|^2 / k; zero if the controls are very few."""
        n_controls = self.reduced_form.n_controls
        if n_controls <= NOTICEABLE_SHARE * min(self.n_clusters):
            return 0.0
        controls = self.reduced_form.axes(0, n_controls)
        k = instruments.shape[1]
        step = max(_MOST_SUMS // (max(self.n_clusters) * n_controls), 1)
        shares = np.zeros(self.n_nesting)
        for start in range(0, k, step):
            sums = self.groups.sums(
                controls, instruments[:, start : start + step], range(self.n_nesting)
            )
            shares += [np.square(grouping.values).sum() / k for grouping in sums]
        return float(shares.max())

    def taken_by_controls(self) -> float:
        return self.controls_share(self.reduced_form.instruments())

    def _warn_of_dummies(self) -> None:
        """The score form counts controls against rows, which is too kind to dummies for strata."""
        if self.reduced_form.n_controls < _MANY_CONTROLS:
            return
        share = self.controls_share(self.reduced_form.instruments())
        if share - self.reduced_form.n_controls / self.data.n_nonsingleton > _SCORE_SHARE:
            issue(small_samples.score_ignores_controls(share))

    def resample(self, targets: Targets) -> Resampled:
        live = (
            self.nesting.live[0] if self.nesting.live else np.ones(self.n_clusters[0], dtype=bool)
        )
        return resample(
            self.data,
            targets,
            self.options.draws,
            self.options.seed,
            live,
            self.nesting.counted > 0,
        )
