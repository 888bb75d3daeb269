"""The benchmark's reports that were once slow. A released version can run them too."""

import numpy as np
import pandas as pd

from weakiv import WeakIVModel, compare

model = WeakIVModel.from_formula
BY_G = {"cov_type": "clustered", "clusters": "g"}


def rows(n):
    z, z2, z3, u, v = np.random.default_rng(0).normal(size=(5, n))
    x = 0.5 * z + u + v
    return pd.DataFrame({"z": z, "z2": z2, "z3": z3, "u": u, "x": x, "y": x + u})


def brief(results):
    return results.summary(brief=True).as_text()


def event_fit(is_balanced):
    """150 units in ten periods. Unbalanced, a tenth of the observations are missing."""
    data = rows(1500).assign(g=np.arange(1500) // 10, t=np.arange(1500) % 10)
    data["z"] = data.g % 2
    data["x"] = 1.0 * (data.z + data.groupby("g").u.transform("first") > 0.6)
    formula = "y ~ 1 | g + t | x:C(t, Treatment(4)) ~ z:C(t, Treatment(4))"
    return model(formula, data if is_balanced else data[data.z3 < 1.3]).fit(**BY_G)


def judges_fit():
    """100,000 cases of 300 judges, in 9,900 shifts."""
    rng = np.random.default_rng(0)
    shift = rng.integers(9900, size=100_000)
    u, v = rng.normal(size=(2, shift.size))
    x = 0.2 * rng.normal(size=300)[shift % 300] + u + v
    data = pd.DataFrame({"y": x + u, "x": x, "judge": shift % 300, "g": shift})
    return model("y ~ 1 + [x ~ C(judge)]", data).fit(**BY_G)


def dummies_frame(count=200):
    data = rows(10 * count).assign(g=np.arange(10 * count) // 10)
    return model("y ~ 1 + C(g) + [x ~ z]", data).fit(**BY_G).to_frame()


def ratio_fit(n=10_000):
    """A regressor's coefficient over a control's, with two effects and clusters."""
    rng = np.random.default_rng(1)
    data = rows(n).assign(g=rng.integers(n // 50, size=n), t=rng.integers(20, size=n))
    data = data.assign(a=data.z2, y=data.y + data.z2)
    return model("y ~ a | g + t | x ~ z", data).fit("x / a", **BY_G)


def conley_table():
    """Eight outcomes of 32 places, with 20 instruments that leave one of three regressors weak."""
    rng = np.random.default_rng(0)
    n = 1040
    places = rng.uniform([40, 0], [50, 15], (32, 2))[np.arange(n) % 32]
    z = rng.normal(size=(n, 20))
    u = rng.normal(size=(n, 8))
    slopes = 2 * rng.normal(size=(20, 2)) @ [[1, 0, 1], [0, 1, 1]]
    x = z @ slopes + 0.2 * u.sum(axis=1, keepdims=True) + rng.normal(size=(n, 3))
    conley = {"cov_type": "conley", "coordinates": places, "cutoff": 30}
    fits = [WeakIVModel(x.sum(axis=1) + error, np.ones(n), x, z).fit(**conley) for error in u.T]
    return str(compare(fits))


def mss_fit(data):
    block = "gdp_g + gdp_g_l + gdp_g:polity2l + gdp_g_l:polity2l"
    block += " ~ GPCP_g + GPCP_g_l + GPCP_g:polity2l + GPCP_g_l:polity2l"
    formula = f"any_prio ~ polity2l | ccode[year] | {block}"
    return model(formula, data).fit(cov_type="clustered", clusters="ccode")


def nkpc_fit(data):
    formula = "inf ~ 1 + inflag + [inffut + lbs ~ lbslag + ygaplag + spreadlag + dwlag + dcplag]"
    return model(formula, data).fit(cov_type="kernel")


def stevenson_fit(data):
    formula = "guilt ~ black + white | bailDate | jail3 ~ C(judge_pre)"
    return model(formula, data).fit(cov_type="robust")
