"""A test against the hypothesised value: a curve for one target, a region for two."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from weakiv._report.canvas import BLUE, GREEN, ORANGE, axes_or_new, legend_below
from weakiv._report.cells import percent
from weakiv._report.escaping import to_label
from weakiv._report.records import Profile, Region
from weakiv._sets import ConfidenceRegion


def draw_profile(record: Profile, ax: Any) -> Any:
    ax, grid, alpha, (curve,) = axes_or_new(ax), record.grid, record.alpha, record.curves
    left, right, found, label = grid[0], grid[-1], curve.found, curve.method.upper()
    ax.plot(grid, curve.stat, color="black", label=f"{label} statistic")
    bar = "Conditional critical value" if np.ptp(curve.critical_value) else "Critical value"
    ax.plot(grid, curve.critical_value, color=ORANGE, label=bar)
    for j, (low, high) in enumerate(found.intervals):
        shaded = np.clip([low, high], left, right)
        name = f"{percent(1 - alpha)} set" if j == 0 else None
        ax.axvspan(*shaded, color=BLUE, alpha=0.18, linewidth=0, label=name)
    for end, edge, marker in ((found.lower, left, "<"), (found.upper, right, ">")):
        if np.isinf(end):
            ax.plot(
                edge, 0.5, marker, color=BLUE, clip_on=False, transform=ax.get_xaxis_transform()
            )
    ax.axvline(record.tsls, color=GREEN, linestyle=":", label="TSLS")
    if np.isfinite(record.liml):
        ax.axvline(record.liml, color=BLUE, linestyle="-.", linewidth=1, label="LIML")

    highest, stats = curve.critical_value.max(), curve.stat
    top = max(min(1.1 * stats.max(), 3 * highest), 1.25 * highest, 1.5 * stats.min())
    ax.set(xlim=(left, right), ylim=(0, top), xlabel=to_label(record.name), ylabel="Statistic")
    ax.set_title(textwrap.fill(f"{percent(1 - alpha)} {label} set: {found}", 70), fontsize="medium")
    legend_below(ax)
    return ax


def draw_region(record: Region, ax: Any) -> Any:
    ax, points, margin, label = axes_or_new(ax), record.points, record.margin, record.label
    if record.axes is not None:
        if (margin >= 0).any():
            heights = margin.reshape(len(record.axes[1]), -1)
            ax.contourf(*record.axes, heights, levels=[0, np.inf], colors=[BLUE], alpha=0.3)
        ax.fill([], [], color=BLUE, alpha=0.3, linewidth=0, label=label)
    else:
        ax.plot(*points[margin < 0].T, ".", color="0.85", markersize=2, label="Rejected")
        ax.plot(*points[margin >= 0].T, ".", color=BLUE, label=label)
    ax.plot(*record.tsls, "o", color=GREEN, label="TSLS")
    ax.plot(*record.liml, "x", color=ORANGE, label="LIML")

    region = ConfidenceRegion(record.names, points, margin >= 0)
    if region.is_empty:
        label += ": no grid point is accepted"
    elif region.touches_edge:
        label += ": it goes on past the edge"
    ax.set_title(label, fontsize="medium")
    ax.set(xlabel=to_label(record.names[0]), ylabel=to_label(record.names[1]))
    legend_below(ax)
    return ax
