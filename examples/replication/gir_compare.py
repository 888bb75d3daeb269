"""Ganics, Inoue and Rossi's Euler-equation and multiplier tables, made by `compare`."""

import warnings

import pandas as pd
from common import arguments

from weakiv import LPIV, WeakIVModel, compare

EULER = {
    "Consumption on return": "dc ~ 1 + [rrf ~ z1 + z2 + z3 + z4]",
    "Return on consumption": "rrf ~ 1 + [dc ~ z1 + z2 + z3 + z4]",
}
PAPER = {"small_sample": "none"}


def euler_table(yogo):
    models = {name: WeakIVModel.from_formula(formula, yogo) for name, formula in EULER.items()}
    panels = {
        "A. Homoskedastic": {"cov_type": "unadjusted"},
        "B. HAC, bandwidth 6": {"cov_type": "kernel", "bandwidth": 6} | PAPER,
    }
    return compare(
        {
            title: {name: model.fit(**options) for name, model in models.items()}
            for title, options in panels.items()
        },
        method="ar",
        stats=["effective_f", "bias", "size_distortion"],
        digits=3,
        labels={"rrf": "Real interest rate", "dc": "Consumption growth"},
    )


def multiplier_table(ramey_zubairy):
    columns = {}
    for name, instrument in {"News": "newsy", "Spending": "g"}.items():
        controls = ["y", "g", instrument]
        model = LPIV(
            ramey_zubairy,
            "y",
            "g",
            instrument,
            controls=controls,
            horizons=[7, 15],
            cumulative=True,
        )
        results = model.fit(bandwidth=28, **PAPER)
        columns |= {f"{name}, h = {horizon}": results.at(horizon) for horizon in (7, 15)}
    return compare(columns, method="ar", stats=["effective_f", "nagar_bias"], digits=2)


if __name__ == "__main__":
    folder = arguments(__doc__, "folder with yogo_usa.txt and ramey_zubairy.csv").data
    warnings.filterwarnings("ignore", "There are missing values|.*Small sample")
    yogo = 100 * pd.read_csv(folder / "yogo_usa.txt", sep="\t", na_values=".").dropna()
    print(euler_table(yogo), end="\n\n")
    print(multiplier_table(pd.read_csv(folder / "ramey_zubairy.csv", index_col="quarter")))
