"""The sets that a full summary shows as checks, whatever it recommends."""

from __future__ import annotations

import numpy as np

from weakiv._findings.findings import Findings, findings
from weakiv._findings.rule import Choice, suits_jackknife
from weakiv._findings.sets import RobustSet, robust_set
from weakiv._fit.fit import Fit
from weakiv._inference.methods.registry import JACKKNIFE, TF
from weakiv._inference.methods.tf import TF_ALPHAS


def adjusted_wald(fit: Fit) -> RobustSet | None:
    """The tF interval, if there is one instrument and its tables have the fit's level."""
    if fit.sample.reduced_form.n_instruments > 1 or not np.isclose(fit.alpha, TF_ALPHAS).any():
        return None
    return robust_set(fit, fit.sample.endog[0], Choice(TF))


def of_many_instruments(fit: Fit) -> Findings | None:
    """The jackknife's figures, if the design calls for them."""
    endog = fit.sample.endog
    return findings(fit, endog[0], JACKKNIFE.name) if suits_jackknife(fit, endog) else None
