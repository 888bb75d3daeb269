"""How often the recommended 95% sets of a local projection cover the true response.

python examples/projection_coverage.py [--draws N] [--only NAME ...]

The regressor is x_t = 0.8 x_(t-1) + pull * z_t + v_t, and the outcome y_t = root * y_(t-1) + 0.3
x_t plus an error that is correlated with v_t. With several instruments, z_t is their scaled sum.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import signal

from weakiv import LPIV

HORIZONS = (0, 4, 8, 12, 20)
BURN_IN = 200
DESIGNS = {
    "One instrument": {},
    "One instrument, no controls": {"has_controls": False},
    "A unit root and a strong instrument": {"root": 1.0, "pull": 1.5},
    "Two instruments": {"n_instruments": 2, "pull": 0.4},
    "Two persistent instruments": {"n_instruments": 2, "pull": 0.4, "memory": 0.8},
    "The difference between two states": {"has_state": True, "length": 400, "pull": 0.4},
}


def autoregress(values, root):
    return signal.lfilter([1], [1, -root], values, axis=0)


def economy(z, first_stage_error, own_error, root, pull):
    x = autoregress(pull * z + first_stage_error, 0.8)
    return autoregress(0.3 * x + 0.6 * first_stage_error + 0.8 * own_error, root), x


def covers(
    rng,
    root=0.7,
    pull=0.3,
    n_instruments=1,
    memory=0.0,
    length=250,
    has_controls=True,
    has_state=False,
):
    """For each horizon, whether the recommended test accepts the truth in one draw."""
    periods = length + BURN_IN
    z = autoregress(rng.normal(size=(periods, n_instruments)), memory)
    y, x = economy(z.sum(axis=1) / n_instruments**0.5, *rng.normal(size=(2, periods)), root, pull)
    data = pd.DataFrame(z).add_prefix("z")
    names = list(data)
    data = data.assign(y=y, x=x, s=np.cumsum(rng.random(periods) < 0.08) % 2)[BURN_IN:]
    controls = ["y", "x", *names] if has_controls else []
    state = "s" if has_state else None
    results = LPIV(data, "y", "x", names, controls=controls, horizons=HORIZONS, state=state).fit()
    if has_state:  # the response is the same in both
        return [not results.at(h, "difference").test(0, method="auto").reject for h in HORIZONS]
    impulse = autoregress(np.eye(max(HORIZONS) + 1)[0], memory)
    of_y, of_x = economy(impulse, 0, 0, root, pull)
    return [not results.at(h).test(of_y[h] / of_x[0], method="auto").reject for h in HORIZONS]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--only", choices=DESIGNS, nargs="+", default=list(DESIGNS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Design |", " | ".join(f"h = {h}" for h in HORIZONS), "|\n" + "|---" * 6 + "|")
    for name in arguments.only:
        rng = np.random.default_rng(0)
        rates = 100 * np.mean(
            [covers(rng, **DESIGNS[name]) for _ in range(arguments.draws)], axis=0
        )
        print(f"| {name} |", " | ".join(f"{rate:.1f}" for rate in rates), "|", flush=True)
