"""The search for the nuisance coefficients, where the scores' covariance is singular or nearly so.

Expected values come from models of one group alone, from the joint statistic, and from scans.
"""

import numpy as np
import pandas as pd
import pytest
from designs import Draw, assert_digits, assert_inverts, assert_same_set, draw, panel, words
from nuisance_designs import narrow_valley
from numpy.testing import assert_allclose
from studies import ROBUST, by

from weakiv._api.compare import compare
from weakiv._api.model import WeakIVModel

model = WeakIVModel.from_formula
PLAIN = {"small_sample": "none"}
STRONG = {"critical_values": "chi2"}
INTERACTED = "y ~ 1 + c*s + [x + x:s ~ z + z:s]"
pytestmark = pytest.mark.filterwarnings("ignore:In one direction")


def two_groups(seed=2):
    return panel(seed=seed).eval("s = i % 2")


def event_study(periods):
    """A treatment and an instrument that are fixed over time."""
    rng = np.random.default_rng(1)
    i, t = np.divmod(np.arange(200 * periods), periods)
    Z, v = rng.normal(size=(2, 200))[:, i]
    y = (Z + v) * t + v / 2 + rng.normal(size=i.size)
    return pd.DataFrame(
        {"i": i, "t": t, "Z": Z, "D": Z + v, "y": y, "t1": 1.0 * (t == 1), "t2": 1.0 * (t == 2)}
    )


def stacked_outcomes():
    first = panel(200, 1)
    second = first.assign(y=first.y + first.x / 5 + first.z2)
    return pd.concat([first.assign(o=0), second.assign(o=1)], ignore_index=True)


def two_arms():
    """Nobody takes a treatment who was not assigned to it."""
    rng = np.random.default_rng(3)
    arms = np.eye(3)[rng.integers(3, size=600)][:, 1:]
    taken = arms * (rng.random((600, 1)) < 0.6)
    frame = pd.DataFrame(np.hstack([arms, taken]), columns=["z1", "z2", "d1", "d2"])
    return frame.assign(y=frame.d1 + rng.normal(size=600))


SINGULAR = {
    "two groups": (INTERACTED, two_groups(), ROBUST),
    "two groups, clustered": (INTERACTED, two_groups(), by("i")),
    "two periods": ("y ~ 1 | t | D + D:t ~ Z + Z:t", event_study(2), by("i")),
    "three periods": ("y ~ 1 | i + t | D:t1 + D:t2 ~ Z:t1 + Z:t2", event_study(3), by("i")),
    "stacked outcomes": ("y ~ 1 + c*o + [x + x:o ~ z + z:o]", stacked_outcomes(), by("i")),
    "two arms": ("y ~ 1 + [d1 + d2 ~ z1 + z2]", two_arms(), ROBUST),
}


def test_reference_sets():
    """From two direct implementations of the minimum, written apart."""
    groups = model(INTERACTED, two_groups()).fit("x:s", **ROBUST, **PLAIN)
    assert_digits(groups.conf_set().intervals, "-0.6382 1.1317")
    formula, frame, options = SINGULAR["two periods"]
    assert_digits(
        model(formula, frame).fit("D:t", **options, **PLAIN).conf_set().intervals, "0.6146 1.1388"
    )


@pytest.mark.parametrize("name", SINGULAR)
def test_every_report_works(name):
    formula, frame, options = SINGULAR[name]
    res = model(formula, frame).fit(**options)
    shown = str(res.conf_set())
    assert shown in words(res.summary()) and "conditional Anderson-Rubin" in words(res.summary())
    assert shown in words(compare([res]))
    assert res.to_frame(None).robust_set.notna().all()
    assert np.isfinite(res.diagnostics.stat).all()
    assert np.isfinite(res.first_stage.diagnostics["f.stat"]).all()
    assert "Partial F" in str(res.first_stage)


def test_each_period_has_its_own_first_stage_f():
    frame = event_study(5)
    res = model("y ~ 1 | t | D:C(t) ~ Z:C(t)", frame).fit(**by("i"))
    alone = model("y ~ 1 + [D ~ Z]", frame.query("t == 0")).fit(**ROBUST).diagnostics.stat
    assert_allclose(res.diagnostics.stat.iloc[2:], alone["effective_f"])
    assert_allclose(res.first_stage.diagnostics["f.stat"], alone["effective_f"])


@pytest.mark.parametrize("group", ["black", "south", "smsa"])
def test_schooling_by_group(card, group):
    formula = f"lwage ~ 1 + exper*{group} + [educ + educ:{group} ~ nearc4 + nearc4:{group}]"
    base = model("lwage ~ 1 + exper + [educ ~ nearc4]", card[card[group] == 0])
    res = model(formula, card).fit(**ROBUST, **PLAIN, **STRONG)
    assert_same_set(res.conf_set(), base.fit(**ROBUST, **PLAIN).conf_set(), rtol=1e-5)
    assert_inverts(model(formula, card).fit(f"educ:{group}", **ROBUST), 101)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("strength", [1, 0.1, 0])
def test_groups_are_separate_models(seed, strength):
    frame = two_groups(seed)
    frame["x"] -= (1 - strength) * frame.z * frame.s
    res = model(INTERACTED, frame).fit(**ROBUST, **PLAIN, **STRONG)
    base, other = (
        model("y ~ 1 + c + [x ~ z]", rows).fit(**ROBUST, **PLAIN) for _, rows in frame.groupby("s")
    )
    assert_same_set(res.conf_set(), base.conf_set(), rtol=1e-5)
    for b in (-40, -1, 0.3, 5):
        grid = np.tan(np.linspace(-1.57, 1.57, 4001))
        grid = np.append(grid, grid - b)
        sums = base.profile(grid).stat.to_numpy() + other.profile(grid + b).stat.to_numpy()
        assert res.test(b, "x:s").stat == pytest.approx(sums.min(), rel=1e-3, abs=1e-4)


def test_the_limit_at_infinity_is_the_weaker_groups_f():
    frame = two_groups()
    f_stats = [
        model("y ~ 1 + c + [x ~ z]", rows).fit(**ROBUST).diagnostics.stat["effective_f"]
        for _, rows in frame.groupby("s")
    ]
    res = model(INTERACTED, frame).fit("x:s", **ROBUST, **PLAIN)
    assert_allclose(res.profile([-1e300, -1e9, 1e5, 1e12]).stat, min(f_stats), rtol=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_a_narrow_valley_is_found(seed):
    res = narrow_valley(np.random.default_rng(seed)).fit(**PLAIN)
    assert res.ar.stat <= res.test([1, 1], ["endog.0", "endog.1"]).stat * (1 + 1e-9)


def grouped_noise(seed):
    """Each instrument has its own group of rows, whose errors are nearly collinear."""
    rng = np.random.default_rng(seed)
    m = 2 + seed % 3
    k = m + seed % 2
    groups = np.tile(np.eye(k), (60, 1))
    mixes = rng.normal(size=(k, m + 1, m + 1)) * 10 ** rng.uniform(-3, 0, size=(k, m + 1, 1))
    errors = np.einsum("ni,ng,gij->nj", rng.normal(size=(60 * k, m + 1)), groups, mixes)
    Z = rng.normal(size=groups.shape) * groups
    Y = 0.1 * Z @ rng.normal(size=(k, m)) + errors[:, 1:]
    return Draw(0.5 * Y.sum(axis=1) + errors[:, 0], groups, Y, Z)


@pytest.mark.parametrize("seed", range(18))
def test_no_nuisance_value_has_a_lower_joint_statistic(seed):
    sample = grouped_noise(seed)
    m = sample.Y.shape[1]
    res = sample.model().fit(beta0=0.5, **ROBUST, **PLAIN)
    rng = np.random.default_rng(seed)
    grid = 0.5 + rng.standard_cauchy((5000, m)) * 10 ** rng.uniform(-3, 0, size=(5000, 1))
    grid[:, 0] = 0.5
    joint = res.profile(grid, [f"endog.{j}" for j in range(m)]).stat
    assert res.ar.stat <= joint.min() * (1 + 1e-8)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["lc", "clr", "lm"])
def test_no_order_matters(seed, method):
    sample = draw(seed, m=3, k=5, strength=1, heteroskedastic=True)
    rows = np.random.default_rng(seed).permutation(150)
    shuffled = Draw(
        sample.y[rows],
        sample.X[rows],
        sample.Y[rows][:, [0, 2, 1]] * [1, -5, 2],
        sample.Z[rows, ::-1],
    )
    first, second = (
        one.model().fit(**ROBUST, **STRONG).test(0.5, method=method) for one in (sample, shuffled)
    )
    assert first.pval == pytest.approx(second.pval, rel=1e-5)


@pytest.mark.parametrize("method", ["lm", "kj", "clr", "lc"])
def test_the_other_tests_invert_with_interactions(method):
    formula = "y ~ 1 + c*s + [x + x:s ~ z + z:s + z2 + z2:s]"
    assert_inverts(model(formula, two_groups()).fit("x:s", **ROBUST, **STRONG), 101, method)


@pytest.mark.filterwarnings("ignore:The instruments explain")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("form", ["none", "f"])
def test_an_exact_first_stage_gives_lm_no_far_rays(seed, form):
    sample = draw(seed, m=1, k=3)
    exact = Draw(sample.y, sample.X, sample.Z @ [[1.0], [2.0], [0.0]], sample.Z)
    res = exact.model().fit(small_sample=form)
    assert len(res.conf_set(method="lm").intervals) == 1
    assert res.profile([-1e12, -1e8, 1e8, 1e12], method="lm").reject.all()
