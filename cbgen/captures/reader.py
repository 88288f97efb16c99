"""Reading a capture in whichever format it was saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbgen.base.arrays import MAX_CONTROLS, Words
from cbgen.base.encoding import open_input
from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.base.values import positive, whole
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.format_table import format_named
from cbgen.captures.packing import Packing, UnpackedRecord
from cbgen.captures.parsing.blocks import no_samples
from cbgen.captures.parsing.compression import COMPRESSED_SUFFIXES, Decompressed, is_compressed
from cbgen.captures.plan import PackedPlan, ReadingPlan
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.planner import plan_contents
from cbgen.captures.planning.shape import choose_format
from cbgen.captures.planning.timing import warn_if_oversampled
from cbgen.captures.reading.gathering import BrokenRecord
from cbgen.captures.reading.table import read_table
from cbgen.captures.reading.words import read_packed
from cbgen.captures.wiring import corrected, sample_span, source_of_first_control

_HEAD_BYTES = 1 << 16  # a format is recognised by these, which reach past a long title


def read_capture(
    path: str | Path,
    controls: int,
    *,
    fs: float | None = None,
    ladder: ArrayLike | None = None,
    nlev: ArrayLike | None = None,
    **options: Any,
) -> Words:
    """The packed words of the capture at `path`, which has `controls` bits a sample.

    `fs` is the control clock in Hz, for files whose rows are not the ticks. `nlev` and `ladder` are the system's, for
    files with the codes or levels of multi-bit quantisers. The other keywords are the capture's options on the command
    line, such as ``reverse_bits=True``.
    """
    given = CaptureOptions(**options)
    return open_capture(plan_capture(path, controls, given, fs=fs, ladder=ladder, nlev=nlev), given)[:]


def plan_capture(
    path: str | Path,
    controls: int,
    options: CaptureOptions,
    *,
    fs: float | None = None,
    ladder: ArrayLike | None = None,
    nlev: ArrayLike | None = None,
) -> ReadingPlan:
    """Open the file, and decide how to read it. The parameters are those of `read_capture`."""
    given_format = None if options.capture_format is None else format_named(options.capture_format)
    path, controls = Path(path), whole("controls", controls, 1, MAX_CONTROLS)
    rate = options.capture_fs or (None if fs is None else positive("fs", fs))
    packing = Packing(controls, options.samples_per_word or 1, options.msb_first)
    choices = Choices(Converter.of(controls, rate, ladder, nlev).of_words(packing.samples), options)
    if path.exists() and not path.is_file():
        raise CbgenError(f"{path} is a folder, a pipe or a device; a capture must be a file")
    readable, head, copy = path, _head_of(path), None
    with _reading(path):
        # Packed samples may start with any bytes, so a file that is said to be packed needs the suffix too.
        if is_compressed(head) and (options.capture_format != "packed" or path.suffix.lower() in COMPRESSED_SUFFIXES):
            copy = Decompressed(path, head)
            readable, head = copy.path, _head_of(copy.path)
        if not head:
            raise no_samples()
        file_format = given_format or choose_format(readable, head, choices)
        steps = plan_contents(file_format.open(readable, options), choices)
    first = source_of_first_control(controls, options) + (packing.bits - controls if packing.msb_first else 0)
    first_control = None if isinstance(steps, PackedPlan) else steps.bit_name(first)
    return ReadingPlan(path, file_format.name, steps, tuple(choices.guesses.values()), packing, first_control, copy)


def _head_of(path: Path) -> bytes:
    with open_input(path) as file:
        return file.read(_HEAD_BYTES)


def open_capture(plan: ReadingPlan, options: CaptureOptions) -> Record:
    """Carry out `plan`, and apply the range and the wiring of `options`.

    The whole file is checked here. A packed capture that is not compressed then stays in its file, and is read as it
    is sliced.
    """
    with _reading(plan.path):
        if isinstance(plan.steps, PackedPlan):
            stored = read_packed(plan.steps)
            words = _unpacked(stored if plan.decompressed is None else stored[:], plan.packing)
        else:
            words = _unpacked(read_table(plan.steps), plan.packing)
            warn_if_oversampled(words[:], plan.steps, options)
        if not len(words):
            raise no_samples()
        if isinstance(words, BrokenRecord):
            words.check_whole(sample_span(options.range, len(words)))
    return corrected(words, plan.packing.controls, options)


def _unpacked(words: Record, packing: Packing) -> Record:
    """The record with one sample in each word."""
    if packing.samples == 1:
        return words
    if isinstance(words, BrokenRecord):
        return replace(words, words=packing.unpack(words.words), starts=words.starts * packing.samples)
    return UnpackedRecord(words, packing)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Name the file in errors, and silence NumPy about absurd values, which get errors of their own."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            yield
    except CbgenError as error:
        raise CbgenError(f"{path}: ", error.message) from None
