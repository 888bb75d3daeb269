"""A clustered fit on Parquet files that no worker could hold.

python examples/partitioned.py [--rows N] [--folder FOLDER]

It writes the files (72 bytes a row), then fits a fifth of the rows and all of them on two
workers of 1 GB each. The yardstick is the time that Dask needs to read the columns and sum them.
"""

import argparse
import tempfile
import threading
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster, SchedulerPlugin
from tqdm import tqdm

from weakiv import WeakIVModel

FORMULA = "y ~ 1 + c1 + c2 + c3 + [x ~ z1 + z2 + z3]"
ROWS_A_FILE, COUNTIES = 500_000, 3000


def write(path, rows, seed):
    """Every county has rows in every file. The coefficient of x is one."""
    rng, shocks = np.random.default_rng(seed), np.random.default_rng(2**32).normal(size=COUNTIES)
    data = pd.DataFrame(rng.normal(size=(rows, 6)), columns=["c1", "c2", "c3", "z1", "z2", "z3"])
    data["county"] = rng.integers(COUNTIES, size=rows)
    error = rng.normal(size=rows) + shocks[data.county]
    data["x"] = 0.002 * (data.z1 + data.z2) + 0.5 * error + rng.normal(size=rows)
    data["y"] = data.x + data.c1 + error
    data.to_parquet(path, compression=None, use_dictionary=False)


class Counter(SchedulerPlugin):
    """Counts the tasks that have finished."""

    name, done = "counter", 0

    def transition(self, key, start, finish, *args, **kwargs):
        self.done += finish == "memory"


@contextmanager
def progress(counter, label):
    """A bar of finished tasks, across all passes over the data."""
    first, stop = counter.done, threading.Event()
    with tqdm(desc=label, unit=" tasks", leave=False) as bar:

        def follow():
            while not stop.wait(0.2):
                bar.update(counter.done - first - bar.n)

        watcher = threading.Thread(target=follow)
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()


def fit(frame):
    results = WeakIVModel.from_formula(FORMULA, frame).fit(cov_type="clustered", clusters="county")
    results.conf_set()
    return results


def measure(paths, counter):
    frame = dd.read_parquet(paths)
    tasks = {"Summing": lambda: frame.sum().compute(), "Fitting": lambda: fit(frame)}
    best = dict.fromkeys(tasks, np.inf)
    for label in [*tasks] * 2:
        with progress(counter, label):
            start = time.perf_counter()
            tasks[label]()
            best[label] = min(best[label], time.perf_counter() - start)
    tracemalloc.start()
    results = fit(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{results.nobs:>11,} rows: {best['Fitting']:.1f} s, "
        f"{best['Fitting'] / best['Summing']:.2f} times reading and summing (target 3); "
        f"the client's peak is {peak / 1e6:.0f} MB"
    )
    return results


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--folder", help="where the temporary files go")
    options = parser.parse_args()
    count = max(options.rows // ROWS_A_FILE, 5)
    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as folder,
        LocalCluster(**workers, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        paths = [str(Path(folder) / f"part{j}.parquet") for j in range(count)]
        for j, path in enumerate(tqdm(paths, desc="Writing", leave=False)):
            write(path, options.rows // count, j)
        counter = Counter()
        cluster.scheduler.add_plugin(counter)
        measure(paths[: count // 5], counter)
        print(measure(paths, counter).summary())


if __name__ == "__main__":
    main()
