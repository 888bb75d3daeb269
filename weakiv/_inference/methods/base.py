"""What every value of ``method`` declares. The rest of the package reads only this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from weakiv._caveats.record import warn
from weakiv._covariance.small_sample.correction import UNCORRECTED, CalibratedMoments
from weakiv._errors import NotAvailableError
from weakiv._inference.context import FitContext
from weakiv._inference.methods.records import (
    MethodDescription,
    Nuisance,
    PointEstimate,
    StrengthTest,
)
from weakiv._inference.pencil import Pencil
from weakiv._inference.persistent import PersistentTest
from weakiv._inference.procedure import Procedure, SetRule, Settings
from weakiv._moments.reduced_form import Targets

Builder = Callable[[Pencil, Settings], Procedure]


@dataclass(frozen=True)
class Option:
    """An option of `fit` that belongs to a method. `check(name, value)` returns it or refuses."""

    name: str
    default: object
    check: Callable[[str, object], object]


class Method(ABC):
    """One value of ``method``. Most subclass `PencilMethod`; one that needs the rows, this.

    Attributes
    ----------
    name, label, title, prose
        What the user passes, what heads a column, what a test's printout calls it, and what a
        paper does in mid-sentence, if that is not the title.
    extension
        The part of it that is weakiv's own, as a noun phrase; empty if all of it is published.
    options
        They reach `build` by name, with their defaults filled in.
    has_pvalue
        Whether `build` returns instances of `Test`, or only gives sets.
    depends_on_alpha
        Whether the statistic itself changes with the level of the test.
    uses_correction, uses_critical_values
        Whether it follows the fit's ``small_sample``, and its ``critical_values``.
    takes_nuisance
        Whether endogenous regressors may stay free, as they do when the target is a control.
    assumes_constant_effect, allows_heterogeneity
        Whether its set misleads where the overidentifying restrictions fail, as they do with
        heterogeneous effects; and whether its set keeps a meaning then.
    has_own_estimate
        Whether its frames and tables show `estimate` in the place of TSLS.
    closed_form
        Whether it needs no search under homoskedastic errors, so that a plot can use more points.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    title: ClassVar[str]
    prose: ClassVar[str] = ""
    extension: ClassVar[str] = ""
    options: ClassVar[tuple[Option, ...]] = ()
    has_pvalue: ClassVar[bool] = True
    depends_on_alpha: ClassVar[bool] = False
    uses_correction: ClassVar[bool] = False
    uses_critical_values: ClassVar[bool] = False
    takes_nuisance: ClassVar[bool] = False
    assumes_constant_effect: ClassVar[bool] = False
    allows_heterogeneity: ClassVar[bool] = False
    has_own_estimate: ClassVar[bool] = False
    closed_form: ClassVar[bool] = False

    @abstractmethod
    def build(
        self, context: FitContext, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[SetRule]:
        """The tests of these targets. A value is accepted if any of them accepts it.

        It raises `NotAvailableError` where the method does not apply.
        """

    def describe(self, context: FitContext, targets: Targets) -> MethodDescription:
        """What a report says of this test. Most methods override `sources` and `nuisance` alone."""
        moments = context.covariance.reduced_form.moments(targets)
        is_overidentified = moments.n_instruments > moments.n_nuisance + moments.n_targets
        return MethodDescription(
            name=self.prose or self.title,
            label=self.label,
            sources=self.sources(context),
            nuisance=self.nuisance(context) if moments.n_nuisance else None,
            assumes_constant_effect=self.assumes_constant_effect and is_overidentified,
            allows_heterogeneity=self.allows_heterogeneity,
            extension=self.extension,
        )

    def nuisance(self, context: FitContext) -> Nuisance:
        """What it assumes of endogenous regressors that stay free."""
        return Nuisance(may_be_weak=False)

    def sources(self, context: FitContext) -> tuple[str, ...]:
        """The keys in ``references.bib`` that a paper would cite for it."""
        return ()

    def estimate(self, context: FitContext) -> PointEstimate | None:
        """The estimate that goes with its set, if that is not TSLS."""
        return None

    def strength(self, context: FitContext) -> StrengthTest | None:
        """The measure of strength that goes with its set, if that is not the covariance's."""
        return None

    def warn_if_uncorrected(self, context: FitContext, targets: Targets) -> None:
        if context.covariance.form(targets).is_correction:
            warn(
                "method-uncorrected",
                f"{self.label} has no small-sample correction, so its set may be too short here.",
                'Prefer method="ar".',
                about=self.name,
                for_reader=f"the {self.label} set has no small-sample correction, and may be too "
                "short",
            )


class PencilMethod(Method):
    """A method that needs only the moments and their covariance, as a `Pencil`.

    Attributes
    ----------
    procedures
        What builds its test, for each family of covariances that supports it.
    bootstraps
        Whether it allows ``small_sample="bootstrap"``.
    omits_variants
        Whether it skips any indefinite covariance that it cannot use, so as always to exist.
    """

    procedures: ClassVar[Mapping[str, Builder]]
    bootstraps: ClassVar[bool] = False
    omits_variants: ClassVar[bool] = False

    def build(
        self, context: FitContext, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[Procedure]:
        self._check_applies(context, targets)
        settings = Settings(
            critical_values=context.critical_values,
            tabulated=context.tabulated,
            alpha=alpha,
            seed=context.covariance.options.seed,
            options=options,
        )
        build = partial(_build_variant, self.procedures[context.covariance.family], settings)
        procedures: list[Procedure] = []
        for variant in self._variants(context, targets):
            family = variant.by_persistence
            try:
                procedures.append(
                    build(variant) if family is None else PersistentTest(family, build)
                )
            except (NotAvailableError, np.linalg.LinAlgError):
                if not variant.may_be_indefinite:
                    raise
                if variant.refusal or not (variant.can_be_skipped or self.omits_variants):
                    raise NotAvailableError(
                        variant.refusal
                        or f'method="{self.name}" needs a joint covariance that is indefinite '
                        f'here. Use method="ar". {context.covariance.indefinite_remedy}'
                    ) from None
        return procedures

    def _variants(self, context: FitContext, targets: Targets) -> Sequence[CalibratedMoments]:
        if self.uses_correction:
            return context.variants(targets)
        self.warn_if_uncorrected(context, targets)
        return context.covariance.variants(targets, UNCORRECTED)

    def _check_applies(self, context: FitContext, targets: Targets) -> None:
        if context.covariance.family not in self.procedures:
            raise NotAvailableError(
                f'method="{self.name}" has no theory under cov_type="{context.covariance.name}". '
                'Use method="ar", or fit with cov_type="unadjusted" or "robust".'
            )
        if context.covariance.form(targets).is_resampled and not self.bootstraps:
            raise NotAvailableError(
                f'small_sample="bootstrap" covers method="ar" only. For method="{self.name}", use '
                'small_sample="cr2" or "score".'
            )


def _build_variant(builder: Builder, settings: Settings, variant: CalibratedMoments) -> Procedure:
    settings = replace(
        settings,
        whiten=variant.whiten,
        reference=variant.reference,
        subvector_reference=variant.subvector_reference or variant.reference,
        may_be_indefinite=variant.may_be_indefinite,
        refusal=variant.refusal,
        resampled=variant.resampled,
    )
    procedure = builder(Pencil.of(variant.moments), settings)
    procedure.is_guard = variant.is_guard
    return procedure
