"""What every covariance provides, and the conventions for degrees of freedom that they share."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from weakiv._cached import cached_property
from weakiv._caveats import covariances
from weakiv._caveats.record import issue
from weakiv._covariance.lags import Lags
from weakiv._covariance.needs import Need, options_for
from weakiv._covariance.small_sample.correction import (
    UNCORRECTED,
    Adequacy,
    CalibratedMoments,
    SmallSampleCorrection,
)
from weakiv._covariance.small_sample.random_effects import RandomEffects
from weakiv._errors import NotAvailableError
from weakiv._moments.effects.absorption import Absorption, Nesting
from weakiv._moments.moments import Moments, contract
from weakiv._moments.reduced_form import ReducedForm, Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import row_products
from weakiv._numerics.arrays import sandwich_of_known
from weakiv._typing import Array

STATA = "stata"
AUTO = "auto"
# Absorbed levels, or columns, beyond this share of the rows bias an uncorrected covariance.
NOTICEABLE_SHARE = 0.02
# From this many controls ``debiased=False`` warns, if they take enough of the variance to move a
# robust F statistic, or a homoskedastic standard error, by a tenth.
_MANY_CONTROLS = 10
_CONTROLS_SHARE = 0.1
_HOMOSKEDASTIC_CONTROLS_SHARE = 0.2


@dataclass(frozen=True)
class CovarianceOptions:
    """The options of `fit` that a covariance reads. `specific` holds those of its class.

    With `subvector`, tests spend one direction of the instruments on each nuisance regressor.
    `group_names` are those of the cluster variables, if they have any. `is_chosen` is false
    where the user gave no ``cov_type``. With `published_only`, "auto" uses no extension of ours.
    """

    debiased: bool | str | None = None
    small_sample: str = AUTO
    draws: int = 9999
    seed: int = 0
    extra_df: int = 0
    least_bandwidth: int = 0
    subvector: bool = False
    group_names: tuple[str, ...] = ()
    is_chosen: bool = True
    published_only: bool = False
    specific: dict[str, Any] = field(default_factory=dict)
    stays = ("group_names",)


class Covariance(ABC):
    """One value of ``cov_type``: how the errors may be related, and what follows for the tests.

    A covariance that is estimated from scores subclasses `Sandwich`, which leaves little to write.
    Vectors are given by their coordinates in the basis [Q_X Q_Z E] of `ReducedForm`.

    Attributes
    ----------
    name, aliases
        What the user passes as ``cov_type``.
    option_names
        The options of `fit` that `read_options` checks, beside those that name `needs`.
    needs
        What it must know of each row, such as its cluster.
    independent_rows
        Whether the errors of different rows are independent.
    takes_frequencies
        Whether a row may stand for several copies of itself.
    linearmodels_name
        The same covariance in linearmodels, if it has one.
    family
        Which statistic a method builds: "homoskedastic", "kronecker" or "robust".
    critical_values, forms
        The values of ``critical_values`` that it allows, the default first, and of
        ``small_sample``.
    has_weakness_intervals
        Whether simulations show that our intervals for bias and size distortion cover under it.
    lags
        Its kernel over time, if it has one.
    indefinite_remedy
        What a user can do about a negative variance.
    sources
        The keys in ``references.bib`` that a paper would cite for it.
    units
        What its independent pieces are called, as a plural noun.
    estimator
        What the estimate that goes with it is called.
    stays
        The attributes that `remove_data` keeps, beside single values and those its parents list.
    """

    name: str
    aliases: ClassVar[tuple[str, ...]] = ()
    option_names: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[tuple[Need, ...]] = ()
    independent_rows: ClassVar[bool] = False
    takes_frequencies: ClassVar[bool] = True
    linearmodels_name: ClassVar[str | None] = None
    family: ClassVar[str]
    critical_values: ClassVar[tuple[str, ...]] = ("hw", "gkm", "chi2", "projection")
    forms: ClassVar[tuple[SmallSampleCorrection, ...]] = (UNCORRECTED,)
    homoskedastic: ClassVar[bool] = False
    has_weakness_intervals: ClassVar[bool] = False
    indefinite_remedy: ClassVar[str] = "Cluster one way to avoid that."
    sources: ClassVar[tuple[str, ...]] = ()
    units: str = "observations"
    estimator = "TSLS"
    stays: ClassVar[tuple[str, ...]] = (
        "data",
        "options",
        "reduced_form",
        "nesting",
        "params",
        "_counts",
        "lags",
    )

    bandwidth: float | None = None
    lags: Lags | None = None

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        self.data = data
        self.options = options
        self.reduced_form = data.reduced_form
        self._counts: dict[tuple[Targets, int], float] = {}
        absorption = data.absorption
        self.nesting = Nesting(counted=0, nested=False, live=())
        if absorption is not None:
            self.nesting = self.find_nesting(absorption)
        counted = self.nesting.counted
        self.crowded = bool(counted and counted > NOTICEABLE_SHARE * data.n_nonsingleton)
        self.debiased = options.debiased
        if self.debiased is None:
            self.debiased = STATA if self.crowded else False
        if absorption is not None:
            self._warn_of_convention(absorption.rank - absorption.n_singletons)

    @classmethod
    def column_options(cls, required_only: bool = False) -> tuple[str, ...]:
        """The options of `fit` that name or hold columns of data."""
        return tuple(name for need in cls.needs for name in options_for(need, required_only))

    @classmethod
    def all_options(cls) -> tuple[str, ...]:
        return cls.column_options() + cls.option_names

    @staticmethod
    def read_options(cov_config: dict[str, object]) -> dict[str, object]:
        """Its `option_names`, checked and with their defaults. They become ``options.specific``."""
        return {}

    @property
    @abstractmethod
    def description(self) -> str:
        """Its name and settings, for a summary or a table. Reports add clusters and bandwidths."""

    @property
    def prose(self) -> str:
        """How a paper would end the sentence "Standard errors ...", likewise."""
        return f"use the {self.description} covariance estimator"

    @property
    def caveat(self) -> str:
        """A limit that its user should know of, for the full summary."""
        return ""

    @property
    def wald_name(self) -> str:
        """The covariance of the conventional figures."""
        return self.name

    def find_nesting(self, absorption: Absorption) -> Nesting:
        return absorption.nesting(self.data.source, self.n_nesting)

    @property
    def n_nesting(self) -> int:
        """How many of the groupings an absorbed effect can be nested in."""
        return 0

    @property
    def n_clusters(self) -> tuple[int, ...]:
        return ()

    @property
    def has_independent_groups(self) -> bool:
        """Whether the rows fall into independent groups: single rows, or the first grouping."""
        return self.independent_rows

    @property
    def ignores_dates(self) -> bool:
        """Whether it takes a panel's units to be independent, unless they are grouped or near."""
        return self.independent_rows

    def linked_squares(self, instruments: Array, dates: Array) -> float:
        """The sum of q_i'q_j over the pairs of one date that it links, beyond any clusters."""
        return float(np.square(instruments).sum())

    @property
    def facts(self) -> dict[str, float]:
        """Figures of its own, by the name of the results' attribute that gives them."""
        return {}

    @property
    def n_links(self) -> int:
        """How many pairs of rows, or bootstrap draws of a pair of scores, its tests go through."""
        is_resampled = any(
            f.is_resampled and f.name == self.options.small_sample for f in self.forms
        )
        return is_resampled * self.options.draws * (2 * self.reduced_form.n_instruments) ** 2

    # Conventional figures

    @abstractmethod
    def score_covariance(
        self, residuals: Array, instruments: Array, n_params: int | None = None
    ) -> Array:
        """The covariance of q'e, in r by r blocks of k by k.

        Block (i, j) is Cov(q'e_i, q'e_j). `residuals` holds the r vectors e and `instruments` the k
        vectors q, each as a column of coordinates in the basis [Q_X Q_Z E]. With `n_params`, the
        factor of ``debiased`` is applied.
        """

    def definite_score_covariance(
        self, residuals: Array, instruments: Array, n_params: int | None = None
    ) -> Array:
        """`score_covariance`, where it is to be inverted."""
        return self.score_covariance(residuals, instruments, n_params)

    @cached_property
    def params(self) -> Array:
        """The covariance of the TSLS estimates, which no robust test needs."""
        tsls = self.data.tsls
        fitted = np.pad(tsls.basis, [(0, tsls.residual.size - len(tsls.basis)), (0, 0)])
        return tsls.sandwich(
            self.score_covariance(tsls.residual[:, None], fitted, tsls.params.size)[0, 0]
        )

    def endog_params(self) -> Array:
        """The block of `params` for the endogenous regressors, with no sums for the controls."""
        tsls = self.data.tsls
        reduced_form = self.reduced_form
        residuals, loadings = tsls.residual[:, None], np.ones(1)
        if reduced_form.n_instruments == reduced_form.n_endog:
            # The residual then lies in the span of E, whose scores the tests have summed.
            residuals = reduced_form.axes(reduced_form.n_exogenous)
            loadings = tsls.residual[reduced_form.n_exogenous :]
        blocks = self.score_covariance(residuals, reduced_form.instruments(), tsls.params.size)
        basis = tsls.basis[reduced_form.n_controls :, reduced_form.n_controls :]
        return tsls.sandwich(basis.T @ contract(blocks, loadings[None])[0] @ basis)

    def params_of(self, weights: Array) -> Array:
        """The covariance of combinations of the TSLS estimates, one to a row of `weights`."""
        return sandwich_of_known(weights, self.params)

    def sample_size(self) -> tuple[int, int]:
        """The observations and the absorbed levels that `debiased` counts."""
        if self.debiased != STATA:
            return self.reduced_form.nobs, self.reduced_form.absorbed_df
        intercepts = max(self.nesting.counted, int(self.nesting.nested))
        return self.data.n_nonsingleton, intercepts + self.nesting.nested_slopes

    def factor(self, n_params: int | None) -> float:
        if n_params is None or not self.debiased:
            return 1.0
        nobs, absorbed = self.sample_size()
        if nobs <= n_params + absorbed + self.options.extra_df:
            raise ValueError(
                f"extra_df={self.options.extra_df} leaves no degrees of freedom. Lower it."
            )
        return nobs / (nobs - n_params - absorbed - self.options.extra_df)

    def t_df(self, n_params: int) -> float:
        """Degrees of freedom of a conventional t ratio."""
        nobs, absorbed = self.sample_size()
        return nobs - n_params - absorbed if self.debiased else np.inf

    def linearmodels_options(self) -> dict[str, object]:
        """The nearest options of ``IV2SLS.fit``."""
        extra = self.sample_size()[1] + self.options.extra_df
        return {
            "cov_type": self.linearmodels_name or "robust",
            "debiased": bool(self.debiased),
            "extra_df": extra,
        }

    @property
    def matches_linearmodels(self) -> bool:
        """Whether those options give the same standard errors."""
        if self.linearmodels_name is None:
            return False
        return not (self.data.frequency or (self.debiased == STATA and self.data.n_singletons))

    @property
    def ignores_many_controls(self) -> bool:
        """Whether the controls take much of the variance, and `debiased` does not count them.

        Dummies that are nested in the clusters take none of it.
        """
        if self.debiased or self.reduced_form.n_controls < _MANY_CONTROLS:
            return False
        most = _HOMOSKEDASTIC_CONTROLS_SHARE if self.homoskedastic else _CONTROLS_SHARE
        return self._controls_per_observation > most and self.taken_by_controls() > most

    @property
    def _controls_per_observation(self) -> float:
        reduced_form = self.reduced_form
        return reduced_form.n_controls / (reduced_form.nobs - reduced_form.absorbed_df)

    def _warn_of_convention(self, absorbed: int) -> None:
        nested = absorbed - self.nesting.counted
        if self.debiased is False and self.crowded:
            issue(covariances.levels_ignored(self.nesting.counted))
        elif self.debiased is True and nested > NOTICEABLE_SHARE * self.data.n_nonsingleton:
            issue(covariances.nested_levels_counted(nested, self.units))

    # Tests that are robust to weak instruments

    def with_options(self, options: CovarianceOptions) -> Covariance:
        """A twin whose tests follow other options. It shares the sums that either computes."""
        twin = copy.copy(self)
        twin.options = options
        return twin

    def expecting(self, targets: Sequence[Targets]) -> AbstractContextManager[None]:
        """Each of these is about to be tested, so work that they share may be done at once."""
        return nullcontext()

    @property
    def tested(self) -> ReducedForm:
        """The reduced form that the tests use. It lacks any thin directions of the instruments."""
        return self.reduced_form

    @property
    def least_direction_count(self) -> float:
        """The least effective count of a tested direction. It is infinite if that is no concern."""
        return np.inf

    def directions_left(self, targets: Targets) -> Array | None:
        """Coordinates of the k - m_W orthonormal instruments that explain no nuisance regressor.

        A subvector test rests on those, and they may have far fewer rows behind them than the
        average direction. None if the tests use all k.
        """
        if not self.options.subvector:
            return None
        moments = self.tested.moments(targets)
        spent = moments.n_nuisance
        if not spent:
            return None
        basis = np.linalg.qr(moments.fitted[:, :spent], mode="complete")[0]
        return self.tested.instruments(targets) @ basis[:, spent:]

    def strength_moments(self, targets: Targets) -> Moments:
        """The moments behind the F statistics."""
        return self.reduced_form.moments(targets)

    @property
    def overstates_strength(self) -> bool:
        """Whether its F statistics are known to be too large, so that none may give a verdict."""
        return False

    def residual_share(self) -> float:
        """What absorbed effects leave of the residuals' variance, for the tests of the model."""
        return 1 - self.reduced_form.absorbed_df / self.reduced_form.nobs

    def taken_by_controls(self) -> float:
        """The share of that variance which the controls take, and which those tests ignore."""
        return self._controls_per_observation

    def effective_count(self, targets: Targets) -> float:
        """The effective number of observations or clusters: k^2 / sum of squared leverages."""
        instruments = self.tested.instruments(targets)
        key = targets, instruments.shape[1]
        if key not in self._counts:
            squares = self.data.total(row_products, [instruments], 0).squared_leverage
            self._counts[key] = instruments.shape[1] ** 2 / squares
        return self._counts[key]

    def rare_events(self, targets: Targets) -> float:
        """See `Skewness.events`. It is infinite where tests are not guarded against few."""
        return np.inf

    def guard_for_clusters(self, effective_count: float) -> RandomEffects | None:
        """The random-effects covariance, with a warning, if the clusters' means are very skewed."""
        return None

    def form(self, targets: Targets) -> SmallSampleCorrection:
        """The one in use. "auto" is the last listed form that has a reason, or else none."""
        requested = self.options.small_sample
        for form in reversed(self.forms):
            is_eligible = requested == AUTO and self.may_choose(form)
            if form.name == requested or (is_eligible and form.reason(self, targets)):
                return form
        return UNCORRECTED

    def may_choose(self, form: SmallSampleCorrection) -> bool:
        """Whether this correction exists here, and may be applied or advised unasked."""
        return form in self.forms and (self.is_published(form) or not self.options.published_only)

    def variants(
        self, targets: Targets, form: SmallSampleCorrection
    ) -> Sequence[CalibratedMoments]:
        """What the tests of these targets are built from. Refuses if they do not exist."""
        return form.variants(self, targets)

    def adequacy(self, targets: Targets, form: SmallSampleCorrection) -> Adequacy:
        """Whether those tests can be trusted to hold their level. It warns if not."""
        return form.adequacy(self, targets)

    @abstractmethod
    def asymptotic_variants(self, targets: Targets) -> Sequence[CalibratedMoments]:
        """`variants`, with no correction."""

    @abstractmethod
    def asymptotic_adequacy(self, targets: Targets) -> Adequacy:
        """`adequacy`, with no correction."""

    def test_bandwidth(self, form: SmallSampleCorrection) -> float | None:
        """The bandwidth of the tests, where `bandwidth` is that of the standard errors."""
        return self.bandwidth if self.lags is None else self.lags.test_bandwidth(form)

    def settings(self, form: SmallSampleCorrection) -> str:
        """Anything that `form` sets otherwise than `description` says."""
        if form.is_resampled:
            return f"{self.options.draws:,} draws"
        bandwidth = self.test_bandwidth(form)
        return "" if bandwidth == self.bandwidth else f"a bandwidth of {bandwidth}"

    def is_published(self, form: SmallSampleCorrection) -> bool:
        """Whether the literature has this correction for the AR test under this covariance."""
        return not form.is_correction or (form.is_published and self.has_independent_groups)

    def require_independent_rows(self, what: str, remedy: str) -> None:
        if not self.independent_rows:
            raise NotAvailableError(
                f"{what} needs independent observations, and this fit has "
                f'cov_type="{self.name}". {remedy}'
            )
