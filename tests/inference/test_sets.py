"""Confidence sets: their shapes, and that they hold what the test accepts."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from designs import draw, shape_model

from weakiv import ConfidenceSet

INF = np.inf


@pytest.mark.parametrize(
    ("intervals", "text"),
    [
        ([(0.088336, 0.445737)], "[0.088, 0.446]"),
        ([(0.417154, INF), (-INF, 0.337938)], "(-inf, 0.338] U [0.417, inf)"),
        ([], "empty"),
        ([(-INF, INF)], "(-inf, inf)"),
        ([(0, 2), (1, 3)], "[0.000, 3.000]"),
        ([(-0.002062, 0.00586)], "[-0.00206, 0.00586]"),
        ([(1.00001, 1.00004)], "[1.000010, 1.000040]"),
        ([(1e-9, 3e-9)], "[1.00e-09, 3.00e-09]"),
    ],
)
def test_printing(intervals, text):
    assert str(ConfidenceSet(intervals)) == text


def test_value_semantics():
    rays, empty = ConfidenceSet([(-INF, 0), (1, INF)]), ConfidenceSet()
    assert [x in rays for x in (-5, 0, 0.5, 1, np.nan)] == [True, True, False, True, False]
    assert (rays.lower, rays.upper, rays.is_bounded, rays.is_empty) == (-INF, INF, False, False)
    assert empty.is_empty
    assert np.isnan(empty.lower)
    assert len({rays, copy.deepcopy(rays), pickle.loads(pickle.dumps(rays))}) == 1
    with pytest.raises(AttributeError):
        rays.intervals = ()
    with pytest.raises(ValueError, match="lower <= upper"):
        ConfidenceSet([(1, 0)])


def test_grid_set_follows_the_exact_one():
    res, grid = shape_model("two_bounded").fit(), np.linspace(-2, 7, 901)
    found = res.conf_set(grid=np.random.default_rng(0).permutation(grid))
    np.testing.assert_allclose(found.intervals, res.conf_set().intervals, atol=0.01)
    assert not found.touches_edge
    cut = res.conf_set(grid=grid[grid < 3])
    assert cut.touches_edge
    assert "edge" in str(cut)


def test_profile_equals_single_tests():
    res = draw(0).model().fit(alpha=0.1)
    for beta, row in res.profile([-1, 0.5, 1e9]).iterrows():
        test = res.test(beta)
        assert row.tolist() == pytest.approx(
            [test.stat, test.critical_value, test.pval, test.reject]
        )


def test_joint_region():
    res = draw(0, m=3, k=5).model().fit(["endog.0", "endog.1"])
    axis = np.linspace(-1, 2, 13)
    grid = pd.MultiIndex.from_product([axis, axis + 0.1], names=["endog.1", "endog.0"]).to_frame()
    region = res.conf_set(grid=grid)
    points = grid[["endog.0", "endog.1"]].to_numpy()
    accepted = np.array([not res.test(point).reject for point in points])
    assert 0 < accepted.sum() < len(points)
    np.testing.assert_array_equal(region.points, points[accepted])
    np.testing.assert_array_equal(res.profile(points).reject, ~accepted)
    assert [tuple(point) in region for point in points] == accepted.tolist()
    with pytest.raises(ValueError, match="not on the grid"):
        _ = (9, 9) in region
    with pytest.raises(ValueError, match="needs grid="):
        res.conf_set()
    with pytest.raises(ValueError, match="2 column"):
        res.profile(axis)
