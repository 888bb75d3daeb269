"""How often the 90% band of a local projection covers the whole path.

python examples/path_coverage.py [--draws N]

The outcome is an AR(1) in the regressor, and the instrument a noisy measure of the shock.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from weakiv import LPIV

HORIZONS = range(9)
# The periods, the outcome's persistence, the instrument's first stage, and the errors.
DESIGNS = [(250, 0.9, 0.1, "robust"), (250, 0.9, 0.7, "robust"), (250, 0.9, 0.7, "kernel")]


def draw(rng, periods, persistence, slope):
    z, v, u = rng.normal(size=(3, periods + 50))
    x = slope * z + v
    y = lfilter([1.0], [1.0, -persistence], x + 0.5 * v + 0.5 * u)
    return pd.DataFrame({"y": y, "x": x, "z": z})[50:]


def coverage(design, draws):
    """Of the band, and of the pointwise sets taken together."""
    periods, persistence, slope, cov_type = design
    truth = persistence ** np.array(HORIZONS)
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(draws):
        rows = draw(rng, periods, persistence, slope)
        model = LPIV(rows, "y", "x", "z", lags={"y": 2, "z": 1}, horizons=HORIZONS)
        results = model.fit(alpha=0.1, cov_type=cov_type)
        both = results.band().band, results.irf.ar_set
        covered.append([all(b in one for b, one in zip(truth, sets, strict=True)) for sets in both])
    return 100 * np.mean(covered, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore")
    print("| Periods | Persistence | First stage | Errors | Band | Pointwise sets |")
    print("|---" * 6 + "|")
    for design in DESIGNS:
        figures = (f"{one:.1f}" for one in coverage(design, draws))
        print("|", " | ".join(map(str, [*design, *figures])), "|", flush=True)
