"""The estimates of the absorbed effects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from weakiv._errors import NotAvailableError
from weakiv._fit.sample_rows import SampleRows
from weakiv._moments.effects.absorption import Absorption
from weakiv._post.predictions import level_coefficients
from weakiv._typing import Array


def estimated_effects(rows: SampleRows) -> dict[str, pd.Series]:
    """Each effect's coefficients by level, for the slopes' own values and not the centred ones."""
    effects = rows.dataset.effects
    absorption = rows.reduction.absorption
    if absorption is None:
        raise NotAvailableError("The model absorbs no effects. Those of dummies are in params.")
    layout = absorption.layout
    solved = level_coefficients(rows)
    raw = np.where(np.isin(np.arange(layout.size), layout.columns(list(layout.mixes))), 0.0, solved)
    for slope, mix in layout.mixes.items():
        for j, weights in zip(layout.slopes_up_to(slope), mix.T, strict=True):
            raw[layout.columns([j])] += weights * solved[layout.columns([slope])]
    for slope, parent in enumerate(layout.parents):
        if parent is not None:
            raw[layout.columns([parent])] -= (raw * layout.centres)[layout.columns([slope])]
    for later in layout.intercepts[1:]:
        _zero_first_levels(raw, absorption, later)
    return {
        effect.name: pd.Series(raw[layout.columns([j])], effect.labels.levels, name=effect.name)
        for j, effect in enumerate(effects)
    }


def _zero_first_levels(coefficients: Array, absorption: Absorption, later: int) -> None:
    """In each connected part, the first effect takes the first level."""
    from scipy.sparse.csgraph import connected_components

    first, own = (absorption.layout.columns([j]) for j in (0, later))
    columns = np.append(first, own)
    parts = connected_components(absorption.solver.normal[columns][:, columns], directed=False)[1]
    labels, places = np.unique(parts[first.size :], return_index=True)
    shifts = np.zeros(parts.max() + 1)
    shifts[labels] = coefficients[own[places]]
    coefficients[first] += shifts[parts[: first.size]]
    coefficients[own] -= shifts[parts[first.size :]]
