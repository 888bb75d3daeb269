"""Designs on which a test that ignores their one flaw rejects a true value far too often."""

from functools import partial

import numpy as np
import pandas as pd
from arena_designs import TRUTH, Case, PanelCase
from scipy import sparse

ROBUST = {"cov_type": "robust"}


def clustered(labels):
    return {"cov_type": "clustered", "clusters": labels}


def caseloads(rng, cases, last_noise=1.0, shift=0):
    """Judges with these numbers of `cases`. Those with under five have `last_noise` errors."""
    judge = np.arange(len(cases)).repeat(cases)
    u, v = rng.normal(size=(2, judge.size))
    u *= np.where(np.array(cases)[judge] < 5, last_noise, 1.0)
    options = ROBUST
    if shift:
        shifts = np.arange(judge.size) // shift
        u = 0.8 * u + 0.6 * rng.normal(size=shifts[-1] + 1)[shifts]
        options = clustered(shifts)
    x = 0.15 * (judge % 3) + 0.6 * u + 0.8 * v
    return Case(TRUTH * x + u, np.ones(judge.size), x, np.eye(len(cases))[judge, 1:], options)


def unequal_shifts(rng):
    """400 judges in 200 courts work shifts of 1, 1 and 6 cases. There is no effect."""
    shift = np.arange(1200).repeat(np.tile([1, 1, 6], 400))
    judge = shift // 3
    leniency = 0.35 * np.random.default_rng(1).normal(size=400)[judge]
    v, u = 0.8 * rng.normal(size=(2, 3200)) + 0.6 * rng.normal(size=(2, 1200))[:, shift]
    dummies = sparse.csr_array(np.eye(400)[:, ::2])[judge]
    y = 0.8 * v + 0.6 * u
    return Case(y, None, leniency + v, dummies, clustered(shift), judge // 2, truth=0.0)


def outbreaks(rng, arms=1, treated=20, unequal=False, within=False, lognormal=False):
    """Rare events strike whole villages, of which `treated` in 120 are. There is no effect."""
    sizes = np.tile([5, 15, 25, 55], 30) if unequal else 25
    village = np.arange(120).repeat(sizes)
    y = rng.uniform(size=3000) < np.where(rng.uniform(size=120) < 0.12, 0.6, 0.01)[village]
    if lognormal:
        y = rng.lognormal(0, 1.2, 120)[village] + rng.normal(size=3000)
    offers = np.column_stack([(village < treated) & (village % arms == j) for j in range(arms)])
    if within:
        offers &= (np.arange(3000) % 5 > 0)[:, None]
    x = offers.any(axis=1) * (rng.uniform(size=3000) < 0.8)
    return Case(1.0 * y, np.ones(3000), 1.0 * x, 1.0 * offers, clustered(village), truth=0.0)


def valid_series(rng):
    """Eight strong and valid instruments, with HAC standard errors."""
    z = rng.normal(size=(1500, 8))
    u, v = rng.normal(size=(2, 1500))
    x = 0.3 * z.sum(axis=1) + 0.5 * u + v
    return Case(TRUTH * x + u, np.ones(1500), x, z, {"cov_type": "kernel", "bandwidth": 2})


def noisier_small_arm(rng):
    """Heteroskedasticity that a pre-test often misses, in a fit with no `cov_type`."""
    small = 1.0 * (np.arange(200) < 20)
    u = rng.normal(size=200) * (1 + 0.4 * small)
    x = 2 * small + 0.5 * u + rng.normal(size=200)
    return Case(TRUTH * x + u, np.ones(200), x, small)


def few_states(rng):
    """Twelve instruments for thirty clusters."""
    state = np.arange(300) // 10
    z = rng.normal(size=(30, 12))[state] + rng.normal(size=(300, 12))
    u = rng.normal(size=30)[state] + rng.normal(size=300)
    x = 0.5 * z.sum(axis=1) + 0.6 * u + rng.normal(size=300)
    return Case(TRUTH * x + u, np.ones(300), x, z, clustered(state))


def national_instrument(rng):
    """Twenty places share one instrument and one shock, and are fitted with Conley errors."""
    unit, period = np.divmod(np.arange(800), 40)
    z, shock = rng.normal(size=(2, 40))[:, period]
    e, v = rng.normal(size=(2, 800))
    lat, lon = rng.uniform([30, -100], [45, -80], (20, 2))[unit].T
    columns = {"unit": unit, "period": period, "z": z, "x": z + v, "lat": lat, "lon": lon}
    frame = pd.DataFrame(columns).assign(y=TRUTH * (z + v) + shock + e, c=rng.normal(size=800))
    return PanelCase(frame, {"cov_type": "conley", "coordinates": ["lat", "lon"], "cutoff": 200})


LEVEL_DESIGNS = {
    "Six judges of 200 cases, and one of 2": partial(caseloads, cases=[200] * 6 + [2]),
    "Six of 100, and three of 2, 3 and 4": partial(caseloads, cases=[100] * 6 + [2, 3, 4]),
    "The same, with triple the noise in those": partial(
        caseloads, cases=[100] * 6 + [2, 3, 4], last_noise=3.0
    ),
    "Six judges of 25 shifts, and one of 2": partial(caseloads, cases=[100] * 6 + [8], shift=4),
    "20 judges of 2 to 150 cases": partial(caseloads, cases=np.geomspace(2, 150, 20).astype(int)),
    "Six judges of 8 cases, and one of 2": partial(caseloads, cases=[8] * 6 + [2]),
    "20 judges of 5 cases": partial(caseloads, cases=[5] * 20),
    "20 judges of 3 cases": partial(caseloads, cases=[3] * 20),
    "400 judges, shifts of 1, 1 and 6 cases": unequal_shifts,
    "Rare events in 120 clusters, 20 treated": outbreaks,
    "The same, unequal clusters": partial(outbreaks, unequal=True),
    "The same, an instrument that varies within them": partial(outbreaks, within=True),
    "The same, lognormal cluster effects": partial(outbreaks, lognormal=True),
    "The same, three arms": partial(outbreaks, arms=3, treated=30),
    "Eight valid instruments, HAC standard errors": valid_series,
    "A noisier small arm, no cov_type given": noisier_small_arm,
    "12 instruments, 30 clusters": few_states,
    "A national instrument, Conley standard errors": national_instrument,
}
