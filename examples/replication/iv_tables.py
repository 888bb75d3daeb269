"""IV tables for Acemoglu, Johnson and Robinson (2001) and Autor, Dorn and Hanson (2013).

Each is printed, and written as LaTeX, HTML and CSV, with a picture of its main test.
"""

import pandas as pd
from common import arguments, save

from weakiv import WeakIVModel, compare

LABELS = {
    "logpgp95": "Log GDP per head",
    "avexpr": "Property rights",
    "logem4": "mortality",
    "lat_abst": "Latitude",
    "d_sh_empl_mfg": "Mfg. share",
    "shock": "Import exposure",
    "IV": "imports",
    "division": "division",
}
DEMOGRAPHY = " + l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f"
TASKS = " + l_sh_routine33 + l_task_outsource"


def colonial_origins(data):
    formula = "logpgp95 ~ 1 + {}[avexpr ~ logem4]"
    base, with_latitude = (
        WeakIVModel.from_formula(formula.format(control), data).fit(
            cov_type="robust", debiased="stata"
        )
        for control in ("", "lat_abst + ")
    )
    columns = [
        base.ols,
        base.first_stage.individual["avexpr"],
        base.reduced_form,
        base,
        with_latitude,
    ]
    targets = ["avexpr", "logem4", "lat_abst"]
    return compare(columns, targets, digits=2, stars=True, labels=LABELS), base


def china_syndrome(data):
    share = "t2 + l_shind_manuf_cbp"
    columns = [("t2", None), (share, "division"), (share + DEMOGRAPHY + TASKS, "division")]
    iv = [
        WeakIVModel.from_formula(
            f"d_sh_empl_mfg ~ 1 + {controls} + [shock ~ IV]", data, absorb=absorb, weights="weights"
        ).fit(cov_type="clustered", clusters="statefip", debiased="stata")
        for controls, absorb in columns
    ]
    rows = {
        "Initial mfg. share": ["no", "no", "yes", "yes"],
        "Further controls": ["no", "no", "no", "yes"],
    }
    return compare([iv[0].ols, *iv], stars=True, rows=rows, labels=LABELS), iv[-1]


if __name__ == "__main__":
    options = arguments(__doc__, "folder with ajr.csv and adh.csv")
    for name, build in (("ajr", colonial_origins), ("adh", china_syndrome)):
        table, main = build(pd.read_csv(options.data / f"{name}.csv"))
        print(table, end="\n\n")
        save([main.plot()], options, name)
        texts = {
            "tex": table.as_latex(booktabs=True),
            "html": table.as_html(),
            "csv": table.as_csv(),
        }
        for suffix, text in texts.items():
            (options.output / f"{name}.{suffix}").write_text(text, encoding="utf-8")
