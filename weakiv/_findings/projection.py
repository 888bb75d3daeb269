"""The findings for one path of a local projection."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from weakiv._caveats.record import collecting
from weakiv._findings.findings import findings
from weakiv._findings.projection_records import (
    HorizonDetails,
    HorizonFindings,
    ResponseFindings,
    ZeroPathTest,
)
from weakiv._findings.records import DEFAULT, Findings
from weakiv._findings.rule import recommend
from weakiv._findings.sets import asymptotic_set, extensions_of_choice, set_if_any
from weakiv._findings.statistics import beside, strength_statistics, weakness_intervals
from weakiv._fit.fit import Fit
from weakiv._inference.paths import Bonferroni
from weakiv._post.paths import Path


def response_findings(
    path: Path, state: int | str | None, fixed: Mapping[int, float], alpha: float
) -> ResponseFindings:
    """`path` holds the horizons that are estimated, and `fixed` those that need not be."""
    with collecting():
        horizons = {h: _horizon(fit, state == "difference") for h, fit in path.fits.items()}
        advised, options = advised_path(path)
        tests = []
        for is_before in (False, True):
            chosen = [horizon for horizon in path.fits if (horizon < 0) == is_before]
            # A response that is not zero by construction is not zero at every horizon.
            is_refuted = any(value for h, value in fixed.items() if (h < 0) == is_before)
            if advised and chosen and not is_refuted:
                tests.append(_zero_path_test(advised.among(chosen), is_before, alpha))
    return ResponseFindings(state, horizons, fixed, options, tests)


def advised_path(path: Path) -> tuple[Path | None, dict[str, str]]:
    """All horizons under every option that some horizon calls for, and those options.

    The path is None if some horizon has no test to trust.
    """
    choices = [recommend(fit, fit.targets).choice for fit in path.fits.values()]
    options = {name: value for one in choices if one for name, value in one.changes.items()}
    if not all(choices):
        return None, options
    return Path({h: fit.under(**options) for h, fit in path.fits.items()}, path.dates), options


def _horizon(own: Fit, is_difference: bool) -> HorizonFindings:
    found = findings(own, own.targets[0])
    fit = found.choice.applied_to(own)
    statistics = [] if is_difference else beside(found.strength, strength_statistics(fit))
    return HorizonFindings(found, own.sample.nobs, statistics, partial(_details, own, found))


def _details(own: Fit, found: Findings) -> HorizonDetails:
    with collecting():
        as_fitted = set_if_any(own, found.target, DEFAULT)
        has_intervals = len(own.sample.endog) == 1
        return HorizonDetails(
            intervals=weakness_intervals(found.choice.applied_to(own)) if has_intervals else [],
            as_fitted=as_fitted,
            asymptotic=found.lead and asymptotic_set(own, found.lead),
        )


def band_extensions(path: Path) -> tuple[str, ...]:
    """The parts of the simultaneous band, and of its test, that are weakiv's own."""
    parts = [
        part
        for fit in path.fits.values()
        for part in extensions_of_choice(fit, fit.targets, DEFAULT)
    ]
    if not isinstance(path.rule, Bonferroni):
        parts.append("the sup-t critical value for Anderson-Rubin sets")
    return tuple(dict.fromkeys(parts))


def _zero_path_test(path: Path, is_before_shock: bool, alpha: float) -> ZeroPathTest:
    test = path.test(np.zeros(len(path.fits)), alpha)
    return ZeroPathTest(
        is_before_shock=is_before_shock,
        pval=test.pval,
        reject=test.reject,
        is_powerless=not test.reject and path.accepts_every_path(alpha),
        is_bonferroni=isinstance(path.rule, Bonferroni),
        extensions=band_extensions(path),
    )
