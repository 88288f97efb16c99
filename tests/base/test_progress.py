import io
import sys
import threading

import pytest

from cbgen.base import progress


class Screen(io.StringIO):
    """A standard error that tells when it has shown the step "fitting"."""

    def __init__(self, terminal):
        super().__init__()
        self.isatty, self.shown = lambda: terminal, threading.Event()

    def write(self, text):
        count = super().write(text)
        if "fitting" in text:
            self.shown.set()
        return count


@pytest.mark.parametrize("terminal", [False, True])
def test_long_work_shows_its_step_and_a_terminal_is_left_clean(monkeypatch, terminal):
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal))
    monkeypatch.setattr(progress, "_TERMINAL_SECONDS" if terminal else "_LOG_SECONDS", (0.01, 0.01))
    with progress.status_line("cbgen", "simulating"):
        progress.announce("fitting")
        assert screen.shown.wait(60)
    text = screen.getvalue()
    assert "cbgen: fitting (" in text
    assert ("\n" in text, "\r" in text) == (not terminal, terminal)
    assert text.endswith("   \r" if terminal else " s)\n")


def test_quick_work_and_a_library_call_show_nothing(capsys):
    with progress.status_line("cbgen", "simulating"):
        progress.announce("fitting")
    progress.announce("fitting")
    assert capsys.readouterr() == ("", "")
