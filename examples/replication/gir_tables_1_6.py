"""Ganics, Inoue and Rossi: Table 1 (returns to schooling) and Table 6 (the Euler equation)."""

import warnings

import pandas as pd
from common import arguments, print_table

from weakiv import WeakIVModel

CONTROLS = "1 + age + I(age**2) + black + smsa + married + C(division)"
CENSUS = {
    "28 instruments": f"lwage ~ {CONTROLS} + C(yob) + [education ~ C(qob):C(yob)]",
    "3 instruments": f"lwage ~ {CONTROLS} + [education ~ C(qob)]",
}
EULER = {
    "dc on rrf": "dc ~ 1 + [rrf ~ z1 + z2 + z3 + z4]",
    "rrf on dc": "rrf ~ 1 + [dc ~ z1 + z2 + z3 + z4]",
}


def estimate(results):
    return f"{results.params.iloc[-1]:.3f} ({results.bse.iloc[-1]:.3f})"


def homoskedastic_figures(model, methods):
    results = model.fit()
    figures = {"TSLS (s.e.)": estimate(results), "F": f"{results.diagnostics.stat.iloc[0]:.2f}"}
    for method in methods:
        figures[f"Bias, {method}"] = f"{results.bias_interval(method=method):.3f}"
        figures[f"Size, {method}"] = f"{results.size_distortion_interval(method=method):.3f}"
    return figures


def hac_figures(model):
    results = model.fit(cov_type="kernel", bandwidth=6, small_sample="none")
    values = [results.effective_f(tau).critical_value for tau in (0.1, 0.3)]
    return {
        "TSLS (HAC s.e.)": estimate(results),
        "Effective F": f"{results.effective_f().stat:.2f}",
        "Critical values, tau = 0.1, 0.3": "{:.2f}, {:.2f}".format(*values),
        "Nagar bias": f"{results.nagar_bias_interval():.3f}",
    }


def show(title, columns):
    print_table(title, ["", *columns], pd.DataFrame(columns).itertuples())


if __name__ == "__main__":
    folder = arguments(__doc__, "folder with angrist_krueger.csv.gz and yogo_usa.txt").data
    warnings.filterwarnings("ignore", "Dropped collinear")
    census = pd.read_csv(folder / "angrist_krueger.csv.gz")
    models = {name: WeakIVModel.from_formula(formula, census) for name, formula in CENSUS.items()}
    methods = ("noncentral", "projection")
    show("Table 1", {name: homoskedastic_figures(m, methods) for name, m in models.items()})

    yogo = 100 * pd.read_csv(folder / "yogo_usa.txt", sep="\t", na_values=".").dropna()
    models = {name: WeakIVModel.from_formula(formula, yogo) for name, formula in EULER.items()}
    show(
        "Table 6",
        {
            name: homoskedastic_figures(m, methods[:1]) | hac_figures(m)
            for name, m in models.items()
        },
    )
