"""With few rare events, "auto" takes the larger of the robust and the homoskedastic p-value."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_inverts, words
from direct import residual
from scipy import linalg, stats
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
    with pytest.warns(WeakIVWarning, match="as if 2.3 rare events"):
        res = built.fit(**options)
    assert_digits(res.ar.pval, ".138")
    assert res.ar.pval == pytest.approx(built.fit().ar.pval)
    assert res.asymptotic.ar.pval < 1e-20
    assert 0 in assert_inverts(res)


def test_every_report_says_so():
    res = model("y ~ 1 + [x ~ z]", rare()).fit(**ROBUST)
    for report in (res.summary(), res.summary(brief=True), res.write_up(), compare([res])):
        assert "guard against skewed residuals" in words(report)
        assert "no correction needed" not in words(report)
    assert f"asymptotic {res.asymptotic.conf_set()}" in words(res.summary())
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
    with pytest.warns(WeakIVWarning, match=f"as if {events:.1f} rare"):
        res = built.fit(**options)
    rivals = built.fit(**options, small_sample="cr2"), built.fit(critical_values="projection")
    for value in (-1.0, 0.0, 5.0):
        assert res.test(value).pval == pytest.approx(max(one.test(value).pval for one in rivals))


def test_a_balanced_design_is_left_alone():
    rows = rare().assign(z=np.arange(20000) % 2)
    res = model("y ~ 1 + [x ~ z]", rows).fit(**ROBUST)
    assert res.ar.pval == res.asymptotic.ar.pval


def outbreaks(draw=2):
    """Rare outbreaks strike whole villages, of which 20 in 120 are treated."""
    rng = np.random.default_rng(0)
    village = np.arange(3000) // 25
    for _ in range(draw + 1):
        y = rng.uniform(size=3000) < np.where(rng.uniform(size=120) < 0.12, 0.6, 0.01)[village]
        x = (village < 20) * (rng.uniform(size=3000) < 0.8)
    return pd.DataFrame({"y": 1.0 * y, "x": 1.0 * x, "z": 1.0 * (village < 20), "g": village})


@pytest.mark.parametrize("source", [lambda rows: rows, lambda rows: dd.from_pandas(rows, 7)])
def test_rare_events_that_strike_whole_clusters(source):
    built = model("y ~ 1 + [x ~ z]", source(outbreaks()))
    with pytest.warns(WeakIVWarning, match="as if 6.6 rare events.*random-effects"):
        res = built.fit(**by("g"))
    assert_digits(
        [built.fit(**by("g"), small_sample="cr2").ar.pval, res.ar.pval], ".000429 .067173"
    )
    assert 0 in assert_inverts(res)
    assert "random-effects" in res.write_up()


def test_the_late_set_has_that_guard_too():
    res = model("y ~ 1 + [x ~ z]", outbreaks()).fit(**by("g"))
    assert res.test(method="late").pval == pytest.approx(res.ar.pval, abs=0.005)
    assert res.asymptotic.test(method="late").pval < 0.01


@pytest.mark.parametrize("weight_type", ["analytic", "frequency"])
@pytest.mark.parametrize("effects", ["", "a", "a + b"])
@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
def test_the_random_effects_test_is_its_formula(weight_type, effects):
    rng = np.random.default_rng(1)
    rows = outbreaks()[::5].assign(w=rng.integers(1, 3, 600), z2=rng.normal(size=600))
    rows = rows.assign(a=rows.g % 7, b=rng.integers(4, size=600), x=rows.x + rows.z2 * rows.y)
    formula = f"y ~ 1 | {effects} | x ~ z + z2" if effects else "y ~ 1 + [x ~ z + z2]"
    res = model(formula, rows, weights="w", weight_type=weight_type).fit(**by("g"))

    roots = np.sqrt(rows[["w"]].to_numpy())
    dummies = [pd.get_dummies(rows[name]) for name in effects.split(" + ") if name]
    X = np.column_stack([np.ones(600), *dummies]) * roots
    q = np.linalg.qr(residual(rows[["z", "z2"]].to_numpy() * roots, X))[0]
    Y, d = (one.to_numpy() * roots for one in (rows[["y", "x"]], pd.get_dummies(rows.g)))
    r, K = residual(Y, np.hstack([X, q])), d.T @ residual(d, np.hstack([X, q]))
    W = np.square(d).sum(axis=0)[:, None]
    dof = res.nobs - np.linalg.matrix_rank(X) - 2
    omega, s, m = r.T @ r / dof, np.trace(K) / dof, d.T @ r / W
    A, B = np.trace(K / W**2), np.sum(K**2 / W**2)
    values, vectors = linalg.eigh((m.T @ m - A * omega) / (B - s * A), omega)
    between = omega @ vectors * np.clip(values, 0, 1 / s) @ vectors.T @ omega
    for beta in (-0.3, 0.2):
        b = np.array([1, -beta])
        S = b @ (omega - s * between) @ b * np.eye(2) + b @ between @ b * q.T @ d @ d.T @ q
        guard = res._fit.tester.tests(("x",), "ar", 0.05)[-1]
        expected = Y @ b @ q @ np.linalg.solve(S, q.T @ Y @ b)
        assert guard.at(np.array([[beta]])).stat[0] == pytest.approx(expected)


def test_absorbed_clusters_have_no_means_to_be_skewed():
    rows = outbreaks().assign(z=np.arange(3000) % 25 < 3).eval("x = z + x * y")
    built = model("y ~ 1 | g | x ~ z", rows)
    assert built.fit(**by("g")).ar.pval == built.fit(**by("g"), small_sample="cr2").ar.pval


def test_a_guard_that_changes_nothing_is_not_a_papers_caveat():
    rows = rare().assign(y=lambda d: np.where(d.index < 8, 1, d.y))
    built = model("y ~ 1 + [x ~ z]", rows)
    with pytest.warns(WeakIVWarning, match="very skewed"):
        res = built.fit(**ROBUST)
    assert res.conf_set() == built.fit(**ROBUST, small_sample=res.small_sample).conf_set()
    assert "skewed" not in res.write_up() + str(compare([res]))
