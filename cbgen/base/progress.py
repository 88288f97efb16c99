"""Showing progress: a bar for a loop of known length, and a status line for work whose length is not known."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUIET_SECONDS = 0.5
# The seconds until the first status line and between two of them, on a terminal and in a pipe or a log.
_TERMINAL_SECONDS, _LOG_SECONDS = (2.0, 0.5), (5.0, 30.0)

_steps: ContextVar[list[str] | None] = ContextVar("steps", default=None)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[float], object]]:
    """Show a bar for `total` units of work, if standard error is a terminal.

    The loop calls the yielded function with the work that it has done since the last call.
    """
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}, {remaining} left"
    with tqdm(desc=label, total=total, delay=_QUIET_SECONDS, leave=False, bar_format=layout) as bar:
        yield lambda done: bar.update(min(done, total - bar.n))


def announce(step: str) -> None:
    """Name the step of work that begins, for the `status_line` around it. Without one, this does nothing."""
    if (steps := _steps.get()) is not None:
        steps.append(step)


@contextmanager
def status_line(label: str, first_step: str) -> Iterator[None]:
    """If the block takes long, show its time and the step that was last announced on standard error.

    A terminal gets one line that is rewritten and in the end erased, and anything else a line now and then.
    """
    steps, done, start, terminal = [first_step], threading.Event(), time.monotonic(), sys.stderr.isatty()

    def show() -> None:
        (wait, later), width = _TERMINAL_SECONDS if terminal else _LOG_SECONDS, 0
        while not done.wait(wait):
            line = f"{label}: {steps[-1]} ({time.monotonic() - start:.0f} s)"
            # The cursor goes back to the start, so that a warning overwrites this line.
            print(f"{line:<{width}}\r" if terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
            wait, width = later, len(line) * terminal
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)

    thread, token = threading.Thread(target=show, daemon=True), _steps.set(steps)
    thread.start()
    try:
        yield
    finally:
        _steps.reset(token)
        done.set()
        thread.join()
