"""Grids of hypothesised values: the user's, and default ones that show a whole set."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from weakiv._caveats.words import plural
from weakiv._errors import NotAvailableError, check_finite, quote_names
from weakiv._fit.targets import Names
from weakiv._fit.tester import Tester
from weakiv._inference.methods.registry import find_method
from weakiv._inference.pencil import Pencil
from weakiv._typing import Array


def read_grid(grid: ArrayLike, names: Names) -> Array:
    """One row for each point. Columns that carry the targets' names are matched by name."""
    if isinstance(grid, pd.DataFrame) and any(name in grid.columns for name in names):
        if not all(name in grid.columns for name in names):
            raise ValueError(f"grid needs a column for each target: {quote_names(names)}.")
        grid = grid[list(names)]
    values = check_finite("grid", grid)
    points = values[:, None] if values.ndim == 1 else values
    if points.ndim != 2 or points.shape[1] != len(names) or not len(points):
        raise ValueError(
            f"grid must have a row for each point and {plural(len(names), 'column')}, for "
            f"{quote_names(names)}; its shape is {values.shape}."
        )
    return points


def default_grid(tester: Tester, names: Names, method: str, alpha: float) -> Array:
    if len(names) == 1:
        return line_grid(tester, names[0], method, alpha)[:, None]
    if len(names) > 2:
        raise ValueError("With more than two targets, pass grid= with a column for each.")
    axes = plane_axes(tester, names, method, alpha, 41)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def line_grid(
    tester: Tester, name: str, method: str, alpha: float, marks: Sequence[float] = ()
) -> Array:
    """Points over the set's finite ends, the Wald interval and `marks`, with a margin."""
    pieces = np.ravel(tester.conf_set((name,), method, alpha).intervals)
    anchors = np.concatenate([pieces, _wald_range(tester, name), marks])
    return padded_grid(anchors, 0.25, 201)


def plane_axes(tester: Tester, names: Names, method: str, alpha: float, count: int) -> list[Array]:
    """Axes that cover the joint region, where it is bounded."""
    axes = []
    for name in names:
        # The region projects into about each coefficient's own set at the joint critical value.
        pencil = Pencil.of(tester.moments(names).with_target(names.index(name)))
        df = tester.tests(names, "ar", alpha)[0].distribution.df
        bound = float(tester.variants(tester.positions(names))[0].reference.quantile(alpha, df))
        ends = np.ravel(
            [] if tester.has_ratio([name]) else pencil.betas(pencil.sublevel_arcs(bound))
        )
        marginal_ends = np.empty(0)
        with suppress(NotAvailableError):
            marginal_ends = np.ravel(
                tester.conf_set(
                    (name,), method if find_method(method).closed_form else "ar", alpha
                ).intervals
            )
        axes.append(
            padded_grid(
                np.concatenate([ends, marginal_ends, _wald_range(tester, name)]), 0.2, count
            )
        )
    return axes


def _wald_range(tester: Tester, name: str) -> Array:
    estimate, variance = tester.estimates([name])
    return estimate + np.array([-2.0, 2.0]) * abs(variance.item()) ** 0.5


def padded_grid(anchors: Array, share: float, count: int) -> Array:
    anchors = anchors[np.isfinite(anchors)]
    margin = share * np.ptp(anchors)
    return np.linspace(anchors.min() - margin, anchors.max() + margin, count)
