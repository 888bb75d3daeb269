"""Dask frames give the results of frames in memory."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import assert_same_inference, draw
from distributed import Client, LocalCluster, get_worker
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import ROBUST, by

from weakiv import LPIV, WeakIVModel, WeakIVWarning, compare
from weakiv._caveats.record import Caveat

pytestmark = pytest.mark.filterwarnings(
    "ignore:Dropped",
    "ignore:.*singletons",
    "ignore:The two-way",
    "ignore:.*ignores the absorbed",
    "ignore:The estimated variance",
)
N, PLAIN = 300, "y ~ 1 + c1 + [x1 ~ z1 + z2]"
ROWS = np.arange(N)
FRAME = (
    draw(0, n=N, m=1, strength=9, heteroskedastic=True)
    .frame()
    .assign(
        firm=np.append(ROWS[:-2] * 7 % 31, [50, 51]),
        year=1990 + ROWS // 25,
        w=1 + ROWS % 3,
        kind=np.where(ROWS > 280, "late", np.array(["a", "b"])[ROWS % 2]),
        m=np.where((ROWS % 17 == 0) | (ROWS < 12), np.nan, np.sin(ROWS)),
        site=np.where(ROWS % 50 == 0, np.nan, ROWS % 23),
    )
)
FORMULAS = [
    PLAIN,
    "y ~ 1 + year + I(year**2) + kind + [x1 ~ z1 + z2 + z3]",
    "y ~ 1 + center(m) + scale(np.exp(standardize(c1))) + I(m > 0) + [x1 ~ z1 + z1:C(w)]",
    "y ~ c1 + bs(c2, knots=[0], lower_bound=-9, upper_bound=9) | firm + year | x1 ~ z1 + z2",
    "y ~ m | firm[c2] + kind^w | x1 ~ z1 + z2",
]
OPTIONS = [
    {},
    {"small_sample": "f"},
    {"cov_type": "kronecker"},
    *(
        o | {"small_sample": form}
        for o in (ROBUST, by("firm"), by("site", "year"))
        for form in ("none", "auto", "score")
    ),
    by("firm") | {"small_sample": "bootstrap", "draws": 199},
]


def split(frame, cuts):
    edges = [0, *sorted(cuts), len(frame)]
    parts = [dask.delayed(frame[a:b]) for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    return dd.from_delayed(parts, meta=frame[:0], verify_meta=False)


@settings(max_examples=30)
@given(
    st.lists(st.integers(0, N), max_size=9),
    st.sampled_from(FORMULAS),
    st.sampled_from(OPTIONS),
    st.sampled_from([None, "w"]),
)
def test_any_partitioning_gives_the_results_in_memory(cuts, formula, options, weights):
    ours, expected = (
        WeakIVModel.from_formula(formula, data, weights=weights).fit(**options)
        for data in (split(FRAME, cuts), FRAME)
    )
    assert_same_inference(ours, expected, rtol=1e-8)
    pd.testing.assert_series_equal(ours.std_errors, expected.std_errors, rtol=1e-8)
    for name in ("nobs", "n_dropped", "n_singletons", "n_clusters", "absorbed_df", "small_sample"):
        assert getattr(ours, name) == getattr(expected, name)
    assert ours.ar.pval == pytest.approx(expected.ar.pval, rel=1e-8)


@pytest.mark.parametrize("options", [{}, by("firm")])
def test_reports_work(options, monkeypatch):
    # The set for the average effect needs the rows, so neither fit may have it.
    monkeypatch.setattr(
        "weakiv._findings.rule._obstacle_to_late", lambda fit: Caveat("left-out", "")
    )
    ours, expected = (
        WeakIVModel.from_formula(FORMULAS[1], data).fit(**options)
        for data in (split(FRAME, [0, 1, 99]), FRAME)
    )
    assert str(ours.summary("all")) == str(expected.summary("all"))
    assert str(compare([ours])) == str(compare([expected]))
    assert ours.plot().get_title() == expected.plot().get_title()
    plt.close("all")
    np.testing.assert_allclose(ours.predict(data=FRAME), expected.fitted_values)


def test_many_dummies_stay_sparse_in_partitions(monkeypatch):
    monkeypatch.setattr("weakiv._moments.in_memory._MANY_CELLS", 0)
    data, formula = FRAME.assign(judge=ROWS % 45), "y ~ c1 | year | x1 ~ C(judge)"
    ours, expected = (
        WeakIVModel.from_formula(formula, own).fit() for own in (split(data, [20, 170]), data)
    )
    assert_same_inference(ours, expected, rtol=1e-8)
    assert "needs the data in memory" in str(ours.summary)


@pytest.mark.parametrize(
    "term",
    [
        "c1.shift(1)",
        "c1.cumsum()",
        "bs(c1, df=5)",
        "I(c1 - c1.mean())",
        "c1.groupby(firm).transform('mean')",
        "C(pd.qcut(c1, 3, labels=False))",
    ],
)
def test_terms_that_need_other_rows_are_refused(term):
    with pytest.raises(ValueError, match="needs all rows at once or in order"):
        WeakIVModel.from_formula(f"y ~ 1 + {term} + [x1 ~ z1]", split(FRAME, [100, 200]))


def test_results_that_need_all_rows_are_refused():
    model = WeakIVModel.from_formula(PLAIN, split(FRAME, [100]))
    res = model.fit()
    calls = [
        lambda: model.fit(cov_type="kernel"),
        lambda: model.fit(small_sample="bootstrap", **ROBUST),
    ]
    calls += [lambda name=name: getattr(res, name) for name in ("tsls", "ujive", "resids")]
    assert res.rsquared == pytest.approx(WeakIVModel.from_formula(PLAIN, FRAME).fit().tsls.rsquared)
    for call in calls:
        with pytest.raises(ValueError, match="needs all rows at once or in order"):
            call()
    with pytest.raises(TypeError, match="needs all rows in order"):
        LPIV(split(FRAME, [100]), "y", "x1", "z1")
    with pytest.raises(ValueError, match="names of its columns"):
        model.fit(**by(FRAME.firm))
    with pytest.raises(ValueError, match="'frim'"):
        model.fit(**by("frim"))


@pytest.mark.parametrize(("column", "value"), [("c1", np.inf), ("w", -1), ("z1", ".")])
def test_bad_input_in_a_late_partition_gives_the_same_error(column, value):
    data = FRAME.astype({column: str if value == "." else float})
    data.loc[[270, 290], column] = value
    messages = []
    for own in (split(data, [100, 280]), data):
        with pytest.raises(ValueError, match=f"'{column}'") as caught:
            WeakIVModel.from_formula(PLAIN, own, weights="w")
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_dropped_rows_warn_once():
    with pytest.warns(WeakIVWarning, match=r"Dropped 29 of 300 rows.*'m' \(29\)") as caught:
        WeakIVModel.from_formula(f"{PLAIN} + m", split(FRAME, [5, 100]))
    assert len(caught) == 1


def test_importing_weakiv_does_not_import_dask():
    code = "import sys, weakiv; print('dask' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.slow
def test_a_worker_may_be_restarted_during_the_fit(tmp_path):
    armed, reached = tmp_path / "armed", tmp_path / "reached"

    def read(start):
        if start == 150 and armed.exists() and not reached.exists():
            reached.write_text(get_worker().address)
            time.sleep(60)
        return pd.read_pickle(tmp_path / "frame")[start : start + 50]

    FRAME.to_pickle(tmp_path / "frame")
    frame = dd.from_map(read, range(0, N, 50), meta=FRAME[:0])
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**settings) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        model = WeakIVModel.from_formula(FORMULAS[3], frame)
        armed.touch()
        fitting = pool.submit(model.fit, **by("firm"))
        for _ in range(600):
            if reached.exists() and reached.read_text():
                break
            time.sleep(0.05)
        assert not fitting.done()
        client.restart_workers([reached.read_text()])
        res = fitting.result(50)
        assert reached.read_text() not in client.scheduler_info()["workers"]
        assert_same_inference(
            res, WeakIVModel.from_formula(FORMULAS[3], FRAME).fit(**by("firm")), rtol=1e-8
        )
