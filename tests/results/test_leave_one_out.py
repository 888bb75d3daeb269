"""Leaving out one group at a time, against refitting by hand."""

import gc

import numpy as np
import pandas as pd
import pytest
from designs import assert_same_set, places_and_dummies
from numpy.testing import assert_allclose

from weakiv import WeakIVModel, WeakIVWarning

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
FORMULA = "y ~ 1 + w + [x ~ z + z2]"


def uneven(seed, n=360, groups=120):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.standard_t(5, (n, 5)), columns=["z", "z2", "w", "u", "v"])
    rows["x"] = 0.4 * rows.z + 0.2 * rows.z2 + 0.5 * rows.u + rows.v
    return rows.assign(
        y=rows.x + rows.w + rows.u,
        size=rng.lognormal(size=n),
        g=[f"g{one}" for one in rng.integers(groups, size=n)],
        t=rng.integers(40, size=n),
    )


@pytest.mark.parametrize("absorb", ["t", ["g", "t"], "t[w]"])
@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_groups_that_matter_most(seed, absorb):
    rows = uneven(seed)

    def model(data):
        return WeakIVModel.from_formula(FORMULA, data, absorb=absorb, weights="size")

    found = model(rows).fit(cov_type="clustered", clusters="g").leave_one_out(top=3)
    every = pd.Series({g: model(rows[rows.g != g]).fit().params.x for g in set(rows.g)})
    expected = every.sort_values().iloc[[0, 1, 2, -3, -2, -1]]
    assert list(found.index) == list(expected.index)
    assert_allclose(found.estimate, expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "robust"},
        {"cov_type": "clustered", "clusters": ["i", "t"]},
        {"cov_type": "driscoll-kraay", "bandwidth": 2},
        {"cov_type": "conley", "coordinates": ["lat", "lon"], "cutoff": 100},
    ],
)
@pytest.mark.parametrize("by", ["t", None])
def test_it_equals_refitting(options, by):
    rows = places_and_dummies().assign(i=np.arange(400) // 20, t=np.arange(400) % 20)
    rows.loc[5, "w"] = np.nan
    rows.index += 1000

    def fit(data):
        return WeakIVModel.from_formula(FORMULA, data, panel=("i", "t")).fit(**options)

    found = fit(rows).leave_one_out(by, top=1, method="auto")
    labels = rows[by] if by else rows.i if "clusters" in options else rows.index
    assert len(found) == 2
    for label, row in found.iterrows():
        refit = fit(rows.assign(y=rows.y.mask(labels == label)))
        expected = refit.to_frame("x", method="auto").iloc[0]
        assert_allclose([row.std_error, row.nobs], [expected.std_error, refit.nobs])
        assert_same_set(row.robust_set, expected.robust_set)


def test_shift_share_errors():
    rng = np.random.default_rng(0)
    shares, shocks = rng.dirichlet(np.full(50, 0.1), 200), rng.normal(size=50)
    z = shares @ shocks
    x = z + 0.2 * rng.normal(size=200)
    y = x + rng.normal(size=200)

    def fit(kept):
        options = {"shares": shares[kept], "shocks": shocks, "shock_clusters": np.arange(50) // 2}
        model = WeakIVModel(y[kept], np.ones(200)[kept], x[kept], z[kept])
        return model.fit(cov_type="shift-share", **options)

    for label, row in fit(slice(None)).leave_one_out(top=1).iterrows():
        assert_same_set(row.robust_set, fit(np.arange(200) != label).conf_set())


def test_a_group_that_holds_all_the_variation():
    rows = uneven(0, groups=4)
    model = WeakIVModel.from_formula("y ~ 1 + [x ~ z]", rows.assign(z=rows.z * (rows.g == "g2")))
    results = model.fit()
    with pytest.warns(WeakIVWarning, match="without 'g2'"):
        found = results.leave_one_out("g")
    assert found.estimate.isna().tolist() == [False, False, False, True]
    with pytest.raises(ValueError, match="column in by"):
        results.leave_one_out("h")


def test_the_clusters_outlive_their_frame():
    results = WeakIVModel.from_formula(FORMULA, uneven(0)).fit(cov_type="clustered", clusters="g")
    gc.collect()
    assert list(results.leave_one_out(top=1).index) == list(results.leave_one_out("g", top=1).index)
