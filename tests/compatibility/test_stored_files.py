"""What users stored with 0.2.0 (format 1) and 0.3.0 (format 2) opens whole, with its values."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import plain
from test_released_api import RELEASED, assert_holds

from weakiv import ConfidenceSet

HERE = Path(__file__).parent
STORED = {"format_1": RELEASED["0.2.0"]["stored"], "format_2": RELEASED["0.3.0"]["stored"]}
BY_HORIZON = ["ar_set", "nagar_bias", "asymptotic_set"]
SET_COLUMNS = {"to_frame": ["robust_set"], "irf": BY_HORIZON, "difference": BY_HORIZON[::2]}
each_frame = pytest.mark.parametrize(
    ("folder", "name"),
    [(folder, name) for folder, held in STORED.items() for name in SET_COLUMNS if name in held],
)


def unpickle(folder, name):
    return pickle.loads((HERE / folder / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("folder", STORED)
def test_a_pickled_set_opens(folder):
    rays = unpickle(folder, "confidence_set")
    assert rays == ConfidenceSet([(-np.inf, 0.338), (0.417, np.inf)], touches_edge=True)
    assert 0.4 not in rays


@each_frame
def test_a_pickled_frame_opens_and_can_be_stored_again(folder, name, tmp_path):
    frame = unpickle(folder, name)
    assert_holds(plain(frame), STORED[folder][name], name)
    assert all(isinstance(frame[column].iloc[-1], ConfidenceSet) for column in SET_COLUMNS[name])
    pd.concat([frame, frame]).to_parquet(tmp_path / "again.parquet")
    assert_holds(plain(pd.read_parquet(tmp_path / "again.parquet")), STORED[folder][name], name)


@each_frame
def test_a_parquet_file_opens_with_the_ends_of_its_sets(folder, name):
    frame = pd.read_parquet(HERE / folder / f"{name}.parquet")
    assert_holds(plain(frame), STORED[folder][name], name)
    for column in SET_COLUMNS[name]:
        sets = [None if ends is None else ConfidenceSet(ends) for ends in frame[column]]
        assert sets == list(unpickle(folder, name)[column])


@each_frame
def test_a_frame_is_written_to_csv_as_it_was(folder, name):
    written = (HERE / folder / f"{name}.csv").read_text(encoding="utf-8")
    assert unpickle(folder, name).to_csv().splitlines() == written.splitlines()


@pytest.mark.parametrize("name", RELEASED["0.3.0"]["texts"])
def test_a_report_of_format_2_opens_with_its_text(name):
    text = RELEASED["0.3.0"]["texts"][name]
    report = unpickle("format_2", name)
    assert report.as_text() == text
    assert pickle.loads(pickle.dumps(report)).as_text() == text
    assert r"\begin{tabular}" in report.as_latex() and "<table" in report.as_html()


def test_a_table_of_format_2_keeps_its_figures():
    figures = plain(unpickle("format_2", "table").to_frame())
    assert_holds(figures, RELEASED["0.3.0"]["outputs"]["table/all"], "table")
