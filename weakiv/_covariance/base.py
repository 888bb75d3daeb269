"""What every covariance provides, and the conventions for degrees of freedom that they share."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from weakiv._covariance.needs import Need, options_for
from weakiv._covariance.reference import ASYMPTOTIC, WaldDistribution
from weakiv._errors import NotAvailableError
from weakiv._moments.effects.absorption import Nesting
from weakiv._moments.moments import Moments
from weakiv._moments.reduced_form import Targets
from weakiv._moments.reduction import Reduction
from weakiv._moments.scores import row_products
from weakiv._notes import warn
from weakiv._numerics.arrays import sandwich_of_known
from weakiv._typing import Array

STATA = "stata"
# Absorbed levels, or columns, beyond this share of the rows bias an uncorrected covariance.
NOTICEABLE_SHARE = 0.02


@dataclass(frozen=True)
class CovarianceOptions:
    """The options of `fit` that a covariance reads. `specific` holds those of its class.

    With `subvector`, tests spend one direction of the instruments on each nuisance regressor.
    `group_names` are those of the cluster variables, if they have any.
    """

    debiased: bool | str | None = None
    small_sample: str = "auto"
    draws: int = 9999
    seed: int = 0
    extra_df: int = 0
    least_bandwidth: int = 0
    subvector: bool = False
    group_names: tuple[str, ...] = ()
    specific: dict[str, Any] = field(default_factory=dict)
    stays = ("group_names",)


@dataclass(frozen=True)
class Resampled:
    """Bootstrap draws for a basis of r columns.

    Attributes
    ----------
    loadings
        The coordinates of the model's columns in that basis.
    fitted
        r by draws by k: the instruments' products with the basis.
    blocks
        r by r by draws by k by k: their covariance.
    """

    loadings: Array
    fitted: Array
    blocks: Array

    @property
    def count(self) -> int:
        return self.fitted.shape[1]


@dataclass(frozen=True)
class Variant:
    """Moments to test with, and their law. A test accepts where any of its variants does.

    Attributes
    ----------
    optional
        It may be indefinite. The AR test then rejects wherever it is.
    omissible
        Whether a test that cannot use an indefinite variant may rest on the others alone.
    refusal
        If given, it is raised where an optional variant is indefinite.
    subvector_reference
        The law in the directions that the nuisance regressors leave, where that differs.
    by_persistence
        With it the moments and laws depend on the hypothesis, and these are only typical.
    """

    moments: Moments
    reference: WaldDistribution = ASYMPTOTIC
    optional: bool = False
    omissible: bool = True
    refusal: str = ""
    whiten: bool = True
    resampled: Resampled | None = None
    subvector_reference: WaldDistribution | None = None
    by_persistence: ByPersistence | None = None


@dataclass(frozen=True)
class ByPersistence:
    """Variants for errors of rising persistence, between which each hypothesis is placed.

    Attributes
    ----------
    autocorrelations
        The first autocorrelation of the residuals that calls for each variant.
    lag_products
        r by r: it gives that autocorrelation for any combination of the residuals' basis E.
    """

    variants: Sequence[Variant]
    autocorrelations: Array
    lag_products: Array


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
    critical_values, corrections
        The values of ``critical_values`` and of ``small_sample`` that it allows, the default first.
    indefinite_remedy
        What a user can do about a negative variance.
    sources
        The keys in ``references.bib`` that a paper would cite for it.
    units
        What its independent pieces are called in messages.
    stays
        The attributes that `remove_data` keeps, beside single values and those its parents list.
    """

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    option_names: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[tuple[Need, ...]] = ()
    independent_rows: ClassVar[bool] = False
    takes_frequencies: ClassVar[bool] = True
    linearmodels_name: ClassVar[str | None] = None
    family: ClassVar[str]
    critical_values: ClassVar[tuple[str, ...]] = ("hw", "gkm", "chi2", "projection")
    corrections: ClassVar[tuple[str, ...]] = ("auto", "none")
    homoskedastic: ClassVar[bool] = False
    indefinite_remedy: ClassVar[str] = "Cluster one way to avoid that."
    sources: ClassVar[tuple[str, ...]] = ()
    units: ClassVar[str] = "rows"
    stays: ClassVar[tuple[str, ...]] = (
        "data",
        "options",
        "reduced_form",
        "nesting",
        "params",
        "_counts",
    )

    bandwidth: float | None = None

    def __init__(self, data: Reduction, options: CovarianceOptions) -> None:
        self.data = data
        self.options = options
        self.reduced_form = data.reduced_form
        self._counts: dict[Targets, float] = {}
        absorption = data.absorption
        self.nesting = Nesting(counted=0, nested=False, live=())
        if absorption is not None:
            self.nesting = absorption.nesting(data.source, self.n_nesting)
        self.crowded = self.nesting.counted > NOTICEABLE_SHARE * data.n_live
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

    @classmethod
    def read_options(cls, cov_config: dict[str, object]) -> dict[str, object]:
        """Its `option_names`, checked and with their defaults. They become ``options.specific``."""
        return {}

    @property
    @abstractmethod
    def description(self) -> str:
        """Its name and settings, for the head of a summary."""

    @property
    def prose(self) -> str:
        """How a paper would end the sentence "Standard errors and tests ..."."""
        return f"use a covariance of the form {self.description}"

    @property
    def caveat(self) -> str:
        """A limit that every summary states."""
        return ""

    @property
    def wald_name(self) -> str:
        """The covariance of the conventional figures."""
        return self.name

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
    def facts(self) -> dict[str, float]:
        """Figures of its own, by the name of the results' attribute that gives them."""
        return {}

    @property
    def n_links(self) -> int:
        """How many pairs of rows, or bootstrap draws of a pair of scores, its tests go through."""
        is_resampled = self.options.small_sample == "bootstrap"
        return is_resampled * self.options.draws * (2 * self.reduced_form.n_instruments) ** 2

    @property
    def scarcity(self) -> str:
        """What makes the sample small when the effective count is, as the subject of a sentence."""
        return f"a few {self.units} of high leverage"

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

    def params_of(self, weights: Array) -> Array:
        """The covariance of combinations of the TSLS estimates, one to a row of `weights`."""
        return sandwich_of_known(weights, self.params)

    def sample_size(self) -> tuple[int, int]:
        """The observations and the absorbed levels that `debiased` counts."""
        if self.debiased != STATA:
            return self.reduced_form.nobs, self.reduced_form.absorbed_df
        return self.data.n_live, max(self.nesting.counted, int(self.nesting.nested))

    def factor(self, n_params: int | None) -> float:
        if n_params is None or not self.debiased:
            return 1.0
        nobs, absorbed = self.sample_size()
        if nobs <= n_params + absorbed + self.options.extra_df:
            raise ValueError(f"extra_df={self.options.extra_df} leaves no degrees of freedom.")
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

    def _warn_of_convention(self, absorbed: int) -> None:
        nested = absorbed - self.nesting.counted
        if self.debiased is False and self.crowded:
            warn(
                "levels-ignored",
                f"debiased=False ignores {self.nesting.counted:,} absorbed levels, so standard "
                "errors are too small and F statistics too large.",
                'Use debiased="stata".',
            )
        elif self.debiased is True and nested > NOTICEABLE_SHARE * self.data.n_live:
            warn(
                "nested-levels-counted",
                f"debiased=True counts {nested:,} absorbed levels that are nested in the "
                f"{self.units}, so standard errors are too large.",
                'Use debiased="stata".',
            )

    # Tests that are robust to weak instruments

    def with_options(self, options: CovarianceOptions) -> Covariance:
        """A twin whose tests follow other options. It shares the sums that either computes."""
        twin = copy.copy(self)
        twin.options = options
        return twin

    @contextmanager
    def expecting(self, targets: Sequence[Targets]) -> Iterator[None]:
        """Each of these is about to be tested, so work that they share may be done at once."""
        yield

    def directions_left(self, targets: Targets) -> Array | None:
        """Coordinates of the k - m_W orthonormal instruments that explain no nuisance regressor.

        A subvector test rests on those, and they may have far fewer rows behind them than the
        average direction. None if the tests use all k.
        """
        if not self.options.subvector:
            return None
        moments = self.reduced_form.moments(targets)
        spent = moments.n_nuisance
        if not spent:
            return None
        basis = np.linalg.qr(moments.fitted[:, :spent], mode="complete")[0]
        return self.reduced_form.instruments(targets) @ basis[:, spent:]

    def strength_moments(self, targets: Targets) -> Moments:
        """The moments behind the F statistics."""
        return self.reduced_form.moments(targets)

    def residual_share(self) -> float:
        """What absorbed effects leave of the residuals' variance, for the tests of the model."""
        return 1 - self.reduced_form.absorbed_df / self.reduced_form.nobs

    def effective_count(self, targets: Targets) -> float:
        """The number of equally informative rows or clusters that the instruments amount to."""
        if targets not in self._counts:
            instruments = self.reduced_form.instruments(targets)
            squares = self.data.total(row_products, [instruments], 0).squared_leverage
            self._counts[targets] = instruments.shape[1] ** 2 / squares
        return self._counts[targets]

    def small_sample(self, targets: Targets) -> str:
        """The form in use for these targets."""
        return "none" if self.options.small_sample == "auto" else self.options.small_sample

    def reason(self, targets: Targets) -> str:
        """Why "auto" chose as it did, as a clause that begins with "as"."""
        return f"as the data amount to {self.amounts_to(targets)}"

    def amounts_to(self, targets: Targets) -> str:
        """The effective count in plain words, as the end of "the data amount to ..."."""
        count = self.effective_count(targets)
        shown = f"{count:.1f}" if count < 100 else f"{count:,.0f}"
        return f"{shown} equally informative {'clusters' if self.n_clusters else self.units}"

    def test_bandwidth(self, correction: str) -> float | None:
        """The bandwidth of the tests, where `bandwidth` is that of the standard errors."""
        return self.bandwidth

    def settings(self, correction: str) -> str:
        """Anything that `correction` sets otherwise than `description` says."""
        return ""

    @abstractmethod
    def variants(self, targets: Targets, correction: str) -> Sequence[Variant]:
        """What the tests of these targets are built from. Refuses if they do not exist."""

    def caution(self, targets: Targets, correction: str) -> None:  # noqa: B027  (optional)
        """Warn if the tests cannot be trusted to hold their level."""

    def require_independent_rows(self, what: str, remedy: str) -> None:
        if not self.independent_rows:
            raise NotAvailableError(
                f'{what} needs independent rows, which cov_type="{self.name}" denies. {remedy}'
            )
