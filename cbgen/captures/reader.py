"""Reading a capture in whichever form it was saved."""

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from cbgen.base.arrays import MAX_CONTROLS, Words
from cbgen.base.encoding import encoding_of, marked_encoding, open_input
from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.base.values import whole
from cbgen.captures.capture_options import CaptureOptions, flag
from cbgen.captures.matrices import read_matrix_capture
from cbgen.captures.packed import header_length, open_packed
from cbgen.captures.text import read_text_capture
from cbgen.captures.vcd import read_vcd

_SUFFIXES = {".npy": "npy", ".npz": "npy", ".mat": "mat", ".vcd": "vcd"}
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".hex", ".mem")
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it",
    b"RIFF": "a sound file, not control bits; give a capture",
    b"\x89HDF": "an HDF5 file; save the controls as .npy",
}
_APPLY = {
    "packed": {"header_bytes", "word_bytes"},
    "text": {"columns", "radix", "skip_lines", "samples_in", "clock", "clock_edge", "valid"},
    "npy": {"columns", "samples_in", "variable"},
    "mat": {"columns", "samples_in", "variable"},
    "vcd": {"columns", "clock", "clock_edge", "valid"},
}
_REVERSED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def read_capture(path: str | Path, controls: int, **options: Any) -> Words:
    """The packed words of a capture. The options are those of the command line, such as ``reverse_bits=True``."""
    return open_capture(path, controls, CaptureOptions(**options))[:]


def open_capture(path: str | Path, controls: int, options: CaptureOptions) -> Record:
    """Check the whole capture. A packed one stays in its file, and is read as it is sliced."""
    path, controls = Path(path), whole("controls", controls, 1, MAX_CONTROLS)
    if path.exists() and not path.is_file():
        raise CbgenError(f"{path} is a folder, a pipe or a device; a capture must be a file")
    with open_input(path) as file:
        head = file.read(1 << 16)
    try:
        words = _open(path, options.capture_format or _form(path, head, options), controls, options) if head else None
        if words is None or not len(words):
            raise CbgenError("the file holds no samples; check that it is the right one")
    except CbgenError as error:
        raise CbgenError(f"{path}: {error}") from None
    return _Reversed(words, controls) if options.reverse_bits else words


def reverse_bits(words: Words, controls: int) -> Words:
    """The words with the last control first."""
    mirrored = _REVERSED_BYTES[words.byteswap().view(np.uint8)].view(words.dtype)
    mirrored >>= 8 * words.itemsize - controls
    return mirrored


@dataclass(frozen=True)
class _Reversed:
    words: Record
    controls: int

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, span: slice) -> Words:
        return reverse_bits(self.words[span], self.controls)


def _open(path: Path, form: str, controls: int, options: CaptureOptions) -> Record:
    for field in fields(options):
        is_specific = any(field.name in names for names in _APPLY.values())
        if is_specific and field.name not in _APPLY[form] and getattr(options, field.name) is not None:
            raise CbgenError(f"{flag(field.name)} means nothing in a {form} capture; drop it, or use --capture-format")
    if form == "packed":
        return open_packed(path, controls, options)
    if form == "text":
        return read_text_capture(path, controls, options)
    if form == "vcd":
        return read_vcd(path, controls, options)
    return read_matrix_capture(path, form, controls, options)


def _form(path: Path, head: bytes, options: CaptureOptions) -> str:
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"MATLAB "):
        return "mat"
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    for magic, kind in _FOREIGN.items():
        if head.startswith(magic):
            raise CbgenError(f"this is {kind}, or use --capture-format packed if it is samples after all")
    if options.header_bytes is not None or options.word_bytes is not None:
        return "packed"
    body = head if marked_encoding(head) not in (None, "utf-8-sig") else head[header_length(head) :]
    text = body.decode(encoding_of(body[:4096]), errors="replace").rstrip("\x1a")
    is_binary = re.search(r"[\x00-\x08\x0e-\x1f]", text)
    if not is_binary and re.search(r"\$(enddefinitions|timescale|scope)\s", text):
        return "vcd"
    if suffix in _TEXT_SUFFIXES:
        if is_binary:
            raise CbgenError("the file is named as text but holds other bytes; use --capture-format packed or text")
        return "text"
    # Marked samples, such as 0x40 | controls, are printable too, but they have no lines of digits.
    has_rows = re.search(r"[\r\n][^\r\n]*[01]", text) and len(re.findall(r"[\d\s,;.+-]", text)) > len(text) / 3
    return "text" if has_rows and not is_binary else "packed"
