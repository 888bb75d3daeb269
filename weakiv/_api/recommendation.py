"""What to publish for one target."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from weakiv._display import Displayed
from weakiv._findings.findings import findings
from weakiv._fit.arguments import arguments_of
from weakiv._fit.fit import Fit
from weakiv._inference.methods.records import StrengthTest
from weakiv._report.cells import number, pvalue
from weakiv._sets import ConfidenceSet
from weakiv._summaries.phrases import extension_sentence, reader_sentences


@dataclass(frozen=True, repr=False)
class Recommendation(Displayed):
    """
    The result that the summary says to report, and that ``method="auto"`` gives.

    Returned by `SubvectorARResults.recommendation`. The rule may change between releases; to
    keep the set, call ``model.fit(**options).conf_set(target, method=method)``.

    Attributes
    ----------
    target : str
    estimator : str
        Such as ``"TSLS"`` or ``"UJIVE"``.
    estimate, std_error : float
    method : str or None
        None if no test can be trusted. `conf_set` is then None too, and `pval` is NaN.
    options : dict
        The keywords of `WeakIVModel.fit` that give the set: your own, with any that the rule
        changes.
    conf_set : ConfidenceSet or None
    pval : float
        For a zero coefficient.
    beside : dict of ConfidenceSet
        The sets to show with it, by label.
    strength : object or None
        It has ``name``, ``stat``, ``critical_value`` and ``is_weak``.
    caveats : tuple of str
        Sentences for a paper's reader.

    Examples
    --------
    >>> from linearmodels.datasets import card
    >>> from weakiv import WeakIVModel
    >>> formula = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
    >>> found = WeakIVModel.from_formula(formula, card.load()).fit().recommendation()
    >>> found.method, found.options["cov_type"], found.conf_set
    ('clr', 'robust', [0.1765, 0.3553])
    """

    target: str
    estimator: str
    estimate: float
    std_error: float
    method: str | None
    options: Mapping[str, Any]
    conf_set: ConfidenceSet | None
    pval: float
    beside: Mapping[str, ConfidenceSet]
    strength: StrengthTest | None
    caveats: tuple[str, ...]

    def _lines(self) -> tuple[str, dict[str, str]]:
        estimate, error = number(self.estimate), number(self.std_error)
        # Arrays, such as cluster labels, would fill the screen.
        options = (
            f"{name}={value!r}" if np.isscalar(value) else f"{name}=..."
            for name, value in self.options.items()
            if value is not None
        )
        return f"Recommended result for {self.target}", {
            "Estimate": f"{estimate} (s.e. {error}), by {self.estimator}",
            "Robust set": "none is reliable" if self.conf_set is None else str(self.conf_set),
            "P-value for zero": pvalue(self.pval),
            "Method": self.method or "",
            "Options of fit": ", ".join(options),
            **{f"Other set, {key}": str(one) for key, one in self.beside.items()},
            "Strength": str(self.strength or ""),
            "Caveats": " ".join(self.caveats),
        }


def recommendation_for(fit: Fit, name: str) -> Recommendation:
    """The public record of the findings for `name`."""
    found = findings(fit, name)
    lead = found.lead
    caveats = reader_sentences(found.caveats)
    if lead and lead.extensions:
        caveats.append(extension_sentence(lead.extensions))
    return Recommendation(
        target=name,
        estimator=found.estimate.estimator,
        estimate=float(found.estimate.value),
        std_error=float(found.estimate.std_error),
        method=lead.choice.method.name if lead else None,
        options=arguments_of(found.choice.applied_to(fit), fit),
        conf_set=lead.accepted if lead else None,
        pval=lead.pval if lead else math.nan,
        beside={other.key: other.shown.accepted for other in found.other_sets},
        strength=found.strength,
        caveats=tuple(caveats),
    )
