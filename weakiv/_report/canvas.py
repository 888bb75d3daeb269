"""matplotlib, imported on first use, and the colours that all plots share."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
GREY = "#555555"
OVERLAID = (BLUE, ORANGE, "#CC79A7", "#E69F00", "#56B4E9", "black")


def pyplot() -> ModuleType:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return matplotlib.pyplot


def axes_or_new(ax: Axes | None) -> Axes:
    return pyplot().subplots(figsize=(7, 4.6), layout="constrained")[1] if ax is None else ax


def legend_below(ax: Axes, columns: int = 3) -> None:
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
