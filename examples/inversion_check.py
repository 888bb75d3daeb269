"""Check confidence sets on seeded weak designs against a dense scan of the test.

python examples/inversion_check.py [--robust | --events] [--designs N] [--first SEED] [--strength X]

Under homoskedastic errors, the scan computes its roots from the raw rows, with none of weakiv's
linear algebra. Under robust ones it runs the full search at each point. A cloud of coefficient
vectors, tested on the raw rows, then looks for any minimum that this search has missed.
"""

import argparse
import sys
import warnings
from collections import Counter

import numpy as np
from scipy import special

from weakiv import WeakIVModel, conditional_pvalue
from weakiv._errors import WeakIVWarning

NOBS = 120
SCAN = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 10_003)[1:-1])


def design(seed, nobs=NOBS, least_endog=2, strength=1.0):
    rng = np.random.default_rng(seed)
    m = rng.integers(least_endog, 5)
    instruments = rng.standard_normal((nobs, m + rng.integers(0, 4)))
    errors = rng.standard_normal((nobs, m + 1)) @ (np.eye(m + 1) + rng.uniform(-1, 1, (m + 1,) * 2))
    slopes = rng.standard_normal((instruments.shape[1], m + 1)) / np.sqrt(nobs)
    columns = errors + instruments @ (strength * slopes * rng.choice([0, 0.5, 1, 2, 4], m + 1))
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


def near_ends(found):
    ends = np.ravel(found.intervals)
    ends = ends[np.isfinite(ends)]
    return np.concatenate([ends * (1 - 1e-6), ends * (1 + 1e-6)])


def check_homoskedastic(seed, strength=1.0):
    """The set of this seed, and whether the scan agrees with it."""
    y, endog, instruments = design(seed, strength=strength)
    found = WeakIVModel(y, np.ones(NOBS), endog, instruments).fit().conf_set()
    betas = np.concatenate([SCAN, near_ends(found)])
    accepted = scanned_pvalues(y, endog, instruments, betas) >= 0.05
    return found, accepted.tolist() == [beta in found for beta in betas]


def check_robust(seed, strength=1.0):
    """The same with one to three nuisance regressors. With one endogenous, a control is tested."""
    rng = np.random.default_rng([seed, 1])
    nobs = rng.choice([120, 500])
    y, endog, instruments = design(seed, nobs, least_endog=1, strength=strength)
    scales = np.exp(rng.choice([0.2, 0.6]) * instruments[:, rng.integers(instruments.shape[1])])
    y, endog = y * scales, endog * scales[:, None]
    exog = np.ones((nobs, 1))
    if endog.shape[1] == 1:
        exog = np.column_stack([exog, rng.normal(size=nobs) + 0.1 * endog[:, 0]])
    target = "exog.1" if exog.shape[1] == 2 else None
    model = WeakIVModel(y, exog, endog, instruments)
    results = model.fit(target, cov_type="robust", small_sample="none")
    found = results.conf_set()
    betas = np.concatenate([SCAN[::50], near_ends(found)])
    accepted = ~results.profile(betas).reject.to_numpy()
    agrees = accepted.tolist() == [beta in found for beta in betas]

    columns = np.column_stack([y, exog[:, 1:], endog])
    witnesses = accepted_in_a_cloud(rng, columns, np.column_stack([exog[:, 1:], instruments]))
    return found, agrees and all(beta in found for beta in witnesses)


def check_event_study(seed, strength=1.0):
    """The same for effects by period, of which some are weak. Half of the panels lack rows."""
    rng = np.random.default_rng([seed, 2])
    periods = rng.integers(3, 6)
    unit, period = np.divmod(np.arange(200 * periods), periods)
    z, v = rng.normal(size=(2, 200))[:, unit]
    slopes = strength * rng.choice([0.05, 0.15, 0.4, 1.0], periods)
    x = slopes[period] * z + v + 0.3 * rng.normal(size=unit.size)
    y = x * period / 2 + 0.5 * v * period + rng.normal(size=unit.size)
    dummies = np.eye(periods)[period]
    controls = np.column_stack([dummies, np.eye(200)[unit, 1:]] if seed % 2 else [dummies])
    kept = rng.random(unit.size) > 0.1 * (seed % 2)
    endog, instruments = ((one[:, None] * dummies[:, 1:])[kept] for one in (x, z))
    controls = controls[kept][:, controls[kept].any(axis=0)]
    model = WeakIVModel(y[kept], controls, endog, instruments)
    results = model.fit(cov_type="clustered", clusters=unit[kept], small_sample="none")
    found = results.conf_set()
    betas = np.concatenate([SCAN[::200], near_ends(found)])
    agrees = (~results.profile(betas).reject).tolist() == [beta in found for beta in betas]

    net = np.column_stack([y[kept], endog, instruments])
    net -= controls @ np.linalg.lstsq(controls, net, rcond=None)[0]
    witnesses = accepted_in_a_cloud(rng, net[:, :periods], net[:, periods:], unit[kept])
    return found, agrees and all(beta in found for beta in witnesses)


def accepted_in_a_cloud(rng, columns, instruments, clusters=None):
    """Coefficients of the second column that some nuisance coefficients make acceptable.

    The cloud is drawn twice more around its lowest point in each stretch of that coefficient.
    """
    columns = columns - columns.mean(axis=0)
    basis = np.linalg.qr(instruments - instruments.mean(axis=0))[0]
    fitted = basis.T @ columns
    residuals = columns - basis @ fitted
    q, k = columns.shape[1], basis.shape[1]
    scores = (residuals[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    if clusters is not None:
        scores = (np.unique(clusters)[:, None] == clusters) @ scores
    blocks = (scores.T @ scores).reshape(q, k, q, k).swapaxes(1, 2).reshape(q * q, -1)
    whiten = np.linalg.inv(np.linalg.cholesky(fitted.T @ fitted + k * np.cov(residuals.T)))
    points, witnesses = rng.normal(size=(4000, q)), []
    for radius in (0.1, 0.02, 0):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        mixes = points @ whiten
        pairs = (mixes[:, :, None] * mixes[:, None]).reshape(len(mixes), -1)
        moments = (mixes @ fitted.T)[:, :, None]
        solved = np.linalg.solve((pairs @ blocks).reshape(-1, k, k), moments)
        stats = (moments * solved).sum(axis=(1, 2))
        betas = -mixes[:, 1] / mixes[:, 0]
        witnesses += betas[stats < 0.99999 * special.chdtri(k, 0.05)].tolist()
        stretches = np.argsort(betas).reshape(100, -1)
        lowest = stretches[np.arange(100), stats[stretches].argmin(axis=1)]
        points = points[lowest].repeat(20, axis=0) + radius * rng.normal(size=(2000, q))
    return witnesses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robust", action="store_true")
    parser.add_argument("--events", action="store_true", help="event studies with weak periods")
    parser.add_argument("--designs", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--strength", type=float, default=1.0, help="scales the first stage")
    options = parser.parse_args()
    warnings.simplefilter("ignore", WeakIVWarning)  # the samples are small on purpose
    check = check_robust if options.robust else check_homoskedastic
    check = check_event_study if options.events else check
    shapes, failures = Counter(), 0
    for seed in range(options.first, options.first + options.designs):
        found, agrees = check(seed, options.strength)
        if not agrees:
            failures += 1
            print(f"Seed {seed}: the scan disagrees with {found}", flush=True)
        shapes[len(found.intervals), "bounded" if found.is_bounded else "unbounded"] += 1
    for (pieces, kind), count in sorted(shapes.items()):
        print(f"{count:4d} sets with {pieces} piece(s), {kind}")
    print(f"{failures} of {shapes.total()} sets disagree with the scan")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
