"""A file as text: its lines, and its start."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from cbgen.base.encoding import encoding_of, marked_encoding
from cbgen.base.progress import progress

_CHUNK_BYTES = 1 << 19  # bounds the memory, whatever the file's size
_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?(?:#(?:[^\x00-\x08\x0a-\x1f])*\r?\n)+")


def line_chunks(path: Path) -> Iterator[list[str]]:
    with path.open("rb") as file, progress("reading", path.stat().st_size) as advance:
        encoding = encoding_of(file.read(4096))
        done = file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            while lines := text.readlines(_CHUNK_BYTES):
                yield lines
                advance(file.tell() - done)
                done = file.tell()


def header_length(head: bytes) -> int:
    """The bytes in the `#` lines at the start of a file."""
    header = _HEADER.match(head)
    return header.end() if header else 0


def head_as_text(head: bytes) -> str:
    """The start of a file after any `#` lines, which may stand above packed samples too."""
    body = head if marked_encoding(head) not in (None, "utf-8-sig") else head[header_length(head) :]
    return body.decode(encoding_of(body[:4096]), errors="replace").rstrip("\x1a")


def is_binary(text: str) -> bool:
    """Whether it holds control characters other than blanks and line ends."""
    return bool(re.search(r"[\x00-\x08\x0e-\x1f]", text))
