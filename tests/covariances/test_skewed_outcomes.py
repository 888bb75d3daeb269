"""With few rare events, "auto" takes the larger of the robust and the homoskedastic p-value."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_inverts, words
from direct import residual
from scipy import stats
from studies import ROBUST, by

from weakiv import WeakIVModel, WeakIVWarning, compare

model = WeakIVModel.from_formula


def rare():
    rng = np.random.default_rng(1)
    z = 1.0 * (np.arange(20000) < 400)
    x = 1.0 * (rng.random(20000) < 0.01 + 0.2 * z)
    y = 1.0 * (rng.random(20000) < 0.005)
    return pd.DataFrame({"z": z, "x": x, "y": y, "g": np.arange(20000) // 4})


@pytest.mark.parametrize("options", [ROBUST, by("g")])
@pytest.mark.parametrize("source", [lambda rows: rows, lambda rows: dd.from_pandas(rows, 3)])
def test_an_arm_with_no_event_proves_nothing(options, source):
    built = model("y ~ 1 + [x ~ z]", source(rare()))
    with pytest.warns(WeakIVWarning, match="amount to 2.3 rare events"):
        res = built.fit(**options)
    assert_digits(res.ar.pval, ".138")
    assert res.ar.pval == pytest.approx(built.fit().ar.pval)
    assert res.asymptotic.ar.pval < 1e-20
    assert 0 in assert_inverts(res)


def test_every_report_says_so():
    res = model("y ~ 1 + [x ~ z]", rare()).fit(**ROBUST)
    for report in (res.summary(), res.summary(brief=True), res.write_up(), compare([res])):
        assert "larger of their robust and homoskedastic" in words(report)
        assert "no correction needed" not in words(report)
    assert "(asymptotic)" in str(res.summary())
    assert res.test(method="late").pval > 0.1 > 1e-9 > res.asymptotic.test(method="late").pval


@pytest.mark.parametrize("options", [ROBUST, by("g")])
@pytest.mark.parametrize("weight_type", ["analytic", "frequency"])
def test_the_events_are_their_formula(options, weight_type):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(300, 4)), columns=["z", "z2", "x", "x2"])
    rows = rows.assign(y=np.exp(2 * rng.normal(size=300)), g=np.arange(300) // 5)
    rows["w"] = rng.integers(1, 4, 300)
    rows.loc[:1, "x"] = np.nan
    with pytest.warns(WeakIVWarning, match="Dropped 2"):
        built = model("y ~ 1 | g | x + x2 ~ z + z2", rows, weights="w", weight_type=weight_type)
    rows = rows.dropna()
    if weight_type == "frequency":
        rows = rows.loc[rows.index.repeat(rows.w)].assign(w=1)
    roots = np.sqrt(rows[["w"]].to_numpy())
    X = pd.get_dummies(rows.g).to_numpy() * roots
    q = np.linalg.qr(residual(rows[["z", "z2"]].to_numpy() * roots, X))[0]
    error = residual(rows[["y"]].to_numpy() * roots, np.hstack([X, q]))
    events = 4 / np.square(np.square(q).sum(axis=1)).sum() / stats.skew(error).item() ** 2
    with pytest.warns(WeakIVWarning, match=f"amount to {events:.1f} rare"):
        res = built.fit(**options)
    rivals = built.fit(**options, small_sample="cr2"), built.fit(critical_values="projection")
    for value in (-1.0, 0.0, 5.0):
        assert res.test(value).pval == pytest.approx(max(one.test(value).pval for one in rivals))


def test_a_balanced_design_is_left_alone():
    rows = rare().assign(z=np.arange(20000) % 2)
    res = model("y ~ 1 + [x ~ z]", rows).fit(**ROBUST)
    assert res.ar.pval == res.asymptotic.ar.pval
