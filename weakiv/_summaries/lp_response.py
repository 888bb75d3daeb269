"""One path of a local projection, with the findings that its reports render."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakiv._findings.findings import Findings, findings
from weakiv._fit.fit import Fit
from weakiv._fit.paths import Path
from weakiv._notes import Note, collecting
from weakiv._report.cells import p_in_prose, verdict_in_prose
from weakiv._summaries.qualifications import qualifications


@dataclass(frozen=True)
class Response:
    """One path of a projection. `subject` names it, and `suffix` follows one of its horizons."""

    path: Path
    subject: str = "the response"
    suffix: str = ""
    is_difference: bool = False

    @cached_property
    def found(self) -> dict[int, Findings]:
        with collecting():
            return {h: findings(fit, fit.targets[0]) for h, fit in self.path.fits.items()}

    @property
    def advised_fits(self) -> dict[int, Fit]:
        """Each horizon under the options that its findings call for."""
        return {h: found.choice.applied_to(self.path.fits[h]) for h, found in self.found.items()}

    @cached_property
    def advised_path(self) -> Path | None:
        """All horizons under every option that one calls for. None if one has no test to trust."""
        if not all(found.lead for found in self.found.values()):
            return None
        changes = {k: v for one in self.found.values() for k, v in one.choice.changes.items()}
        return Path({h: fit.under(**changes) for h, fit in self.path.fits.items()}, self.path.dates)

    def zero_path(self, alpha: float) -> str:
        """A sentence on the test of no response at any horizon, if that can be trusted."""
        if (path := self.advised_path) is None:
            return ""
        with collecting():
            test = path.test(np.zeros(len(path.fits)), alpha)
        verdict = verdict_in_prose(test.reject)
        null = f"{self.subject} is zero at every horizon"
        return f"A simultaneous AR test {verdict} that {null} ({p_in_prose(test.pval)})."

    def caveats(self) -> Mapping[str, list[Note]]:
        """What qualifies each horizon. Their figures differ, so the opening words group them."""
        return {
            str(horizon): [
                *found.notes,
                *(Note("qualification", text, about=text[:25]) for text in qualifications(found)),
            ]
            for horizon, found in self.found.items()
        }
