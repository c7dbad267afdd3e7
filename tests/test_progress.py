"""One display serves a terminal, a log and a notebook, and is silent unless it is asked for."""

import sys
from types import SimpleNamespace

import pytest

import cellsim.progress
from cellsim.progress import progress, showing_progress


@pytest.fixture
def terminal(capsys, monkeypatch):
    def pretend():
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        monkeypatch.setenv("TERM", "xterm")

    return pretend


def work(delay=0):
    with progress(4, delay=delay) as update:
        update("reading [bold]a.mps", 1)
        with progress(delay=delay) as inner:
            inner("\x1b[2Jname")
            print("result")


def test_a_terminal_gets_bars_and_a_pipe_keeps_the_result(terminal, capsys):
    terminal()
    with showing_progress():
        work()
    output, shown = capsys.readouterr()
    assert output == "result\n"
    assert "reading [bold]a.mps" in shown and r"\x1b[2Jname" in shown


def test_nothing_is_shown_unasked_or_for_short_work(terminal, capsys):
    terminal()
    work()
    with showing_progress():
        work(delay=3600)
        with showing_progress(False):
            work()
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("seconds", "lines"), [(0, "reading [bold]a.mps (25%)\n'\\x1b[2Jname'\n"), (3600, "")]
)
def test_a_log_gets_an_occasional_plain_line(capsys, monkeypatch, seconds, lines):
    monkeypatch.setattr(cellsim.progress, "_LOG_SECONDS", seconds)
    with showing_progress():
        work()
    assert capsys.readouterr() == ("result\n", lines)


def test_a_notebook_gets_one_output_that_is_emptied_at_the_end(monkeypatch):
    ipython = pytest.importorskip("IPython", reason="the extra `notebooks` is not installed")
    shown = []
    output = SimpleNamespace(update=shown.append)
    monkeypatch.setattr(ipython, "get_ipython", lambda: SimpleNamespace(kernel=None))
    monkeypatch.setattr("IPython.display.display", lambda *_, **__: output)
    with showing_progress():
        work()
    assert "a.mps" in shown[0]._repr_mimebundle_(None, None)["text/html"]
    assert shown[-1].data == ""
