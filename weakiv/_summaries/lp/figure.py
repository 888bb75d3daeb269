"""What the figure of a local projection shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from weakiv._findings.coefficients import estimates_of, recommended_besides
from weakiv._findings.findings import UNSPECIFIED, findings, resolve
from weakiv._findings.records import Choice
from weakiv._findings.sets import extensions_of_choice
from weakiv._fit.fit import Fit
from weakiv._report.cells import percent
from weakiv._report.records import Responses, SetsByHorizon
from weakiv._sets import ConfidenceSet
from weakiv._summaries.phrases import TABLE_MARK
from weakiv._summaries.plots import label_of_test, set_label


def responses_record(
    title: str,
    label: str,
    fits: Mapping[int, Fit | float],
    alphas: Sequence[float],
    method: str,
    band: pd.Series | None,
    band_extensions: Sequence[str],
    with_wald: bool,
) -> Responses:
    """`alphas` ascend. In `fits`, a number is a response that holds by construction."""
    figures = []
    sets: list[list[ConfidenceSet]] = []
    tests = set()
    estimators = set()
    extensions: list[str] = []
    rejected = []
    for horizon, fit in fits.items():
        if not isinstance(fit, Fit):
            figures.append([fit] * 3)
            sets.append([ConfidenceSet([(fit, fit)])] * len(alphas))
            continue
        choice = resolve(fit, fit.targets, method)
        tester = choice.applied_to(fit).tester
        sets.append([tester.conf_set(fit.targets, choice.method.name, one) for one in alphas])
        tests.add(label_of_test(fit, fit.targets, choice))
        extensions += extensions_of_choice(fit, fit.targets, choice)
        found = findings(fit, fit.targets[0], method)
        if len(fit.sample.instruments) > len(fit.sample.endog):
            rejected += [horizon] * findings(fit, fit.targets[0]).rejects_model
        estimators.add(found.estimate.estimator)
        figures.append(
            [found.estimate.value, *estimates_of(fit, found).conf_int(alpha=alphas[0]).iloc[0]]
        )
    test = (tests.pop() if len(tests) == 1 else "robust") + TABLE_MARK * bool(extensions)
    layers = [
        SetsByHorizon(f"{percent(1 - alpha)} {test}", column)
        for alpha, column in zip(alphas, zip(*sets, strict=True), strict=True)
    ]
    if band is not None:
        whole = [band.get(horizon, own[0]) for horizon, own in zip(fits, sets, strict=True)]
        mark = TABLE_MARK * bool(band_extensions)
        layers.insert(0, SetsByHorizon(f"{percent(1 - alphas[0])} simultaneous AR{mark}", whole))
        extensions += band_extensions
    table = np.array(figures, dtype=float)
    advised = _advised(fits, alphas[0]) if method is UNSPECIFIED else {}
    names = dict.fromkeys(name for name, _, _ in advised.values())
    extensions += [part for _, _, parts in advised.values() for part in parts]
    return Responses(
        title=title,
        label=label,
        horizons=np.array(list(fits)),
        estimator=estimators.pop() if len(estimators) == 1 else "Estimate",
        estimate=table[:, 0],
        wald=table[:, 1:],
        wald_label=f"{percent(1 - alphas[0])} Wald band" if with_wald else "",
        layers=layers,
        advised=SetsByHorizon(
            f"{percent(1 - alphas[0])} {' or '.join(names)} (recommended)",
            [accepted for _, accepted, _ in advised.values()],
        ),
        advised_horizons=list(advised),
        is_rejected=np.isin(list(fits), rejected),
        extensions=extensions,
        is_fixed=np.array([not isinstance(fit, Fit) for fit in fits.values()]),
    )


def _advised(
    fits: Mapping[int, Fit | float], alpha: float
) -> dict[int, tuple[str, ConfidenceSet, tuple[str, ...]]]:
    """By horizon, the recommended test's name, set and extensions, if it is not the fit's AR."""
    advised = {}
    for horizon, fit in fits.items():
        if isinstance(fit, Fit):
            for found in recommended_besides(fit, fit.targets).values():
                choice = found.choice
                name = set_label(fit, fit.targets, choice) + _covariance_label(choice)
                tester = choice.applied_to(fit).tester
                accepted = tester.conf_set(fit.targets, choice.method.name, alpha)
                advised[horizon] = name, accepted, extensions_of_choice(fit, fit.targets, choice)
    return advised


def _covariance_label(choice: Choice) -> str:
    """Such as ", robust": short enough for the legend of one panel in a grid."""
    if "cov_type" in choice.changes:
        return f", {choice.changes['cov_type']}"
    if "bandwidth" in choice.changes:
        return ", invariant bandwidth"
    return f", {choice.changes['small_sample']}" if "small_sample" in choice.changes else ""
