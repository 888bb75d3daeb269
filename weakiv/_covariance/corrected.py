"""Sandwich covariances that have small-sample corrections, and the choice among those."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from weakiv._covariance.base import NOTICEABLE_SHARE, CovarianceOptions, Variant
from weakiv._covariance.corrections.absorbed import Adjustment, CrossingEffects
from weakiv._covariance.corrections.cr2 import SingularBiasError
from weakiv._covariance.sandwich import LARGE_COUNT, Sandwich
from weakiv._moments.moments import Moments, split_blocks
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._notes import warn
from weakiv._typing import Array

# Beyond this many rows, and with a large effective count, effects need only their share.
_VAST = 30_000


class CorrectedSandwich(Sandwich):
    """A sandwich that also offers ``small_sample="cr2"``.

    "auto" is "cr2", unless the effective count is large and the columns are few.
    """

    corrections: ClassVar[tuple[str, ...]] = ("auto", "none", "cr2")
    stays: ClassVar[tuple[str, ...]] = ("adjustments",)

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        super().__init__(data, options)
        self.adjustments: dict[int | None, Adjustment] = {}

    @abstractmethod
    def adjusted_variants(self, moments: Moments, instruments: Array) -> Sequence[Variant]:
        """Under "cr2": `moments` with leverage-adjusted scores. See `corrections/cr2.py`."""

    def variants(self, targets: Targets, correction: str) -> Sequence[Variant]:
        if correction == "none":
            return super().variants(targets, correction)
        self.check_count(self.n_instruments(targets))
        moments = self.reduced_form.moments(targets)
        try:
            variants = self.adjusted_variants(moments, self.reduced_form.instruments(targets))
        except SingularBiasError:
            raise self.singular_error() from None
        variants = self._all_checked(self._with_subvector_degrees(variants, targets))
        self._warn_of_collapse(targets)
        return variants

    def _all_checked(self, variants: Sequence[Variant]) -> Sequence[Variant]:
        for variant in variants:
            if not variant.optional:
                self._checked(variant.moments)
        return variants

    def _with_subvector_degrees(
        self, variants: Sequence[Variant], targets: Targets
    ) -> Sequence[Variant]:
        """Find nu again for the directions that are left to test with, and keep the smaller."""
        left = self.directions_left(targets)
        if left is None:
            return variants
        narrower = self.adjusted_variants(variants[0].moments, left)
        return [
            replace(
                whole,
                subvector_reference=min(
                    whole.reference, part.reference, key=lambda law: law.df_denom(1)
                ),
            )
            for whole, part in zip(variants, narrower, strict=True)
        ]

    def adjusted(self, moments: Moments, products: Array) -> Moments:
        """`moments` with leverage-adjusted `products`."""
        return replace(moments, scores=split_blocks(products, len(moments.residual)))

    @cached_property
    def crossing(self) -> dict[int | None, CrossingEffects]:
        """The absorbed effects that cross each grouping, if any do. None stands for the rows."""
        if self.data.absorption is None:
            return {}
        everything = frozenset(range(len(self.data.absorption.layout.parents)))
        by_grouping: dict[int | None, frozenset[int]] = {None: everything}
        if self.data.group_counts:
            by_grouping = dict.fromkeys(range(len(self.data.group_counts)), everything)
            by_grouping.update(enumerate(self.nesting.crossing))
        return {
            which: CrossingEffects(self.data, which, effects)
            for which, effects in by_grouping.items()
            if effects
        }

    def effects_share(self, which: int | None, instruments: Array) -> float:
        """What the absorbed effects take of the variance of one grouping's scores."""
        return self.crossing[which].share(instruments) if which in self.crossing else 0.0

    def adjust_with_effects(
        self,
        which: int | None,
        instruments: Array,
        exactly: Callable[[CrossingEffects], Adjustment | None],
        without: Callable[[], Adjustment],
    ) -> Adjustment:
        """One grouping's adjustment: `exactly`, or else `without` the effects and scaled up."""
        if not np.array_equal(instruments, self.reduced_form.instruments()):
            return self._adjust_with_effects(which, instruments, exactly, without)
        if which not in self.adjustments:  # all endogenous regressors share it
            self.adjustments[which] = self._adjust_with_effects(
                which, instruments, exactly, without
            )
        return self.adjustments[which]

    def _adjust_with_effects(
        self,
        which: int | None,
        instruments: Array,
        exactly: Callable[[CrossingEffects], Adjustment | None],
        without: Callable[[], Adjustment],
    ) -> Adjustment:
        if which not in self.crossing:
            return without()
        k = instruments.shape[1]
        count = self.count_for(instruments)
        is_vast = self.data.n_live > _VAST and count >= LARGE_COUNT * k
        if is_vast and not self._controls_crowd:
            # No one group matters here, so only the bias does.
            residuals = self.reduced_form.axes(self.reduced_form.n_exogenous)
            products = self.terms(residuals, instruments)[which or 0].products
            nu = count
        elif (exact := exactly(self.crossing[which])) is not None:
            return exact
        else:
            products, nu = without()
        room = 1 - self.effects_share(which, instruments)
        return products / room, max(nu * room, k)

    def residual_share(self) -> float:
        """Effects that take hardly more than a constant does are left uncounted, as in ivreg2."""
        instruments = self.reduced_form.instruments()
        counted = 0.0
        for which, effects in self.crossing.items():
            allowed = NOTICEABLE_SHARE + 1 / effects.n_groups
            if (which or 0) < 2 and effects.share_bound > allowed:
                share = effects.share(instruments)
                counted = max(counted, share if share > allowed else 0.0)
        return 1 - counted

    def is_crowded(self) -> bool:
        return super().is_crowded() or self._loses_variance

    @cached_property
    def _loses_variance(self) -> bool:
        """Whether few columns or levels take much, as they do where clusters lie inside them."""
        instruments = self.reduced_form.instruments()
        allowed = NOTICEABLE_SHARE - self.reduced_form.n_exogenous / self.data.n_live
        return self._controls_crowd or any(
            effects.share_bound > allowed and effects.share(instruments) > allowed
            for which, effects in self.crossing.items()
            if (which or 0) < 2
        )

    @cached_property
    def _controls_crowd(self) -> bool:
        if self.reduced_form.n_exogenous > NOTICEABLE_SHARE * self.data.n_live:
            return True
        return self.controls_share(self.reduced_form.instruments()) > NOTICEABLE_SHARE

    def controls_share(self, instruments: Array) -> float:
        """`effects_share` for the controls, where it can exceed their share of the rows."""
        return 0.0

    def is_large(self, targets: Targets) -> bool:
        needed = LARGE_COUNT * self.n_instruments(targets)
        return self.effective_count(targets) >= needed and not self.is_crowded()

    def small_sample(self, targets: Targets) -> str:
        if self.options.small_sample != "auto":
            return self.options.small_sample
        return "none" if self.is_large(targets) else "cr2"

    def reason(self, targets: Targets) -> str:
        is_enough = self.effective_count(targets) >= LARGE_COUNT * self.n_instruments(targets)
        if is_enough and self.is_crowded():
            return "as the controls and effects use up over 2% of the data"
        return super().reason(targets)

    def caution(self, targets: Targets, correction: str) -> None:
        if correction == "none":
            super().caution(targets, correction)
            return
        count = self.effective_count(targets)
        k = self.n_instruments(targets)
        if count * self.dependence() >= 2 * k + 6:
            return
        opening = self._describe_count(count, k)
        if correction == "score":
            warn(
                "small-sample-score", f"{opening} The score form may be unable to reject any value."
            )
        else:
            text = f"{opening} Even the corrected test is rough;"
            remedy = 'small_sample="score" is safest.'
            if "score" not in self.corrections:
                remedy = "no other form is safer."
            if self.directions_left(targets) is not None:
                remedy = 'critical_values="projection" is safer.'
            warn("small-sample-rough", text, remedy)


class ScoredSandwich(CorrectedSandwich):
    """A corrected sandwich that also offers ``small_sample="score"``."""

    corrections: ClassVar[tuple[str, ...]] = (*CorrectedSandwich.corrections, "score")

    @abstractmethod
    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[Variant]:
        """Under "score": the variance comes from residuals at the value under test.

        `basis` spans those residuals, for every value.
        """

    def score_factor(self, which: int | None, instruments: Array) -> float:
        """What the controls and effects leave of the variance of residuals under the null."""
        nobs = self.data.n_live
        used = self.reduced_form.n_exogenous - instruments.shape[1]
        used_by_effects = max(nobs * self.effects_share(which, instruments), self.nesting.nested)
        return max(nobs - used - used_by_effects, 1) / (nobs - 1)

    def variants(self, targets: Targets, correction: str) -> Sequence[Variant]:
        if correction != "score":
            return super().variants(targets, correction)
        self.check_count(self.n_instruments(targets))
        basis, loadings = self.reduced_form.null_imposed(targets)
        moments = replace(self.reduced_form.moments(targets), residual=loadings)
        instruments = self.reduced_form.instruments(targets)
        return self._all_checked(self.score_variants(moments, basis, instruments))


class ResampledSandwich(ScoredSandwich):
    """A corrected sandwich of independent units, which also offers the wild bootstrap."""

    corrections: ClassVar[tuple[str, ...]] = (*ScoredSandwich.corrections, "bootstrap")

    @abstractmethod
    def resampled_variants(self, plain: Moments, targets: Targets) -> Sequence[Variant]:
        """Under "bootstrap": the asymptotic moments `plain`, with their draws."""

    def variants(self, targets: Targets, correction: str) -> Sequence[Variant]:
        if correction != "bootstrap":
            return super().variants(targets, correction)
        variants = self.resampled_variants(self._plain(targets, debias=False), targets)
        self._warn_of_collapse(targets)
        return variants
