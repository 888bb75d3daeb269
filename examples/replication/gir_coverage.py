"""Ganics, Inoue and Rossi: coverage of the 90% intervals in Tables 2 to 5 and E.1."""

from functools import partial
from itertools import product

import numpy as np
from common import arguments, print_table, progress
from scipy.optimize import brentq
from scipy.signal import lfilter

from weakiv import WeakIVModel, tsls_bias, wald_size_distortion

ALPHA, SAMPLES, LEVELS = 0.1, (250, 1000), (0.3, 0.1, 0.05)
# Published coverage in percent at T = 250 and 1000: by instruments, then by level.
PUBLISHED = {
    "2A": ("90 90 90 88 88 88 90 89 87 89 87 85", "90 89 89 90 90 89 90 90 90 91 90 89"),
    "2B": ("97 97 97 98 98 98 99 99 99 99 99 99", "98 98 98 98 99 99 99 99 99 99 99 99"),
    "3A": ("89 89 89 90 89 88 89 88 87 90 88 86", "90 89 90 90 89 89 90 90 89 90 90 89"),
    "3B": ("94 94 89 97 96 96 98 98 97 99 99 98", "94 94 90 98 97 97 98 99 99 99 99 99"),
    "4A": (
        "100 100 100 100 100 99 100 100 96 100 100 90",
        "100 100 100 100 100 99 100 100 96 100 100 92",
    ),
    "4B": (
        "100 100 100 100 100 97 100 100 88 100 100 73",
        "100 100 100 100 100 96 100 100 88 100 100 76",
    ),
    "5A": ("96 94 93 96 95 95 96 96 97 97 97 95", "96 96 96 98 98 97 98 99 99 98 98 98"),
    "5B": ("94 92 89 93 93 92 94 95 95 93 91 95", "97 96 96 97 97 97 97 98 98 97 98 98"),
    "E.1": ("99 98 96 100 99 96", "99 99 98 100 99 98"),
}
# Table C.5: the first entry of C, whose square the other entries are.
NAGAR_FIRST_STAGES = {
    "5A": "1.9365 3.3541 4.7434 .7210 .8472 .9051 .3702 .3935 .4006 .9786 1.3794 1.6819",
    "5B": "2.4574 4.2564 6.0195 .7848 .8921 .9365 .4106 .4290 .4343 1.1293 1.5696 .1439",
}
# Table E.3, for tau = 1. Those for tau = 1.5 are 1.5 times as large.
SCALES = (7.1559, 18.1727, 54.8084)


def homoskedastic(n_endog, k, concentration, method, nobs, rng):
    """Bias and size are monotone in the concentration, so all three intervals cover together."""
    first_stage = np.eye(k, n_endog) * np.sqrt(k * concentration * np.array([1, 10])[:n_endog])
    instruments = rng.standard_normal((nobs, k))
    endog = instruments @ first_stage / np.sqrt(nobs) + rng.standard_normal((nobs, n_endog))
    results = WeakIVModel(rng.standard_normal(nobs), None, endog, instruments).fit(alpha=ALPHA)
    return concentration in results.concentration_interval(method=method)


def homoskedastic_cells(curve, n_endog, fewest, method):
    cells = []
    for k, level in product(range(fewest, fewest + 4), LEVELS):
        boundary = brentq(
            lambda c, k=k, level=level: curve(c, n_endog, k) - level, 1e-4, 100, xtol=1e-4
        )
        cells.append(partial(homoskedastic, n_endog, k, boundary, method))
    return cells


def orthonormal(columns):
    values, vectors = np.linalg.eigh(columns.T @ columns / len(columns))
    return columns @ (vectors / np.sqrt(values)) @ vectors.T


def nagar(k, first, bias, theta, nobs, rng):
    series = lfilter([1], [1, -0.7], rng.standard_normal((nobs + 50, k)), axis=0)[50:]
    instruments = orthonormal((series - series.mean(axis=0)) / series.std(axis=0))
    shocks = rng.standard_normal(nobs + 1)
    second = shocks[1:] + theta * shocks[:-1]
    errors = np.array([-0.5 / (1 + theta**2) * second + rng.standard_normal(nobs), second])
    signal = instruments @ np.append(first, [first**2] * (k - 1)) / np.sqrt(nobs)
    y, endog = signal + 0.5 * instruments[:, 0] * errors
    model = WeakIVModel(y, None, endog, instruments)
    return (
        bias
        in model.fit(alpha=ALPHA, cov_type="kernel" if theta else "robust").nagar_bias_interval()
    )


def nagar_cells(table, theta):
    designs = zip(product(range(1, 5), LEVELS), NAGAR_FIRST_STAGES[table].split(), strict=True)
    return [
        partial(nagar, k, float(first), -level if k == 4 else level, theta)
        for (k, level), first in designs
    ]


def several_regressors(tau, scale, nobs, rng):
    first_stage = tau * scale * np.array([[1, 3], [0.5, 2]])
    instruments = orthonormal(rng.standard_normal((nobs, 2)))
    root = np.linalg.cholesky([[1, 0.5, 0.9], [0.5, 1, 0.6], [0.9, 0.6, 1]])
    errors = rng.standard_normal((nobs, 3)) @ root.T * tau * np.abs(instruments[:, [0, 1, 0]])
    endog = instruments @ first_stage / np.sqrt(nobs) + errors[:, :2]
    model = WeakIVModel(endog.sum(axis=1) + errors[:, 2], None, endog, instruments)
    results = model.fit(model.exog_names, alpha=ALPHA, cov_type="robust")
    truth = np.linalg.eigvalsh(first_stage.T @ first_stage)[0] / (8 * tau**2)
    return truth in results.concentration_interval()


def main():
    draws = 2 if arguments(__doc__).quick else 2000
    tables = {
        "2A": homoskedastic_cells(tsls_bias, 1, 2, "noncentral"),
        "2B": homoskedastic_cells(tsls_bias, 1, 2, "projection"),
        "3A": homoskedastic_cells(wald_size_distortion, 1, 1, "noncentral"),
        "3B": homoskedastic_cells(wald_size_distortion, 1, 1, "projection"),
        "4A": homoskedastic_cells(tsls_bias, 2, 3, "projection"),
        "4B": homoskedastic_cells(wald_size_distortion, 2, 2, "projection"),
        "5A": nagar_cells("5A", 0.0),
        "5B": nagar_cells("5B", 0.4),
        "E.1": [partial(several_regressors, *design) for design in product((1, 1.5), SCALES)],
    }
    rows = []
    for seed, (table, cells) in enumerate(tables.items()):
        for nobs, published in zip(SAMPLES, PUBLISHED[table], strict=True):
            rng = np.random.default_rng([seed, nobs])
            rates = [
                np.mean([cell(nobs, rng) for _ in range(draws)])
                for cell in progress(cells, f"Table {table}, T = {nobs}")
            ]
            rows.append([table, nobs, " ".join(f"{100 * rate:.0f}" for rate in rates), published])
    print_table(f"Coverage (%), {draws:,} draws", ["Table", "T", "weakiv", "Published"], rows)


if __name__ == "__main__":
    main()
