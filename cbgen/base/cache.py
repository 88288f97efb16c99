"""Where results that are slow to make are kept between runs."""

import os
import stat
import tempfile
from pathlib import Path


def cache_folder() -> Path | None:
    """cbgen's cache: $CBGEN_CACHE, else the user's cache, else a private temporary folder; None if not writable."""
    if chosen := os.environ.get("CBGEN_CACHE"):
        return writable_folder(chosen)
    return writable_folder(Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "cbgen")) or _private_folder()


def writable_folder(path: str | Path) -> Path | None:
    """The folder, which is made if need be, or None where it cannot be written to."""
    try:
        folder = Path(path).expanduser().absolute()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # `expanduser` raises the latter if there is no home
        return None
    return folder if os.access(folder, os.W_OK) else None


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write to. A cache holds programs, so no other will do."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"cbgen-cache-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    return folder if (found.st_uid, found.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700) else None
