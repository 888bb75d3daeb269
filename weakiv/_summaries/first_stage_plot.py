"""The first stage and the reduced form as binned scatters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from weakiv._fit.fit import Fit
from weakiv._report.records import BinnedScatter
from weakiv._report.scatter_plot import draw_scatters
from weakiv._typing import Array, Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_first_stage(fit: Fit, bins: int, label: Label) -> tuple[Axes, Axes]:
    """The ratio of the two slopes is the TSLS estimate."""
    sample = fit.sample
    reduced_form = sample.reduced_form
    dataset = fit.rows.require_in_memory("plot_first_stage")
    name = next((one for one in fit.targets if one in sample.endog), sample.endog[0])
    place = sample.endog.index(name)
    size = reduced_form.n_exogenous

    outcomes = reduced_form.factor[:, size:].copy()
    outcomes[: reduced_form.n_controls] = 0.0
    fitted = outcomes[:, :-1].copy()
    fitted[size:] = 0.0
    index = fitted[:, place]
    x_name = f"Fitted {label(name)}"
    if reduced_form.n_instruments == 1:
        index = np.zeros(len(outcomes))
        index[size - 1] = reduced_form.factor[size - 1, size - 1]
        x_name = label(sample.instruments[0])
    vectors = np.column_stack([index, outcomes[:, place], outcomes[:, -1]])
    others = np.linalg.qr(np.delete(fitted, place, axis=1))[0]
    vectors -= others @ (others.T @ vectors)

    weights = np.ones(dataset.n_rows) if dataset.weights is None else dataset.weights
    values = fit.rows.reduction.columns("plot_first_stage", vectors) / np.sqrt(weights)
    codes = _bins(values[0], weights, bins)
    means = [np.bincount(codes, weights * one) / np.bincount(codes, weights) for one in values]
    slopes = vectors[:, 0] @ vectors / (vectors[:, 0] @ vectors[:, 0])
    held = ["controls"] * bool(reduced_form.n_controls) + ["effects"] * bool(sample.effects)
    held += ["other fitted regressors"] * (reduced_form.n_endog > 1)
    first, second = (
        BinnedScatter(
            title=title,
            x_label=f"{x_name}, net of {' and '.join(held)}" if held else x_name,
            y_label=label(outcome),
            x=means[0],
            y=means[j],
            slope=slopes[j],
        )
        for j, title, outcome in ((1, "First stage", name), (2, "Reduced form", sample.dependent))
    )
    return draw_scatters(first, second)


def _bins(values: Array, weights: Array, count: int) -> Array:
    """Codes of bins of equal weight. Equal values share one, and a few values have one each."""
    rounded = np.round(values / values.std(), 9) if values.std() else values
    distinct, codes = np.unique(rounded, return_inverse=True)
    if distinct.size <= count:
        return codes
    masses = np.bincount(codes, weights)
    middles = (masses.cumsum() - masses / 2) / masses.sum()
    return np.unique((middles * count).astype(int), return_inverse=True)[1][codes]
