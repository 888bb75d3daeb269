"""Other libraries' containers and spellings, and other machines, which are simulated."""

import copy
import ctypes
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import narwhals
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from designs import places_and_dummies
from numpy.testing import assert_allclose

from weakiv import WeakIVModel, WeakIVWarning, _limits
from weakiv._data.labels import Labels, interact

pytestmark = pytest.mark.filterwarnings("ignore:(Few clusters|Small sample):weakiv.WeakIVWarning")
ROWS = places_and_dummies().assign(t=np.arange(400) % 10, i=np.arange(400) // 10)
FORMULA = "y ~ 1 + w + [x ~ z]"


def std_errors(data):
    return (
        WeakIVModel.from_formula(FORMULA, data).fit(cov_type="clustered", clusters="i").std_errors
    )


@pytest.mark.parametrize(
    ("term", "ours"),
    [
        ("c(w, u)", r"x \+ x2"),
        ("i(t, w, 2)", "Treatment"),
        ("l(w, 1)", "lag"),
        ("d(w)", "diff"),
        ("factor(t)", r"C\(t\)"),
    ],
)
def test_fixests_functions_get_our_spelling(term, ours):
    with pytest.raises(ValueError, match=f"Unknown function.*{ours}"):
        WeakIVModel.from_formula(f"y ~ 1 + {term} + [x ~ z]", ROWS.assign(c=1.0))


@pytest.mark.parametrize("column", ["i", "t"])
def test_an_empty_column_of_a_panel_is_named(column):
    with pytest.raises(ValueError, match=f"'{column}' in panel has no values"):
        WeakIVModel.from_formula(FORMULA, ROWS.assign(**{column: np.nan}), panel=("i", "t"))


@pytest.mark.parametrize(
    "labels", [["0.5 mg", "1.5 mg", "2.5 mg"], [f"{n}{c}" for n in range(10) for c in "ABC"]]
)
def test_doses_and_classes_are_categories(labels):
    rows = ROWS.assign(k=np.resize(labels, 400))
    with pytest.warns(WeakIVWarning, match=f"{len(labels)} categories"):
        model = WeakIVModel.from_formula("y ~ 1 + k + [x ~ z]", rows)
    assert len(model.fit().params) == len(labels) + 1


@pytest.mark.parametrize("mark", ["#DIV/0!", "#VALUE!", "#NAME?"])
def test_a_spreadsheets_error_is_no_cluster(mark):
    with pytest.warns(WeakIVWarning, match="looks like a missing value"):
        std_errors(ROWS.assign(i=ROWS.i.astype(str).replace("3", mark)))


class Relation:
    """DuckDB's, as far as it is used."""

    __module__ = "_duckdb"

    def arrow(self):
        return pa.table(ROWS).to_reader()


@pytest.mark.parametrize("make", [Relation, Relation().arrow, lambda: pl.from_pandas(ROWS).lazy()])
def test_readers_and_lazy_frames(make):
    assert_allclose(std_errors(make()), std_errors(ROWS))


def test_a_lazy_frame_gives_only_the_columns_used():
    lazy = pl.from_pandas(ROWS).lazy().with_columns(broken=pl.col.w.cast(pl.String).cast(pl.Int64))
    assert_allclose(std_errors(lazy), std_errors(ROWS))


def test_a_lazy_frame_that_changes_its_order_is_refused():
    lazy = pl.from_pandas(ROWS).lazy().sort(pl.col.y.shuffle())
    with pytest.raises(ValueError, match="another order"):
        std_errors(lazy)


def test_long_labels_with_gaps_stay_apart():
    ids = pl.Series([None, *(2**60 + ROWS.i[1:]).tolist()])
    with pytest.warns(WeakIVWarning, match="Dropped 1 of"):
        model = WeakIVModel.from_formula(
            FORMULA, ROWS, absorb=narwhals.from_native(ids, series_only=True)
        )
    expected = WeakIVModel.from_formula(FORMULA, ROWS[1:], absorb="i").fit().params
    assert_allclose(model.fit().params, expected)


def test_the_first_stage_of_a_dask_frame():
    frame = pytest.importorskip("dask.dataframe").from_pandas(ROWS, npartitions=3)
    parted, whole = (
        WeakIVModel.from_formula(FORMULA, data).fit(cov_type="robust").first_stage
        for data in (frame, ROWS)
    )
    assert str(parted) == str(whole)


def test_codes_of_32_bits_do_not_overflow():
    codes = np.arange(62_000, dtype=np.int32)
    part = Labels("a", codes, pd.RangeIndex(62_000))
    assert (interact([part, part, part], "").codes == codes).all()


@pytest.fixture
def machine_memory():
    _limits._machine_memory.cache_clear()
    yield _limits._machine_memory
    _limits._machine_memory.cache_clear()


def test_windows_reports_its_memory(monkeypatch, machine_memory):
    def installed(pointer):
        pointer._obj.value = 1000

    kernel = SimpleNamespace(GetPhysicallyInstalledSystemMemory=installed)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert machine_memory() == 1_024_000


def test_a_control_group_with_a_colon(monkeypatch, machine_memory):
    files = {"/proc/self/cgroup": "0::/a:b\n", "/sys/fs/cgroup/a:b/memory.max": "5000"}
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(path.as_posix(), "max"))
    assert machine_memory() == 5000


def test_a_fit_needs_no_module_resource(monkeypatch):
    expected = std_errors(ROWS)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert_allclose(std_errors(ROWS), expected)


def test_a_copy_of_a_summary_can_be_called():
    results = WeakIVModel.from_formula(FORMULA, ROWS).fit()
    assert str(copy.copy(results.summary)(digits=2)) == str(results.summary(digits=2))
