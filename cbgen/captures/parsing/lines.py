"""Reading a file as text: its lines in chunks of bounded size, and its first bytes."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from cbgen.base.encoding import encoding_of, marked_encoding
from cbgen.base.errors import CbgenError
from cbgen.base.progress import progress

_CHUNK_BYTES = 1 << 19  # bounds the memory, whatever the file's size
_MAX_LINE = 1 << 23  # characters: a line may hold all samples of one control
_MAX_BLANK_LINES = 2_000_000  # in a row: more than the empty rows of a whole spreadsheet
_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?(?:#(?:[^\x00-\x08\x0a-\x1f])*\r?\n)+")


def line_chunks(path: Path) -> Iterator[list[str]]:
    """The lines of the file, in lists of about half a megabyte. A terminal is shown the progress."""
    with path.open("rb") as file, progress("reading", path.stat().st_size) as advance:
        encoding = encoding_of(file.read(4096))
        done, count, blank = file.seek(0), 0, 0
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            while lines := io.StringIO(chunk := text.read(_CHUNK_BYTES)).readlines():
                if not lines[-1].endswith("\n"):
                    lines[-1] += text.readline(_MAX_LINE)
                count += len(lines)
                if len(lines[-1]) > _MAX_LINE:
                    raise CbgenError(
                        f"line {count} has over {_MAX_LINE:,} characters; check the file, and give each sample a line"
                    )
                if (blank := blank + len(lines) if chunk.isspace() else 0) > _MAX_BLANK_LINES:
                    raise CbgenError(f"over {_MAX_BLANK_LINES:,} lines before line {count} are blank; remove them")
                yield lines
                advance(file.tell() - done)
                done = file.tell()


def header_length(head: bytes) -> int:
    """The number of bytes in the `#` lines with which `head` starts."""
    header = _HEADER.match(head)
    return header.end() if header else 0


def head_as_text(head: bytes) -> str:
    """The start of a file as text, without the `#` lines, since those may stand above packed samples too."""
    body = head if marked_encoding(head) not in (None, "utf-8-sig") else head[header_length(head) :]
    return body.decode(encoding_of(body[:4096]), errors="replace").rstrip("\x1a")


def is_binary(text: str) -> bool:
    """Whether the text holds control characters other than blanks and line ends."""
    return bool(re.search(r"[\x00-\x08\x0e-\x1f]", text))
