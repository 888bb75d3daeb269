"""Ganics, Inoue and Rossi: Table 7, government-spending multipliers by local projections."""

import warnings

import pandas as pd
from common import arguments, print_table, progress

from weakiv import LPIV

INSTRUMENTS = {"News": ["newsy"], "BP": ["g"], "Both": ["newsy", "g"]}
STATES = {None: "linear", 1: "ZLB", 0: "normal"}


def rows_for(data, label):
    instruments = INSTRUMENTS[label]
    design = {"controls": ["y", "g", *instruments], "horizons": [7, 15], "cumulative": True}
    linear, by_state = (
        LPIV(data, "y", "g", instruments, state=state, **design)
        .fit(bandwidth=28, small_sample="none")
        .irf
        for state in (None, "zlb")
    )
    for horizon in (7, 15):
        for state, name in STATES.items():
            row = linear.loc[horizon] if state is None else by_state.loc[horizon, state]
            estimate = f"{row.estimate:.2f} ({row.std_error:.2f})"
            strength = f"{row.effective_f:.2f} [{row.effective_f_critical_value:.2f}]"
            yield [
                label,
                horizon,
                name,
                estimate,
                f"{row.nagar_bias:.2f}",
                strength,
                f"{row.ar_set:.2f}",
            ]


if __name__ == "__main__":
    data = pd.read_csv(arguments(__doc__, "path of ramey_zubairy.csv").data, index_col="quarter")
    warnings.filterwarnings("ignore", "There are missing values|.*Small sample")
    header = [
        "Instrument",
        "h",
        "Model",
        "Estimate (s.e.)",
        "Nagar bias",
        "Effective F [c.v.]",
        "AR set",
    ]
    rows = [row for label in progress(INSTRUMENTS, "Table 7") for row in rows_for(data, label)]
    print_table("Table 7", header, rows)
