"""Results that must not depend on rounding, or on rows that carry no information."""

import numpy as np
import pandas as pd
import pytest
from designs import is_subset, places_and_dummies
from numpy.testing import assert_allclose

from weakiv import WeakIVModel

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")


@pytest.mark.parametrize("seed", range(12))
def test_rows_that_a_slope_fits_exactly_change_no_test(seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.normal(size=(200, 5)), columns=list("abcuv"))
    rows = rows.assign(i=np.arange(200) // 10, g=np.arange(200) % 6, w=rng.uniform(0.5, 4, 200))
    rows = rows.assign(x=rows.a + rows.b + rows.v + rows.u, y=rows.u)
    pairs = 100 + np.arange(20) // 2
    more = pd.concat([rows, rows[:20].assign(g=pairs, i=pairs)], ignore_index=True)
    few, many = (
        WeakIVModel.from_formula("y ~ 1 + [x ~ a + b]", one, absorb="g[c]", weights="w").fit(
            cov_type="clustered", clusters="i"
        )
        for one in (rows, more)
    )
    assert_allclose(many.overidentification.stat, few.overidentification.stat)


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
@pytest.mark.parametrize("block", ["w + [x ~ z]", "w + [x ~ z + z2]", "[x + v ~ z + z2 + w]"])
@pytest.mark.parametrize("sides", [(-1, 1), (0, 1), (-1, 0)])
def test_wider_bounds_on_a_direct_effect_give_a_wider_set(cov_type, block, sides):
    rows = places_and_dummies()
    rows["v"] += rows.w
    results = WeakIVModel.from_formula(f"y ~ 1 + {block}", rows).fit(cov_type=cov_type)
    sets = [
        results.sensitivity([side and side * size for side in sides], instrument="z").conf_set
        for size in (0.1, 1e3, 1e7, 1e15, 1e300, np.inf)
    ]
    assert all(map(is_subset, sets, sets[1:]))
    assert all(len(one.intervals) == 1 for one in sets)


def test_a_one_sided_bound_gives_a_ray():
    results = WeakIVModel.from_formula("y ~ 1 + w + [x ~ z]", places_and_dummies()).fit()
    upper = results.conf_set().intervals[0][1]
    assert_allclose(results.sensitivity((0, np.inf)).conf_set.intervals, [(-np.inf, upper)])
