"""The models behind the reference values, by name."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import card, mroz, wage_panel

from weakiv import WeakIVModel

SHARED_DATA = Path(__file__).parents[3] / "shared" / "data"
ADH_CONTROLS = (
    "t2 + l_shind_manuf_cbp + l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f + l_sh_routine33 "
    "+ l_task_outsource"
)
MODELS = {
    "Mroz": (
        "mroz",
        "hours ~ 1 + nwifeinc + educ + age + kidslt6 + kidsge6 + [lwage ~ exper + expersq + "
        "fatheduc + motheduc]",
    ),
    "Mroz-2": ("mroz", "lwage ~ 1 + [educ + exper ~ fatheduc + motheduc + age + kidslt6]"),
    "Card": ("card", "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"),
    "Wages": ("wages", "lwage ~ 1 + exper + expersq + married + union + [hours ~ educ + black]"),
    "Housing": ("stata_hsng.csv", "rent ~ 1 + pcturban + [hsngval ~ reg2 + reg3 + reg4]"),
    "NLSW": ("nlsw88.csv", "wage ~ 1 + ttl_exp + collgrad + [tenure ~ union]"),
    "Two-way": ("stata_twoway.csv", "y ~ 1 + x1 + [endo1 ~ z1 + z2]"),
    "Two-endog": ("stata_two_endog.csv", "y ~ 1 + x1 + x2 + [endo1 + endo2 ~ z1 + z2 + z3 + z4]"),
    "HAC": ("stata_hac.csv", "y ~ 1 + w + [x ~ z1 + z2]"),
    "AJR": ("ajr.csv", "logpgp95 ~ 1 + [avexpr ~ logem4]"),
    "Yogo": ("yogo", "dc ~ 1 + [rrf ~ z1 + z2 + z3 + z4]"),
    "Mroz: educ": ("mroz", "lwage ~ 1 + exper + expersq + [educ ~ age + kidslt6 + kidsge6]"),
    "Mroz: educ, exper, 5 instruments": (
        "mroz",
        "lwage ~ 1 + [educ + exper ~ age + kidslt6 + kidsge6 + motheduc + fatheduc]",
    ),
    "Mroz: educ, exper, 3 instruments": (
        "mroz",
        "lwage ~ 1 + [educ + exper ~ age + kidslt6 + kidsge6]",
    ),
    "Mroz: three regressors": (
        "mroz",
        "lwage ~ 1 + [educ + exper + expersq ~ age + kidslt6 + kidsge6 + motheduc + fatheduc + "
        "huseduc]",
    ),
    "Card: nearc4": (
        "card",
        "lwage ~ 1 + exper + expersq + black + south + smsa + [educ ~ nearc4]",
    ),
    "Yogo: two rates": ("yogo", "dc ~ 1 + [rrf + rr ~ z1 + z2 + z3 + z4]"),
    "Mroz: educ, exper, 2 instruments": ("mroz", "lwage ~ 1 + [educ + exper ~ age + motheduc]"),
    "Card: three regressors": (
        "card",
        "lwage ~ 1 + black + smsa + south + [educ + exper + expersq ~ nearc2 + nearc4 + age + "
        "agesq]",
    ),
}
ROBUST = {"cov_type": "robust"}


def by(*clusters):
    return {"cov_type": "clustered", "clusters": list(clusters)}


def lags(bandwidth, **options):
    return {"cov_type": "kernel", "bandwidth": bandwidth, **options}


def shared_file(name):
    """Other people's data sets, which are not part of this repository."""
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"../shared/data/{name} is absent")
    return SHARED_DATA / name


@cache
def load(name):
    if name == "card":
        data = card.load()
        return data.assign(agesq=data.age**2, region=data.filter(like="reg66").to_numpy().argmax(1))
    if name == "mroz":
        return mroz.load().query("inlf == 1")
    if name == "wages":
        return wage_panel.load()
    if name == "yogo":
        return pd.read_csv(shared_file("yogo_usa.txt"), sep="\t", na_values=".").dropna()
    data = pd.read_csv(shared_file(name))
    return data.dropna() if name == "nlsw88.csv" else data


@cache
def study(name):
    if name == "ADH":
        formula = f"d_sh_empl_mfg ~ 1 + {ADH_CONTROLS} + C(division) + [shock ~ IV]"
        return WeakIVModel.from_formula(formula, load("adh.csv"), weights="weights")
    source, formula = MODELS[name]
    return WeakIVModel.from_formula(formula, load(source))


def published(name):
    """One of the published studies' data sets."""
    return load(f"studies/{name}.csv.gz")


def numbered(prefix, count):
    return " + ".join(f"{prefix}{j}" for j in range(count))


def logit_demand(name):
    data = published(name)
    outside = 1 - data.groupby("market_ids").shares.transform("sum")
    return data.assign(delta=np.log(data.shares / outside))
