"""matplotlib, imported on first use, and the colours that all plots share."""

from __future__ import annotations

import textwrap
from types import ModuleType
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
GREY = "#555555"
OVERLAID = (BLUE, ORANGE, "#CC79A7", "#E69F00", "#56B4E9", "black")

_OWN_FIGURES: WeakSet[object] = WeakSet()
_BELOW_THE_AXES: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.14),
    "frameon": False,
    "fontsize": "small",
}


def pyplot() -> ModuleType:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return matplotlib.pyplot


def new_axes(count: int, size: tuple[float, float], rows: int = 1) -> Any:
    """Axes side by side, in a figure that makes room for their legends."""
    figure, axes = pyplot().subplots(rows, count, figsize=size, layout="constrained")
    _OWN_FIGURES.add(figure)
    return axes


def axes_or_new(ax: Axes | None) -> Axes:
    return new_axes(1, (7, 4.6)) if ax is None else ax


def add_legend(ax: Axes, columns: int = 3, above: bool = False) -> None:
    """Below the axes in a figure of our own. The caller's may have no room there, so inside."""
    if above:
        ax.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
        )
        return
    if ax.figure not in _OWN_FIGURES:
        ax.legend(loc="best", fontsize="x-small", framealpha=0.85)
        return
    ax.legend(ncols=columns, **_BELOW_THE_AXES)


def add_legend_clear_of_data(ax: Axes) -> None:
    """With each label once. In the caller's figure it gets a strip of its own inside the axes."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if ax.figure in _OWN_FIGURES:
        columns = 3 if len(ax.figure.axes) == 1 else 2
        ax.legend(entries.values(), entries, ncols=columns, **_BELOW_THE_AXES)
        return
    is_narrow = ax.bbox.width < 3 * ax.figure.dpi  # under three inches
    legend = ax.legend(
        entries.values(),
        [textwrap.fill(label, 18 if is_narrow else 40) for label in entries],
        loc="lower center",
        bbox_to_anchor=(0.5, 0.0),
        ncols=2,
        frameon=False,
        fontsize="x-small",
    )
    share = min(1.25 * legend.get_window_extent().height / ax.bbox.height + 0.04, 0.6)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom - (top - bottom) * share / (1 - share), top)


def add_footnote(ax: Axes, text: str) -> None:
    """Small print at the foot of a figure of our own, and under the caller's axes otherwise."""
    if not text:
        return
    wrapped = textwrap.fill(text, 115)
    if ax.figure in _OWN_FIGURES:
        ax.figure.supxlabel(wrapped, fontsize="x-small", color=GREY)
        return
    below: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "va": "top"}
    ax.annotate(textwrap.fill(text, 70), (0.5, 0), (0, -3), ha="center", size="xx-small", **below)
