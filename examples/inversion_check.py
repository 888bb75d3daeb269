"""Check confidence sets on seeded weak designs against a dense scan of the test.

The scan computes its roots from the raw rows, with none of weakiv's linear algebra.

python examples/inversion_check.py [--quick]
"""

import argparse
import sys
from collections import Counter

import numpy as np

from weakiv import WeakIVModel, conditional_pvalue

NOBS = 120
SCAN = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 10_003)[1:-1])


def design(seed):
    rng = np.random.default_rng(seed)
    m = rng.integers(2, 5)
    instruments = rng.standard_normal((NOBS, m + rng.integers(0, 4)))
    errors = rng.standard_normal((NOBS, m + 1)) @ (np.eye(m + 1) + rng.uniform(-1, 1, (m + 1,) * 2))
    slopes = rng.standard_normal((instruments.shape[1], m + 1)) / np.sqrt(NOBS)
    columns = errors + instruments @ (slopes * rng.choice([0, 0.5, 1, 2, 4], m + 1))
    return columns[:, 0] + columns[:, 1:].sum(axis=1), columns[:, 1:], instruments


def scanned_pvalues(y, endog, instruments, betas):
    columns = np.column_stack([y, endog])
    columns, k = columns - columns.mean(axis=0), instruments.shape[1]
    basis = np.linalg.qr(instruments - instruments.mean(axis=0))[0]
    fitted = basis.T @ columns
    noise = columns - basis @ fitted
    mixes = np.tile(np.delete(np.eye(columns.shape[1]), 1, axis=1), (betas.size, 1, 1))
    mixes[:, 1, 0] = -betas
    whiten = np.linalg.inv(np.linalg.cholesky(mixes.swapaxes(1, 2) @ (noise.T @ noise) @ mixes))
    roots = np.linalg.svd(fitted @ mixes @ whiten.swapaxes(1, 2), compute_uv=False) ** 2
    roots *= NOBS - k - 1
    return conditional_pvalue(roots[:, -1], roots[:, -2], k - endog.shape[1] + 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="25 designs in place of 500")
    shapes, failures = Counter(), 0
    for seed in range(25 if parser.parse_args().quick else 500):
        y, endog, instruments = design(seed)
        found = WeakIVModel(y, np.ones(NOBS), endog, instruments).fit().conf_set()
        ends = np.ravel(found.intervals)
        ends = ends[np.isfinite(ends)]
        betas = np.concatenate([SCAN, ends * (1 - 1e-6), ends * (1 + 1e-6)])
        accepted = scanned_pvalues(y, endog, instruments, betas) >= 0.05
        if accepted.tolist() != [beta in found for beta in betas]:
            failures += 1
            print(f"Seed {seed}: the scan disagrees with {found}")
        shapes[len(found.intervals), "bounded" if found.is_bounded else "unbounded"] += 1
    for (pieces, kind), count in sorted(shapes.items()):
        print(f"{count:4d} sets with {pieces} piece(s), {kind}")
    print(f"{failures} of {shapes.total()} sets disagree with the scan")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
