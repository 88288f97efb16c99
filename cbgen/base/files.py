"""Writing files so that a failed or interrupted run leaves the earlier ones as they were."""

import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from uuid import uuid4

from cbgen.base.errors import CbgenError


def check_replaceable(path: Path) -> None:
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
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise CbgenError(f"cannot write {path}: {error.strerror}; choose another place") from None
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write all the texts or none of them."""
    with ExitStack() as pending:
        for path, text in contents.items():
            pending.enter_context(replacing(path)).write_bytes(text.encode() if isinstance(text, str) else text)
        with _signals_held():
            pending.close()


@contextmanager
def _signals_held() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    held = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, lambda number, _: caught.append(number)) for number in held]
    try:
        yield
    finally:
        for number, handler in zip(held, handlers, strict=True):
            signal.signal(number, handler)
        if caught:
            os.kill(os.getpid(), caught[0])
