"""Captures that are compressed with gzip, bzip2 or xz."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cbgen.base.errors import CbgenError

_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
_CHUNK_BYTES = 1 << 20


def is_compressed(head: bytes) -> bool:
    """Whether a file that starts with the bytes `head` is compressed in a form that `Decompressed` reads."""
    return any(re.match(magic, head) for magic in _OPENERS)


class Decompressed:
    """A temporary copy of the contents of the file `compressed`, which starts with the bytes `head`.

    The copy lies at `path` for as long as this object lives. Its name keeps the suffix that tells its format.
    """

    def __init__(self, compressed: Path, head: bytes) -> None:
        opener = next(opener for magic, opener in _OPENERS.items() if re.match(magic, head))
        folder = Path(tempfile.mkdtemp(prefix="cbgen-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = folder / (compressed.stem if compressed.suffix.lower() in COMPRESSED_SUFFIXES else compressed.name)
        room = shutil.disk_usage(folder).free // 2
        try:
            with opener(compressed) as source, self.path.open("wb") as copy:
                while chunk := source.read(_CHUNK_BYTES):
                    if copy.tell() > room:
                        raise CbgenError("its contents need over half of the room for temporary files; set TMPDIR")
                    copy.write(chunk)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise CbgenError(f"it cannot be decompressed ({error}); copy or compress it again") from None
