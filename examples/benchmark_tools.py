"""Simulated data, and the timing and printing of ratios, for benchmark.py."""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

RELEASES = {"0.2.0": "f6f148f", "0.3.0": "a153de4", "0.4.0": "0295853"}
CONTROLS = " + ".join(f"c{j}" for j in range(1, 10))
INSTRUMENTS = " + ".join(f"z{j}" for j in range(10))
FORMULA = f"y ~ 1 + {CONTROLS} + [x ~ {INSTRUMENTS}]"


def simulate(n, n_endog=3, n_instruments=10, n_controls=10):
    """The first control is a constant."""
    rng = np.random.default_rng(0)
    exog, instruments = (
        rng.standard_normal((n, n_controls)),
        rng.standard_normal((n, n_instruments)),
    )
    exog[:, 0] = 1.0
    error = rng.standard_normal(n)
    endog = instruments @ (rng.standard_normal((n_instruments, n_endog)) * 5 / np.sqrt(n))
    endog += rng.standard_normal((n, n_endog)) + 0.5 * error[:, None]
    return endog.sum(axis=1) + exog[:, 1] + error, exog, endog, instruments


def simulate_frame(n):
    """The columns of FORMULA, with weights and shuffled labels for firms, towns and trades."""
    (y, exog, endog, instruments), rng = simulate(n, 1), np.random.default_rng(1)
    columns = {"y": y, "x": endog[:, 0], "w": rng.uniform(0.5, 2, n)}
    columns |= {f"c{j}": exog[:, j] for j in range(1, 10)}
    columns |= {f"z{j}": instruments[:, j] for j in range(10)}
    counts = {"firm": n // 20, "town": max(n // 1000, 20), "trade": max(n // 5000, 10)}
    return pd.DataFrame(columns | {name: rng.integers(g, size=n) for name, g in counts.items()})


def peak_bytes(task):
    """The most memory that `task` holds at once, numpy's arrays included."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Board:
    """Prints each ratio beside its target. `budget` is the seconds to spend on each task."""

    def __init__(self, budget):
        self.budget = budget

    def seconds(self, *tasks):
        """Each task's best time. They take turns, so that a slow spell hits them all."""
        best, spent = np.full(len(tasks), np.inf), np.zeros(len(tasks))
        for turn in range(500):
            for j, task in enumerate(tasks):
                if turn <= (self.budget > 0 and spent[j] < 20) or spent[j] < self.budget:
                    start = time.perf_counter()
                    task()
                    elapsed = time.perf_counter() - start
                    best[j], spent[j] = min(best[j], elapsed), spent[j] + elapsed
        return best

    def report(self, work, value, relation, target, detail=""):
        met = value >= target if relation == ">=" else value <= target
        verdict = f"{relation} {target:<4g} {'met' if met else 'MISSED':<7}"
        print(f"{work:<62}{value:>7.2f} {verdict}{detail}", flush=True)

    def faster(self, work, ours, peer, target):
        own, other = self.seconds(ours, peer)
        self.report(work, other / own, ">=", target, _against(own, other))

    def slower(self, work, ours, yardstick, target):
        own, other = self.seconds(ours, yardstick)
        self.report(work, own / other, "<=", target, _against(own, other))


def _against(own, other):
    return f"{1e3 * own:,.1f} ms against {1e3 * other:,.1f} ms"


def released_seconds(setup, statement, repeats, version="0.2.0"):
    """The best time of `statement` under a released version, or None if git does not have it."""
    if not shutil.which("git"):
        return None
    archive = subprocess.run(
        ["git", "archive", RELEASES[version], "weakiv"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
    )
    if archive.returncode:
        return None
    timing = f"timeit.repeat({statement!r}, {setup!r}, number=1, repeat={repeats})"
    script = f"import timeit; print(min({timing}))"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        return float(
            subprocess.check_output([sys.executable, "-W", "ignore", "-c", script], cwd=folder)
        )
