"""The main table, figures and appendix of Autor, Dorn and Hanson (2013), from the data alone."""

import pandas as pd
from common import arguments, save

from weakiv import WeakIVModel, compare

LABELS = {
    "d_sh_empl_mfg": "Change in manufacturing share",
    "shock": "Growth in imports from China per worker",
    "IV": "imports of other rich countries",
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
