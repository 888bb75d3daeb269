"""Making the slopes of each level orthogonal, so that no power of a year is lost to rounding."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from weakiv._moments.effects.layout import EffectLayout, slope_sums
from weakiv._moments.rows import Rows, Source
from weakiv._typing import Array

# A slope is redundant in a level if it keeps no more than this share of what was subtracted.
_ROUNDING = 2e-15


def centred_layout(source: Source, edges: Array, parents: tuple[int | None, ...]) -> EffectLayout:
    """The layout, with each slope centred and net of the earlier ones on its levels."""
    centres = np.zeros(edges[-1])
    layout = EffectLayout(edges=edges, parents=parents, centres=centres)
    slopes = [j for j, parent in enumerate(parents) if parent is not None]
    if slopes:
        weight, total = source.total(slope_sums)
        np.divide(total, weight, out=centres, where=weight > 0)
    for slope in slopes:
        if len(layout.slopes_up_to(slope)) > 1:
            layout = _orthogonalised(source, layout, slope, weight[layout.columns([slope])])
    return layout


def _orthogonalised(
    source: Source, layout: EffectLayout, slope: int, weight: Array
) -> EffectLayout:
    """Gram and Schmidt's step within each level. The second sweep restores orthogonality."""
    family = layout.slopes_up_to(slope)
    bases = np.zeros((weight.size, len(family), len(family)))
    for place, j in enumerate(family):
        bases[:, place, : place + 1] = layout.mixes.get(j, np.eye(place + 1)[place])
    centres = np.column_stack([layout.centres[layout.columns([j])] for j in family])
    mix = bases[:, -1].copy()
    sizes = np.sqrt(weight[:, None] * centres**2 + source.total(_raw_squares, layout, slope))
    for sweep in range(3):
        layout = replace(layout, mixes={**layout.mixes, slope: mix})
        products, squares = source.total(_within_levels, layout, slope)
        floors = np.square(_ROUNDING * np.einsum("lij,lj->li", np.abs(bases), sizes))
        if sweep == 2:
            break
        usable = squares[:, :-1] > floors[:, :-1]
        loadings = np.divide(
            products[:, :-1], squares[:, :-1], out=np.zeros(usable.shape), where=usable
        )
        mix = mix - np.einsum("li,lij->lj", loadings, bases[:, :-1])
        bases[:, -1] = mix
    mix = mix * (squares[:, -1] > floors[:, -1])[:, None]
    return replace(layout, mixes={**layout.mixes, slope: mix})


def _within_levels(rows: Rows, layout: EffectLayout, slope: int) -> tuple[Array, Array]:
    """Levels by slopes: each one's product with the last, and with itself."""
    values = [layout.slope_values(rows.effects, j) for j in layout.slopes_up_to(slope)]
    products = _by_level(rows, slope, [one * values[-1] for one in values])
    return products, _by_level(rows, slope, [one**2 for one in values])


def _raw_squares(rows: Rows, layout: EffectLayout, slope: int) -> Array:
    """The same squares before any mixing."""
    return _within_levels(rows, replace(layout, mixes={}), slope)[1]


def _by_level(rows: Rows, effect: int, columns: Sequence[Array]) -> Array:
    levels = rows.effects[effect]
    weights = 1.0 if rows.weights is None else rows.weights
    return np.column_stack(
        [np.bincount(levels.codes, weights * column, levels.count) for column in columns]
    )
