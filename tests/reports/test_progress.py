"""Long loops show a bar where a person is watching, and a prompt starts no large summary."""

import io
import threading

import pytest
from designs import draw
from studies import ROBUST

from weakiv._fit.tester import Tester as FitTester


class Terminal(io.StringIO):
    """A stream that a person watches."""

    def isatty(self):
        return True


class Log:
    """The usual way to send stderr to a logger."""

    def write(self, text):
        pass

    def flush(self):
        pass


class BrokenTerminal(Terminal):
    """One whose window was closed."""

    def write(self, text):
        raise OSError("The terminal has gone.")


def closed():
    stream = Terminal()
    stream.close()
    return stream


def notebook():
    return type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()


def loop_on(stream, monkeypatch, delay=0):
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("weakiv._progress._DELAY", delay)
    monkeypatch.delattr(threading.Thread, "start")
    res = draw(0, m=1, k=10).model().fit(**ROBUST)
    assert (res.ujive.nobs, len(res.to_frame())) == (150, 4)


@pytest.mark.parametrize(
    ("make", "watched"), [(io.StringIO, False), (Terminal, True), (notebook, True)]
)
def test_a_bar_is_for_a_person_and_starts_no_thread(make, watched, monkeypatch):
    screen = make()
    loop_on(screen, monkeypatch)
    assert ("Jackknife: " in screen.getvalue()) == watched
    assert ("Coefficients: " in screen.getvalue()) == watched


def test_quick_work_never_touches_the_stream(monkeypatch):
    touched = []
    spy = type("Spy", (), {"__getattr__": lambda self, name: touched.append(name)})
    loop_on(spy(), monkeypatch, delay=float("inf"))
    assert not touched


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("make", [Log, BrokenTerminal, closed, lambda: None])
def test_no_stream_stops_a_computation(make, monkeypatch):
    loop_on(make(), monkeypatch)


def test_a_prompt_starts_no_large_summary(monkeypatch):
    res = draw(0, n=2000, m=4, k=100).model().fit(**ROBUST)
    monkeypatch.delattr(FitTester, "rules")
    assert "Call .summary()" in repr(res)
    assert f"{res.params.iloc[-1]:.4f}" in repr(res)
    assert res._repr_html_() is None


def test_a_prompt_shows_the_same_before_and_after_a_summary(monkeypatch):
    small = draw(0).model().fit(**ROBUST)
    assert repr(small) == str(small)
    monkeypatch.setattr("weakiv._fit.fit._SMALL_CELLS", 0)
    large = draw(0, n=1500, m=1, k=4).model().fit()
    before = repr(large)
    assert str(large) != before == repr(large)
