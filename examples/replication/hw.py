"""Hoekstra and Windmeijer: Table 1, Figure 2, and the power curves of Figure 5."""

import numpy as np
from common import arguments, panels, print_table, progress, save, under_null
from scipy.linalg import block_diag, sqrtm

from weakiv import WeakIVModel, rejection_probability
from weakiv._inference.power import simulate_roots

KINDS = ("hw", "gkm", "chi2")
TABLE_1 = {
    2: (0.37, 0.56, 0.73),
    5: (0.35, 0.54, 0.72),
    10: (0.34, 0.53, 0.70),
    np.inf: (0.20, 0.36, 0.54),
}
# Appendix A.3: the covariance of the structural error and of the errors in X and W.
SIGMA = np.array(
    [
        [1.0, 0.1, 0.3, 0.2, 0.8],
        [0.1, 1.0, 0.3, 0.2, 0.1],
        [0.3, 0.3, 1.0, 0.3, 0.2],
        [0.2, 0.2, 0.3, 1.0, 0.3],
        [0.8, 0.1, 0.2, 0.3, 1.0],
    ]
)
NOBS, BETAS = 250, np.linspace(-2, 2, 81)


def conditional_cdf(largest, k, draws, rng):
    """P(third root <= 4, 5, 6) among draws whose second root is within 0.1 of 10."""
    roots = simulate_roots(np.array([min(largest, 1e7), 2.0, 0.0]), k, draws, rng)
    smallest = roots[np.abs(roots[:, 1] - 10) < 0.1, 2]
    return (smallest[:, None] <= [4, 5, 6]).mean(axis=0), 0.5 / np.sqrt(smallest.size)


def table_1(draws):
    """The paper does not state k. Its finite rows match 10, and its last row matches 12."""
    rng, rows = np.random.default_rng(1), []
    for largest, published in progress(TABLE_1.items(), "Table 1"):
        rows.append([largest, " ".join(f"{p:.2f}" for p in published)])
        for k in (10, 12):
            values, error = conditional_cdf(largest, k, draws, rng)
            rows[-1].append(" ".join(f"{p:.3f}" for p in values) + f" ({error:.3f})")
    print_table("Table 1 (standard error)", ["kappa 1", "Published", "k = 10", "k = 12"], rows)


def figure_2(draws, points, options):
    roots, axes, rows = np.expm1(np.linspace(0, np.log(101), points)), panels(3), []
    for n_nuisance, ax in zip(progress((1, 2, 3), "Figure 2"), axes, strict=True):
        null = under_null(*[1e5] * (n_nuisance - 1), roots)
        rows.append([n_nuisance])
        for kind, style in zip(KINDS, ("-", "--", ":"), strict=True):
            rates = rejection_probability(
                null, 4 + n_nuisance, 0.05, kind, tabulated=True, draws=draws
            )
            ax.plot(roots, rates, style, label=kind)
            rows[-1].append(f"{100 * rates[0]:.2f} / {100 * rates.max():.2f}")
        ax.axhline(0.05, color="grey", linewidth=0.7)
        ax.set(title=f"{n_nuisance} nuisance", xlabel="Smallest nuisance root", ylim=(0, 0.06))
    axes[0].set_ylabel("Null rejection rate")
    axes[0].legend()
    save(axes, options, "hw_size")
    print_table("Figure 2 (%): at a zero root / largest", ["Nuisance regressors", *KINDS], rows)


def first_stage(kappas):
    spread = block_diag(*(np.full((size, 1), size**-0.5) for size in (3, 2, 2)))
    given_error = SIGMA[2:, 2:] - np.outer(SIGMA[2:, 0], SIGMA[2:, 0])
    tested = 4 / np.sqrt(7) * np.array([1, 1, 1, -1, 1, 1, 1])
    return np.column_stack([tested, spread * np.sqrt(kappas) @ sqrtm(given_error)]) / np.sqrt(NOBS)


def rejections(slopes, rng):
    instruments = rng.standard_normal((NOBS, 7))
    errors = rng.standard_normal((NOBS, 5)) @ np.linalg.cholesky(SIGMA).T
    endog = instruments @ slopes + errors[:, 1:]
    model = WeakIVModel(endog[:, 1:] @ [-1, 1, 1] + errors[:, 0], np.ones(NOBS), endog, instruments)
    sets = [model.fit(critical_values=kind, tabulated=True).conf_set() for kind in KINDS]
    # Testing 0 when the truth is beta is the same as testing -beta when the truth is 0.
    return [[-beta not in found for beta in BETAS] for found in sets]


def figure_5(draws, options):
    rng, axes, rows = np.random.default_rng(5), panels(3), []
    for kappas, ax in zip([(35, 25, 15), (100, 30, 15), (100, 95, 90)], axes, strict=True):
        slopes = first_stage(kappas)
        power = np.mean(
            [rejections(slopes, rng) for _ in progress(range(draws), "Figure 5")], axis=0
        )
        for kind, style, curve in zip(KINDS, ("-", "--", ":"), power, strict=True):
            ax.plot(BETAS, curve, style, label=kind)
        ax.set(title=rf"$\kappa$ = {kappas}", xlabel=r"$\beta$", ylim=(0, 0.35))
        sizes = " / ".join(f"{100 * size:.1f}" for size in power[:, BETAS.size // 2])
        rows.append(
            [kappas, sizes, *(f"{100 * (power[0] - other).max():.1f}" for other in power[1:])]
        )
    axes[0].set_ylabel("Power")
    axes[0].legend()
    save(axes, options, "hw_power")
    header = ["kappa", "Size: hw / gkm / chi2", "Largest gain on gkm", "Largest gain on chi2"]
    print_table(f"Figure 5 (%), {draws:,} draws", header, rows)


if __name__ == "__main__":
    options = arguments(__doc__)
    table_1(20_000 if options.quick else 3_000_000)
    figure_2(*((2000, 3) if options.quick else (400_000, 16)), options)
    figure_5(20 if options.quick else 20_000, options)
