"""Running an outside tool: its log, its progress, and the folders that it works in."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

_POLL_SECONDS = 0.25
_QUIET_SECONDS = 2.0  # steps shorter than this show no progress
_LINE_SECONDS = 30.0  # between lines of progress where standard error is not a terminal


@dataclass(frozen=True)
class Finished:
    """How a tool ended. `status` is None if it was stopped for making no progress."""

    status: int | None
    log: str

    @property
    def ok(self) -> bool:
        return self.status == 0

    @property
    def complaint(self) -> str:
        """The line of the log that best says what went wrong."""
        lines = [line.strip() for line in self.log.splitlines() if line.strip()]
        errors = [line for line in lines if "error" in line.lower() and not line.startswith(("-", "make"))]
        return (errors or lines[-1:] or [f"exit status {self.status}"])[0][:240]


def run_tool(
    command: Sequence[str | Path],
    log: Path,
    *,
    env: Mapping[str, str] | None = None,
    label: str | None = None,
    stage: Callable[[str], str] = lambda log: "",
    stuck: Callable[[], bool] = lambda: False,
) -> Finished:
    """Run `command` in the folder of `log`, and write all that it prints to that file.

    `env` is added to the environment. With a `label`, a long run shows its time and `stage(log so far)` on standard
    error. The tool is stopped as soon as `stuck()` is true.
    """
    with log.open("wb") as sink, _progress(label) as show:
        process = subprocess.Popen(
            command,
            cwd=log.parent,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=sink,
            stderr=subprocess.STDOUT,
        )
        status = None
        try:
            while status is None and not stuck():
                try:
                    status = process.wait(_POLL_SECONDS)
                except subprocess.TimeoutExpired:
                    show(lambda: stage(log.read_text("utf-8", "replace")))
        finally:
            _stop(process)
    return Finished(status, log.read_text("utf-8", "replace"))


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()  # make passes this on to its compilers
    try:
        process.wait(2)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def _progress(label: str | None) -> Iterator[Callable[[Callable[[], str]], None]]:
    """Yield a function that prints a line of progress when one is due. A terminal's line is erased at the end."""
    start = time.monotonic()
    terminal = sys.stderr.isatty()
    due = _QUIET_SECONDS
    width = 0

    def show(stage: Callable[[], str]) -> None:
        nonlocal due, width
        elapsed = time.monotonic() - start
        if label is None or elapsed < due:
            return
        due = elapsed + (1.0 if terminal else _LINE_SECONDS)
        line = f"{label}: {stage() or 'running'} ({elapsed:.0f} s)"
        if terminal:
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)
            width = len(line)
        else:
            print(line, file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder, which is removed with its contents afterwards."""
    with tempfile.TemporaryDirectory(prefix="cbgen-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)
