"""The curves that the plots of a fit show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from weakiv._covariance.base import AUTO
from weakiv._errors import NotAvailableError
from weakiv._findings.coefficients import estimates_of, lacks_default, recommended_besides
from weakiv._findings.findings import UNSPECIFIED, findings, is_auto, resolve
from weakiv._findings.records import Choice, Findings
from weakiv._findings.sets import extensions_of_choice
from weakiv._fit.fit import Fit
from weakiv._fit.grids import line_grid, plane_axes, read_grid
from weakiv._fit.targets import Names
from weakiv._report.canvas import add_footnote
from weakiv._report.cells import percent
from weakiv._report.records import Curve, Profile, Region, StrengthCurves
from weakiv._report.set_plots import draw_profile, draw_region
from weakiv._report.strength_plot import draw_strength
from weakiv._strength.gir.bias import tsls_bias
from weakiv._strength.gir.size import wald_size_distortion
from weakiv._summaries.phrases import TABLE_MARK, extension_footnote, under_options
from weakiv._typing import Array, Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_test(
    fit: Fit,
    names: Names,
    grid: ArrayLike | None,
    method: str | Sequence[str],
    alpha: float,
    ax: Axes | None,
    label: Label,
) -> Axes:
    methods = list(dict.fromkeys([method] if isinstance(method, str) else method))
    if len(names) > 2:
        raise ValueError("plot draws one or two targets. Choose them with target=.")
    if not methods or (len(names) == 2 and len(methods) > 1):
        raise ValueError(
            f"method must name one test, or several for a single target; got {method!r}."
        )
    points = None if grid is None else read_grid(grid, names)
    choices = [resolve(fit, names, one) for one in methods]
    if len(names) == 2:
        region = _region(fit, names, points, choices[0], alpha)
        axes = draw_region(replace(region, names=list(map(label, names))), ax)
        add_footnote(axes, extension_footnote(extensions_of_choice(fit, names, choices[0])))
        return axes
    if method is UNSPECIFIED:
        recommended = [found.choice for found in recommended_besides(fit, names).values()]
        choices = recommended if recommended and lacks_default(fit) else choices + recommended
    # The estimate is that which goes with the first set.
    has_own = is_auto(methods[0]) or choices[0].method.has_own_estimate
    first = AUTO if method is UNSPECIFIED else methods[0]
    found = findings(fit, names[0], first) if has_own else None
    profile = _profile(fit, names, points, choices, found, alpha)
    axes = draw_profile(replace(profile, name=label(names[0])), ax)
    parts = (part for choice in choices for part in extensions_of_choice(fit, names, choice))
    add_footnote(axes, extension_footnote(parts))
    return axes


def _profile(
    fit: Fit,
    names: Names,
    points: Array | None,
    choices: list[Choice],
    found: Findings | None,
    alpha: float,
) -> Profile:
    tester = fit.tester
    name = names[0]
    tests = {}
    for choice in choices:
        label = set_label(fit, names, choice) + under_options(choice)
        tests[label] = choice.applied_to(fit).tester, choice.method.name
    sets = {label: one.conf_set(names, method, alpha) for label, (one, method) in tests.items()}
    ends = [end for accepted in sets.values() for piece in accepted.intervals for end in piece]
    estimates = fit.estimates(names) if found is None else estimates_of(fit, found)
    estimate = estimates.params[name]
    liml = tester.liml(names)[0]
    lower, upper = estimates.conf_int(alpha=alpha).iloc[0]
    first, method = next(iter(tests.values()))
    marks = [liml, lower, upper, *ends]
    grid = line_grid(first, name, method, alpha, marks) if points is None else points[:, 0]
    left = grid.min()
    right = grid.max()
    if points is None:  # where the range is wide, the action is near the estimates
        near = estimate + estimates.std_errors[name] * np.sinh(np.linspace(-4, 4, 201))
        grid = np.concatenate([grid, near, ends, [liml]])
    grid = np.unique(grid[(grid >= left) & (grid <= right)])
    curves = []
    for label, (one, method) in tests.items():
        profile = one.profile(names, grid[:, None], method, alpha)
        stat, bound = profile[["stat", "critical_value"]].to_numpy().T
        curves.append(
            Curve(label=label, confidence_set=sets[label], stat=stat, critical_value=bound)
        )
    return Profile(
        name=name,
        alpha=alpha,
        grid=grid,
        curves=curves,
        estimator=fit.covariance.estimator if found is None else found.estimate.estimator,
        estimate=estimate,
        liml=liml,
        wald=(lower, upper),
    )


def label_of_test(fit: Fit, names: Names, choice: Choice) -> str:
    """The short name of the test of `choice`, such as "conditional AR"."""
    tester = choice.applied_to(fit).tester
    return choice.method.describe(tester, tester.positions(names)).label


def set_label(fit: Fit, names: Names, choice: Choice) -> str:
    """What a figure calls the sets of `choice`, with the mark of an extension if they are one."""
    mark = TABLE_MARK * bool(extensions_of_choice(fit, names, choice))
    return label_of_test(fit, names, choice) + mark


def _region(own: Fit, names: Names, points: Array | None, choice: Choice, alpha: float) -> Region:
    fit = choice.applied_to(own)
    method = choice.method.name
    tester = fit.tester
    axes = None
    if points is None:
        quick = fit.covariance.homoskedastic and choice.method.closed_form
        axes = plane_axes(tester, names, method, alpha, 161 if quick else 61)
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    label = f"{percent(1 - alpha)} {set_label(own, names, choice)} region"
    return Region(
        names=names,
        label=label,
        points=points,
        axes=axes,
        margin=tester.margin(names, points, method, alpha),
        tsls=fit.estimates(names).params.to_numpy(),
        liml=tester.liml(names),
    )


def plot_strength(
    fit: Fit, alpha: float, method: str | None, wald_alpha: float, ax: Axes | None
) -> Axes:
    fit.strength.require_size_theory("plot_strength")
    interval = fit.strength.concentration_interval(alpha, method)
    if np.isinf(interval.lower):
        raise NotAvailableError(
            "The first stage is exact, so there is no bias or distortion to draw."
        )
    right = max(1.3 * (interval.upper if interval.is_bounded else 3 * interval.lower), 2.0)
    ends = np.array([interval.lower, min(interval.upper, right)])
    grid = np.unique(np.append(right * np.linspace(0, 1, 36) ** 3, ends))
    design = fit.sample.reduced_form.n_endog, fit.sample.reduced_form.n_instruments
    label = f"Size distortion of a {percent(wald_alpha)} Wald test"
    curves = {label: wald_size_distortion(grid, *design, wald_alpha)}
    if design[1] > design[0]:
        curves["TSLS bias, relative to OLS"] = tsls_bias(grid, *design)
    return draw_strength(
        StrengthCurves(alpha=alpha, interval=interval, grid=grid, curves=curves), ax
    )
