"""A user's program over all that 0.2.0 added. It is never edited to suit a later release.

At commit f6f148f, `python program_0_2.py` wrote `released_0_2.json` and the files in `format_1`.
"""

import json
import pickle
import warnings
from pathlib import Path

import dask.dataframe as dd
import matplotlib
import numpy as np
import pandas as pd
from linearmodels.datasets import card
from linearmodels.iv import IV2SLS
from program import ONE, SET, TEST, THREE, plain, read, renderings, signatures

import weakiv
from weakiv import LPIV, ConfidenceSet, WeakIVModel

HERE = Path(__file__).parent
FACTS = "small_sample effective_count n_singletons debiased bandwidth n_clusters absorbed_df nobs"
ESTIMATES = "params std_errors tstats pvalues cov"
SPECIFICATION = "stat pval df name"


def schooling():
    return card.load().assign(sq=lambda d: d.age**2, batch=lambda d: d.index // 100)


def firms():
    """Forty firms over thirty years."""
    z1, z2, c, u, v = np.random.RandomState(1).standard_normal((5, 1200))
    firm, year = np.divmod(np.arange(1200), 30)
    x = 0.5 * z1 + 0.3 * z2 + 0.5 * u + v + np.sin(firm)
    columns = {"y": x + c + u * (1 + z1**2) + np.cos(year), "x": x, "z1": z1, "z2": z2, "c": c}
    labels = {"firm": firm, "year": year, "copies": 1 + year % 3, "late": year >= 5}
    return pd.DataFrame(columns | labels)


def judges():
    """Forty judges with thirty cases each."""
    u, v = np.random.RandomState(2).standard_normal((2, 1200))
    judge = np.arange(1200) % 40
    x = 0.5 * np.sin(judge) + 0.5 * u + v
    return pd.DataFrame({"y": x + u, "x": x, "judge": judge, "court": judge % 4})


def one_fit(res):
    return {
        "facts": read(res, FACTS),
        "conventional": [res.params, res.std_errors, res.pvalues, res.first_stage_table],
        "tests": [read(res.ar, f"{TEST} df_denom small_sample"), read(res.conf_set(), SET)],
        "asymptotic": [res.asymptotic.ar.pval, res.asymptotic.conf_set()],
        "identification": read(res.underidentification, SPECIFICATION),
        "summary": renderings(res.summary(digits=2)),
    }


def fits():
    data, panel = schooling(), firms()
    one, three = WeakIVModel.from_formula(ONE, data), WeakIVModel.from_formula(THREE, data)
    effects = WeakIVModel.from_formula("y ~ c | firm + year | x ~ z1 + z2", panel)
    lagged = "y ~ 1 + lag(c) + diff(c) + lead(c, 2) + [x ~ z1 + z2]"
    dated = WeakIVModel.from_formula(lagged, panel, panel=("firm", "year"))
    plain_formula = "y ~ 1 + c + [x ~ z1 + z2]"
    copies = {"weights": "copies", "weight_type": "frequency"}
    by_batch = {"cov_type": "clustered", "clusters": "batch"}
    return {
        "f": one.fit(small_sample="f"),
        "cr2": one.fit(**by_batch),
        "score": one.fit(**by_batch, small_sample="score"),
        "bootstrap": one.fit(**by_batch, small_sample="bootstrap", draws=199, seed=3),
        "kernel": one.fit(cov_type="kernel", bandwidth=4, small_sample="cr2"),
        "projection": three.fit("educ", cov_type="robust", small_sample="none"),
        "nuisance cr2": three.fit("educ", cov_type="robust", small_sample="cr2"),
        "nested effects": effects.fit(cov_type="clustered", clusters="firm", debiased="stata"),
        "two-way": effects.fit(cov_type="clustered", clusters=["firm", "year"]),
        "driscoll-kraay": dated.fit(cov_type="driscoll-kraay", bandwidth=2),
        "slopes": WeakIVModel.from_formula(plain_formula, panel, absorb="firm[year]").fit(),
        "frequency": WeakIVModel.from_formula(plain_formula, panel, **copies).fit(
            cov_type="robust"
        ),
        "dask": WeakIVModel.from_formula(plain_formula, dd.from_pandas(panel, npartitions=3)).fit(
            cov_type="clustered", clusters="firm"
        ),
    }


def methods():
    data = schooling()
    res = WeakIVModel.from_formula(ONE, data).fit(cov_type="robust", small_sample="none")
    single = WeakIVModel.from_formula(ONE.replace("nearc2 + ", ""), data).fit(cov_type="robust")
    many = WeakIVModel.from_formula("y ~ 1 | court | x ~ C(judge)", judges()).fit(cov_type="robust")
    ols = IV2SLS.from_formula("lwage ~ 1 + educ", data).fit()
    style = {"digits": 2, "stars": True, "rows": {"Controls": ["no", "yes"]}, "labels": {"a": "b"}}
    table = weakiv.compare([ols, res], "educ", method="clr", **style)
    tests = {
        name: [read(res.test(0.1, method=name), TEST), res.conf_set(method=name)]
        for name in ("clr", "lm", "kj", "lc")
    }
    return tests | {
        "two step": read(res.two_step(alpha=0.1, min_distortion=0.1), "robust_set wald_set cutoff"),
        "tf": [single.conf_set(method="tf"), weakiv.tf_critical_value([10, 50], alpha=0.05)],
        "tf frame": single.to_frame("educ", method="tf"),
        "overidentification": read(res.overidentification, SPECIFICATION),
        "kronecker": read(res.kronecker_test(), "stat pval df uncentred_stat uncentred_pval"),
        "lewis mertens": read(res.lewis_mertens(0.2, criterion="relative"), "stat critical_value"),
        "stock yogo": res.model.fit().stock_yogo,
        "robust twin": res.model.fit().robust.conf_set(),
        "fuller": [read(res.fuller(a=4), f"{ESTIMATES} kappa"), res.fuller().conf_int(level=0.9)],
        "jackknife": [
            read(many.test(1.0, method="jackknife"), TEST),
            many.conf_set(method="jackknife"),
            many.jackknife_f,
            read(many.ujive, f"{ESTIMATES} nobs n_instruments n_controls n_dropped"),
        ],
        "rows": [many.resids[:3], many.wresids[:3], many.predict(data=judges()[:3])],
        "compare": [table.to_frame(), renderings(table), "toprule" in table.as_latex(True)],
        "plot": type(res.plot(method=["ar", "clr"])).__name__,
    }


def projections():
    options = {"controls": "y", "lags": 1, "horizons": [0, 2], "current_controls": "c"}
    panel = {"panel": ("firm", "year"), "weights": "copies", "sample": "late"}
    by_firm = LPIV(firms(), "y", "x", "z1", response="difference", **options, **panel)
    series = firms().drop(columns=["firm", "year"])[:300]
    summed = LPIV(series, "y", "x", "z1", response="sum", **options)
    return {
        "clustered": by_firm.fit(cov_type="clustered").irf,
        "driscoll-kraay": by_firm.fit(cov_type="driscoll-kraay", bandwidth=3).irf,
        "series": summed.fit(bandwidth=4, small_sample="score", debiased=True).irf,
    }


def outputs():
    matplotlib.use("Agg")
    parts = {name: one_fit(res) for name, res in fits().items()}
    parts |= {"methods": methods(), "lp": projections()}
    return {f"{name}/{key}": plain(part[key]) for name, part in parts.items() for key in part}


def stored():
    """What users may have saved: two frames with columns of sets, and one set."""
    frame = WeakIVModel.from_formula(THREE, schooling()).fit("educ").to_frame()
    rays = ConfidenceSet([(-np.inf, 0.338), (0.417, np.inf)], touches_edge=True)
    return {"to_frame": frame, "irf": projections()["clustered"], "confidence_set": rays}


def write_files():
    folder = HERE / "format_1"
    folder.mkdir(exist_ok=True)
    for name, value in stored().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
        if isinstance(value, pd.DataFrame):
            value.to_parquet(folder / f"{name}.parquet")
            value.to_csv(folder / f"{name}.csv")
    parts = {"outputs": outputs(), "signatures": signatures(), "stored": plain(stored())}
    lines = {
        title: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        for title, part in parts.items()
    }
    text = ",\n".join(f'"{title}": {{\n{body}\n}}' for title, body in lines.items())
    (HERE / "released_0_2.json").write_text(f"{{{text}}}\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_files()
