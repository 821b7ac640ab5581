import io
import re
import sys
import types

import pytest

import jaxruin as jxr
from jaxruin.sweeps import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def sweep(show):
    jxr.Sweep(lambda x: x**0.5, {"x": range(-2, 1998)}, progress=show).run()


def test_a_pipe_is_quiet_unless_asked(capsys):
    sweep(None)
    assert capsys.readouterr() == ("", "")
    sweep(True)
    output, errors = capsys.readouterr()
    assert output == ""
    assert "2,000/2,000" in errors and "2 invalid" in errors and "\x1b" not in errors


@pytest.mark.parametrize("show", [None, False])
def test_a_terminal_shows_a_bar_unless_told_not_to(show, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    sweep(show)
    assert ("2,000/2,000" in screen.getvalue()) == (show is None)


def test_the_time_remaining_ignores_what_was_done_before(monkeypatch, capsys):
    from rich.console import Console

    now = 0.0
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: now))
    monkeypatch.setitem(Console.__init__.__kwdefaults__, "get_time", lambda: now)
    with progress.progress_bar("job", 1000, done=500, show=True) as update:
        for step in range(1, 101):
            now = float(step)
            update(500 + step)
    assert re.search(r"600/1,000 0:01:40 elapsed, 0:06:40 remaining", capsys.readouterr().err)


def test_a_notebook_redraws_one_display(monkeypatch):
    shown = []
    handle = types.SimpleNamespace(update=shown.append)
    ipython = types.SimpleNamespace(get_ipython=lambda: types.SimpleNamespace(kernel=object()))
    display = types.SimpleNamespace(HTML=str, display=lambda bar, display_id: shown.append(bar) or handle)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr(progress, "_BRIEF", -1.0)
    with progress.progress_bar("job", 10) as update:
        update(7, "nearly")
    first, last = (bar._repr_mimebundle_([], [])["text/html"] for bar in (shown[0], shown[-1]))
    assert "0/10" in first and "7/10" in last and "nearly" in last
