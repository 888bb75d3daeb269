"""The tables and figures of an IV paper, on the data of Autor, Dorn and Hanson (2013)."""

import pandas as pd
from common import arguments, save

from weakiv import WeakIVModel, compare

LABELS = {
    "d_sh_empl_mfg": "Change in manufacturing share",
    "shock": "Growth in imports from China per worker",
    "IV": "Imports of other rich countries",
    "statefip": "state",
    "t2": "2000 to 2007",
    "shock:t2": "Growth in imports, times 2000 to 2007",
    "shock + shock:t2": "Sum: the effect in 2000 to 2007",
    "IV:t2": "Those imports, times 2000 to 2007",
    "Absorbed: division": "Census division effects",
}
SHARE = "l_shind_manuf_cbp"
DEMOGRAPHY = "l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f"
TASKS = "l_sh_routine33 + l_task_outsource"
# Each column's controls and effects.
COLUMNS = [
    ("1", None),
    (f"1 + {SHARE}", None),
    (f"1 + {SHARE}", "division"),
    (f"1 + {SHARE} + {DEMOGRAPHY}", "division"),
    (f"1 + {SHARE} + {TASKS}", "division"),
    (f"1 + {SHARE} + {DEMOGRAPHY} + {TASKS}", "division"),
]


def fits(data):
    period = " + t2" if data.t2.nunique() > 1 else ""
    return [
        WeakIVModel.from_formula(
            f"d_sh_empl_mfg ~ {controls}{period} + [shock ~ IV]",
            data,
            absorb=absorb,
            weights="weights",
        ).fit(cov_type="clustered", clusters="statefip", debiased="stata")
        for controls, absorb in COLUMNS
    ]


def three_tables(data):
    """The first stages, the interaction with its sum, and the estimate by other estimators."""

    def fit(block):
        formula = f"d_sh_empl_mfg ~ 1 + t2 + {SHARE} + {DEMOGRAPHY} + [{block} ~ IV + IV:t2]"
        model = WeakIVModel.from_formula(formula, data, weights="weights")
        return model.fit(cov_type="clustered", clusters="statefip")

    interacted, pooled = fit("shock + shock:t2"), fit("shock")
    shared = {"labels": LABELS, "digits": 3}
    return {
        "First stages": compare(interacted.first_stage, stars=True, **shared),
        "Effects by period": compare(
            {"OLS": interacted.ols, "TSLS": interacted},
            ["shock", "shock:t2", "shock + shock:t2"],
            method="auto",
            stats=["sanderson_windmeijer_f", "effective_count", "nobs"],
            **shared,
        ),
        "Other estimators": compare(
            [pooled.ols, pooled, pooled.liml, pooled.fuller()],
            method="auto",
            stars=True,
            stats=["effective_f", "overidentification", "nobs"],
            **shared,
        ),
    }


if __name__ == "__main__":
    options = arguments(__doc__, "folder with adh.csv")
    options.output.mkdir(parents=True, exist_ok=True)
    data = pd.read_csv(options.data / "adh.csv")
    stacked = fits(data)
    main = stacked[-1]

    table = compare(
        {"Panel A: 1990 to 2007": stacked, "Panel B: 2000 to 2007": fits(data[data.t2 == 1])},
        method="auto",
        digits=2,
        stars=True,
        labels=LABELS,
        stats=["effects", "strength", "dependent_mean", "nobs"],
        rows={
            "Initial manufacturing share": ["no"] + ["yes"] * 5,
            "Demography": ["no", "no", "no", "yes", "no", "yes"],
            "Tasks": ["no"] * 4 + ["yes"] * 2,
        },
    )
    print(table, end="\n\n")
    for ending in ("tex", "md", "html", "csv", "docx"):
        path = options.output / f"adh.{ending}"
        table.save(path, caption="Imports from China and employment", label="tab:iv", booktabs=True)
    save([table.plot()], options, "adh")
    save(main.plot_first_stage(), options, "adh_first_stage")

    stages = [main.ols, main.first_stage.individual["shock"], main.reduced_form, main]
    appendix = compare(stages, stars=True, labels=LABELS, digits=3)
    appendix.save(options.output / "adh_stages.tex", caption="Both stages", booktabs=True)
    print(appendix, main.leave_one_out(top=3), sep="\n\n")

    for number, (caption, table) in enumerate(three_tables(data).items(), 1):
        print("", caption, table, sep="\n")
        table.save(options.output / f"adh_table_{number}.tex", caption=caption, booktabs=True)
