"""The one test of the instruments' strength that goes with a reported set."""

from __future__ import annotations

import math
from contextlib import suppress

from weakiv._cutoffs import SEARCHED_INSTRUMENTS
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._fit.fit import Fit
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.records import StrengthTest
from weakiv._inference.methods.registry import AR

TOLERATED_BIAS = 0.1


def strength_test(fit: Fit, method: Method = AR) -> StrengthTest | None:
    """None if the test does not exist, would mislead, or is too slow to be made unasked."""
    try:
        if (own := method.strength(fit.tester)) is not None:
            return own
        fit = fit.with_controls_counted
        if fit.covariance.homoskedastic:
            return _cragg_donald(fit)
        if not fit.scores_are_cheap or fit.covariance.overstates_strength:
            return None
        if fit.sample.reduced_form.n_endog == 1:
            return effective_f_test(fit)
        with suppress(NotAvailableError):
            return lewis_mertens_test(fit)
        return _kleibergen_paap(fit)
    except (NotAvailableError, ConvergenceError):
        return None


def _cragg_donald(fit: Fit) -> StrengthTest:
    return StrengthTest(
        name="Cragg-Donald F",
        stat=fit.strength.diagnostics.stat["cragg_donald_f"],
        critical_value=fit.strength.stock_yogo.iloc[0],
        criterion="a maximal size of 10% in a nominal 5% Wald test",
        is_computed=True,
        source="stock2005",
    )


def effective_f_test(fit: Fit) -> StrengthTest:
    """Against Montiel Olea and Pflueger's threshold, or a conservative one where theirs fails."""
    effective = fit.strength.diagnostics.loc["effective_f"].to_dict()
    threshold = effective["critical_value"]
    source = "montielolea2013"
    if fit.strength.nagar_fails:
        threshold = fit.strength.cautious_threshold(TOLERATED_BIAS, fit.alpha)
        source = "lewis2025"
    return StrengthTest(
        name="effective F",
        stat=effective["stat"],
        critical_value=threshold,
        criterion=f"a {fit.covariance.estimator} bias of 10% of its worst case",
        source=source,
    )


def _kleibergen_paap(fit: Fit) -> StrengthTest:
    return StrengthTest(
        name="Kleibergen-Paap F",
        stat=fit.strength.diagnostics.stat["kleibergen_paap_f"],
        critical_value=math.nan,
        source="kleibergen2006",
    )


def lewis_mertens_test(fit: Fit) -> StrengthTest:
    """Under the absolute criterion where that exists, and otherwise the relative one."""
    options = TOLERATED_BIAS, fit.alpha
    sharp = fit.sample.reduced_form.n_instruments <= SEARCHED_INSTRUMENTS
    criterion = "absolute"
    try:
        test = fit.strength.lewis_mertens(*options, criterion, None, sharp)
    except NotAvailableError:
        criterion = "relative"
        test = fit.strength.lewis_mertens(*options, criterion, None, sharp)
    bound = "" if sharp else " and the simplified bound"
    return StrengthTest(
        name="Lewis-Mertens statistic",
        stat=test.stat,
        critical_value=test.critical_value,
        criterion=f"a {fit.covariance.estimator} bias of 10% of its worst case, by the {criterion} "
        f"criterion{bound}",
        source="lewis2025",
    )
