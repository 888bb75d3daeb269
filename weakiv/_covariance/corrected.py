"""Sandwich covariances that have small-sample corrections, and the choice among those."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from weakiv._covariance.base import Targets, Variant
from weakiv._covariance.sandwich import LARGE_COUNT, Sandwich
from weakiv._moments.moments import Moments, split_blocks
from weakiv._notes import warn
from weakiv._typing import Array


class CorrectedSandwich(Sandwich):
    """A sandwich that also offers ``small_sample="cr2"`` and ``"score"``.

    "auto" is "cr2", unless the effective count is large and the columns are few.
    """

    corrections: ClassVar[tuple[str, ...]] = ("auto", "none", "cr2", "score")

    @abstractmethod
    def adjusted_variants(self, moments: Moments, instruments: Array) -> Sequence[Variant]:
        """Under "cr2": `moments` with leverage-adjusted scores. See `corrections/cr2.py`."""

    @abstractmethod
    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[Variant]:
        """Under "score": the variance comes from residuals at the value under test.

        `basis` spans those residuals, for every value.
        """

    def variants(self, targets: Targets, correction: str) -> Sequence[Variant]:
        if correction == "none":
            return super().variants(targets, correction)
        self.check_count(self.n_instruments(targets))
        moments = self.reduced_form.moments(targets)
        instruments = self.reduced_form.instruments(targets)
        if correction == "cr2":
            variants = self._with_subvector_degrees(
                self.adjusted_variants(moments, instruments), targets
            )
        else:
            basis, loadings = self.reduced_form.null_imposed(targets)
            variants = self.score_variants(replace(moments, residual=loadings), basis, instruments)
        for variant in variants:
            if not variant.optional:
                self._checked(variant.moments)
        if correction == "cr2":
            self._warn_of_collapse(targets)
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
        """`moments` with leverage-adjusted `products`, which leave out the absorbed levels."""
        room = 1 - self.nesting.counted / (self.data.n_live - self.reduced_form.n_exogenous)
        return replace(moments, scores=split_blocks(products / room, len(moments.residual)))

    def score_factor(self, n_instruments: int) -> float:
        """What the controls and effects leave of the variance of residuals under the null."""
        used = self.reduced_form.n_exogenous - n_instruments
        used += max(self.nesting.counted, int(self.nesting.nested))
        return (self.data.n_live - used) / (self.data.n_live - 1)

    def is_large(self, targets: Targets) -> bool:
        needed = LARGE_COUNT * self.n_instruments(targets)
        return not self.is_crowded() and self.effective_count(targets) >= needed

    def small_sample(self, targets: Targets) -> str:
        if self.options.small_sample != "auto":
            return self.options.small_sample
        return "none" if self.is_large(targets) else "cr2"

    def reason(self, targets: Targets) -> str:
        count = self.effective_count(targets)
        needed = LARGE_COUNT * self.n_instruments(targets)
        if count >= needed and self.is_crowded():
            return f"as columns exceed 2% of rows; effective count {count:.1f}"
        return (
            f"as the effective count, {count:.1f}, is {'under' if count < needed else 'over'} "
            f"{needed}"
        )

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
            if self.directions_left(targets) is not None:
                remedy = 'critical_values="projection" is safer.'
            warn("small-sample-rough", text, remedy)


class ResampledSandwich(CorrectedSandwich):
    """A corrected sandwich of independent units, which also offers the wild bootstrap."""

    corrections: ClassVar[tuple[str, ...]] = (*CorrectedSandwich.corrections, "bootstrap")

    @abstractmethod
    def resampled_variants(self, plain: Moments, targets: Targets) -> Sequence[Variant]:
        """Under "bootstrap": the asymptotic moments `plain`, with their draws."""

    def variants(self, targets: Targets, correction: str) -> Sequence[Variant]:
        if correction != "bootstrap":
            return super().variants(targets, correction)
        variants = self.resampled_variants(self._plain(targets, debias=False), targets)
        self._warn_of_collapse(targets)
        return variants
