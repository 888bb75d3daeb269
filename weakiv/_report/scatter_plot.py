"""Drawing two binned scatters side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from weakiv._report import cells
from weakiv._report.canvas import BLUE, ORANGE, new_axes
from weakiv._report.escaping import to_label
from weakiv._report.records import BinnedScatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_scatters(left: BinnedScatter, right: BinnedScatter) -> tuple[Axes, Axes]:
    axes = new_axes(2, (9, 3.8))
    for ax, scatter in zip(axes, (left, right), strict=True):
        ends = np.array([scatter.x.min(), scatter.x.max()])
        ax.scatter(scatter.x, scatter.y, s=22, color=BLUE, zorder=3)
        ax.plot(ends, scatter.slope * ends, color=ORANGE)
        ax.set_title(f"{scatter.title}: slope {cells.number(scatter.slope, 3)}")
        ax.set_xlabel(to_label(scatter.x_label))
        ax.set_ylabel(to_label(scatter.y_label))
    return axes[0], axes[1]
