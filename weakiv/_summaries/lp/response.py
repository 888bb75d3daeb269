"""One path of a local projection, with the findings that its reports render."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from weakiv._cached import cached_property
from weakiv._caveats.record import Caveat, collecting, listed_runs
from weakiv._findings.findings import Findings, findings
from weakiv._fit.fit import Fit
from weakiv._post.paths import Path
from weakiv._report.cells import p_in_prose, verdict_in_prose
from weakiv._summaries.advice import as_arguments
from weakiv._summaries.qualifications import qualifications


@dataclass(frozen=True)
class Response:
    """One path of a projection. `subject` names it, and `suffix` follows one of its horizons.

    `fixed` lists the horizons that the path leaves out, as they hold by construction.
    """

    path: Path
    subject: str = "the response"
    suffix: str = ""
    is_difference: bool = False
    fixed: Sequence[int] = ()

    @cached_property
    def found(self) -> dict[int, Findings]:
        with collecting():
            return {h: findings(fit, fit.targets[0]) for h, fit in self.path.fits.items()}

    @property
    def advised_fits(self) -> dict[int, Fit]:
        """Each horizon under the options that its findings call for."""
        return {h: found.choice.applied_to(self.path.fits[h]) for h, found in self.found.items()}

    @property
    def advised_options(self) -> dict[str, str]:
        """Every option that some horizon calls for."""
        return {k: v for one in self.found.values() for k, v in one.choice.changes.items()}

    @cached_property
    def advised_path(self) -> Path | None:
        """All horizons under the advised options. None if one has no test to trust."""
        if not all(found.lead for found in self.found.values()):
            return None
        changes = self.advised_options
        return Path({h: fit.under(**changes) for h, fit in self.path.fits.items()}, self.path.dates)

    def zero_paths(self, alpha: float) -> list[str]:
        """Sentences on the tests of no response, and of no trend before the shock, if trusted."""
        if (path := self.advised_path) is None:
            return []
        before = [horizon for horizon in path.fits if horizon < 0]
        after = [horizon for horizon in path.fits if horizon >= 0]
        spans = {
            "at every horizon from 0 on" if before else "at every horizon": after,
            "at every horizon before the shock": before,
        }
        return [
            _zero_path(
                path.among(horizons) if before else path, f"{self.subject} is zero {span}", alpha
            )
            for span, horizons in spans.items()
            if horizons
        ]

    def refit_remark(self) -> str:
        """A sentence on how to get the tests of `zero_paths`, if the fit's own differ."""
        if self.advised_path is None or not self.advised_options:
            return ""
        refit = f"fit(..., {as_arguments(self.advised_options)})"
        return f"For the whole path, call test_path and band on {refit}."

    def fixed_remark(self) -> str:
        """A sentence on the horizons that hold by construction, if there are any."""
        if not self.fixed:
            return ""
        horizons = listed_runs(map(str, self.fixed))
        return f"At h = {horizons}, {self.subject} is fixed by construction, and is not tested."

    def caveats(self) -> Mapping[str, list[Caveat]]:
        """What qualifies each horizon. Their figures differ, so the opening words group them."""
        return {
            str(horizon): [
                *found.readers_notes,
                *(Caveat("qualification", text, about=text[:25]) for text in qualifications(found)),
            ]
            for horizon, found in self.found.items()
        }


def _zero_path(path: Path, null: str, alpha: float) -> str:
    with collecting():
        test = path.test(np.zeros(len(path.fits)), alpha)
        if not test.reject and path.accepts_every_path(alpha):
            return (
                f"A simultaneous AR test cannot tell whether {null}, as it rejects no path at all."
            )
    verdict = verdict_in_prose(test.reject)
    return f"A simultaneous AR test {verdict} that {null} ({p_in_prose(test.pval)})."
