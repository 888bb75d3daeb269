"""How often the upper ends of the robust bias and size-distortion intervals cover the truth.

python examples/weakness_coverage.py [--draws N] [--only NAME ...]

Each design has four fixed instruments and a concentration of 10. Its errors are a known linear map
of independent normal draws, so the true covariance W, and with it the true bias and distortion,
follow without simulation.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import linalg

from weakiv import NotAvailableError, WeakIVModel
from weakiv._moments.moments import Moments
from weakiv._strength.gir.limit import Limit
from weakiv._strength.gir.robust_bias import worst_bias
from weakiv._strength.gir.robust_size import WaldRejection

K = 4
CONCENTRATION = 10
CORRELATION = 0.6
FORMULA = "y ~ 1 + [x ~ z0 + z1 + z2 + z3]"


def same(labels):
    return 1.0 * np.equal.outer(labels, labels)


def autoregressive(dates, coefficient):
    return coefficient ** np.abs(np.subtract.outer(dates, dates))


def heteroskedastic():
    return np.eye(250), np.eye(250), {}, {"cov_type": "robust"}


def clustered(count):
    labels = np.arange(10 * count) // 10
    linked = (same(labels) + np.eye(labels.size)) / 2
    return linked, linked, {"g": labels}, {"cov_type": "clustered", "clusters": "g"}


def serial(of_instruments):
    dates = np.arange(250)
    linked = autoregressive(dates, of_instruments), autoregressive(dates, 0.5)
    return *linked, {}, {"cov_type": "kernel"}


def two_way():
    first, second = np.divmod(np.arange(900), 30)
    linked = (same(first) + same(second) + 2 * np.eye(900)) / 4
    return (
        linked,
        linked,
        {"g": first, "t": second},
        {"cov_type": "clustered", "clusters": ["g", "t"]},
    )


def panel():
    units, dates = np.divmod(np.arange(800), 100)
    linked = (autoregressive(dates, 0.3) + np.eye(800)) / 2
    return linked, linked, {"i": units, "t": dates}, {"cov_type": "driscoll-kraay"}


def spatial():
    lat, lon = np.random.default_rng(0).uniform(0, 12, size=(2, 600))
    degrees = np.hypot(np.subtract.outer(lat, lat), np.subtract.outer(lon, lon))
    linked = (np.exp(-((degrees / 0.4) ** 2)) + np.eye(600)) / 2
    options = {"cov_type": "conley", "coordinates": ["lat", "lon"], "cutoff": 100}
    return linked, linked, {"lat": lat, "lon": lon}, options


# Each gives the correlations of the instruments and of the errors, more columns, and fit's options.
DESIGNS = {
    "Heteroskedastic, 250 observations": heteroskedastic,
    "50 clusters": lambda: clustered(50),
    "20 clusters": lambda: clustered(20),
    "HAC, 250 periods": lambda: serial(0.2),
    "HAC, persistent instruments": lambda: serial(0.7),
    "30 by 30 clusters, two-way": two_way,
    "Driscoll-Kraay, 8 units and 100 periods": panel,
    "Conley, 600 places": spatial,
}


def coverage(design, draws):
    """The percentages of draws in which the upper ends, and the whole intervals, cover."""
    rng = np.random.default_rng(0)
    of_instruments, of_errors, columns, options = design()
    n = len(of_errors)
    z = linalg.cholesky(of_instruments, lower=True) @ rng.normal(size=(n, K))
    basis = np.linalg.qr(z - z.mean(axis=0))[0]
    root = linalg.cholesky(of_errors, lower=True)
    # The errors of x and of y are each heteroskedastic in another instrument.
    to_x, to_y = (np.sqrt(0.3 + 0.7 * z[:, [j]] ** 2) * root for j in (0, 1))
    maps = np.hstack([to_x, 0 * to_x]), np.hstack([CORRELATION * to_y, 0.8 * to_y])
    loadings = np.array([basis.T @ one for one in maps])
    blocks = np.einsum("akn,bln->abkl", loadings, loadings)
    first_stage = np.full(K, np.sqrt(CONCENTRATION * np.trace(blocks[0, 0]) / K))
    fitted = np.column_stack([first_stage, np.zeros(K)])
    limit = Limit.of(Moments(fitted, np.eye(2), n, 0, blocks))
    truth = (
        worst_bias(limit, limit.first_stage[None])[0].item(),
        WaldRejection(limit, 0.05).distortion(limit.first_stage),
    )
    frame = pd.DataFrame(z).add_prefix("z").assign(**columns)
    dated = ("i", "t") if "i" in columns else None
    covered = []
    for _ in range(draws):
        shocks = rng.normal(size=2 * n)
        data = frame.assign(x=basis @ first_stage + maps[0] @ shocks, y=maps[1] @ shocks)
        results = WeakIVModel.from_formula(FORMULA, data, panel=dated).fit(**options)
        try:
            intervals = results.bias_interval(), results.size_distortion_interval()
        except NotAvailableError:
            continue
        pairs = list(zip(truth, intervals, strict=True))
        covered.append([v <= one.upper for v, one in pairs] + [v in one for v, one in pairs])
    return 100 * np.mean(covered, axis=0), len(covered)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--only", choices=DESIGNS, nargs="+", default=list(DESIGNS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(
        "| Design | Bias, upper end | Size, upper end | Bias | Size | Draws |\n" + "|---" * 6 + "|"
    )
    for name in arguments.only:
        rates, count = coverage(DESIGNS[name], arguments.draws)
        print(f"| {name} |", " | ".join(f"{one:.1f}" for one in rates), f"| {count} |", flush=True)
