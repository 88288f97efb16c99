"""Reading a capture in whichever format it was saved."""

from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from cbgen.base.arrays import MAX_CONTROLS, Words
from cbgen.base.encoding import open_input
from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.base.values import positive, whole
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.format_table import format_named, recognise
from cbgen.captures.refusals import no_samples
from cbgen.captures.stages.parts import BrokenRecord
from cbgen.captures.wiring import corrected, sample_span

_HEAD_BYTES = 1 << 16  # what a format is recognised by: enough to reach past a long title


def read_capture(
    path: str | Path,
    controls: int,
    *,
    fs: float | None = None,
    ladder: ArrayLike | None = None,
    nlev: ArrayLike | None = None,
    **options: Any,
) -> Words:
    """The packed words of a capture. The options are those of the command line, such as ``reverse_bits=True``.

    `fs` is the control clock in Hz, for files whose rows are not the ticks. `nlev` and `ladder` are the system's, for
    files with the codes or levels of multi-bit quantisers.
    """
    return open_capture(path, controls, CaptureOptions(**options), fs=fs, ladder=ladder, nlev=nlev)[:]


def open_capture(
    path: str | Path,
    controls: int,
    options: CaptureOptions,
    *,
    fs: float | None = None,
    ladder: ArrayLike | None = None,
    nlev: ArrayLike | None = None,
) -> Record:
    """Check the whole capture. A packed one stays in its file, and is read as it is sliced."""
    given = None if options.capture_format is None else format_named(options.capture_format)
    path, controls = Path(path), whole("controls", controls, 1, MAX_CONTROLS)
    rate = options.capture_fs or (None if fs is None else positive("fs", fs))
    converter = Converter.of(controls, rate, ladder, nlev)
    if path.exists() and not path.is_file():
        raise CbgenError(f"{path} is a folder, a pipe or a device; a capture must be a file")
    with open_input(path) as file:
        head = file.read(_HEAD_BYTES)
    try:
        words = (given or recognise(path, head, options)).open(path, converter, options) if head else None
        if words is None or not len(words):
            raise no_samples()
        if isinstance(words, BrokenRecord):
            words.check_whole(sample_span(options.range, len(words)))
    except CbgenError as error:
        raise CbgenError(f"{path}: {error}") from None
    return corrected(words, controls, options)
