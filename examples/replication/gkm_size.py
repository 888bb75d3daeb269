"""Guggenberger, Kleibergen and Mavroeidis: Figure 2, the refinement of 2.6, and Table S.21."""

import numpy as np
from common import NULL_ROOTS, arguments, panels, print_table, progress, save, under_null

from weakiv import rejection_probability
from weakiv._inference.gkm import interpolate_table, table_knots
from weakiv._inference.power import integrate_rejection

# Table S.21 for k = 2 to 21, in hundredths of a percent.
PUBLISHED = {
    0.10: "1000 1000 1000 1000 1000 1000 1000 1000 1001 1005 "
    "1003 1004 1007 1007 1013 1006 1014 1017 1014 1019",
    0.05: "500 504 500 500 500 500 502 500 505 504 504 504 506 503 507 509 508 508 511 510",
    0.01: "100 100 100 100 100 100 100 101 101 100 101 102 102 102 101 101 101 101 102 102",
}


def refined_rejection(kappas):
    """The 5% test for five instruments, with its eight smallest critical values divided by 5."""
    knots, values = table_knots(4, 0.05)
    values = np.where(np.arange(values.size) <= 8, values / 5, values)

    def cutoff(root):
        return np.where(
            root < knots[-1], np.interp(root, knots, values), interpolate_table(root, 4, 0.05)
        )

    return integrate_rejection(tuple(kappas), 5, cutoff, knots)


def figure_2(roots, options):
    null = under_null(roots)
    curves = {
        "conditional, exact": rejection_probability(null, 5),
        "conditional, tabulated": rejection_probability(null, 5, tabulated=True),
        "refined": np.array([refined_rejection(kappas) for kappas in null]),
        "chi2": rejection_probability(null, 5, critical_values="chi2"),
    }
    axes = panels(2)
    for ax, right in zip(axes, (100, 15), strict=True):
        for label, values in curves.items():
            ax.plot(roots, values, label=label)
        ax.axhline(0.05, color="grey", linewidth=0.7)
        ax.set(xlabel=r"$\kappa_1$", ylabel="Null rejection rate", xlim=(0, right), ylim=(0, 0.06))
    axes[0].legend()
    save(axes, options, "gkm_size")
    rows = [
        [label, *(f"{100 * v:.2f}" for v in (values[0], values.max()))]
        for label, values in curves.items()
    ]
    print_table("Figures 2 and 4, k = 5 (%)", ["Test", "At kappa = 0", "Largest"], rows)


def table_s21(roots, instruments):
    rows = []
    for k in progress(instruments, "Table S.21"):
        rows.append([k])
        for alpha, published in PUBLISHED.items():
            # The rate tends to alpha as the root grows, so the size is at least that.
            sizes = [
                max(rejection_probability(under_null(roots), k, alpha, tabulated=flag).max(), alpha)
                for flag in (True, False)
            ]
            figures = int(published.split()[k - 2]) / 1e4, *sizes
            rows[-1].append(" / ".join(f"{100 * size:.2f}" for size in figures))
    print_table("Table S.21 (%): published / tabulated / exact", ["k", "10%", "5%", "1%"], rows)


if __name__ == "__main__":
    options = arguments(__doc__)
    roots = NULL_ROOTS[::8] if options.quick else NULL_ROOTS
    figure_2(roots, options)
    table_s21(roots, [2, 21] if options.quick else range(2, 22))
