"""The Anderson-Rubin test. Its statistics are in `_inference/anderson_rubin`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from weakiv._errors import NotAvailableError
from weakiv._inference.anderson_rubin.bootstrap import BootstrapAndersonRubin
from weakiv._inference.anderson_rubin.homoskedastic import AndersonRubin
from weakiv._inference.anderson_rubin.kronecker import KroneckerAndersonRubin
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.anderson_rubin.robust_conditional import ConditionalAndersonRubin
from weakiv._inference.context import FitContext
from weakiv._inference.methods.base import PencilMethod
from weakiv._inference.methods.records import MethodDescription, Nuisance
from weakiv._inference.nuisance.strong import without_nuisance
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Procedure, Settings
from weakiv._moments.reduced_form import Targets

# For each value of ``critical_values``: what allows weak nuisance regressors, and its sources.
_CRITICAL_VALUES: Mapping[str, Nuisance] = {
    "hw": Nuisance(
        True, "critical values that condition on their strength", ("gkm2019", "hoekstra2026")
    ),
    "gkm": Nuisance(True, "critical values that condition on their strength", ("gkm2019",)),
    "conditional": Nuisance(True, "critical values that condition on their strength", ("gkm2019",)),
    "chi2": Nuisance(
        True, "subvector chi-squared critical values", ("gkmc2012",), "chi-squared critical values"
    ),
    "projection": Nuisance(
        True, "the projection method, which is conservative", ("dufour2005",), "projection"
    ),
}


def robust_anderson_rubin(pencil: Pencil, settings: Settings) -> Procedure:
    """The test under a covariance with no Kronecker form, by the source of its critical values."""
    if settings.resampled is not None:
        return BootstrapAndersonRubin(pencil, settings, settings.resampled)
    apart = without_nuisance(pencil) if pencil.n_nuisance else None
    if settings.critical_values != "conditional" or not pencil.n_nuisance:
        return RobustAndersonRubin(pencil, settings, apart)
    if apart is None:
        return ConditionalAndersonRubin(pencil, settings)
    # The conditional distribution is then chi-squared, at any strength.
    return RobustAndersonRubin(pencil, replace(settings, critical_values="chi2"), apart)


class ARMethod(PencilMethod):
    """The test that the instruments are uncorrelated with the residual under the null."""

    name = "ar"
    label = "AR"
    title = "Anderson-Rubin"
    procedures: ClassVar = {
        "homoskedastic": AndersonRubin,
        "kronecker": KroneckerAndersonRubin,
        "robust": robust_anderson_rubin,
    }
    uses_correction = True
    takes_nuisance = True
    bootstraps = True
    omits_variants = True
    uses_critical_values = True
    closed_form = True

    def sources(self, context: FitContext) -> tuple[str, ...]:
        return ("anderson1949",)

    def nuisance(self, context: FitContext) -> Nuisance:
        if context.critical_values == "chi2" and context.covariance.family == "robust":
            return Nuisance(may_be_weak=False, short_name="chi-squared critical values")
        return _CRITICAL_VALUES[context.critical_values]

    def describe(self, context: FitContext, targets: Targets) -> MethodDescription:
        plain = super().describe(context, targets)
        if plain.nuisance is None or context.critical_values not in ("conditional", "hw", "gkm"):
            return plain
        # Its sources are those of its critical values, which a report cites with them.
        conditional = replace(plain, name=f"conditional {plain.name}", sources=())
        if context.critical_values != "conditional":
            return conditional
        extension = "the conditional test under these standard errors"
        return replace(conditional, label=f"conditional {self.label}", extension=extension)

    def build(
        self, context: FitContext, targets: Targets, alpha: float, options: Mapping[str, object]
    ) -> Sequence[Procedure]:
        has_nuisance = context.covariance.reduced_form.moments(targets).n_nuisance > 0
        form = context.covariance.form(targets)
        if (
            context.critical_values == "conditional"
            and has_nuisance
            and not form.allows_conditional
        ):
            raise NotAvailableError(
                'critical_values="conditional" is not known to hold under '
                f'small_sample="{form.name}". Use small_sample="auto", or '
                'critical_values="projection".'
            )
        return super().build(context, targets, alpha, options)
