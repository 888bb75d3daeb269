"""Unbalanced event studies, on both sides of the strength at which the recommendation changes."""

from functools import partial

import numpy as np
from arena_designs import TRUTH, Case


def event_study(rng, strength, last_strength=None):
    """150 units in six periods, less a tenth. The last period's first stage may be weaker."""
    unit, period = np.divmod(np.arange(900), 6)
    z = 1.0 * (unit % 2)
    v, drift = rng.normal(size=(2, 150))[:, unit]
    slopes = np.array([strength] * 5 + [last_strength or strength])
    x = slopes[period] * z + v
    noise = (0.5 * v + 0.3 * drift) * period + (0.5 + z) * rng.normal(size=900)
    periods = np.eye(6)[period, 1:]
    kept = rng.random(900) > 0.1
    endog, instruments = ((one[:, None] * periods)[kept] for one in (x, z))
    y = TRUTH * endog.sum(axis=1) + noise[kept]
    options = {"cov_type": "clustered", "clusters": unit[kept]}
    return Case(y, periods[kept], endog, instruments, options, unit[kept])


EVENT_DESIGNS = {
    "Event study, F about 6": partial(event_study, strength=0.3),
    "Event study, F about 12": partial(event_study, strength=0.45),
    "Event study, F about 22": partial(event_study, strength=0.65),
    "Event study, F about 40": partial(event_study, strength=1.0),
    "Event study, one weaker period": partial(event_study, strength=1.0, last_strength=0.4),
}
