"""The packed format: one little-endian word a sample, after any `#` lines."""

from pathlib import Path

from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import Packed
from cbgen.captures.parsing.lines import header_length

_HEAD_BYTES = 1 << 20  # far more than any header


def read(path: Path, options: CaptureOptions) -> Packed:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return Packed(path, path.stat().st_size, head[: header_length(head)])
