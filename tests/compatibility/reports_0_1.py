"""Summaries, a table and fits as a user of 0.1.0 stored them, before and after printing them.

At commit 4551fd8, `python reports_0_1.py` wrote them to `stored_0_1`, with their text.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from weakiv import LPIV, WeakIVModel, compare

FOLDER = Path(__file__).parent / "stored_0_1"


def rows():
    z1, z2, u, v = np.random.RandomState(0).standard_normal((4, 60))
    return pd.DataFrame({"z1": z1, "z2": z2, "x": z1 + z2 + u + v, "y": z1 + z2 + 2 * u + v})


def fit(**options):
    return WeakIVModel.from_formula("y ~ 1 + [x ~ z1 + z2]", rows()).fit(**options)


def reports():
    lp = LPIV(rows(), "y", "x", "z1", controls="y", lags=1, horizons=[0, 1]).fit(bandwidth=2)
    return {
        "summary": fit().summary,
        "table": compare({"plain": fit(), "robust": fit(cov_type="robust")}),
        "lp_summary": lp.summary,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    held = {}
    for name, report in reports().items():
        (FOLDER / f"{name}_unprinted.pickle").write_bytes(pickle.dumps(report))
        held[name] = report.as_text()
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(report))
    (FOLDER / "fits.pickle").write_bytes(pickle.dumps({"robust": fit(cov_type="robust")}))
    (FOLDER / "reports.json").write_text(json.dumps(held, indent=0) + "\n", encoding="utf-8")
