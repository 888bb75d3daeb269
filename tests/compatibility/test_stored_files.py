"""What users stored with each release opens whole, with its values."""

import gzip
import json
import pickle
import pickletools
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import program_0_3
import pytest
from program import plain
from test_released_api import RELEASED, assert_holds

from weakiv import ConfidenceSet, WeakIVWarning, read_pickle

pytestmark = pytest.mark.skipif(
    int(np.__version__.split(".")[0]) < 2,
    reason="numpy 2 wrote these pickles, and 1.26.0 reads none",
)
HERE = Path(__file__).parent
RELEASES = {"format_1": "0.2.0", "format_2": "0.3.0", "stored_0_4": "0.4.0"}
STORED = {folder: RELEASED[release]["stored"] for folder, release in RELEASES.items()}
TEXTS = {folder: RELEASED[release].get("texts", {}) for folder, release in RELEASES.items()}
BY_HORIZON = ["ar_set", "nagar_bias", "asymptotic_set"]
SET_COLUMNS = {
    "to_frame": ["robust_set"],
    "irf": BY_HORIZON,
    "difference": BY_HORIZON[::2],
    "band": ["band"],
    "leave_one_out": ["robust_set"],
}
each_frame = pytest.mark.parametrize(
    ("folder", "name"),
    [(folder, name) for folder, held in STORED.items() for name in SET_COLUMNS if name in held],
)


def unpickle(folder, name):
    return pickle.loads((HERE / folder / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("folder", STORED)
def test_a_pickled_set_opens(folder):
    rays = unpickle(folder, "confidence_set")
    assert rays.intervals == ((-np.inf, 0.338), (0.417, np.inf))
    assert 0.4 not in rays and rays.touches_edge == (folder != "stored_0_4")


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


@pytest.mark.parametrize(("folder", "name"), [(key, name) for key in TEXTS for name in TEXTS[key]])
def test_a_report_opens_with_its_text(folder, name):
    text = TEXTS[folder][name]
    report = unpickle(folder, name)
    assert report.as_text() == text
    assert pickle.loads(pickle.dumps(report)).as_text() == text
    assert r"\begin{tabular}" in report.as_latex() and "<table" in report.as_html()


def test_a_table_of_format_2_keeps_its_figures():
    figures = plain(unpickle("format_2", "table").to_frame())
    assert_holds(figures, RELEASED["0.3.0"]["outputs"]["table/all"], "table")


def test_a_table_of_0_4_keeps_its_figures_and_its_plot():
    table = unpickle("stored_0_4", "table")
    assert_holds(plain(table.to_frame()), RELEASED["0.4.0"]["outputs"]["table/frame"], "table")
    assert len(table.plot().get_yticklabels()) == 4


HELD = json.loads((HERE / "format_1" / "reports.json").read_text(encoding="utf-8"))


def read_format_1(name):
    return read_pickle(HERE / "format_1" / f"{name}.pickle")


@pytest.mark.parametrize("name", ["summary", "table", "lp_summary"])
def test_a_report_of_format_1_opens_with_its_text(name, tmp_path):
    report = read_format_1(name)
    assert report().as_text() == HELD[name]
    assert pickle.loads(pickle.dumps(report)).as_text() == HELD[name]
    assert r"\begin{tabular}" in report.as_latex() and "<table" in report.as_html()
    stored = (HERE / "format_1" / f"{name}.pickle").read_bytes()
    (tmp_path / "report.pkl.gz").write_bytes(gzip.compress(stored))
    assert read_pickle(tmp_path / "report.pkl.gz").as_text() == HELD[name]


def figures_in(text):
    return set(re.findall(r"\d+\.\d+\**", text))


def test_reports_that_were_never_printed_open_with_their_figures():
    lp_text = read_format_1("lp_summary_unprinted").as_text()
    assert figures_in(lp_text) == figures_in(HELD["lp_summary"])
    with pytest.warns(WeakIVWarning, match="before it had any text"):
        table = read_format_1("table_unprinted")
    assert_holds(plain(table.to_frame()), HELD["table_frame"], "table")
    coefficients = HELD["table"].partition("First stage")[0]
    assert figures_in(coefficients) <= figures_in(table.as_text())
    with pytest.warns(WeakIVWarning, match="before it had any text"):
        assert {"6.5946", "0.0539"} <= figures_in(str(read_format_1("uncalled_summary_unprinted")))


@pytest.mark.parametrize("folder", STORED)
def test_read_pickle_opens_what_pickle_does(folder):
    assert read_pickle(HERE / folder / "irf.pickle").equals(unpickle(folder, "irf"))


@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
def test_a_report_is_stored_as_plain_versioned_data():
    for report in program_0_3.reports().values():
        report.tables[0].title = "The user's title"
        stored = pickle.dumps(report)
        texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
        modules = {text for text in texts if re.match(r"(weakiv|pandas|numpy|statsmodels)\.", text)}
        assert modules <= {type(report).__module__, "weakiv._sets"}
        opened = pickle.loads(stored)
        for form in ("as_text", "as_latex", "as_html", "as_csv"):
            assert getattr(opened, form)() == getattr(report, form)()
        with pytest.raises(ValueError, match="later weakiv"):
            opened.__setstate__(report.__getstate__() | {"format": 99})
    table = program_0_3.table()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)).to_frame(), table.to_frame())


HELD_IN_0_1 = json.loads((HERE / "stored_0_1" / "reports.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", HELD_IN_0_1)
def test_a_report_of_0_1_opens_with_its_text(name):
    report = read_pickle(HERE / "stored_0_1" / f"{name}.pickle")
    assert report().as_text() == HELD_IN_0_1[name]
    assert r"\begin{tabular}" in report.as_latex() and "<table" in report.as_html()
    with pytest.warns(WeakIVWarning, match="before it had any text"):
        unprinted = read_pickle(HERE / "stored_0_1" / f"{name}_unprinted.pickle")
    assert figures_in(str(unprinted)) & figures_in(HELD_IN_0_1[name])
    if name == "table":
        assert report.to_frame().estimate.round(4).tolist() == [1.0681, 1.0681]


def test_a_zipped_report_opens(tmp_path):
    with zipfile.ZipFile(tmp_path / "summary.zip", "w") as archive:
        archive.write(HERE / "format_1" / "summary.pickle", "summary")
    assert read_pickle(tmp_path / "summary.zip").as_text() == HELD["summary"]


def test_an_old_report_needs_no_syntax_tree_of_this_python(monkeypatch):
    for name in ("Name", "Expression", "Load"):
        monkeypatch.delattr(f"ast.{name}")
    text = read_format_1("summary").as_text()
    monkeypatch.undo()
    assert text == HELD["summary"]


@pytest.mark.parametrize("file", ["stored_0_1/fits.pickle", "stored_0_4/fit.pickle"])
def test_an_old_fit_is_refused_in_words(file):
    with pytest.raises(ValueError, match="only the version of weakiv that stored it"):
        read_pickle(HERE / file)


def test_read_pickle_fetches_nothing():
    with pytest.raises(FileNotFoundError):
        read_pickle(f"file://{HERE / 'format_1' / 'irf.pickle'}")
