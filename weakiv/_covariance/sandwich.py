"""What the covariances that are estimated from scores share: their forms, checks and warnings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from weakiv._covariance.base import (
    NOTICEABLE_SHARE,
    Covariance,
    CovarianceOptions,
    Targets,
    Variant,
)
from weakiv._covariance.definite import supports_tests
from weakiv._covariance.reference import Hotelling, true_size
from weakiv._errors import NotAvailableError
from weakiv._limits import check_score_size
from weakiv._moments.moments import Moments, split_blocks
from weakiv._moments.reduction import Reduction
from weakiv._notes import warn
from weakiv._typing import Array

# The asymptotic test holds its level from this effective count for each instrument.
LARGE_COUNT = 250
# A dummy for one row fits that row exactly, so the residuals hide its own variance.
_COLLAPSED = 0.01
_REMEMBERED = 8


class Sandwich(Covariance):
    family = "robust"
    critical_values: ClassVar[tuple[str, ...]] = ("projection", "chi2")
    corrections: ClassVar[tuple[str, ...]] = ("auto", "none", "cr2", "score")

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        super().__init__(data, options)
        self._terms: dict[Any, list[Array]] = {}

    # What a subclass supplies

    def sum_scores(self, residuals: Array, instruments: Array) -> list[Array]:
        """The scores' summed outer products, for each term of the covariance.

        The last row and column belong to the instruments' sum of squares.
        """
        raise NotImplementedError

    def term_weights(self, n_params: int | None) -> list[float]:
        return [self.factor(n_params)]

    def adjusted_variants(self, moments: Moments, instruments: Array) -> Sequence[Variant]:
        """Under "cr2"."""
        raise NotImplementedError

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[Variant]:
        """Under "score", where `basis` spans the residuals with the null imposed."""
        raise NotImplementedError

    def resampled_variants(self, plain: Moments, targets: Targets) -> Sequence[Variant]:
        """Under "bootstrap"."""
        raise NotImplementedError

    def check_count(self, n_instruments: int) -> None:
        """Refuse a sample too small for the scores' covariance to be invertible."""

    def dependence(self) -> float:
        """How many units amount to one independent one."""
        return 1.0

    # The covariance itself

    def terms(self, residuals: Array, instruments: Array) -> list[Array]:
        key = residuals.shape, residuals.tobytes(), hash(instruments.tobytes())
        if key not in self._terms:
            check_score_size(residuals.shape[1] * instruments.shape[1])
            if len(self._terms) >= _REMEMBERED:
                del self._terms[list(self._terms)[1]]  # the first serves the fit's own target
            self._terms[key] = self.sum_scores(residuals, instruments)
        return self._terms[key]

    def score_covariance(
        self, residuals: Array, instruments: Array, n_params: int | None = None
    ) -> Array:
        terms = zip(self.term_weights(n_params), self.terms(residuals, instruments), strict=True)
        return split_blocks(
            np.sum([w * term[:-1, :-1] for w, term in terms], axis=0), residuals.shape[1]
        )

    def _plain(self, targets: Targets, debias: bool) -> Moments:
        self.check_count(self.n_instruments(targets))
        vectors = (
            self.reduced_form.axes(self.reduced_form.n_exogenous),
            self.reduced_form.instruments(targets),
        )
        scores = self.definite_score_covariance(
            *vectors, self.reduced_form.n_exogenous if debias else None
        )
        return self._checked(replace(self.reduced_form.moments(targets), scores=scores))

    def _checked(self, moments: Moments) -> Moments:
        if not supports_tests(moments.blocks, moments.dof):
            raise NotAvailableError(
                f"The {self.name} covariance of the scores is not positive definite, so the test "
                "does not exist. An instrument or a tested control is probably non-zero in only "
                "one or two rows or clusters; drop it, or merge small categories."
            )
        return moments

    def strength_moments(self, targets: Targets) -> Moments:
        return self._plain(targets, True)

    def variants(self, targets: Targets, correction: str) -> Sequence[Variant]:
        if correction in ("none", "bootstrap"):
            # A convention that the user did not ask for leaves the asymptotic test as published.
            plain = self._plain(targets, correction == "none" and self.options.debiased is not None)
            variants = (
                [Variant(plain)]
                if correction == "none"
                else self.resampled_variants(plain, targets)
            )
        else:
            self.check_count(self.n_instruments(targets))
            moments = self.reduced_form.moments(targets)
            instruments = self.reduced_form.instruments(targets)
            if correction == "cr2":
                variants = self.adjusted_variants(moments, instruments)
            else:
                basis, loadings = self.reduced_form.null_imposed(targets)
                variants = self.score_variants(
                    replace(moments, residual=loadings), basis, instruments
                )
            for variant in variants:
                if not variant.optional:
                    self._checked(variant.moments)
        if correction != "score":
            self._warn_of_collapse(targets)
        return variants

    def adjusted(self, moments: Moments, products: Array) -> Moments:
        """`moments` with leverage-adjusted `products`, which leave out the absorbed levels."""
        room = 1 - self.nesting.counted / (self.data.n_live - self.reduced_form.n_exogenous)
        return replace(moments, scores=split_blocks(products / room, len(moments.residual)))

    def score_factor(self, n_instruments: int) -> float:
        """What the controls and effects leave of the variance of residuals under the null."""
        used = self.reduced_form.n_exogenous - n_instruments
        used += max(self.nesting.counted, int(self.nesting.nested))
        return (self.data.n_live - used) / (self.data.n_live - 1)

    # How large the sample is

    def n_instruments(self, targets: Targets) -> int:
        return self.reduced_form.n_instruments + sum(
            j < self.reduced_form.n_controls for j in targets
        )

    def n_columns(self) -> int:
        return self.reduced_form.n_exogenous + self.nesting.counted

    def is_crowded(self) -> bool:
        return self.n_columns() > NOTICEABLE_SHARE * self.data.n_live

    def _own_terms(self, targets: Targets) -> list[Array]:
        return self.terms(
            self.reduced_form.axes(self.reduced_form.n_exogenous),
            self.reduced_form.instruments(targets),
        )

    def effective_count(self, targets: Targets) -> float:
        squares = max(term[-1, -1] for term in self._own_terms(targets))
        return float(self.n_instruments(targets) ** 2 / squares / self.dependence())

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
        count = self.effective_count(targets)
        k = self.n_instruments(targets)
        held = " and ".join(map(str, self.n_clusters))
        opening = f"Few clusters: {held}, with" if held else f"Small sample: the {self.units} have"
        opening += f" an effective count of {count:,.1f} for {k} instrument(s)."
        if correction == "none" and count < LARGE_COUNT * k:
            size = true_size(Hotelling(max(count, k)), k)
            rate = f"{size:.0%} of the time or more" if size > 0.06 else "too often"
            warn(
                "small-sample-uncorrected",
                f"{opening} The asymptotic 5% test may reject {rate}:",
                'use small_sample="auto".',
            )
        elif correction == "none" and self.is_crowded():
            warn(
                "small-sample-crowded",
                f"Small sample: {self.n_columns():,} columns and absorbed levels for "
                f"{self.data.n_live:,} rows, with an effective count of {count:,.1f}. The "
                "asymptotic test may reject too often:",
                'use small_sample="auto".',
            )
        elif correction in ("cr2", "bootstrap") and count * self.dependence() < 2 * k + 6:
            warn(
                "small-sample-rough",
                f"{opening} Even the corrected test is rough;",
                'small_sample="score" is safest.',
            )
        elif correction == "score" and count * self.dependence() < 2 * k + 6:
            warn(
                "small-sample-score", f"{opening} The score form may be unable to reject any value."
            )

    def _warn_of_collapse(self, targets: Targets) -> None:
        count = len(self.reduced_form.factor) - self.reduced_form.n_exogenous
        blocks = split_blocks(self._own_terms(targets)[0][:-1, :-1], count)
        if (
            np.linalg.eigvalsh(np.einsum("iikl->kl", blocks))[0] * self.reduced_form.dof
            < _COLLAPSED * count
        ):
            warn(
                "collapsed-scores",
                f"In one direction the {self.name} covariance of the scores is under "
                f"{_COLLAPSED:.0%} of the homoskedastic one, so the test may reject too often.",
                "Look for an instrument or a tested control that is non-zero in very few rows or "
                "clusters.",
            )
