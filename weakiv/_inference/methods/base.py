"""What every value of ``method`` declares. The rest of the package reads only this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from weakiv._covariance.form import Variant
from weakiv._errors import NotAvailableError
from weakiv._inference.pencil import Pencil
from weakiv._inference.persistent import PersistentTest
from weakiv._inference.procedure import Procedure, SetRule, Settings
from weakiv._inference.setup import Setup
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
    name, label, title
        What the user passes, what heads a column, and what a test's printout calls it.
    options
        They reach `build` by name, with their defaults filled in.
    has_pvalue
        Whether `build` returns instances of `Test`, or only gives sets.
    depends_on_alpha
        Whether the statistic itself changes with the level of the test.
    uses_correction, uses_critical_values
        Whether it follows the fit's ``small_sample``, and its ``critical_values``.
    tests_controls
        Whether a control can be its target.
    closed_form
        Whether it needs no search under homoskedastic errors, so that a plot can use more points.
    strength_label
        The name of the measure that `strength` gives, if it has its own.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    title: ClassVar[str]
    options: ClassVar[tuple[Option, ...]] = ()
    has_pvalue: ClassVar[bool] = True
    depends_on_alpha: ClassVar[bool] = False
    uses_correction: ClassVar[bool] = False
    uses_critical_values: ClassVar[bool] = False
    tests_controls: ClassVar[bool] = True
    closed_form: ClassVar[bool] = False
    strength_label: ClassVar[str] = ""

    @abstractmethod
    def build(
        self, setup: Setup, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[SetRule]:
        """The tests of these targets. A value is accepted if any of them accepts it.

        It raises `NotAvailableError` where the method does not apply.
        """

    def caution(self, setup: Setup, targets: Targets) -> None:  # noqa: B027  (optional)
        """Warn, when a user asks for its set, if that cannot be trusted."""

    def strength(self, setup: Setup) -> float:
        """The measure of the instruments' strength that a table shows beside its sets."""
        raise NotAvailableError(f'method="{self.name}" has no measure of strength.')


class PencilMethod(Method):
    """A method that needs only the moments and their covariance, as a `Pencil`.

    Attributes
    ----------
    procedures
        What builds its test, for each family of covariances that supports it.
    bootstraps
        Whether it allows ``small_sample="bootstrap"``.
    omits_variants
        Whether it goes on without any optional variant that it cannot use, so as always to exist.
    """

    procedures: ClassVar[Mapping[str, Builder]]
    bootstraps: ClassVar[bool] = False
    omits_variants: ClassVar[bool] = False
    uses_correction = True

    def build(
        self, setup: Setup, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[Procedure]:
        self._check_applies(setup, targets)
        settings = Settings(
            critical_values=setup.critical_values,
            tabulated=setup.tabulated,
            alpha=alpha,
            seed=setup.covariance.options.seed,
            options=options,
        )
        build = partial(_build_variant, self.procedures[setup.covariance.family], settings)
        procedures: list[Procedure] = []
        for variant in setup.variants(targets):
            family = variant.by_persistence
            try:
                procedures.append(
                    build(variant) if family is None else PersistentTest(family, build)
                )
            except (NotAvailableError, np.linalg.LinAlgError):
                if not variant.optional:
                    raise
                if variant.refusal or not (variant.omissible or self.omits_variants):
                    raise NotAvailableError(
                        variant.refusal
                        or f'method="{self.name}" needs a joint covariance that is indefinite '
                        f'here. Use method="ar". {setup.covariance.indefinite_remedy}'
                    ) from None
        return procedures

    def _check_applies(self, setup: Setup, targets: Targets) -> None:
        if setup.covariance.family not in self.procedures:
            raise NotAvailableError(
                f'method="{self.name}" has no theory under cov_type="{setup.covariance.name}". Use '
                'method="ar", or fit with homoskedastic or "robust" errors.'
            )
        if setup.form(targets).is_resampled and not self.bootstraps:
            raise NotAvailableError(
                f'small_sample="bootstrap" covers method="ar" only. For method="{self.name}", use '
                'small_sample="cr2" or "score".'
            )


def _build_variant(builder: Builder, settings: Settings, variant: Variant) -> Procedure:
    settings = replace(
        settings,
        whiten=variant.whiten,
        reference=variant.reference,
        subvector_reference=variant.subvector_reference or variant.reference,
        optional=variant.optional,
        refusal=variant.refusal,
        resampled=variant.resampled,
    )
    return builder(Pencil.of(variant.moments), settings)
