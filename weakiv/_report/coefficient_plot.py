"""Drawing estimates with their sets, one to a line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from weakiv._report.canvas import BLUE, GREY, ORANGE, add_legend, new_axes
from weakiv._report.escaping import to_label
from weakiv._report.records import EstimateLine

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"robust": BLUE, "recommended": ORANGE, "wald": GREY}
_LEGEND = {"robust": "Robust set", "recommended": "Recommended set", "wald": "Wald interval"}


def draw_estimates(lines: Sequence[EstimateLine], x_label: str, ax: Axes | None) -> Axes:
    """Every finite end is in view. An unbounded piece ends in an arrow at the edge."""
    axes: Axes = new_axes(1, (7, 1.8 + 0.38 * len(lines))) if ax is None else ax
    ends = [np.ravel(line.accepted.intervals) for line in lines if line.accepted is not None]
    marks = np.concatenate([[0.0], [line.estimate for line in lines], *ends])
    marks = np.append(marks[np.isfinite(marks)], axes.get_xlim() if axes.has_data() else [])
    margin = 0.08 * (np.ptp(marks) or 1.0)
    left = marks.min() - margin
    right = marks.max() + margin
    axes.axvline(0, color=GREY, linewidth=0.6)
    for kind in dict.fromkeys(line.kind for line in lines):
        axes.plot([], [], color=_COLOURS[kind], linewidth=2, label=_LEGEND[kind])
    for place, line in enumerate(lines):
        colour = _COLOURS[line.kind]
        axes.plot(line.estimate, place, "o", color=colour, markerfacecolor="white", zorder=3)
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
    add_legend(axes, above=True)
    return axes
