"""Speed and memory against ivmodels and linearmodels, as ratios within one run.

python examples/benchmark.py [--data FOLDER] [--only WORD] [--quick]

The rows on Angrist and Krueger's and on Ramey and Zubairy's data need --data, a folder with
angrist_krueger.csv.gz and ramey_zubairy.csv.
"""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from ivmodels.tests import anderson_rubin_test, inverse_anderson_rubin_test
from linearmodels.iv import IV2SLS

from weakiv import LPIV, WeakIVModel

GKM = "guggenberger2019more"
CENSUS = (
    "lwage ~ 1 + age + I(age**2) + black + smsa + married + C(division) + C(yob) + C(sob)"
    " + [education ~ C(qob):C(yob) + C(qob):C(sob)]"
)


def simulate(n, n_endog=3):
    """Ten controls, of which the first is a constant, and ten instruments."""
    rng = np.random.default_rng(0)
    exog, instruments = rng.standard_normal((n, 10)), rng.standard_normal((n, 10))
    exog[:, 0] = 1.0
    error = rng.standard_normal(n)
    endog = instruments @ (rng.standard_normal((10, n_endog)) * 5 / np.sqrt(n))
    endog += rng.standard_normal((n, n_endog)) + 0.5 * error[:, None]
    return endog.sum(axis=1) + exog[:, 1] + error, exog, endog, instruments


def for_ivmodels(y, exog, endog, instruments):
    columns = {"Z": instruments, "X": endog[:, :1], "W": endog[:, 1:], "C": exog[:, 1:]}
    return columns | {"y": y, "critical_values": GKM}


def seconds(*tasks, budget):
    """Each task's best time. They take turns, so that a slow spell hits them all."""
    best, spent = np.full(len(tasks), np.inf), np.zeros(len(tasks))
    for turn in range(500):
        for j, task in enumerate(tasks):
            if not turn or spent[j] < budget:
                start = time.perf_counter()
                task()
                elapsed = time.perf_counter() - start
                best[j], spent[j] = min(best[j], elapsed), spent[j] + elapsed
    return best


def peak_bytes(task):
    """The most memory that `task` holds at once, numpy's arrays included."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def report(work, value, relation, target, detail):
    met = value >= target if relation == ">=" else value <= target
    print(
        f"{work:<52}{value:>7.2f} {relation} {target:<4g} {'met' if met else 'MISSED':<7}{detail}"
    )


def faster(work, ours, peer, target, budget):
    own, other = seconds(ours, peer, budget=budget)
    report(work, other / own, ">=", target, f"{1e3 * own:,.1f} ms against {1e3 * other:,.1f} ms")


def slower(work, ours, yardstick, target, budget):
    own, other = seconds(ours, yardstick, budget=budget)
    report(work, own / other, "<=", target, f"{1e3 * own:,.1f} ms against {1e3 * other:,.1f} ms")


def conditional_set(data):
    return WeakIVModel(*data).fit().conf_set()


def small(options):
    data = simulate(3000)
    peer = for_ivmodels(*data)
    faster(
        "Set, n = 3,000: speed-up on ivmodels",
        lambda: conditional_set(data),
        lambda: inverse_anderson_rubin_test(**peer),
        20,
        options.budget,
    )
    data = simulate(250)
    peer = for_ivmodels(*data)
    faster(
        "One p-value, n = 250: speed-up on ivmodels",
        lambda: WeakIVModel(*data).fit().ar.pval,
        lambda: anderson_rubin_test(**peer, beta=np.zeros(1)),
        1,
        options.budget,
    )


def large(options):
    n, budget = options.rows, options.budget
    data = simulate(n)
    peer, joined = for_ivmodels(*data), np.column_stack(data)

    def ours():
        return conditional_set(data)

    label = f"n = {n:,}"
    faster(
        f"Set, {label}: speed-up on ivmodels",
        ours,
        lambda: inverse_anderson_rubin_test(**peer),
        40,
        budget,
    )
    slower(f"Set, {label}: time over one A.T @ A", ours, lambda: joined.T @ joined, 6, budget)
    faster(
        f"Summary, {label}: speed-up on IV2SLS's fit",
        lambda: str(WeakIVModel(*data).fit().summary()),
        lambda: IV2SLS(*data).fit(cov_type="unadjusted"),
        8,
        budget,
    )
    peak = peak_bytes(lambda: str(WeakIVModel(*data).fit().summary()))
    report(
        f"Peak memory, {label}: share of the input",
        peak / joined.nbytes,
        "<=",
        0.5,
        f"{peak / 1e6:.0f} MB",
    )


def clustered(options):
    data = simulate(options.rows, n_endog=1)
    labels = np.random.default_rng(1).integers(1000, size=options.rows)
    config = {"cov_type": "clustered", "clusters": labels}
    faster(
        f"Clustered set, n = {options.rows:,}: speed-up on IV2SLS",
        lambda: WeakIVModel(*data).fit(**config).conf_set(),
        lambda: IV2SLS(*data).fit(**config),
        5,
        options.budget,
    )


def scaling(options):
    base, tenfold = simulate(options.rows), simulate(10 * options.rows)
    slower(
        f"Set, n = {10 * options.rows:,}: time over a tenth of it",
        lambda: conditional_set(tenfold),
        lambda: conditional_set(base),
        12,
        2 * options.budget,
    )


def absorbed(options):
    n = options.rows // 5
    data, groups = simulate(n), np.arange(n) % (n // 10)
    peak = peak_bytes(lambda: WeakIVModel(*data, absorb=groups).fit().conf_set())
    total = peak + sum(part.nbytes for part in data)
    report(f"{n:,} rows, {n // 10:,} absorbed groups: GB", total / 1e9, "<=", 1, "input included")


def census(options):
    frame = pd.read_csv(options.data / "angrist_krueger.csv.gz")
    peak = peak_bytes(
        lambda: WeakIVModel.from_formula(CENSUS, frame).fit(cov_type="robust").conf_set()
    )
    report("Angrist-Krueger, robust fit and set: GB", peak / 1e9, "<=", 2, "design included")

    # IV2SLS refuses collinear columns, so it gets the surviving dummies ready-made.
    model = WeakIVModel.from_formula(CENSUS, frame)
    fit = model.fit()
    variables = fit._fit.bridge._variables()
    faster(
        f"Angrist-Krueger, {fit.n_instruments} instruments: speed-up on IV2SLS",
        lambda: WeakIVModel.from_formula(CENSUS, frame).fit().conf_set(),
        lambda: IV2SLS(*variables).fit(cov_type="unadjusted"),
        1,
        options.budget,
    )


def projections(options):
    frame = pd.read_csv(options.data / "ramey_zubairy.csv")
    controls = ["y", "g", "newsy"]
    lags = {f"{name}{lag}": frame[name].shift(lag) for name in controls for lag in range(1, 5)}
    samples = []
    for horizon in range(21):
        sums = frame[["y", "g"]].rolling(horizon + 1).sum().shift(-horizon)
        rows = sums.assign(newsy=frame.newsy, const=1.0, **lags).dropna()
        samples.append((rows.y, rows.iloc[:, 3:], rows.g, rows.newsy))
    slower(
        "21 horizons with Nagar intervals: time over IV2SLS",
        lambda: LPIV(frame, "y", "g", "newsy", controls=controls, cumulative=True).fit().irf,
        lambda: [IV2SLS(*sample).fit(cov_type="kernel") for sample in samples],
        5,
        options.budget,
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    tasks = {
        task.__name__: task
        for task in (small, large, clustered, scaling, absorbed, census, projections)
    }
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", choices=tasks, nargs="+", default=list(tasks))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    options = parser.parse_args()
    options.rows, options.budget = (10_000, 0.0) if options.quick else (1_000_000, 3.0)
    warnings.simplefilter("ignore")
    for name in options.only:
        if name in ("census", "projections") and options.data is None:
            print(f"Skipped {name}: it needs --data.")
        else:
            tasks[name](options)


if __name__ == "__main__":
    main()
