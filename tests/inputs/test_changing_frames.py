"""Dask frames that change between passes, on threads and on a cluster of processes."""

import math  # noqa: F401  (a formula uses it)

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_same_inference, plain_rows
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from studies import ROBUST, by

from weakiv._api.model import WeakIVModel

model = WeakIVModel.from_formula
FORMULA = "y ~ 1 + w + [x ~ z]"
ROWS = plain_rows()


@pytest.fixture(scope="module", params=["threads", "cluster"], autouse=True)
def scheduler(request):
    if request.param == "threads":
        yield
        return
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        yield


def test_an_assignment_changes_no_model_or_result():
    frame = dd.from_pandas(ROWS, npartitions=4)
    fitted = model(FORMULA, frame)
    earlier = fitted.fit(**ROBUST)
    frame["y"] = frame.y * 10
    for res in (earlier, fitted.fit(**ROBUST)):
        assert_digits(res.std_errors["x"], ".0365")


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda rows: rows[:600],
        lambda rows: rows.assign(y=-rows.y),
        lambda rows: rows.assign(x=rows.x.to_numpy()[::-1]),
        lambda rows: rows.assign(name="other"),
    ],
    ids=["fewer rows", "other values", "other pairs", "other labels"],
)
def test_rewritten_files_are_refused(tmp_path, rewrite):
    rows = ROWS.assign(name=ROWS.g.astype(str) + "th")
    rows.to_parquet(tmp_path / "rows.parquet")
    fitted = model(
        FORMULA, dd.from_map(pd.read_parquet, [tmp_path / "rows.parquet"]), absorb="name"
    )
    rewrite(rows).to_parquet(tmp_path / "rows.parquet")
    with pytest.raises(ValueError, match=r"changed between two passes.*persist"):
        fitted.fit(**ROBUST)


def test_a_random_step_is_refused_until_it_is_persisted():
    frame = dd.from_pandas(ROWS, npartitions=4).map_partitions(lambda part: part.sample(frac=0.5))
    with pytest.raises(ValueError, match="persist"):
        model(FORMULA, frame).fit(**ROBUST)
    assert model(FORMULA, frame.persist()).fit(**ROBUST).nobs == 1200


def test_the_order_of_rows_may_change():
    frame = dd.from_pandas(ROWS, npartitions=4).map_partitions(lambda part: part.sample(frac=1))
    assert_same_inference(model(FORMULA, frame).fit(**by("g")), model(FORMULA, ROWS).fit(**by("g")))


@pytest.mark.parametrize("term", ["c", "C(c)"])
def test_partitions_with_their_own_categories(term):
    rows = ROWS.assign(c=9 - np.arange(2400) // 300)
    frame = dd.from_pandas(rows, npartitions=4).astype({"c": "category"})
    formula = f"y ~ 1 + {term} + [x ~ z]"
    pd.testing.assert_series_equal(
        model(formula, frame).fit().params, model(formula, frame.compute()).fit().params
    )


@pytest.mark.parametrize("term", ["pd.cut(w, [-9, 0, 9])", "I(math.pi * w)", "doubled(w)"])
def test_the_callers_names_reach_the_workers(term):
    def doubled(values):
        return 2 * values

    formula = f"y ~ 1 + {term} + [x ~ z]"
    assert_allclose(
        model(formula, dd.from_pandas(ROWS, 2)).fit(**ROBUST).params,
        model(formula, ROWS).fit().params,
    )


def test_other_libraries_may_probe_a_partitioned_fit():
    res = model(FORMULA, dd.from_pandas(ROWS, 2)).fit()
    assert not hasattr(res, "s2")
    assert f"{res.params['x']:.4f}" in str(summary_col([res]))
    with pytest.raises(ValueError, match="partitioned"):
        _ = res.s2
