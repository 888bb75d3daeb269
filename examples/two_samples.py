"""How often the 95% sets of `from_estimates` cover, with two samples of 1,000 rows.

python examples/two_samples.py [--draws N]

The errors are heteroskedastic, and the concentration is 2 for each instrument.
"""

import argparse

import numpy as np

from weakiv import from_estimates

ROWS = 1000


def regression(rng, k):
    """The instruments' coefficients in one sample's first stage, and their robust covariance.

    With an effect of one, the reduced form has the same coefficients.
    """
    z = rng.normal(size=(ROWS, k))
    outcome = z.sum(axis=1) * np.sqrt(2 / ROWS) + rng.normal(size=ROWS) * np.sqrt(
        0.8 + 0.2 * z[:, 0] ** 2
    )
    bread = np.linalg.solve(z.T @ z, z.T)
    estimates = bread @ outcome
    scores = bread * (outcome - z @ estimates)
    return estimates, scores @ scores.T * ROWS / (ROWS - k)


def coverage(k, draws):
    rng = np.random.default_rng(k)
    covered = []
    for _ in range(draws):
        estimates, covariances = zip(regression(rng, k), regression(rng, k), strict=True)
        results = from_estimates(*estimates, cov=covariances, beta0=1.0)
        wald = abs(results.params.iloc[0] - 1) < 1.96 * results.std_errors.iloc[0]
        covered.append([wald, not results.ar.reject, not results.test(1.0, method="clr").reject])
    return 100 * np.mean(covered, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    draws = parser.parse_args().draws
    print("| Instruments | Wald | AR | CLR |\n|---|---|---|---|")
    for k in (1, 5, 20):
        print(f"| {k} |", " | ".join(f"{one:.1f}" for one in coverage(k, draws)), "|", flush=True)
