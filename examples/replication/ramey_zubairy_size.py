"""How often the 5% AR test rejects a true multiplier, on Ramey and Zubairy's own instruments.

The instrument and the controls of the two-year horizon are real. The error is a moving sum of
eight shocks, which are normal, or the real innovations of output with random signs.
"""

import warnings

import numpy as np
import pandas as pd
from common import arguments, print_table, progress

from weakiv import WeakIVModel

HORIZON, FORMS = 7, ("none", "cr2", "score")


def rows_for(data, instrument):
    names = dict.fromkeys(["y", "g", instrument])
    lags = {f"{name}{lag}": data[name].shift(lag) for name in names for lag in range(1, 5)}
    sums = data[["y", "g"]].rolling(HORIZON + 1).sum().shift(-HORIZON)
    rows = sums.assign(z=data[instrument], now=data.y, const=1.0, **lags).dropna()
    return rows, rows[["const", *lags]].to_numpy()


def fits(outcome, rows, controls):
    model = WeakIVModel(outcome, controls, rows.g.to_numpy(), rows.z.to_numpy())
    return [model.fit(cov_type="kernel", bandwidth=28, small_sample=form) for form in FORMS]


def study(data, instrument, draws):
    (rows, controls), rng = rows_for(data, instrument), np.random.default_rng(0)
    real = fits(rows.y.to_numpy(), rows, controls)
    yield [instrument, "95% set on the real data", *(f"{res.conf_set():.2f}" for res in real)]
    innovations = rows.now - controls @ np.linalg.lstsq(controls, rows.now, rcond=None)[0]
    innovations = np.pad(innovations, (0, HORIZON), mode="reflect")
    shocks = {
        "normal": lambda: rng.normal(size=innovations.size),
        "real": lambda: innovations * rng.choice([-1, 1], innovations.size),
    }
    for kind, draw in shocks.items():
        errors = (np.convolve(draw(), np.ones(HORIZON + 1), "valid") for _ in range(draws))
        rejected = [[res.ar.reject for res in fits(error, rows, controls)] for error in errors]
        rates = 100 * np.mean(rejected, axis=0)
        yield [instrument, f"Size, {kind} shocks", *(f"{rate:.1f}" for rate in rates)]


if __name__ == "__main__":
    options = arguments(__doc__, "path of ramey_zubairy.csv")
    data, draws = pd.read_csv(options.data), 20 if options.quick else 2000
    warnings.filterwarnings("ignore", "Small sample")
    table = [row for name in progress(["newsy", "g"], "Size") for row in study(data, name, draws)]
    print_table(f"Horizon {HORIZON}, {draws:,} draws", ["Instrument", "", *FORMS], table)
