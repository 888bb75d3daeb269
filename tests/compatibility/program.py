"""A user's program over the whole API of 0.1.0. It is never edited to suit a later release.

`released.json` is what `python program.py > released.json` wrote at commit 4551fd8.
"""

import inspect
import json
import warnings

import matplotlib
import numpy as np
import pandas as pd
from linearmodels.datasets import card
from linearmodels.iv import IV2SLS

import weakiv
from weakiv import LPIV, ConfidenceSet, WeakIVModel

THREE = "lwage ~ 1 + black + smsa + south + [educ + exper + expersq ~ nearc2 + nearc4 + age + sq]"
ONE = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
FACTS = """alpha critical_values cov_type debiased bandwidth n_clusters nobs n_dropped n_endog
    n_instruments n_controls absorbed_df dropped_columns df_model df_resid"""
FIGURES = "params std_errors bse tstats tvalues pvalues cov"
TEST = "stat pval df critical_value reject roots conditioning_stat null target beta0 method alpha"
SET = "intervals lower upper is_empty is_bounded touches_edge"
FORWARDED = "rsquared rsquared_adj s2 kappa method has_constant resid_ss total_ss model_ss"


def plain(value):
    """`value` as lists and dicts of numbers and text."""
    if isinstance(value, ConfidenceSet):
        return plain(value.intervals)
    if isinstance(value, (pd.DataFrame, pd.Series, dict)):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, np.ndarray)):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def read(source, names):
    return {name: getattr(source, name) for name in names.split()}


def renderings(report):
    forms = ("as_text", "as_latex", "as_html", "as_csv")
    return {name: type(getattr(report, name)()).__name__ for name in forms}


def one_fit(res):
    conventional = read(res, FIGURES) | {"cov_params": res.cov_params()}
    conventional |= {"level": res.conf_int(level=0.9), "alpha": res.conf_int(alpha=0.2)}
    return {
        "facts": read(res, FACTS),
        "conventional": conventional,
        "diagnostics": res.diagnostics[["stat", "critical_value", "covariance"]],
        "thresholds": res.diagnostics.threshold,
        "concentration": res.concentration_interval(),
        "tests": {
            "ar": read(res.ar, TEST),
            "other": read(res.test(0.1, "black"), TEST),
            "table": res.critical_value_table,
            "set": read(res.conf_set(), SET),
            "grid": read(res.conf_set(alpha=0.1, grid=np.linspace(0, 0.3, 31)), SET),
            "profile": res.profile([0.0, 0.2, 1.0]),
            "frame": res.to_frame(["educ"]),
        },
        "summary": renderings(res.summary),
    }


def homoskedastic(res, simple):
    axis = np.linspace(-0.1, 0.5, 7)
    grid = pd.MultiIndex.from_product([axis, axis / 2], names=["educ", "exper"]).to_frame()
    region = res.conf_set(["educ", "exper"], grid=grid)
    return {
        "clr": [read(res.test(0.1, method="clr"), TEST), res.conf_set(method="clr")],
        "lm": [read(res.test(0.1, method="lm"), TEST), res.conf_set(method="lm")],
        "joint": read(res.test({"educ": 0.1, "exper": 0.05}, ["educ", "exper"]), TEST),
        "region": [read(region, "points is_empty touches_edge"), (0.2, 0.0) in region],
        "heteroskedasticity": res.heteroskedasticity_pval,
        "bias": [simple.bias_interval(0.1, name) for name in ("noncentral", "projection")],
        "size": simple.size_distortion_interval(wald_alpha=0.1),
        "joint interval": simple.concentration_interval(method="joint"),
        "liml": [simple.liml.params, res.restricted_liml.params, simple.tsls.params],
        "summary": renderings(res.summary(targets="all", methods=["ar", "clr", "lm"])),
        "plots": [
            type(ax).__name__
            for ax in (res.plot(), res.plot(["educ", "exper"]), simple.plot_strength())
        ],
    }


def projections():
    z, u, v, s = np.random.RandomState(0).standard_normal((4, 300))
    x = z + v + 0.5 * u
    data = pd.DataFrame({"y": np.convolve(x + u, [1, 0.5], "same"), "x": x, "z": z, "s": s > 0})
    options = {"controls": ["y", "x"], "lags": 2, "horizons": [0, 3]}
    for name, extra in {"level": {}, "summed": {"cumulative": True, "state": "s"}}.items():
        res = LPIV(data, "y", "x", "z", **options, **extra).fit(alpha=0.1, kernel="parzen")
        robust = ["ar_set", "ar_lower", "ar_upper", "ar_pval"]
        at = res.at(3, 1 if extra else None)
        yield (
            f"lp {name}",
            {
                "conventional": [res.irf.drop(columns=robust), at.params, at.nobs],
                "tests": res.irf[robust],
                "summary": [renderings(res.summary()), np.size(res.plot())],
            },
        )


def outputs():
    matplotlib.use("Agg")
    data = card.load().assign(sq=lambda d: d.age**2, one=1.0, batch=lambda d: d.index // 10)
    three, one = WeakIVModel.from_formula(THREE, data), WeakIVModel.from_formula(ONE, data)
    arrays = data.lwage, data[["one", "black"]], data.educ, data[["nearc4", "fatheduc"]]
    coded = "lwage ~ 1 + black + C(south) + center(exper) + [educ ~ nearc4 + nearc4:smsa]"
    fits = {
        "three": three.fit("educ"),
        "gkm": three.fit("exper", 0.05, alpha=0.1, critical_values="gkm", tabulated=True),
        "kronecker": three.fit(cov_type="kronecker", whiten=False),
        "one": one.fit(debiased=True),
        "robust": one.fit(cov_type="robust"),
        "clustered": one.fit(cov_type="clustered", clusters="batch", debiased=True),
        "kernel": one.fit(cov_type="kernel", kernel="qs", bandwidth=3),
        "arrays": WeakIVModel(*arrays, weights=data.weight, absorb=data.age).fit(),
        "formulaic": WeakIVModel.from_formula(coded, data, engine="formulaic").fit(),
        "converted": weakiv.from_linearmodels(IV2SLS.from_formula(ONE, data).fit(), "educ", 0.1),
    }
    found = {name: one_fit(res) for name, res in fits.items()}
    robust, table = fits["robust"], weakiv.compare({"a": fits["three"], "b": fits["robust"]})
    rays = ConfidenceSet([(-np.inf, 0.338), (0.417, np.inf)])
    found["homoskedastic"] = homoskedastic(fits["three"], fits["one"])
    found["robust strength"] = {
        "effective f": read(robust.effective_f(0.2), "stat critical_value df tau alpha"),
        "nagar": robust.nagar_bias_interval(0.1),
    }
    found["linearmodels"] = {
        "figures": read(robust, FORWARDED),
        "tests": [fits["one"].sargan.stat, robust.anderson_rubin.stat, robust.f_statistic.stat],
        "rows": [robust.resids[:3], robust.fitted_values[:3], robust.predict(data=data[:3])],
        "first stage": robust.first_stage.diagnostics,
    }
    found["other"] = {
        "model": [read(one, "formula endog_names exog_names"), robust.model is one],
        "refit": robust.model.fit(cov_type="clustered", clusters="age").n_clusters,
        "compare": [table.to_frame(), renderings(table)],
        "set": [read(rays, SET), 0.4 in rays, f"{rays:.2f}", str(rays)],
        "errors": [
            cls.__mro__[1].__name__ for cls in (weakiv.WeakIVWarning, weakiv.ConvergenceError)
        ],
        "functions": [
            weakiv.conditional_critical_value(kappa=9.4, df=4, alpha=0.05, tabulated=False),
            weakiv.conditional_pvalue(stat=2.9, kappa=6.0, df=1),
            weakiv.tsls_bias(concentration=[1, 5, 10], n_endog=1, n_instruments=4),
            weakiv.wald_size_distortion(10, n_endog=1, n_instruments=5, wald_alpha=0.05),
            weakiv.stock_yogo_critical_value(n_endog=1, n_instruments=4, bias=0.1),
            weakiv.rejection_probability(kappas=[[8, 0], [8, 3]], n_instruments=5),
        ],
    }
    found |= dict(projections())
    return {f"{name}/{key}": plain(part[key]) for name, part in found.items() for key in part}


def signatures():
    """The name, kind and default of each parameter of every public function and method."""
    found = {}
    for name in weakiv.__all__:
        public = getattr(weakiv, name)
        members = {name: public} if inspect.isfunction(public) else {}
        if name in ("WeakIVModel", "LPIV", "ConfidenceSet"):
            members[name] = public
        if inspect.isclass(public) and not issubclass(public, Exception):
            own = (member for member in dir(public) if not member.startswith("_"))
            members |= {f"{name}.{member}": getattr(public, member) for member in own}
        for label, member in members.items():
            parameters = inspect.signature(member).parameters.values() if callable(member) else ()
            found[label] = [[p.name, p.kind.name, repr(p.default)] for p in parameters]
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"outputs": outputs(), "signatures": signatures()}
    lines = {
        title: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        for title, part in parts.items()
    }
    print("{" + ",\n".join(f'"{title}": {{\n{body}\n}}' for title, body in lines.items()) + "}")
