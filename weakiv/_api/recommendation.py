"""What to publish for one target."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from weakiv._covariance.base import AUTO
from weakiv._findings.findings import companions
from weakiv._findings.sets import set_if_any
from weakiv._fit.arguments import arguments_of
from weakiv._fit.fit import Fit
from weakiv._inference.methods.records import StrengthTest
from weakiv._sets import ConfidenceSet
from weakiv._summaries.write_up import WriteUp


@dataclass(frozen=True)
class Recommendation:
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


def recommendation_for(fit: Fit, name: str) -> Recommendation:
    paragraph = WriteUp(fit, AUTO, None, (name,))
    found = paragraph.found
    lead = found.lead
    beside = {one.label: shown.accepted for one, shown in companions(fit, found)}
    if second := set_if_any(fit, name, found.second_opinion):
        beside[f"{second.label}, {second.form.name}"] = second.accepted
    return Recommendation(
        target=name,
        estimator=found.estimate.estimator,
        estimate=float(found.estimate.value),
        std_error=float(found.estimate.std_error),
        method=lead.method.name if lead else None,
        options=arguments_of(found.choice.applied_to(fit), fit),
        conf_set=lead.accepted if lead else None,
        pval=lead.pval if lead else math.nan,
        beside=beside,
        strength=found.strength,
        caveats=paragraph.caveats(),
    )
