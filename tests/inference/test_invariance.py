"""No estimate or test moves when the controls and effects are added to y or to x."""

import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_reference, assert_same_set
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import ROBUST, by, logit_demand, numbered

from weakiv import WeakIVModel, WeakIVWarning

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
model = WeakIVModel.from_formula
METHODS = ("auto", "ar", "clr", "lm", "kj", "lc", "jackknife", "late")


def crossed_judges(rng, count):
    """Shifts of unequal size, weights, and two crossed effects."""
    shift = np.arange(150).repeat(rng.integers(1, 6, 150))
    u, v, c = rng.normal(size=(3, shift.size))
    judge = shift % count
    x = rng.normal(size=count)[judge] + u + v
    labels = {"court": rng.integers(6, size=shift.size), "year": rng.integers(3, size=shift.size)}
    frame = pd.DataFrame(labels | {"shift": shift, "judge": judge, "c": c, "x": x, "y": x + u})
    return frame.assign(w=rng.lognormal(0, 0.5, shift.size), z=1.0 * (judge == 0))


@settings(max_examples=12)
@given(st.integers(0, 9999), st.sampled_from([2, 4, 12]), st.booleans(), st.booleans())
def test_nothing_moves_with_the_controls_and_effects(seed, count, weighted, clustered):
    rng = np.random.default_rng(seed)
    frame = crossed_judges(rng, count)
    moved = frame.copy()
    for name in ("y", "x"):
        effects = rng.normal(size=6)[frame.court] + rng.normal(size=3)[frame.year]
        moved[name] += 30 * (rng.normal() * frame.c + effects)
    first, second = (
        model("y ~ c | court + year | x ~ C(judge)", one, weights="w" if weighted else None).fit(
            **(by("shift") if clustered else ROBUST)
        )
        for one in (frame, moved)
    )
    for method in METHODS + ("tf",) * (count == 2):
        assert_same_set(first.conf_set(method=method), second.conf_set(method=method), 1e-5)
    for figure in ("params", "std_errors"):
        for estimator in (lambda res: res, lambda res: res.ujive, lambda res: res.fuller()):
            expected = getattr(estimator(first), figure)["x"]
            assert getattr(estimator(second), figure)["x"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("outcome", ["y", "I(y + 5 * court)"])
def test_judges_nested_in_courts(outcome):
    rng = np.random.default_rng(0)
    j = rng.integers(40, size=2000)
    e, v = rng.normal(size=(2, 2000))
    x = 1.0 * (0.3 * rng.normal(size=40)[j] + 0.6 * e + 0.8 * v > 0)
    shift = 10 * j + rng.integers(5, size=2000)
    frame = pd.DataFrame({"j": j, "court": j // 4, "shift": shift, "x": x, "y": x + e})
    found = model(f"{outcome} ~ [x ~ C(j)]", frame, absorb="court").fit(**by("shift"))
    ends = found.conf_set(method="auto").intervals[0]
    assert_digits([found.recommendation().estimate, *ends], "1.222928 .625018 1.675195")


@pytest.mark.parametrize(
    ("clusters", "figures"),
    [
        ("clustering_ids", "-.136640 .020742 22.423769 -.190379 -.098802"),
        ("firm_ids", "-.144621 .096413 .983508 -inf inf"),
    ],
)
def test_ujive_on_the_demand_for_cars(clusters, figures):
    formula = f"delta ~ 1 + hpwt + air + mpd + space + [prices ~ {numbered('z', 8)}]"
    res = model(formula, logit_demand("blp")).fit(**by(clusters))
    found = [*res.ujive.params, *res.ujive.std_errors, res.test(method="late").stat]
    assert_reference([*found, *res.conf_set(method="late").intervals[0]], figures)


def test_ujive_warns_where_its_weights_have_no_solution():
    rng = np.random.default_rng(0)
    controls, z = rng.normal(size=(60, 12)), rng.normal(size=(60, 9))
    x = z.sum(axis=1) + rng.normal(size=60)
    y = x + rng.normal(size=60)
    estimates = []
    for outcome in (y, y + 10 * controls[:, 0]):
        res = WeakIVModel(outcome, controls, x, z).fit(**by(np.arange(60) % 2))
        with pytest.warns(WeakIVWarning, match="may be biased"):
            estimates.append(res.ujive.params.iloc[0])
    assert estimates[0] == pytest.approx(estimates[1])
