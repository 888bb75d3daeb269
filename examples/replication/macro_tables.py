"""Stock and Watson's (2018) monetary responses, and Ramey and Zubairy's (2018) multipliers."""

import warnings

import numpy as np
import pandas as pd
from common import arguments, save

from weakiv import LPIV, compare

OUTCOMES = {"Interest rate": "R", "Output": "ip", "Prices": "p", "Excess bond premium": "EBP"}


def stock_watson(folder):
    data = pd.read_csv(folder / "stock_watson.csv", index_col="month", parse_dates=True).to_period()
    data = data.assign(ip=100 * np.log(data.IP), p=100 * np.log(data.P))
    design = {"controls": [*OUTCOMES.values(), "FFF"], "horizons": range(25)}
    fits = {name: LPIV(data, y, "R", "FFF", **design).fit() for name, y in OUTCOMES.items()}
    table = compare(fits, horizons=[0, 6, 12, 24], method="auto", digits=2)
    return table, fits["Output"].write_up(horizons=[12, 24], labels={"ip": "output"})


def ramey_zubairy(folder):
    data = pd.read_csv(folder / "ramey_zubairy.csv", index_col="quarter")
    design = {"controls": ["y", "g", "newsy"], "cumulative": True}
    linear, by_state = (
        LPIV(data, "y", "g", "newsy", state=s, **design).fit() for s in (None, "slack")
    )
    table = compare(
        {"Linear": linear, "State": by_state}, horizons=[7, 15], method="auto", digits=2
    )
    return table, linear.write_up(horizons=[7, 15], labels={"y": "output", "g": "spending"})


if __name__ == "__main__":
    options = arguments(__doc__, "folder with stock_watson.csv and ramey_zubairy.csv")
    warnings.filterwarnings("ignore", "There are missing values")
    for study in (stock_watson, ramey_zubairy):
        table, paragraph = study(options.data)
        print(table, paragraph, sep="\n\n", end="\n\n")
        save([table.plot(alpha=[0.32, 0.10])], options, study.__name__)
