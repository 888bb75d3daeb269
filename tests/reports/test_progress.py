"""Long work shows progress, and a prompt never starts it."""

import io
import sys
import time

import numpy as np
import pytest
from designs import draw
from studies import ROBUST

from weakiv._fit.tester import Tester as FitTester
from weakiv._progress import progress


def screen_for(monkeypatch, terminal):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("weakiv._progress._PATIENCE", 0)
    return screen


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_for_a_terminal(terminal, monkeypatch):
    screen = screen_for(monkeypatch, terminal)
    res = draw(0, m=1, k=10).model().fit()
    assert (res.ujive.nobs, len(res.to_frame())) == (150, 4)
    assert ("Jackknife [" in screen.getvalue()) == terminal
    assert ("Coefficients [" in screen.getvalue()) == terminal


def test_work_that_cannot_report_is_shown_by_a_timer_and_then_erased(monkeypatch):
    screen = screen_for(monkeypatch, True)
    monkeypatch.setattr("weakiv._progress._TICK", 0.001)
    with progress("Outer"), progress("Inner"):
        for _ in range(5000):
            if "Outer ..." in screen.getvalue():
                break
            time.sleep(0.001)
    *_, last, blank, _ = screen.getvalue().split("\r")
    assert last.startswith("Outer ...")
    assert blank == " " * len(last)


def test_a_prompt_starts_no_slow_summary(monkeypatch):
    res = draw(0, n=2000, m=4, k=100).model().fit(**ROBUST)
    monkeypatch.delattr(FitTester, "rules")
    assert "Call .summary()" in repr(res)
    assert f"{res.params.iloc[-1]:.4f}" in repr(res)
    assert res._repr_html_() is None


def test_a_prompt_abandons_a_summary_that_outlasts_its_estimate(monkeypatch):
    sample = draw(0)
    res = sample.model().fit(**ROBUST)
    with monkeypatch.context() as patch:
        patch.setattr("weakiv._summaries.display._LIMIT", -np.inf)
        assert "Call .summary()" in repr(res)
    monkeypatch.setattr("weakiv._summaries.display._LIMIT", np.inf)
    assert str(res) == repr(res) == repr(sample.model().fit(**ROBUST))
