"""Locks between processes. The operating system releases each when its holder ends, however that happens."""

import errno
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from cbgen.base.cache import cache_folder
from cbgen.base.errors import CbgenError

_RETRY_SECONDS = 0.02
# Writing takes a fraction of a second, so a folder that stays locked for this long is held by something else.
_FOLDER_PATIENCE_SECONDS = 60.0
_holds_folders = ContextVar("holds_folders", default=False)


@contextmanager
def exclusive(name: str) -> Iterator[None]:
    """Let one process at a time do the job called `name`, among the processes that share a cache folder."""
    with ExitStack() as held:
        if folder := cache_folder():
            with suppress(OSError):  # some file systems have no locks
                lock = held.enter_context((folder / f"{name}.lock").open("a"))
                while not _try_lock(lock.fileno()):
                    time.sleep(_RETRY_SECONDS)
        yield


@contextmanager
def folders_locked(folders: Iterable[Path]) -> Iterator[None]:
    """Keep other runs from writing a set of files into these folders. Inside such a block, another locks nothing.

    The lock is on the folder itself, so it leaves no file there. Windows and some network file systems cannot lock
    a folder; there, all writers share one lock in the cache.
    """
    if _holds_folders.get():
        yield
        return
    with ExitStack() as held:
        try:
            # Every run locks in the same order, so that no two wait for each other.
            for folder in sorted({os.path.realpath(folder) for folder in folders}):
                _lock_folder(folder, held)
        except OSError:
            held.close()
            held.enter_context(exclusive("folders"))
        held.callback(_holds_folders.reset, _holds_folders.set(True))
        yield


def _lock_folder(folder: str, held: ExitStack) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    held.callback(os.close, descriptor)
    deadline = time.monotonic() + _FOLDER_PATIENCE_SECONDS
    while not _try_lock(descriptor):
        if time.monotonic() > deadline:
            raise CbgenError(f"another program keeps {folder} locked; let it finish, or choose another folder")
        time.sleep(_RETRY_SECONDS)


def _try_lock(descriptor: int) -> bool:
    """Lock an open file until it is closed. Return False if someone else holds the lock."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        return False
    return True
