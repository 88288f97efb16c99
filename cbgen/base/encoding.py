"""Opening users' files, and telling which encoding a text is in."""

import codecs
import json
from pathlib import Path
from typing import Any, BinaryIO

from cbgen.base.errors import CbgenError

_MAX_JSON_BYTES = 1 << 24
_MAX_JSON_GROUPS = 500_000  # each list or table takes some 100 bytes of memory
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_input(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise CbgenError(f"cannot read {path}: {error.strerror}; check the path") from None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte order mark at the start of `head` states, if there is one."""
    return next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)


def encoding_of(head: bytes) -> str:
    """The encoding of a text that starts with `head`.

    Only titles and comments ever hold more than ASCII, so UTF-8 with replacement serves for every code page.
    """
    if marked := marked_encoding(head):
        return marked
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if len(head) > 1 and zeros.count(0) > 0.8 * len(zeros) and head.count(0) < 0.55 * len(head):
            return encoding
    return "utf-8"


def read_text(path: Path, limit: int, kind: str) -> str:
    """The whole text of a file of at most `limit` bytes, with plain line feeds. `kind` names such files in errors."""
    with open_input(path) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise CbgenError(f"{path} is larger than {limit >> 20} MiB, the limit for a {kind}; check that it is one")
    text = data.decode(encoding_of(data[:4096]), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> Any:
    """The value in a JSON file that cbgen wrote. A ValueError says what is wrong with it, and leaves out the path."""
    if not path.is_file():
        raise ValueError("it is no ordinary file")
    with open_input(path) as file:
        data = file.read(_MAX_JSON_BYTES + 1)
    if len(data) > _MAX_JSON_BYTES:
        raise ValueError(f"it is larger than {_MAX_JSON_BYTES >> 20} MiB")
    if data.count(b"[") + data.count(b"{") > _MAX_JSON_GROUPS:
        raise ValueError(f"it has over {_MAX_JSON_GROUPS:,} lists and tables")
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not JSON ({error})") from None
