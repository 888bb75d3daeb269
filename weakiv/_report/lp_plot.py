"""Impulse responses with a Wald band and each horizon's Anderson-Rubin set."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from weakiv._report.canvas import (
    GREEN,
    GREY,
    ORANGE,
    OVERLAID,
    add_legend_clear_of_data,
    new_axes,
)
from weakiv._report.escaping import to_label
from weakiv._report.records import Responses, SetsByHorizon
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 12
# For axes that hold projections: how many, their range, and the limits as we left them.
_DRAWN: WeakKeyDictionary[object, tuple[int, tuple[float, float], tuple[float, float]]] = (
    WeakKeyDictionary()
)


def draw_responses(
    panels: list[Responses], ax: Any, name: str | None, colour: str | None, legend: bool
) -> Any:
    """The states of one response, on one scale. `name` and `colour` tell it from others on `ax`."""
    if ax is None:
        size = (3 + 4 * len(panels), 4.6)
        ax = new_axes(len(panels), size)
    axes = np.ravel(ax)
    if axes.size != len(panels):
        raise ValueError(f"ax must hold {len(panels)} Axes, one for each panel; got {axes.size}.")
    if not all(hasattr(one, "get_ylim") for one in axes):
        raise ValueError("ax must hold matplotlib Axes. For a Figure, pass figure.gca().")
    ranges = np.array([_limits(panel) for panel in panels])
    shared = ranges.min(), ranges.max()  # so that the states can be compared by eye
    for one, panel in zip(axes, panels, strict=True):
        earlier = one.get_ylabel() if one.has_data() else ""
        _draw(one, panel, *shared, name, colour)
        label = to_label(panel.label)
        one.set(xlabel="Horizon", ylabel=label if earlier in ("", label) else "Response")
        one.set_title(to_label(panel.title), fontsize="medium")
        if legend:
            add_legend_clear_of_data(one)
        _DRAWN[one] = *_DRAWN[one][:2], one.get_ylim()
    return ax


def draw_grid(panels: Sequence[Responses], mark: str) -> Axes:
    """Several responses, each on its own scale, with one legend. The first panel is returned."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    grid = np.ravel(new_axes(columns, (1 + 3.8 * columns, 1.2 + 2.9 * rows), rows))
    entries: dict[str, Any] = {}
    for axes, panel in zip(grid, panels, strict=False):
        _draw(axes, panel, *_limits(panel), None, None)
        axes.set(xlabel="Horizon", ylabel=textwrap.fill(to_label(panel.label), 32))
        # One legend serves all panels, so the mark of an extension goes to the title.
        axes.set_title(to_label(panel.title) + mark * bool(panel.extensions), fontsize="medium")
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries[label.replace(mark, "")] = handle
    for unused in grid[len(panels) :]:
        unused.remove()
    options = {"loc": "outside upper center", "frameon": False, "fontsize": "small"}
    grid[0].figure.legend(entries.values(), entries, ncols=min(2 * columns, 4), **options)
    return grid[0]


def _named(panel: Responses, name: str) -> Responses:
    """With `name` in each entry of the legend, so that none is taken for another response's."""
    return replace(
        panel,
        estimator=f"{name}: {panel.estimator}",
        wald_label=panel.wald_label and f"{name}: {panel.wald_label}",
        layers=[replace(one, label=f"{name}: {one.label}") for one in panel.layers],
        advised=replace(panel.advised, label=f"{name}: {panel.advised.label}"),
    )


def _draw(
    ax: Axes, panel: Responses, low: float, high: float, name: str | None, chosen_colour: str | None
) -> None:
    from matplotlib.colors import is_color_like

    count, earlier, limits = _DRAWN.get(ax, (0, ax.get_ylim(), None))
    if not ax.has_data():  # they are new, or were cleared
        count, earlier = 0, (0.0, 0.0)
    elif limits != ax.get_ylim():
        earlier = ax.get_ylim()
    bottom = min(low, *earlier)
    top = max(high, *earlier)
    colour = chosen_colour or OVERLAID[count % len(OVERLAID)]
    if not is_color_like(colour):
        raise ValueError(
            f'color must be a colour that matplotlib knows, such as "red"; got {colour!r}.'
        )
    is_alone = not (count or chosen_colour)
    if name is not None or count:
        panel = _named(panel, f"Fit {count + 1}" if name is None else to_label(str(name)))
    horizons = panel.horizons
    ax.axhline(0, color=GREY, linewidth=0.6)
    if panel.wald_label:
        lower, upper = panel.wald.T
        ax.fill_between(
            horizons,
            lower,
            upper,
            color=GREY if is_alone else colour,
            alpha=0.22 if is_alone else 0.1,
            linewidth=0,
            label=panel.wald_label,
        )
    for depth, layer in enumerate(panel.layers):
        # From light to dark, so that the legend's shades can be told apart.
        shade = 0.25 if len(panel.layers) == 1 else 0.12 + 0.3 * depth / (len(panel.layers) - 1)
        _draw_sets(ax, panel, layer, (bottom, top), colour, shade)
    _draw_advised(ax, panel, (bottom, top), GREEN if is_alone else colour)
    ax.plot(
        horizons,
        panel.estimate,
        color="black" if is_alone else colour,
        marker="." if horizons.size <= 25 else None,
        label=panel.estimator,
    )
    if panel.is_fixed.any():
        points = horizons[panel.is_fixed], panel.estimate[panel.is_fixed]
        ax.plot(*points, "s", color=GREY, markerfacecolor="white", label="Fixed by construction")
    if panel.is_rejected.any():
        points = horizons[panel.is_rejected], panel.estimate[panel.is_rejected]
        ax.plot(*points, "o", color=ORANGE, fillstyle="none", markersize=9, label="Model rejected")
    ax.set_ylim(bottom, top)
    ax.locator_params(axis="x", integer=True)
    _DRAWN[ax] = count + 1, (bottom, top), ax.get_ylim()


def _draw_sets(
    ax: Axes,
    panel: Responses,
    layer: SetsByHorizon,
    edges: tuple[float, float],
    colour: str,
    shade: float,
) -> None:
    horizons = panel.horizons
    pieces = _pieces(horizons, layer.sets)
    banded = _banded(layer.sets, len(panel.layers) > 1 or horizons.size > _MOST_BARS)
    if banded.any():
        lows, highs = np.clip([(one.lower, one.upper) for one in layer.sets], *edges).T
        style: dict[str, Any] = {"color": colour, "alpha": shade, "linewidth": 0}
        ax.fill_between(horizons, lows, highs, banded, label=f"{layer.label} band", **style)
        _fill_breaks(ax, horizons, banded, (pieces[0], *np.clip(pieces[1:], *edges)), style)
    else:
        ax.vlines(
            pieces[0],
            *np.clip(pieces[1:], *edges),
            color=colour,
            alpha=shade + 0.3,
            linewidth=min(4, 120 / horizons.size),
            label=f"{layer.label} set" if pieces.size else "_hidden",
        )
    _mark_far_ends(ax, pieces, edges, colour)
    empty = [accepted.is_empty for accepted in layer.sets]
    if any(empty):
        ax.plot(
            horizons[empty],
            panel.estimate[empty],
            "x",
            color=ORANGE,
            markersize=8,
            label=f"Empty {layer.label.rpartition('% ')[2]} set",
        )


def _fill_breaks(
    ax: Axes, horizons: Array, banded: Array, pieces: Sequence[Array], style: dict[str, Any]
) -> None:
    """A band would fill the gap of a split set. There, each piece reaches halfway to the next."""
    for left in np.flatnonzero(~(banded[:-1] & banded[1:])):
        pair = horizons[left : left + 2]
        for horizon, low, high in zip(*pieces, strict=True):
            if horizon in pair:
                ax.fill_between([horizon, pair.mean()], low, high, **style)


def _draw_advised(ax: Axes, panel: Responses, edges: tuple[float, float], colour: str) -> None:
    """Thin bars, so that the sets behind them still show."""
    pieces = _pieces(np.array(panel.advised_horizons), panel.advised.sets)
    if pieces.size:
        at, lows, highs = pieces
        ends = np.clip([lows, highs], *edges)
        ax.vlines(at, *ends, color=colour, linewidth=1.2, label=panel.advised.label)
        _mark_far_ends(ax, pieces, edges, colour)


def _pieces(horizons: Array, sets: Sequence[ConfidenceSet]) -> Array:
    """Three rows: each interval's horizon, lower end and upper end."""
    pieces = [
        (horizon, *piece)
        for horizon, accepted in zip(horizons, sets, strict=True)
        for piece in accepted.intervals
    ]
    return np.reshape(pieces, (-1, 3)).T


def _mark_far_ends(ax: Axes, pieces: Array, edges: tuple[float, float], colour: str) -> None:
    at, lows, highs = pieces
    bottom, top = edges
    for label, face, infinite in (
        ("Unbounded", colour, True),
        ("Ends off the scale", "white", False),
    ):
        for ends, beyond, edge, marker in (
            (highs, highs > top, top, "^"),
            (lows, lows < bottom, bottom, "v"),
        ):
            chosen = at[beyond & (np.isinf(ends) == infinite)]
            if chosen.size:
                ax.plot(
                    chosen,
                    np.full(chosen.size, edge),
                    marker,
                    color=colour,
                    markerfacecolor=face,
                    clip_on=False,
                    markersize=4,
                    label=label,
                )


def _banded(sets: Sequence[ConfidenceSet], is_crowded: bool) -> Array:
    """Where bars would crowd: the horizons whose set is one interval, as a neighbour's is."""
    whole = np.pad([len(accepted.intervals) == 1 and is_crowded for accepted in sets], 1)
    return whole[1:-1] & (whole[:-2] | whole[2:])


def _limits(panel: Responses) -> tuple[float, float]:
    """A range over the typical Wald band and every end of a set that lies near it."""
    low = min(np.nanquantile(panel.wald[:, 0], 0.15), panel.estimate.min(), 0.0)
    high = max(np.nanquantile(panel.wald[:, 1], 0.85), panel.estimate.max(), 0.0)
    reach = 1.5 * (high - low) or 1.0
    ends = [
        end
        for one in (*panel.layers, panel.advised)
        for accepted in one.sets
        for piece in accepted.intervals
        for end in piece
    ]
    values = np.array([low, high, *ends, *panel.wald.ravel()])
    values = values[(values >= low - reach) & (values <= high + reach)]
    margin = 0.08 * np.ptp(values) or 1.0
    return values.min() - margin, values.max() + margin
