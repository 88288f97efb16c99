"""Reading a capture in whichever format it was saved."""

from pathlib import Path
from typing import Any

from cbgen.base.arrays import MAX_CONTROLS, Words
from cbgen.base.encoding import open_input
from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.base.values import whole
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.format_table import format_named, recognise
from cbgen.captures.stages.wiring import corrected

_HEAD_BYTES = 1 << 16  # what a format is recognised by: enough to reach past a long title


def read_capture(path: str | Path, controls: int, **options: Any) -> Words:
    """The packed words of a capture. The options are those of the command line, such as ``reverse_bits=True``."""
    return open_capture(path, controls, CaptureOptions(**options))[:]


def open_capture(path: str | Path, controls: int, options: CaptureOptions) -> Record:
    """Check the whole capture. A packed one stays in its file, and is read as it is sliced."""
    given = None if options.capture_format is None else format_named(options.capture_format)
    path, controls = Path(path), whole("controls", controls, 1, MAX_CONTROLS)
    if path.exists() and not path.is_file():
        raise CbgenError(f"{path} is a folder, a pipe or a device; a capture must be a file")
    with open_input(path) as file:
        head = file.read(_HEAD_BYTES)
    try:
        words = (given or recognise(path, head, options)).open(path, controls, options) if head else None
        if words is None or not len(words):
            raise CbgenError("the file holds no samples; check that it is the right one")
    except CbgenError as error:
        raise CbgenError(f"{path}: {error}") from None
    return corrected(words, controls, options)
