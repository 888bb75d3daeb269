"""A test against the hypothesised value: a curve for one target, a region for two."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from weakiv._fit.grids import line_grid, plane_axes, read_grid
from weakiv._fit.tester import Names
from weakiv._inference.laws import ChiSquared
from weakiv._report.canvas import BLUE, GREEN, GREY, ORANGE, axes_or_new, legend_below
from weakiv._report.cells import percent
from weakiv._report.escaping import to_label
from weakiv._sets import ConfidenceRegion
from weakiv._typing import Array

if TYPE_CHECKING:
    from weakiv._results import SubvectorARResults


def plot_test(
    results: SubvectorARResults, names: Names, grid: Any, method: str, alpha: float, ax: Any
) -> Any:
    if len(names) > 2:
        raise ValueError("plot draws one or two targets. Choose them with target=.")
    results._tester.procedure(names, method)  # refuses a bad method before a figure opens
    points = None if grid is None else read_grid(grid, names)
    ax = axes_or_new(ax)
    (_curve if len(names) == 1 else _region)(results, names, points, method, alpha, ax)
    ax.set_xlabel(to_label(names[0]))
    legend_below(ax)
    return ax


def _curve(
    results: SubvectorARResults,
    names: Names,
    points: Array | None,
    method: str,
    alpha: float,
    ax: Any,
) -> None:
    tester, found = results._tester, results.conf_set(names, alpha=alpha, method=method)
    tsls, liml = results.params[names[0]], tester.homoskedastic_pencil(names).liml[0]
    grid = line_grid(tester, names[0], method, alpha, [liml]) if points is None else points[:, 0]
    left, right = grid.min(), grid.max()
    if points is None:  # where the range is wide, the action is near the estimates
        near = tsls + results.std_errors[names[0]] * np.sinh(np.linspace(-4, 4, 201))
        grid = np.concatenate([grid, near, np.ravel(found.intervals), [liml]])
    grid = np.unique(grid[(grid >= left) & (grid <= right)])
    profile = tester.profile(names, grid[:, None], method, alpha)

    label = method.upper()
    ax.plot(grid, profile["stat"], color="black", label=f"{label} statistic")
    law = tester.procedure(names, method).law
    plain = ChiSquared(law.df).quantile(alpha)
    if not isinstance(law, ChiSquared):
        ax.plot(grid, profile["critical_value"], color=ORANGE, label="Conditional critical value")
    ax.axhline(
        plain,
        color=GREY,
        linestyle="--",
        linewidth=1,
        label=rf"$\chi^2_{{{law.df}}}$ critical value",
    )
    for j, (low, high) in enumerate(found.intervals):
        shaded = np.clip([low, high], left, right)
        name = f"{percent(1 - alpha)} set" if j == 0 else None
        ax.axvspan(*shaded, color=BLUE, alpha=0.18, linewidth=0, label=name)
    for end, edge, marker in ((found.lower, left, "<"), (found.upper, right, ">")):
        if np.isinf(end):
            ax.plot(
                edge, 0.5, marker, color=BLUE, clip_on=False, transform=ax.get_xaxis_transform()
            )
    ax.axvline(tsls, color=GREEN, linestyle=":", label="TSLS")
    if np.isfinite(liml):
        ax.axvline(liml, color=BLUE, linestyle="-.", linewidth=1, label="LIML")

    bar, stats = max(plain, profile["critical_value"].max()), profile["stat"]
    top = max(min(1.1 * stats.max(), 3 * bar), 1.25 * bar, 1.5 * stats.min())
    ax.set(xlim=(left, right), ylim=(0, top), ylabel="Statistic")
    ax.set_title(textwrap.fill(f"{percent(1 - alpha)} {label} set: {found}", 70), fontsize="medium")


def _region(
    results: SubvectorARResults,
    names: Names,
    points: Array | None,
    method: str,
    alpha: float,
    ax: Any,
) -> None:
    tester, label = results._tester, f"{percent(1 - alpha)} {method.upper()} region"
    if points is None:
        quick = results.cov_type == "unadjusted" and method != "lm"
        axes = plane_axes(tester, names, method, alpha, 161 if quick else 61)
        mesh = np.stack(np.meshgrid(*axes), axis=-1)
        points = mesh.reshape(-1, 2)
        margin = tester.margin(names, points, method, alpha)
        if (margin >= 0).any():
            heights = margin.reshape(mesh.shape[:2])
            ax.contourf(*axes, heights, levels=[0, np.inf], colors=[BLUE], alpha=0.3)
        ax.fill([], [], color=BLUE, alpha=0.3, linewidth=0, label=label)
    else:
        margin = tester.margin(names, points, method, alpha)
        ax.plot(*points[margin < 0].T, ".", color="0.85", markersize=2, label="Rejected")
        ax.plot(*points[margin >= 0].T, ".", color=BLUE, label=label)
    ax.plot(*results.params[list(names)], "o", color=GREEN, label="TSLS")
    ax.plot(*tester.homoskedastic_pencil(names).liml, "x", color=ORANGE, label="LIML")

    region = ConfidenceRegion(names, points, margin >= 0)
    if region.is_empty:
        label += ": no grid point is accepted"
    elif region.touches_edge:
        label += ": it goes on past the edge"
    ax.set_title(label, fontsize="medium")
    ax.set_ylabel(to_label(names[1]))
