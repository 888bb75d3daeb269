"""The figures about the instruments that reports show.

A statistic that `strength_statistics` gives appears in the summary, the paragraph, the table and
the reports of a local projection. None of those names any statistic itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from weakiv._cutoffs import ROBUST_INTERVAL_INSTRUMENTS, SEARCHED_INSTRUMENTS
from weakiv._errors import ConvergenceError, NotAvailableError
from weakiv._findings.records import Statistic
from weakiv._fit.diagnostics import STATISTIC_NAMES
from weakiv._fit.fit import Fit
from weakiv._inference.methods.records import StrengthTest
from weakiv._inference.specification import SpecificationTest
from weakiv._sets import ConfidenceSet

SANDERSON_WINDMEIJER = "sanderson_windmeijer_f"
INTERVALS = ("bias", "size_distortion", "nagar_bias")
_WALD_ALPHA = 0.05
_ROBUST_INTERVALS = (
    "the form of the intervals for bias and size distortion under these standard errors"
)
_NAGAR_CASES = {
    "bounded": "approximate bias of {}, in the coefficient's units",
    "rejected": "no bound exists, because the test behind it rejects the model",
    "no first stage": "irrelevant instruments cannot be ruled out",
    "unbounded coefficient": "an arbitrarily large coefficient cannot be ruled out",
}


def strength_statistics(fit: Fit) -> list[Statistic]:
    """The first-stage statistics that are valid under the fit's covariance, if they are quick."""
    if not fit.tests_are_cheap:
        return []
    try:
        stats = fit.with_controls_counted.strength.valid_diagnostics.stat
    except NotAvailableError:
        return []
    found = [
        Statistic(key, name, stats[key]) for key, name in STATISTIC_NAMES.items() if key in stats
    ]
    for name in fit.sample.endog:
        value = stats[f"{SANDERSON_WINDMEIJER}[{name}]"]
        found.append(Statistic(SANDERSON_WINDMEIJER, "Sanderson-Windmeijer F", value, name))
    return found


def chosen_statistics(fit: Fit, keys: Sequence[str]) -> list[Statistic]:
    """Those of `keys` that exist for the fit, and that `strength_statistics` does not give."""
    found = weakness_intervals(fit, [key for key in keys if key in INTERVALS])
    if not fit.covariance.homoskedastic:
        return found
    stats = {"kleibergen_paap_f": fit.strength.diagnostics.stat["cragg_donald_f"]}
    if len(fit.sample.endog) == 1:  # under homoskedasticity both are the Cragg-Donald F
        stats["effective_f"] = stats["kleibergen_paap_f"]
    return found + [
        Statistic(key, STATISTIC_NAMES[key], stats[key]) for key in keys if key in stats
    ]


def beside(test: StrengthTest | None, statistics: Sequence[Statistic]) -> list[Statistic]:
    """The statistics that repeat neither the `test` nor each other."""
    shown = [] if test is None else [test.stat]
    distinct = []
    n_regressors = len({one.regressor for one in statistics if one.regressor})
    for one in statistics:
        if one.regressor and n_regressors == 1:
            continue
        if isinstance(one.value, float) and not one.regressor:
            if any(math.isclose(one.value, other, rel_tol=1e-9) for other in shown):
                continue
            shown.append(one.value)
        distinct.append(one)
    return distinct


def weakness_intervals(fit: Fit, keys: Sequence[str] | None = None) -> list[Statistic]:
    """Ganics, Inoue and Rossi's intervals for how much weak instruments matter, where they exist.

    `keys` chooses some. By default, those that a summary shows are given.
    """
    found = []
    for key in _usual_intervals(fit) if keys is None else keys:
        with suppress(NotAvailableError, ConvergenceError):
            found.append(_interval(fit, key))
    return found


def _usual_intervals(fit: Fit) -> Iterator[str]:
    if fit.covariance.homoskedastic:
        yield from ("concentration", "bias", "size_distortion")
    elif fit.tests_are_cheap:
        k = fit.sample.reduced_form.n_instruments
        has_ours = fit.strength.has_robust_intervals and not fit.published_only
        if has_ours and 1 < k <= ROBUST_INTERVAL_INSTRUMENTS:
            yield from ("bias", "size_distortion")
            return
        if k == 1:
            yield "size_distortion"
        if k <= SEARCHED_INSTRUMENTS and not fit.strength.nagar_fails:
            yield "nagar_bias"


def _interval(fit: Fit, key: str) -> Statistic:
    strength = fit.with_controls_counted.strength
    estimator = fit.covariance.estimator
    if key == "concentration":
        interval = strength.concentration_interval(fit.alpha, None)
        return Statistic(key, "Concentration", interval, meaning="per instrument")
    extension = "" if strength.has_size_theory else _ROBUST_INTERVALS
    if key == "bias":
        benchmark = "its worst-case benchmark" if extension else "the bias of OLS"
        interval = strength.bias_interval(fit.alpha, None)
        meaning = f"worst case, as a share of {benchmark}"
        return Statistic(key, f"{estimator} bias", interval, meaning=meaning, extension=extension)
    if key == "size_distortion":
        interval = strength.size_distortion_interval(fit.alpha, None, _WALD_ALPHA)
        meaning = "worst-case size of a 5% Wald test, less 0.05"
        return Statistic(key, "Size distortion", interval, meaning=meaning, extension=extension)
    if strength.nagar_fails:
        raise NotAvailableError("With two instruments Nagar's approximation to the bias fails.")
    nagar = strength.nagar(fit.alpha)
    meaning = _NAGAR_CASES[nagar.case].format(estimator)
    return Statistic(key, "Nagar bias", ConfidenceSet(nagar.intervals), meaning=meaning)


def overidentification_test(fit: Fit) -> SpecificationTest | None:
    """Hansen's or Sargan's test as ivreg2 gives it, if it exists and is quick."""
    try:
        return fit.overidentification if fit.tests_are_cheap else None
    except NotAvailableError:
        return None
