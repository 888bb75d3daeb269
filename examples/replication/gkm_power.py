"""Guggenberger, Kleibergen and Mavroeidis, S.2.3: power against the AMS and EMW bounds, k = 5.

Quadrature of the exact density of the two roots replaces the paper's importance sampling.
"""

from itertools import product

import numpy as np
from common import NULL_ROOTS, arguments, panels, print_table, progress, save
from gkm_size import refined_rejection

from weakiv import rejection_probability
from weakiv._inference.root_density import joint_density

K, ALPHA = 5, 0.05
GAPS = (0, 1, 2, 4, 8, 16, 32, 64)


def cell_masses(kappas, cells):
    """The probability of each cell of one grid over the square roots of the two roots."""
    middles = (np.arange(cells) + 0.5) / cells
    large, share = np.meshgrid(17 * middles, middles)
    mass = joint_density(large**2, (share * large) ** 2, kappas, K) * share * large**3
    return (mass / mass.sum()).ravel() + 1e-300


def neyman_pearson(null, alternative):
    """The most powerful test of one density against another, as a rejection rate in each cell."""
    order = np.argsort(null / alternative)
    room = ALPHA - (np.cumsum(null[order]) - null[order])
    test = np.empty(order.size)
    test[order] = np.clip(room, 0, null[order]) / null[order]
    return test


def ams_bound(nulls, alternative):
    """Andrews, Moreira and Stock: the one-point null whose best test comes nearest to its level."""
    tests = np.array([neyman_pearson(null, alternative) for null in nulls])
    return tests[(tests @ nulls.T).max(axis=1).argmin()] @ alternative


def emw_bound(nulls, alternative):
    """Elliott, Mueller and Watson: the best test against a nearly least favourable mixture."""
    log_weights = np.full(len(nulls), -2.0)
    for _ in range(600):
        log_weights += 2 * (nulls @ (alternative > np.exp(log_weights) @ nulls) - ALPHA)
    weights = np.exp(log_weights)
    return neyman_pearson(weights @ nulls / weights.sum(), alternative) @ alternative


def main():
    options = arguments(__doc__)
    cells, gaps = (60, GAPS[::7]) if options.quick else (200, GAPS)
    small_roots = np.linspace(0.1, 30, 3 if options.quick else 30)
    nulls = np.array([cell_masses((root, 0.0), cells) for root in NULL_ROOTS])
    figures = []
    for gap, small in progress(product(gaps, small_roots), "Alternatives"):
        kappas = (small + gap, small)
        alternative = cell_masses(kappas, cells)
        figures.append(
            [
                ams_bound(nulls, alternative),
                emw_bound(nulls, alternative),
                rejection_probability(kappas, K),
                rejection_probability(kappas, K, tabulated=True),
                refined_rejection(kappas),
                rejection_probability(kappas, K, critical_values="chi2"),
            ]
        )
    ams, emw, *powers = np.reshape(np.transpose(figures), (6, len(gaps), -1))
    bound = np.minimum(ams, emw)
    tests = dict(
        zip(
            ("conditional, exact", "conditional, tabulated", "refined", "chi2"), powers, strict=True
        )
    )

    rows = []
    for label, power in tests.items():
        losses = [
            (ams - power).max(),
            (emw - power).max(),
            np.median(bound - power),
            (bound - power).min(),
        ]
        rows.append([label, *(f"{100 * loss:.2f}" for loss in losses)])
    header = [
        "Test",
        "Largest, AMS",
        "Largest, EMW",
        "Median, lower bound",
        "Smallest, lower bound",
    ]
    print_table("Power bound less power (percentage points)", header, rows)

    axes = panels(2)
    for gap, loss in zip(gaps, tests["conditional, tabulated"] - bound, strict=True):
        axes[0].plot(small_roots, loss, label=gap)
    axes[0].set(xlabel=r"$\kappa_2$", ylabel="Power less bound (tabulated)")
    axes[0].legend(title=r"$\kappa_1 - \kappa_2$", ncols=2)
    for label in ("conditional, tabulated", "chi2"):
        axes[1].plot(small_roots, tests[label][0], label=label)
    axes[1].plot(small_roots, bound[0], "k:", label="bound")
    axes[1].set(xlabel=r"$\kappa_1 = \kappa_2$", ylabel="Power")
    axes[1].legend()
    save(axes, options, "gkm_power")


if __name__ == "__main__":
    main()
