"""What must be said wherever the recommended set is shown, in words that suit any report."""

from __future__ import annotations

from collections.abc import Iterator

from weakiv._findings.findings import Findings


def qualifications(found: Findings) -> Iterator[str]:
    """Whether the instruments disagree, the set misses the estimate, or a better one is lacking."""
    lead = found.lead
    if lead is None:
        return
    disagreement = f"The instruments disagree ({found.ruling.disagreement})"
    if found.rejects_model:
        yield f"{disagreement}, so the model is rejected, and the {lead.label} set may mislead."
    elif found.ruling.disagreement:
        yield (
            f"{disagreement}: effects differ between them, which the {lead.label} set allows, or "
            "some are invalid, which no set does."
        )
    if not lead.accepted.is_empty and found.estimate.value not in lead.accepted:
        yield f"The {found.estimate.estimator} estimate of {found.target} lies outside its set."
    if found.ruling.fallback:
        yield found.ruling.fallback
