"""A user's program over all that 0.3.0 added. It is never edited to suit a later release.

At commit a153de4, `python program_0_3.py` wrote `released_0_3.json` and the files in `format_2`.
"""

import json
import pickle
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import program
import program_0_2
from program import ONE, SET, TEST, THREE, plain, read, renderings, signatures
from program_0_2 import ESTIMATES, SPECIFICATION, firms, judges, schooling

import weakiv
from weakiv import LPIV, ConfidenceSet, WeakIVModel

HERE = Path(__file__).parent
FACTS = "small_sample effective_count test_bandwidth cutoff effective_shocks n_clusters nobs"
REGRESSION = f"""{ESTIMATES} dependent effects nobs df_model df_resid n_clusters cov_type debiased
    rsquared rsquared_adj rsquared_within"""
# The outputs of earlier programs that were corrected up to 0.3.0, as the changelog says.
CORRECTED = {
    "0.1.0": ("clustered/tests", "kernel/tests", "lp level/tests", "lp summed/tests"),
    "0.2.0": (
        "nested effects/tests",
        "two-way/tests",
        "slopes/identification",
        "lp/driscoll-kraay",
    ),
}
model = WeakIVModel.from_formula


def regions():
    """Three hundred places, with their shares in forty industries."""
    random = np.random.RandomState(3)
    shares = random.dirichlet(np.full(40, 0.2), 300) * random.uniform(0.4, 0.9, (300, 1))
    shocks = random.standard_normal(40)
    u, v = random.standard_normal((2, 300))
    z = shares @ shocks
    columns = {"y": z + 0.2 * v + 0.3 * u, "x": z + 0.2 * v + 0.1 * u, "z": z}
    places = {"lat": random.uniform(45, 55, 300), "lon": random.uniform(0, 15, 300)}
    return pd.DataFrame(columns | places | {"total": shares.sum(axis=1)}), shares, shocks


def series():
    """A persistent instrument, and a state that changes every twenty periods."""
    shock, u, v = np.random.RandomState(4).standard_normal((3, 240))
    z = np.convolve(shock, 0.7 ** np.arange(20))[:240]
    x = z + v + 0.5 * u
    return pd.DataFrame({"y": x + u, "x": x, "z": z, "s": np.arange(240) // 20 % 2})


def one_fit(res):
    return {
        "facts": read(res, FACTS),
        "conventional": [res.params, res.std_errors, res.first_stage_table],
        "tests": [read(res.ar, f"{TEST} df_denom small_sample"), read(res.conf_set(), SET)],
        "reports": [
            renderings(res.summary(brief=True)),
            type(res.write_up(digits=2)).__name__,
            type(res.references()).__name__,
        ],
    }


def fits():
    places, shares, shocks = regions()
    local = model("y ~ 1 + total + [x ~ z]", places)
    exposure = {"cov_type": "shift-share", "shares": shares, "shocks": shocks}
    spatial = {"cov_type": "conley", "coordinates": ["lat", "lon"], "cutoff": 100}
    three = model(THREE, schooling())
    return {
        "shift-share": local.fit(**exposure),
        "shock clusters": local.fit(**exposure, shock_clusters=np.arange(40) // 2),
        "shock score": local.fit(**exposure, small_sample="score"),
        "conley": local.fit(**spatial),
        "bartlett": local.fit(**spatial, kernel="bartlett", small_sample="none"),
        "persistent": model("y ~ 1 + [x ~ z]", series()).fit(cov_type="kernel", bandwidth=6),
        "conditional": three.fit("educ", cov_type="robust", critical_values="conditional"),
        "combination": three.fit("educ - exper", 0.02, cov_type="robust"),
    }


def questions():
    data = schooling()
    res = model("y ~ c | firm + year | x ~ z1 + z2", firms()).fit(
        cov_type="clustered", clusters="firm"
    )
    single = model(ONE.replace("nearc2 + ", ""), data)
    direct = single.fit(cov_type="robust").sensitivity((0, 0.02), alpha=0.1)
    wider = model(ONE, data).fit(cov_type="robust", min_distortion=0.1)
    shifts = judges().assign(shift=lambda d: d.judge + 40 * (d.index // 200))
    many = model("y ~ 1 | court | x ~ C(judge)", shifts).fit(cov_type="clustered", clusters="shift")
    few = model(ONE, data).fit(cov_type="clustered", clusters="south")
    light = model(ONE, data).fit(cov_type="clustered", clusters="batch")
    light.remove_data()
    light = pickle.loads(pickle.dumps(light))
    return {
        "ols": read(res.ols, REGRESSION),
        "reduced form": [read(res.reduced_form, REGRESSION), res.reduced_form.resids[:3]],
        "shares": read(res, "rsquared rsquared_adj rsquared_within"),
        "fixef": {name: levels[:3] for name, levels in res.fixef().items()},
        "endogeneity": read(res.endogeneity, SPECIFICATION),
        "wald": read(res.wald_test(formula="x = c"), "stat pval df"),
        "sensitivity": read(direct, "conf_set breakdown target instrument bounds beta0 alpha"),
        "robustness": single.fit().robustness_value(alpha=0.1),
        "bias": [wider.effective_f().bias, wider.lewis_mertens().bias],
        "distortion": wider.conf_set(method="lc"),
        "jackknife": [
            read(many.test(1.0, method="jackknife"), TEST),
            many.conf_set(method="jackknife"),
            many.jackknife_f,
            read(many.ujive, f"{ESTIMATES} nobs n_instruments n_controls n_dropped"),
        ],
        "few clusters": [few.params, few.n_clusters],
        "no rows": [
            light.conf_set(alpha=0.1),
            light.conf_set(method="clr"),
            light.asymptotic.conf_set(),
            light.effective_f().stat,
            light.overidentification.stat,
            read(light, "std_errors nobs n_clusters effective_count rsquared"),
        ],
        "error": [cls.__name__ for cls in weakiv.NotAvailableError.__mro__[:2]],
        "plot": type(direct.plot()).__name__,
    }


def by_state():
    return LPIV(series(), "y", "x", "z", controls="y", lags=1, horizons=[0, 2], state="s")


def projections():
    res = by_state().fit(bandwidth=4)
    return {
        "irf": res.irf,
        "difference": res.difference,
        "at": read(res.at(2, "difference").ar, TEST),
        "chi2": by_state().fit(bandwidth=4, critical_values="chi2").difference.ar_set,
        "plot": type(res.plot(state="difference")).__name__,
    }


def table():
    res = model(ONE, schooling()).fit(cov_type="robust")
    columns = {"OLS": res.ols, "First": res.first_stage.individual["educ"], "IV": res}
    return weakiv.compare(columns, stars=True, notes="Card's data.")


def outputs():
    matplotlib.use("Agg")
    parts = {name: one_fit(res) for name, res in fits().items()}
    parts |= {"questions": questions(), "lp": projections(), "table": {"all": table().to_frame()}}
    return {f"{name}/{key}": plain(part[key]) for name, part in parts.items() for key in part}


def stored():
    """What users may have saved: three frames with columns of sets, and one set."""
    res = by_state().fit(bandwidth=4)
    return {
        "to_frame": fits()["shift-share"].to_frame(),
        "irf": res.irf,
        "difference": res.difference,
        "confidence_set": ConfidenceSet([(-np.inf, 0.338), (0.417, np.inf)], touches_edge=True),
    }


def reports():
    res = model(THREE, schooling()).fit("educ")
    annotated = res.summary(digits=2)
    annotated.add_extra_txt(["A note of the user's."])
    annotated.as_text()
    return {
        "summary": res.summary,
        "brief": res.summary(brief=True),
        "annotated": annotated,
        "table": table(),
        "lp_summary": by_state().fit(bandwidth=4).summary(),
    }


def write_files():
    folder = HERE / "format_2"
    folder.mkdir(exist_ok=True)
    values = stored()
    pages = reports()
    for name, value in (values | pages).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
        if isinstance(value, pd.DataFrame):
            value.to_parquet(folder / f"{name}.parquet")
            value.to_csv(folder / f"{name}.csv")
    earlier = {"0.1.0": program.outputs(), "0.2.0": program_0_2.outputs()}
    parts = {
        "outputs": outputs(),
        "signatures": signatures(),
        "stored": plain(values),
        "texts": {name: page.as_text() for name, page in pages.items()},
        **{name: {key: earlier[name][key] for key in keys} for name, keys in CORRECTED.items()},
    }
    lines = {
        title: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        for title, part in parts.items()
    }
    text = ",\n".join(f'"{title}": {{\n{body}\n}}' for title, body in lines.items())
    (HERE / "released_0_3.json").write_text(f"{{{text}}}\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_files()
