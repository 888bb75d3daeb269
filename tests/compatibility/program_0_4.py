"""A user's program over all that 0.4.0 added. It is never edited to suit a later release.

At commit 0295853, `python program_0_4.py` wrote `released_0_4.json` and the files in `stored_0_4`.
"""

import json
import pickle
import tempfile
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from program import ONE, SET, TEST, THREE, plain, read, renderings, signatures
from program_0_2 import ESTIMATES, firms, judges, schooling
from program_0_3 import series

import weakiv
from weakiv import LPIV, WeakIVModel, compare, from_estimates

HERE = Path(__file__).parent
RECOMMENDATION = """target estimator estimate std_error method options conf_set pval beside
    caveats"""
STATS = """first_stage strength overidentification instruments effects level critical_values
    cov_type small_sample clusters nobs dependent_mean"""
model = WeakIVModel.from_formula


def two_regressors(strength):
    """Two endogenous regressors. `strength` is the first stage of the one that is not tested."""
    random = np.random.RandomState(5)
    z = random.standard_normal((600, 4))
    u, v, w = random.standard_normal((3, 600))
    u *= np.exp(0.3 * z[:, 0])
    x = z @ [0.4, 0.3, 0.0, 0.1] + 0.5 * u + v
    other = strength * z @ [0.0, 0.3, 1.0, -0.6] - 0.4 * u + w
    frame = pd.DataFrame(z).add_prefix("z").assign(y=x + other + u, x=x, w=other)
    return model("y ~ 1 + [x + w ~ z0 + z1 + z2 + z3]", frame.assign(g=np.arange(600) // 6))


def conditional():
    """Strong nuisance regressors take the curvature shortcut, and weak ones the simulation."""
    options = {"cov_type": "robust", "critical_values": "conditional"}
    clustered = options | {"cov_type": "clustered", "clusters": "g"}
    fits = {
        "card": model(THREE, schooling()).fit("educ", **options),
        "strong": two_regressors(1.0).fit("x", **options),
        "moderate": two_regressors(0.25).fit("x", **options),
        "weak": two_regressors(0.1).fit("x", **options),
        "clustered": two_regressors(0.5).fit("x", **clustered),
    }
    return {
        name: [res.conf_set(), res.conf_set(alpha=0.2), res.test(1.1).pval]
        for name, res in fits.items()
    }


def estimates():
    one = from_estimates(0.0446, 0.337, std_errors=(0.0164, 0.0805), correlation=0.325)
    outcome = pd.Series([0.10, 0.05, 0.30, 0.12], list("abcd"))
    first = pd.Series([0.10, 0.06, 0.28, 0.09], list("abcd"))
    errors = pd.Series([0.01, 0.02, 0.09, 0.04], list("abcd"))
    separate = {"std_errors": (errors, errors), "correlation": 0}
    cov = np.kron([[1.0, 0.3], [0.3, 2.0]], np.diag(errors**2))
    fits = {
        "one": one,
        "separate": from_estimates(outcome, first, **separate, alpha=0.1),
        "tsls": from_estimates(
            outcome.values, first.values, cov=cov, instrument_cov=np.eye(4), df=40
        ),
    }
    return {
        name: [
            read(res, "params std_errors n_instruments n_endog cov_type small_sample"),
            read(res.ar, TEST),
            read(res.conf_set(), SET),
            res.conf_set(method="clr"),
            res.effective_f().stat,
            res.to_frame(),
            renderings(res.summary()),
        ]
        for name, res in fits.items()
    }


def clustered_firms():
    built = model("y ~ c | firm + year | x ~ z1 + z2", firms())
    return built.fit(cov_type="clustered", clusters="firm")


def questions():
    data = schooling()
    res = model(ONE, data).fit(cov_type="robust")
    single = model(ONE.replace("nearc2 + ", ""), data).fit(cov_type="robust")
    many = model("y ~ 1 | court | x ~ C(judge)", judges()).fit(cov_type="robust")
    found = res.recommendation()
    again = res.model.fit(**found.options).conf_set(found.target, method=found.method)
    return {
        # The rule may change between releases, so only the record's shape is held.
        "recommendation": [
            {name: type(value).__name__ for name, value in read(found, RECOMMENDATION).items()},
            list(read(found.strength, "name stat critical_value is_weak")),
            again == found.conf_set == res.conf_set(method="auto"),
            list(res.to_frame(None, method="auto")),
        ],
        "late": [res.conf_set(method="late"), read(res.test(0.2, method="late"), TEST)],
        "late by cluster": clustered_firms().conf_set(method="late"),
        "late of many": [many.conf_set(method="late"), read(many.ujive, ESTIMATES)],
        "ratio": [res.conf_set("educ / exper"), read(res.test(2.0, "educ / (1 - black)"), TEST)],
        "one-sided sensitivity": single.sensitivity((0, np.inf)).conf_set,
        "size distortion": single.size_distortion_interval(),
        "leave_one_out": clustered_firms().leave_one_out(top=2),
        "first stage": [type(ax).__name__ for ax in res.plot_first_stage(bins=10)],
        "prose": [
            type(text).__name__
            for text in (res.write_up(digits=3, method="clr"), res.references(method="clr"))
        ],
    }


def projection():
    design = {"lags": {"y": 1, "x": 2}, "horizons": [-3, 0, 1, 2]}
    return LPIV(series(), "y", "x", "z", **design).fit(bandwidth=lambda h: abs(h) + 2)


def projections():
    lp = projection()
    design = {"controls": ["y", "z"], "lags": 1, "horizons": range(3)}
    robust = LPIV(series(), "y", "x", "z", **design).fit(cov_type="robust")
    states = LPIV(series(), "y", "x", "z", **design, state="s").fit(bandwidth=4)
    figure = robust.plot(alpha=[0.32, 0.1], wald=False, scale=2, simultaneous=True, method="auto")
    return {
        "irf": lp.irf,
        "band": [lp.band(0.1), robust.band(horizons=[0, 1]), states.band(state="difference")],
        "path": [
            read(test, "pval reject")
            for test in (lp.test_path(0.5, horizons=[1, 2]), robust.test_path({0: 1, 1: 0, 2: 0}))
        ],
        "reports": [
            renderings(lp.summary(brief=True)),
            [type(one).__name__ for one in (lp.write_up(digits=2), lp.references(), figure)],
        ],
    }


def table():
    res = model(ONE, schooling()).fit(cov_type="robust")
    panels = {
        "A": {"OLS": res.ols, "IV": res},
        "B": {"OLS": res.fuller(), "IV": model(ONE, schooling()).fit(cov_type="robust").ujive},
    }
    options = {"digits": {None: 3, "educ": 4}, "labels": {"educ": "Schooling"}}
    return compare(panels, "educ", method="clr", stars=True, stats=STATS.split(), **options)


def tables():
    built = table()
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("tex", "html", "md", "csv", "txt"):
            built.save(Path(folder) / f"table.{ending}", caption="Returns", label="tab:returns")
        saved = sorted(file.name for file in Path(folder).iterdir())
    forms = built.as_markdown(), built.as_latex(True, caption="Returns"), built.plot()
    return {"frame": built.to_frame(), "forms": [saved, [type(one).__name__ for one in forms]]}


def outputs():
    matplotlib.use("Agg")
    parts = {"conditional": conditional(), "estimates": estimates(), "questions": questions()}
    parts |= {"lp": projections(), "table": tables()}
    return {f"{name}/{key}": plain(part[key]) for name, part in parts.items() for key in part}


def stored():
    """The frames that users may have saved."""
    return {
        "to_frame": clustered_firms().to_frame(method="clr"),
        "irf": projection().irf,
        "band": projection().band(),
        "leave_one_out": clustered_firms().leave_one_out(top=2),
        "confidence_set": weakiv.ConfidenceSet([(-np.inf, 0.338), (0.417, np.inf)]),
    }


def reports():
    res = model(THREE, schooling()).fit("educ", cov_type="robust")
    annotated = res.summary(digits=2)
    annotated.add_extra_txt(["A note of the user's."])
    return {
        "summary": res.summary,
        "brief": res.summary(brief=True),
        "annotated": annotated,
        "table": table(),
        "lp_summary": projection().summary(),
        "lp_brief": projection().summary(brief=True),
    }


def write_files():
    folder = HERE / "stored_0_4"
    folder.mkdir(exist_ok=True)
    values = stored()
    pages = reports()
    for name, value in (values | pages).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
        if isinstance(value, pd.DataFrame):
            value.to_parquet(folder / f"{name}.parquet")
            value.to_csv(folder / f"{name}.csv")
    parts = {
        "outputs": outputs(),
        "signatures": signatures(),
        "stored": plain(values),
        "texts": {name: page.as_text() for name, page in pages.items()},
    }
    lines = {
        title: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        for title, part in parts.items()
    }
    text = ",\n".join(f'"{title}": {{\n{body}\n}}' for title, body in lines.items())
    (HERE / "released_0_4.json").write_text(f"{{{text}}}\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_files()
