"""Drawing estimates with their sets, one to a line."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from weakiv._caveats.words import capitalised
from weakiv._report.canvas import BLUE, GREY, ORANGE, add_legend, new_axes
from weakiv._report.escaping import to_label
from weakiv._report.records import EstimateLine

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"robust": BLUE, "recommended": ORANGE, "wald": GREY}
_LEGEND = {"robust": "robust set", "recommended": "recommended set", "wald": "Wald interval"}
_PANELS_IN_A_ROW = 3
# A Wald interval is drawn this far under the robust set of its line.
_WALD_OFFSET = 0.22


def draw_estimates(lines: Sequence[EstimateLine], x_label: str, ax: Axes | None) -> Axes:
    """A panel for each coefficient, or all in the caller's axes. The first panel is returned."""
    panels: dict[str, list[EstimateLine]] = {}
    for line in lines:
        panels.setdefault(line.coefficient, []).append(line)
    if len(panels) < 2 or ax is not None:
        if len(panels) > 1:
            lines = [replace(one, label=f"{one.coefficient}, {one.label}") for one in lines]
        axes: Axes = new_axes(1, (7, 1.8 + 0.38 * len(lines))) if ax is None else ax
        _draw_panel(axes, lines, x_label)
        _add_legend_entries(axes, lines)
        add_legend(axes, above=True)
        return axes
    columns = min(len(panels), _PANELS_IN_A_ROW)
    rows = math.ceil(len(panels) / columns)
    height = 1.0 + 0.3 * max(map(len, panels.values()))
    grid = np.ravel(new_axes(columns, (1 + 3.6 * columns, 0.8 + rows * height), rows))
    is_aligned = len({tuple(line.label for line in own) for own in panels.values()}) == 1
    for j, (coefficient, own) in enumerate(panels.items()):
        _draw_panel(grid[j], own, coefficient)
        grid[j].tick_params(labelleft=not (is_aligned and j % columns))
    for unused in grid[len(panels) :]:
        unused.remove()
    _add_legend_entries(grid[0], lines)
    grid[0].figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return grid[0]


def _add_legend_entries(axes: Axes, lines: Sequence[EstimateLine]) -> None:
    drawn = [(line.kind, line.coverage) for line in lines]
    drawn += [("wald", line.coverage) for line in lines if line.wald]
    for kind in dict.fromkeys(kind for kind, _ in drawn):
        levels = " or ".join(dict.fromkeys(level for one, level in drawn if one == kind))
        label = capitalised(f"{levels} {_LEGEND[kind]}".strip())
        axes.plot([], [], color=_COLOURS[kind], linewidth=2, label=label)


def _draw_panel(axes: Axes, lines: Sequence[EstimateLine], x_label: str) -> None:
    """Every finite end is in view. An unbounded piece ends in an arrow at the edge."""
    ends = [np.ravel(line.accepted.intervals) for line in lines if line.accepted is not None]
    ends += [np.array(line.wald) for line in lines if line.wald]
    marks = np.concatenate([[0.0], [line.estimate for line in lines], *ends])
    marks = np.append(marks[np.isfinite(marks)], axes.get_xlim() if axes.has_data() else [])
    margin = 0.08 * (np.ptp(marks) or 1.0)
    left = marks.min() - margin
    right = marks.max() + margin
    axes.axvline(0, color=GREY, linewidth=0.6)
    for place, line in enumerate(lines):
        colour = _COLOURS[line.kind]
        axes.plot(line.estimate, place, "o", color=colour, markerfacecolor="white", zorder=3)
        if line.wald:
            axes.plot(line.wald, [place + _WALD_OFFSET] * 2, color=GREY, linewidth=1.2)
        if line.accepted is None or line.accepted.is_empty:
            text = "no set" if line.accepted is None else "empty set"
            axes.annotate(
                text,
                (line.estimate, place),
                (0, 6),
                textcoords="offset points",
                ha="center",
                fontsize="small",
            )
            continue
        for piece in line.accepted.intervals:
            drawn = np.clip(piece, left, right)
            axes.plot(drawn, [place, place], color=colour, linewidth=2, solid_capstyle="butt")
            for end, shown, arrow in zip(piece, drawn, "<>", strict=True):
                axes.plot(
                    shown, place, arrow if np.isinf(end) else "|", color=colour, clip_on=False
                )
    axes.set_yticks(range(len(lines)), [to_label(line.label) for line in lines])
    axes.set(xlim=(left, right), ylim=(len(lines) - 0.4, -0.7), xlabel=to_label(x_label))
