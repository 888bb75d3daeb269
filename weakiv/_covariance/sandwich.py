"""What the covariances that are estimated from scores share: their checks and warnings."""

from __future__ import annotations

import hashlib
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from weakiv._cached import cached_property
from weakiv._caveats import leverage, small_samples
from weakiv._caveats.record import Caveat, issue
from weakiv._covariance.base import AUTO, NOTICEABLE_SHARE, Covariance, CovarianceOptions
from weakiv._covariance.definite import supports_tests
from weakiv._covariance.effect_shares import EffectShares
from weakiv._covariance.small_sample.absorbed import Adjustment
from weakiv._covariance.small_sample.correction import (
    Adequacy,
    CalibratedMoments,
    Reason,
    SmallSampleCorrection,
)
from weakiv._covariance.small_sample.thin import THIN_COUNT, ThinDirections, find_thin_directions
from weakiv._covariance.wald_distributions import Hotelling, true_size
from weakiv._errors import NotAvailableError
from weakiv._limits import check_score_size
from weakiv._moments.heaviest import heaviest_units
from weakiv._moments.moments import Moments, split_blocks
from weakiv._moments.reduced_form import ReducedForm, Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import ScoreProducts
from weakiv._moments.skewness import FEW_EVENTS
from weakiv._typing import Array

# The asymptotic test holds its level from this effective count for each instrument.
LARGE_COUNT = 250
# A dummy for one row fits that row exactly, so the residuals hide its own variance.
_COLLAPSED = 0.01
_REMEMBERED = 8


class Sandwich(Covariance):
    """A covariance that is estimated from the scores s_i = e_i x q_i.

    e_i holds observation i's r residuals and q_i its k orthonormal instruments, so s_i has r k
    entries. A new covariance needs to know only these members:

    ===================================  ==========================================================
    `name`, `description`, `sum_scores`  Required: its ``cov_type``, its title, and the estimator
    `needs`                             The columns that it reads, such as a cluster variable
    `independent_rows`                  Whether each observation is its own independent unit
    `option_names`, `read_options`      Its other options of ``fit``
    `prose`, `sources`, `units`         How a paragraph describes and cites it
    `data`, `options`                   What it is given: the reduced sample, and those options
    `forms`, `adjusted_variants`        Its small-sample corrections, if it has any
    ===================================  ==========================================================

    Attributes
    ----------
    has_guards
        Whether "auto" guards its tests against skewed residuals and thin directions.
    leverage_units
        What a warning names as having high leverage, if that is not `units`.
    """

    family = "robust"
    has_guards = False
    leverage_units = ""
    stays: ClassVar[tuple[str, ...]] = ("_terms", "_unit_counts", "adjustments", "_thin")
    critical_values: ClassVar[tuple[str, ...]] = ("projection", "chi2", "conditional")

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        super().__init__(data, options)
        self.remembered: float = _REMEMBERED
        self.adjustments: dict[int | None, Adjustment] = {}
        self._terms: dict[Hashable, list[ScoreProducts]] = {}
        self._unit_counts: dict[tuple[Targets, int], float] = {}
        self._thin: list[ThinDirections] = []  # a list, so that twins share what one finds

    @cached_property
    def recent_adjustments(self) -> dict[Hashable, Adjustment]:
        """Those for instruments that include a tested control."""
        return {}

    # What a subclass supplies

    @abstractmethod
    def sum_scores(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        """The covariance of the scores, as one term or several that `term_weights` combine.

        `residuals` and `instruments` hold the coordinates of r and k vectors, as columns. Pass
        them to `Reduction.total` or `Reduction.row_scores` to meet the rows.
        """

    def term_weights(self, n_params: int | None) -> list[float]:
        return [self.factor(n_params)]

    def adjusted_variants(
        self, moments: Moments, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        """If it lists `CR2`: `moments` with leverage-adjusted scores. See `small_sample/cr2.py`."""
        raise NotImplementedError

    def score_variants(
        self, moments: Moments, basis: Array, instruments: Array
    ) -> Sequence[CalibratedMoments]:
        """If it lists `SCORE`: `moments` with the scores of the residuals that `basis` spans."""
        raise NotImplementedError

    def controls_share(self, instruments: Array) -> float:
        """What the controls take of the scores' variance, if more than their share of rows."""
        return 0.0

    def check_count(self, n_instruments: int) -> None:
        """Refuse a sample too small for the scores' covariance to be invertible."""

    # The covariance itself

    def terms(self, residuals: Array, instruments: Array) -> list[ScoreProducts]:
        key = residuals.shape, residuals.tobytes(), hashlib.blake2b(instruments.tobytes()).digest()
        terms = self._terms.get(key)
        if terms is None:
            check_score_size(residuals.shape[1] * instruments.shape[1])
            known = list(self._terms)
            if len(known) >= self.remembered:
                self._terms.pop(known[1], None)  # the first serves the fit's own target
            terms = self._terms[key] = self.sum_scores(residuals, instruments)
        return terms

    def score_covariance(
        self, residuals: Array, instruments: Array, n_params: int | None = None
    ) -> Array:
        terms = zip(self.term_weights(n_params), self.terms(residuals, instruments), strict=True)
        return split_blocks(
            np.sum([w * term.products for w, term in terms], axis=0), residuals.shape[1]
        )

    def plain_moments(self, targets: Targets, debias: bool) -> Moments:
        return self.checked(self.unchecked_moments(targets, debias))

    def unchecked_moments(
        self, targets: Targets, debias: bool, reduced_form: ReducedForm | None = None
    ) -> Moments:
        """The moments with their asymptotic covariance. The default `reduced_form` is `tested`."""
        reduced_form = reduced_form or self.tested
        instruments = reduced_form.instruments(targets)
        self.check_count(instruments.shape[1])
        residuals = reduced_form.axes(reduced_form.n_exogenous)
        n_params = reduced_form.n_exogenous if debias else None
        scores = self.definite_score_covariance(residuals, instruments, n_params)
        return replace(reduced_form.moments(targets), scores=scores)

    def checked(self, moments: Moments) -> Moments:
        if not supports_tests(moments.blocks, moments.dof):
            raise self.singular_error()
        return moments

    def singular_error(self) -> NotAvailableError:
        cause = (
            "An instrument or a tested control is probably non-zero in only one or two "
            "observations or clusters; drop it, or merge small categories."
        )
        if self.reduced_form.n_exogenous > self.data.n_nonsingleton / 2:
            cause = (
                f"{self.reduced_form.n_exogenous:,} controls and instruments fit many of the "
                f"{self.data.n_nonsingleton:,} observations exactly; use fewer."
            )
        return NotAvailableError(
            f"The {self.name} covariance of the scores is not positive definite, so the test does "
            f"not exist. {cause}"
        )

    def strength_moments(self, targets: Targets) -> Moments:
        return self.checked(self.unchecked_moments(targets, True, self.reduced_form))

    def variants(
        self, targets: Targets, form: SmallSampleCorrection
    ) -> Sequence[CalibratedMoments]:
        if self.checks_guards and self.thin_directions.n_thin:
            issue(self._thin_caveat())
        variants = list(super().variants(targets, form))
        events = self.rare_events(targets)
        if events < FEW_EVENTS and self.is_guarding:
            issue(small_samples.skewed_outcome(events))
            homoskedastic = self.tested.moments(targets)
            guard = replace(homoskedastic, scores=homoskedastic.blocks)
            variants.append(CalibratedMoments(guard, is_guard=True))
        elif events < FEW_EVENTS:
            issue(small_samples.skewed_unguarded())
        return variants

    @property
    def checks_guards(self) -> bool:
        """Whether skewness and thin directions are looked for. Naming a correction stops that."""
        return self.has_guards and self.options.small_sample == AUTO

    @property
    def is_guarding(self) -> bool:
        """Whether the tests are then guarded against them, and not only a warning given."""
        return self.checks_guards and not self.options.published_only

    @property
    def thin_directions(self) -> ThinDirections:
        """The directions of the instruments that rest on very few observations or clusters."""
        if not self._thin:
            self._thin.append(self._find_thin_directions())
        return self._thin[0]

    def _thin_caveat(self) -> Caveat:
        thin = self.thin_directions
        assert thin.units is not None
        support = leverage.thin_support(
            thin.n_thin, thin.units.shares, thin.units.labels, self.units
        )
        if self.tested is self.reduced_form:
            return leverage.thin_kept(support, thin.n_thin, self.units, is_needed=thin.kept is None)
        return leverage.thin_set_aside(support, thin.n_thin, thin.explained_share, self.units)

    def _find_thin_directions(self) -> ThinDirections:
        k = self.reduced_form.n_instruments
        if k == 1 or not (self.has_guards and self.has_independent_groups):
            return ThinDirections()
        # The sum of squared leverages bounds every eigenvalue of T, and is already at hand.
        if self.count_for(self.reduced_form.instruments()) > THIN_COUNT * k**2:
            return ThinDirections()
        return find_thin_directions(self.data, by_cluster=not self.independent_rows)

    @property
    def tested(self) -> ReducedForm:
        if not self.is_guarding or self.thin_directions.kept is None:
            return self.reduced_form
        return replace(self.reduced_form, kept_directions=self.thin_directions.kept)

    @property
    def least_direction_count(self) -> float:
        is_trimmed = self.tested is not self.reduced_form
        return self.thin_directions.counts[self.thin_directions.n_thin if is_trimmed else 0]

    def rare_events(self, targets: Targets) -> float:
        if not self.checks_guards:
            return np.inf
        count = self.count_for(self.tested.instruments(targets))
        events = self.data.skewness.events(count)
        # The rows' count is at least the clusters', and takes a pass of its own.
        if events >= FEW_EVENTS or self.independent_rows:
            return events
        return self.data.skewness.events(super().effective_count(targets))

    def asymptotic_variants(self, targets: Targets) -> Sequence[CalibratedMoments]:
        # A convention that the user did not ask for leaves the asymptotic test as published.
        plain = self.plain_moments(targets, debias=self.options.debiased is not None)
        self.warn_of_collapse(targets)
        return [CalibratedMoments(plain)]

    def asymptotic_adequacy(self, targets: Targets) -> Adequacy:
        count = self.effective_count(targets)
        k = self.n_instruments(targets)
        rate = true_size(Hotelling(max(count, k)), k)
        if count < LARGE_COUNT * k:
            size = self.sample_size_for(targets)
            heavy = self.describe_leverage(targets)
            issue(small_samples.uncorrected(size, rate, self.has_correction, heavy))
        elif self.is_crowded:
            nobs = self.data.n_nonsingleton
            issue(small_samples.crowded(self.n_columns(), nobs, self.has_correction))
        else:
            return Adequacy()
        return Adequacy(
            remedy={"small_sample": AUTO} if self.has_correction else {}, true_size=rate
        )

    @property
    def has_correction(self) -> bool:
        """Whether ``small_sample="auto"`` would correct its tests in a small sample."""
        return any(form.is_correction and self.may_choose(form) for form in self.forms)

    def sample_size_for(self, targets: Targets) -> small_samples.SampleSize:
        """How much data stands behind the test of these targets."""
        count = self.effective_count(targets)
        return small_samples.SampleSize(
            count, self.units, self.n_instruments(targets), self.n_clusters
        )

    def describe_leverage(self, targets: Targets) -> str:
        """A sentence that names the observations, clusters or dates with most leverage."""
        grouping = None
        n_units = self.data.n_nonsingleton
        units = self.leverage_units or self.units
        if self.data.group_counts and units != "observations":
            grouping = int(np.argmin(self.data.group_counts[:2]))
            n_units = self.data.group_counts[grouping]
        heaviest = heaviest_units(self.data, self.tested.instruments(targets), grouping)
        return leverage.dominant_units(heaviest.shares, heaviest.labels, units, n_units)

    # How large the sample is

    def n_instruments(self, targets: Targets) -> int:
        return self.tested.moments(targets).n_instruments

    def n_columns(self) -> int:
        return self.reduced_form.n_exogenous + self.nesting.counted

    @cached_property
    def effects(self) -> EffectShares:
        return EffectShares(self.data, self.nesting)

    def residual_share(self) -> float:
        return self.effects.residual_share()

    @cached_property
    def controls_crowd(self) -> bool:
        if self.reduced_form.n_exogenous > NOTICEABLE_SHARE * self.data.n_nonsingleton:
            return True
        return self.controls_share(self.reduced_form.instruments()) > NOTICEABLE_SHARE

    @cached_property
    def is_crowded(self) -> bool:
        """Whether columns and levels take much. Few can, where clusters lie inside them."""
        n_nonsingleton = self.data.n_nonsingleton
        if self.n_columns() > NOTICEABLE_SHARE * n_nonsingleton or self.controls_crowd:
            return True
        return self.effects.exceed(
            NOTICEABLE_SHARE - self.reduced_form.n_exogenous / n_nonsingleton
        )

    def correction_reason(self, targets: Targets) -> Reason | None:
        """Why the asymptotic test will not do, or None if it will."""
        if self.effective_count(targets) < LARGE_COUNT * self.n_instruments(targets):
            return Reason.SMALL_EFFECTIVE_COUNT
        if self.tested is not self.reduced_form:
            return Reason.THIN_INSTRUMENTS
        return Reason.MANY_CONTROLS if self.is_crowded else None

    @property
    def dependence(self) -> float:
        """How many units amount to one independent one."""
        return 1.0 if self.lags is None else self.lags.dependence

    def effective_count(self, targets: Targets) -> float:
        key = targets, self.n_instruments(targets)
        if key not in self._unit_counts:
            self._unit_counts[key] = self.count_for(self.tested.instruments(targets))
        count = self._unit_counts[key]
        left = self.directions_left(targets)
        return count if left is None else min(count, self.count_for(left))

    def count_for(self, instruments: Array) -> float:
        """k^2 over the sum of the units' squared leverages, and over their `dependence`."""
        terms = self.terms(self.reduced_form.axes(self.reduced_form.n_exogenous), instruments)
        squares = max(term.squared_leverage for term in terms)
        return float(instruments.shape[1] ** 2 / squares / self.dependence)

    def warn_of_collapse(self, targets: Targets) -> None:
        count = len(self.reduced_form.factor) - self.reduced_form.n_exogenous
        residuals = self.reduced_form.axes(self.reduced_form.n_exogenous)
        terms = self.terms(residuals, self.tested.instruments(targets))
        blocks = split_blocks(terms[0].products, count)
        least = np.linalg.eigvalsh(np.einsum("iikl->kl", blocks))[0] * self.reduced_form.dof / count
        if -1e-6 < least < _COLLAPSED:  # a negative variance has a warning of its own
            issue(small_samples.collapsed_variance(self.name, _COLLAPSED))
