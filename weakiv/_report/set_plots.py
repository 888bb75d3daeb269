"""A test against the hypothesised value: a curve for one target, a region for two."""

from __future__ import annotations

import textwrap
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from weakiv._report.canvas import BLUE, GREEN, GREY, ORANGE, OVERLAID, add_legend, axes_or_new
from weakiv._report.cells import percent
from weakiv._report.escaping import to_label
from weakiv._report.records import DirectEffectRegion, Profile, Region
from weakiv._sets import ConfidenceRegion, ConfidenceSet
from weakiv._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_profile(record: Profile, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    grid = record.grid
    coverage = percent(1 - record.alpha)
    alone = len(record.curves) == 1
    for j, (curve, colour) in enumerate(zip(record.curves, cycle(OVERLAID))):
        label = curve.label
        ax.plot(grid, curve.stat, color="black" if alone else colour, label=f"{label} statistic")
        bar = (
            "Conditional critical value"
            if np.ptp(curve.critical_value) > 1e-9
            else "Critical value"
        )
        ax.plot(
            grid,
            curve.critical_value,
            "--",
            color=ORANGE if alone else colour,
            linewidth=1.2,
            label=bar if alone else None,
        )
        # One set is shaded; several lie in strips at the foot, above the Wald interval.
        strip = (0.0, 1.0) if alone else (0.05 + 0.03 * j, 0.07 + 0.03 * j)
        _shade(ax, curve.confidence_set, grid, strip, colour, f"{coverage} set" if alone else None)
    if not alone:
        ax.plot([], [], "--", color=GREY, linewidth=1.2, label="Critical values")
        ax.fill([], [], color=GREY, alpha=0.7, linewidth=0, label=f"{coverage} sets")
    ax.axvline(record.estimate, color=GREEN, linestyle=":", label=record.estimator)
    if np.isfinite(record.liml):
        ax.axvline(record.liml, color=GREY, linestyle="-.", linewidth=1, label="LIML")
    along = ax.get_xaxis_transform()
    ax.plot(
        record.wald,
        [0.025, 0.025],
        "|-",
        color=GREEN,
        linewidth=2,
        transform=along,
        label=f"{coverage} Wald interval",
    )

    highest = max(curve.critical_value.max() for curve in record.curves)
    stats = np.concatenate([curve.stat[np.isfinite(curve.stat)] for curve in record.curves])
    top = max(min(1.1 * stats.max(), 3 * highest), 1.25 * highest, 1.5 * stats.min())
    foot = max(min(stats.min(), 0.0), -3 * highest) - top * (
        0.06 if alone else 0.07 + 0.04 * len(record.curves)
    )
    ax.set(
        xlim=(grid[0], grid[-1]), ylim=(foot, top), xlabel=to_label(record.name), ylabel="Statistic"
    )
    lines = (f"{coverage} {curve.label} set: {curve.confidence_set}" for curve in record.curves)
    ax.set_title("\n".join(textwrap.fill(line, 70) for line in lines), fontsize="medium")
    add_legend(ax)
    return ax


def _shade(
    ax: Axes,
    accepted: ConfidenceSet,
    grid: Array,
    strip: tuple[float, float],
    colour: str,
    label: str | None,
) -> None:
    for j, piece in enumerate(accepted.intervals):
        ends = np.clip(piece, grid[0], grid[-1])
        opacity = 0.18 if strip[1] == 1 else 0.7
        ax.axvspan(
            ends[0],
            ends[1],
            *strip,
            color=colour,
            alpha=opacity,
            linewidth=0.8,
            label=None if j else label,
        )
    for end, edge, marker in ((accepted.lower, grid[0], "<"), (accepted.upper, grid[-1], ">")):
        if np.isinf(end):
            ax.plot(
                edge,
                sum(strip) / 2,
                marker,
                color=colour,
                clip_on=False,
                transform=ax.get_xaxis_transform(),
            )


def draw_region(record: Region, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    points = record.points
    margin = record.margin
    label = record.label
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
    add_legend(ax)
    return ax


def draw_sensitivity(record: DirectEffectRegion, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    label = f"{percent(1 - record.alpha)} AR set"
    if (record.margin >= 0).any():
        ax.contourf(
            record.deltas, record.betas, record.margin, levels=[0, np.inf], colors=[BLUE], alpha=0.3
        )
    ax.fill([], [], color=BLUE, alpha=0.3, linewidth=0, label=label)
    ax.axhline(
        record.beta0,
        color=ORANGE,
        linestyle="--",
        label=to_label(f"{record.target} = {record.beta0:g}"),
    )
    ax.set(
        xlim=record.deltas[[0, -1]],
        ylim=record.betas[[0, -1]],
        xlabel=to_label(f"Direct effect of {record.instrument}"),
        ylabel=to_label(record.target),
    )
    ax.set_title(f"Union of the sets: {record.union}", fontsize="medium")
    add_legend(ax)
    return ax
