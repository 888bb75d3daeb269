"""Summaries and tables as a user of 0.2.0 stored them, before and after printing them.

At commit f6f148f, `python reports_0_2.py` wrote them to `format_1`, with their text.
"""

import json
import pickle
import warnings
from pathlib import Path

from program import plain
from program_0_2 import firms

from weakiv import LPIV, WeakIVModel, compare

FOLDER = Path(__file__).parent / "format_1"


def reports():
    rows = firms()[:90].drop(columns=["firm", "year"])
    model = WeakIVModel.from_formula("y ~ 1 + c + [x ~ z1 + z2]", rows)
    res = model.fit(cov_type="robust")
    lp = LPIV(rows, "y", "x", "z1", controls="y", lags=1, horizons=[0, 1]).fit(bandwidth=2)
    return {
        "summary": res.summary(),
        "uncalled_summary": res.summary,
        "table": compare({"plain": model.fit(), "robust": res}, stars=True, digits=3),
        "lp_summary": lp.summary(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    held = {}
    for name, report in reports().items():
        if name != "summary":  # calling it has already made its page
            (FOLDER / f"{name}_unprinted.pickle").write_bytes(pickle.dumps(report))
        held[name] = report.as_text()
        if name != "uncalled_summary":
            (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(report))
    held["table_frame"] = plain(reports()["table"].to_frame())
    (FOLDER / "reports.json").write_text(json.dumps(held, indent=0) + "\n", encoding="utf-8")
