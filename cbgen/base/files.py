"""Writing files so that a failed or interrupted run leaves the earlier ones as they were.

Each file is written under a scratch name and then renamed. Signals wait until the renames of a set are done.
"""

import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from uuid import uuid4

from cbgen.base.errors import CbgenError
from cbgen.base.locks import folders_locked

# The signals that ask a run to stop: Ctrl-C, kill, and a closed terminal. Windows lacks the last.
STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))
_written: ContextVar[list[Path] | None] = ContextVar("written", default=None)


def check_replaceable(path: Path) -> None:
    """Refuse a path that holds anything but an ordinary file."""
    if path.is_dir():
        raise CbgenError(f"{path} is a folder; name a file to write")
    if path.exists() and not path.is_file():
        raise CbgenError(f"{path} is a device or a pipe, which writing would replace; name an ordinary file")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path`, or of what it links to, once the block has succeeded."""
    check_replaceable(path)
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{uuid4().hex}{path.suffix}")
    try:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch.touch()
        except OSError as error:
            raise CbgenError(f"cannot write {path}: {error.strerror}; choose another place") from None
        yield scratch
        with _signals_held():
            scratch.replace(target)
            if (written := _written.get()) is not None:
                written.append(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write all the files or none of them. Two runs that write the same set take turns."""
    folders = [path.parent for path in contents] if len(contents) > 1 else []
    with folders_locked(folders), ExitStack() as pending:
        for path, text in contents.items():
            pending.enter_context(replacing(path)).write_bytes(text.encode() if isinstance(text, str) else text)
        with _signals_held():
            pending.close()


@contextmanager
def recording_writes() -> Iterator[list[Path]]:
    """Yield a list that gains each path as soon as its new file is in place."""
    written: list[Path] = []
    token = _written.set(written)
    try:
        yield written
    finally:
        _written.reset(token)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off the signals that stop a run until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    # A handler that was not set from Python shows as None, and could not be put back.
    handlers = {number: handler for number in STOP_SIGNALS if (handler := signal.getsignal(number)) is not None}
    try:
        for number in handlers:
            signal.signal(number, lambda number, _: caught.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in dict.fromkeys(caught):
            signal.raise_signal(received)
