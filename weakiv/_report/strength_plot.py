"""The concentration interval mapped through the bias and size curves: GIR's Figure 1."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from weakiv._errors import NotAvailableError
from weakiv._report.canvas import BLUE, GREY, ORANGE, axes_or_new, legend_below
from weakiv._report.cells import percent
from weakiv._strength.bias import tsls_bias
from weakiv._strength.size import wald_size_distortion

if TYPE_CHECKING:
    from weakiv._results import SubvectorARResults


def plot_strength(
    results: SubvectorARResults, alpha: float, method: str | None, wald_alpha: float, ax: Any
) -> Any:
    found = results.concentration_interval(alpha, method)
    if np.isinf(found.lower):
        raise NotAvailableError(
            "The first stage is exact, so there is no bias or distortion to draw."
        )
    right = max(1.3 * (found.upper if found.is_bounded else 3 * found.lower), 2.0)
    ends = np.array([found.lower, min(found.upper, right)])
    grid = np.unique(np.append(right * np.linspace(0, 1, 36) ** 3, ends))
    design = results.n_endog, results.n_instruments
    size_label = f"Size distortion of a {percent(wald_alpha)} Wald test"
    curves = [(size_label, ORANGE, wald_size_distortion(grid, *design, wald_alpha))]
    if results.n_instruments > results.n_endog:
        curves.append(("TSLS bias, relative to OLS", BLUE, tsls_bias(grid, *design)))

    ax = axes_or_new(ax)
    level = percent(1 - alpha)
    ax.axvspan(
        *ends,
        color=GREY,
        alpha=0.12,
        linewidth=0,
        label=f"{level} interval for the concentration: {found}",
    )
    inside = (grid >= ends[0]) & (grid <= ends[1])
    for label, colour, values in curves:
        mapped = values[inside][[0, -1]]
        span = f"[{mapped[1] if found.is_bounded else 0:.3f}, {mapped[0]:.3f}]"
        ax.plot(grid, values, color=colour, linewidth=1)
        ax.plot(grid[inside], values[inside], color=colour, linewidth=3, label=f"{label}: {span}")
        ax.hlines(mapped, 0, ends, color=colour, linestyle=":", linewidth=1)
    highest = max(values[inside][0] for _, _, values in curves)
    ax.set(xlim=(0, right), ylim=(0, min(max(2.5 * highest, 0.02), 1.02)))
    ax.set(xlabel="Concentration (smallest eigenvalue, per instrument)", ylabel="Worst case")
    legend_below(ax, columns=1)
    return ax
