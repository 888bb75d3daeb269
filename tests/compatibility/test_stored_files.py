"""What users stored with 0.2.0 (format 1) opens whole. The values are those that it held then."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import plain
from test_released_api import assert_holds

from weakiv import ConfidenceSet

HERE = Path(__file__).parent
STORED = json.loads((HERE / "released_0_2.json").read_text(encoding="utf-8"))["stored"]
SET_COLUMNS = {"to_frame": ["robust_set"], "irf": ["ar_set", "nagar_bias", "asymptotic_set"]}


def unpickle(name):
    return pickle.loads((HERE / "format_1" / f"{name}.pickle").read_bytes())


def test_a_pickled_set_opens():
    rays = unpickle("confidence_set")
    assert rays == ConfidenceSet([(-np.inf, 0.338), (0.417, np.inf)], touches_edge=True)
    assert 0.4 not in rays


@pytest.mark.parametrize("name", SET_COLUMNS)
def test_a_pickled_frame_opens_and_can_be_stored_again(name, tmp_path):
    frame = unpickle(name)
    assert_holds(plain(frame), STORED[name], name)
    assert all(isinstance(frame[column].iloc[0], ConfidenceSet) for column in SET_COLUMNS[name])
    pd.concat([frame, frame]).to_parquet(tmp_path / "again.parquet")
    assert_holds(plain(pd.read_parquet(tmp_path / "again.parquet")), STORED[name], name)


@pytest.mark.parametrize("name", SET_COLUMNS)
def test_a_parquet_file_opens_with_the_ends_of_its_sets(name):
    frame = pd.read_parquet(HERE / "format_1" / f"{name}.parquet")
    assert_holds(plain(frame), STORED[name], name)
    for column in SET_COLUMNS[name]:
        assert [ConfidenceSet(ends) for ends in frame[column]] == list(unpickle(name)[column])


@pytest.mark.parametrize("name", SET_COLUMNS)
def test_a_frame_is_written_to_csv_as_it_was(name):
    written = (HERE / "format_1" / f"{name}.csv").read_text(encoding="utf-8")
    assert unpickle(name).to_csv().splitlines() == written.splitlines()
