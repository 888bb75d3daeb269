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

# The periods, the outcome's persistence, the instrument's first stage, and the errors.
DESIGNS = [
    (250, persistence, slope, cov_type)
    for persistence in (0.9, 1.0)
    for slope in (0.1, 0.7)
    for cov_type in ("robust", "kernel")
]
HORIZONS = range(21)


def draw(rng, periods, persistence, slope):
    z, v, u = rng.normal(size=(3, periods + 50))
    x = slope * z + v
    y = lfilter([1.0], [1.0, -persistence], x + 0.5 * v + 0.5 * u)
    return pd.DataFrame({"y": y, "x": x, "z": z})[50:]


def coverage(design, draws):
    """Of the band, of the pointwise sets taken together, and of the last of them alone."""
    periods, persistence, slope, cov_type = design
    truth = persistence ** np.array(HORIZONS)
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(draws):
        rows = draw(rng, periods, persistence, slope)
        model = LPIV(rows, "y", "x", "z", lags={"y": 2, "z": 1}, horizons=HORIZONS)
        results = model.fit(alpha=0.1, cov_type=cov_type)
        in_band, in_sets = (
            [value in one for value, one in zip(truth, sets, strict=True)]
            for sets in (results.band().band, results.irf.ar_set)
        )
        covered.append([all(in_band), all(in_sets), in_sets[-1]])
    return 100 * np.mean(covered, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore")
    print("| Periods | Persistence | First stage | Errors | Band | All sets | Last set |")
    print("|---" * 7 + "|")
    for design in DESIGNS:
        figures = (f"{one:.1f}" for one in coverage(design, draws))
        print("|", " | ".join(map(str, [*design, *figures])), "|", flush=True)
