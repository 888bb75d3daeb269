"""The tests hold their level on small, skewed and dependent samples, where asymptotic ones fail.

These are a few of the designs of examples/arena.py, with fewer draws.
"""

import numpy as np
import pytest
from arena_designs import DESIGNS, rejection_rates
from dependence_designs import SHIFT_SHARE, SPATIAL

from weakiv import WeakIVModel

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
DRAWS, LIMIT = 600, 0.09
NONE, SCORE = {"small_sample": "none"}, {"small_sample": "score"}


@pytest.mark.parametrize(
    "name",
    [
        "250 rows, 3 skewed instruments",
        "100 rows, 30 controls",
        "12 clusters",
        "50 unequal clusters, skewed instrument",
        "50 unequal clusters, 3 instruments",
        "panel 100 x 2, robust",
        "30 x 20 clusters, two-way, 3 instruments",
        "200 periods, 4 instruments",
        "120 periods, horizon 12, 2 instruments",
        "panel 20 x 60, Driscoll-Kraay",
    ],
)
@pytest.mark.slow
def test_the_default_holds_its_level_where_the_asymptotic_test_fails(name):
    tests = [("ar", {}), ("ar", SCORE), ("ar", NONE)]
    (size, power), (score, _), (asymptotic, _) = rejection_rates(DESIGNS[name], DRAWS, tests)
    assert max(size, score) <= LIMIT < asymptotic
    assert power > size


@pytest.mark.parametrize(
    "design",
    [
        SHIFT_SHARE["50 regions, 100 shocks, 3 instruments"],
        SPATIAL["800 places, half in towns, 150 km, 3 instruments"],
    ],
    ids=["shift-share", "conley"],
)
@pytest.mark.slow
def test_the_default_holds_its_level_with_shocks_and_in_space(design):
    default, asymptotic = rejection_rates(design, 300, [("ar", {}), ("ar", NONE)])[:, 0]
    assert default <= LIMIT < asymptotic


@pytest.mark.slow
def test_the_bootstrap_and_the_other_methods_hold_their_level():
    tests = [("ar", {"small_sample": "bootstrap", "draws": 199})]
    tests += [(method, options) for options in ({}, NONE) for method in ("lm", "clr", "lc")]
    sizes = rejection_rates(DESIGNS["50 unequal clusters, 3 instruments"], DRAWS, tests)[:, 0]
    assert sizes[:4].max() <= LIMIT < sizes[4:].min()


@pytest.mark.slow
def test_the_kronecker_test_holds_its_level_where_the_homoskedastic_one_fails():
    """It has no small-sample form, so the sample is large."""
    rng, n, draws, rejections = np.random.default_rng(0), 4000, 1000, []
    for _ in range(draws):
        Z, errors = np.hsplit(rng.normal(size=(n, 6)), [3])
        errors *= np.abs(Z[:, :1])
        Y = Z[:, 1:] * [0.015, 0.3] + errors[:, 1:] + 0.7 * errors[:, :1]
        model = WeakIVModel(Y[:, 1] + errors[:, 0], np.ones(n), Y, Z)
        rejections.append([model.fit().ar.reject, model.fit(cov_type="kronecker").ar.reject])
    naive, robust = np.mean(rejections, axis=0)
    margin = 3 * np.sqrt(0.05 * 0.95 / draws)
    assert naive > 0.05 + 2 * margin
    assert abs(robust - 0.05) < margin
