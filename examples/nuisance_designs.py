"""Designs with other endogenous regressors, for `arena.py nuisance`.

The first regressor is the target, and every coefficient is TRUTH. Where the instruments are
random, they are drawn once for a design, as a study's are. `concentration` is that of each other
regressor: 4 is weak and 400 strong.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from arena_designs import TRUTH, Case
from scipy.signal import lfilter


def _with_first_stages(z, errors, concentrations, options):
    """Regressor j loads on instrument j and on the spare ones. errors[0] is the outcome's."""
    n, k = z.shape
    m = len(concentrations)
    slopes = np.eye(k, m)
    slopes[m:] = 0.3
    fitted = (z - z.mean(axis=0)) @ slopes
    fitted *= np.sqrt(concentrations / np.square(fitted).sum(axis=0))
    structural = errors[0]
    correlations = 0.6 * (-1) ** np.arange(m)
    x = fitted + np.outer(structural / structural.std(), correlations) + 0.8 * errors[1:].T
    controls = np.hstack([np.ones((n, 1)), np.random.default_rng(1).normal(size=(n, 2))])
    return Case(y=TRUTH * x.sum(axis=1) + structural, controls=controls, x=x, z=z, options=options)


def independent_rows(rng, n, k, others=1, concentration=400, skewed=False):
    """Each error's variance grows with one of the instruments."""
    z = np.random.default_rng(0).normal(size=(n, k))
    if skewed:
        z = np.exp(z)
    driving = (z / z.std(axis=0)).T[np.arange(others + 2) % k]
    deviations = np.sqrt(0.5 + driving**2)
    errors = deviations / deviations.mean(axis=1, keepdims=True) * rng.normal(size=driving.shape)
    return _with_first_stages(z, errors, [100] + [concentration] * others, {"cov_type": "robust"})


def clustered_rows(rng, count, k, others=1, concentration=400, unequal=False, interacted=0):
    """Instruments vary by cluster. The first may be the second, in `interacted` clusters only."""
    sizes = np.exp(3 * np.arange(count) / count) if unequal else np.ones(count)
    labels = np.arange(count).repeat(np.ceil(10 * sizes / sizes.mean()).astype(int))
    study = np.random.default_rng(0)
    z = study.normal(size=(count, k))
    if interacted:
        z[:, 0] = np.where(study.permutation(count) < interacted, z[:, 1], 0.0)
    shared = rng.normal(size=(others + 2, count))[:, labels]
    errors = 0.6 * shared + 0.8 * rng.normal(size=shared.shape)
    options = {"cov_type": "clustered", "clusters": labels}
    return _with_first_stages(z[labels], errors, [500] + [5 * concentration] * others, options)


def autoregressive(rng, n, k, concentration):
    z = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(n, k)), axis=0)
    errors = lfilter([0.87], [1, -0.5], rng.normal(size=(3, n + 50)))[:, 50:]
    return _with_first_stages(
        z, errors, [100, concentration], {"cov_type": "kernel", "bandwidth": 8}
    )


def turned_errors(rng, count=500):
    """Clusters of two rows, one for each instrument. The other regressor has no first stage.

    Its pair of errors is nearly the outcome's, turned by a right angle. No covariance is further
    from a Kronecker product.
    """
    z = np.tile(np.eye(2), (count, 1))
    structural = rng.normal(size=(count, 2))
    w = (structural[:, ::-1] * [-1, 1]).ravel() + 0.02 * rng.normal(size=2 * count)
    x = np.column_stack([z @ [0.3, 0.3] + rng.normal(size=2 * count), w])
    options = {"cov_type": "clustered", "clusters": np.arange(count).repeat(2)}
    return Case(
        y=TRUTH * x.sum(axis=1) + structural.ravel(), controls=None, x=x, z=z, options=options
    )


def narrow_valley(rng, n=2000):
    """Two groups, each with its own instrument. The outcome has almost no noise in the first."""
    groups = np.tile(np.eye(2), (n // 2, 1))
    shocks = rng.normal(size=(n, 3))
    z = rng.normal(size=(n, 2)) * groups
    target = z @ [0.3, -0.3] + shocks[:, 2]
    other = z @ [0.1, 0.2] + shocks[:, :2] @ [0.5, 0.87]
    x = np.column_stack([target, other])
    y = TRUTH * x.sum(axis=1) + shocks[:, 0] * (groups @ [0.001, 1])
    return Case(y=y, controls=groups, x=x, z=z, options={"cov_type": "robust"})


NUISANCE_DESIGNS = {
    "500 rows, strong": partial(independent_rows, n=500, k=2),
    "500 rows, weak": partial(independent_rows, n=500, k=2, concentration=4),
    "80 rows, 4 instruments": partial(independent_rows, n=80, k=4, concentration=30),
    "250 rows, skewed, 2 others": partial(independent_rows, n=250, k=3, others=2, skewed=True),
    "500 rows, 3 others": partial(independent_rows, n=500, k=5, others=3, concentration=30),
    "20 clusters": partial(clustered_rows, count=20, k=2),
    "50 clusters, weak": partial(clustered_rows, count=50, k=3, concentration=4),
    "50 unequal clusters, 2 others": partial(clustered_rows, count=50, k=4, others=2, unequal=True),
    "50 clusters, an interaction in 10": partial(clustered_rows, count=50, k=2, interacted=10),
    "200 periods": partial(autoregressive, n=200, k=4, concentration=30),
    "500 rows, 10 instruments, strong": partial(independent_rows, n=500, k=10),
    "Turned errors": turned_errors,
    "A narrow valley": narrow_valley,
}
