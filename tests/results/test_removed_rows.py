"""Results and reports that are stored without the data."""

import pickle

import numpy as np
import pytest
from designs import panel
from studies import ROBUST, by

from weakiv import NotAvailableError, WeakIVModel, compare

FITS = [
    ("y ~ 1 + c + [x ~ z]", {}, {}),
    ("y ~ 1 + c + [x ~ z + z2]", {"weights": "w"}, ROBUST),
    ("y ~ 1 + c + [x + x2 ~ z + z2]", {}, {**ROBUST, "target": "x"}),
    ("y ~ c | i + t | x ~ z", {}, by("i")),
    ("y ~ c | i | x ~ z + z2", {"weights": "w"}, {"cov_type": "clustered", "clusters": ["i", "t"]}),
    ("y ~ 1 + c + [x ~ z]", {}, {**by("i"), "small_sample": "score"}),
    ("y ~ 1 + c + [x ~ z]", {}, {"cov_type": "kernel", "bandwidth": 3}),
]


def frame_of(*size):
    return panel(*size).eval("x2 = z2 + x / 2 + w")


def holds_rows(stored, frame):
    return any(np.float64(value).tobytes() in stored for value in frame[["y", "x"]].iloc[7])


@pytest.mark.parametrize(("formula", "settings", "options"), FITS)
def test_tests_sets_and_summary_outlive_the_rows(formula, settings, options):
    frame = frame_of(1, 300) if options.get("cov_type") == "kernel" else frame_of()
    model = WeakIVModel.from_formula(formula, frame, **settings)
    whole, light = model.fit(**options), model.fit(**options)
    light.remove_data()
    stored = pickle.dumps(light)
    assert not holds_rows(stored, frame)
    light = pickle.loads(stored)
    assert light.summary.as_text() == whole.summary.as_text()
    assert light.test(0.7).pval == pytest.approx(whole.test(0.7).pval)
    assert str(light.conf_set(alpha=0.2)) == str(whole.conf_set(alpha=0.2))
    for name in ("resids", "fitted_values"):
        with pytest.raises(NotAvailableError, match="remove_data"):
            getattr(light, name)
    assert len(whole.resids) == len(frame)


@pytest.mark.parametrize(("formula", "settings", "options"), FITS[:4])
def test_a_large_result_becomes_small(formula, settings, options):
    res = WeakIVModel.from_formula(formula, frame_of(20_000, 10), **settings).fit(**options)
    res.remove_data()
    assert len(pickle.dumps(res)) < 100_000


def test_pickled_reports_hold_no_row():
    frame = frame_of()
    res = WeakIVModel.from_formula("y ~ 1 + c + [x ~ z]", frame).fit(**by("i"))
    for report in (res.summary(), compare([res.ols, res])):
        stored = pickle.dumps(report)
        assert not holds_rows(stored, frame)
        assert pickle.loads(stored).as_latex() == report.as_latex()


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.conf_set("c"),
        lambda res: res.fixef(),
    ],
)
def test_what_needs_the_rows_of_a_panel_says_so(call):
    res = WeakIVModel.from_formula("y ~ c | i + t | x ~ z", frame_of(), weights="w").fit(**by("i"))
    res.remove_data()
    with pytest.raises(NotAvailableError, match="remove_data"):
        call(pickle.loads(pickle.dumps(res)))


def test_sensitivity_shares_the_sums_of_the_fit():
    res = WeakIVModel.from_formula("y ~ c | i + t | x ~ z", frame_of(), weights="w").fit(**by("i"))
    expected = res.model.fit(**by("i")).sensitivity((0, 0.1)).conf_set
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).sensitivity((0, 0.1)).conf_set == expected


def test_a_frame_notes_the_sets_that_need_rows():
    res = WeakIVModel.from_formula("y ~ c | i + t | x ~ z", frame_of()).fit(**by("i"))
    res.remove_data()
    assert "remove_data" in res.to_frame().note["c"]
