"""The packed format: one little-endian word a sample, after any `#` lines."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbgen.base.arrays import Words, word_type
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.lines import header_length
from cbgen.captures.parsing.units import stated_rate
from cbgen.captures.stages.width import WidthCheck

_HEAD_BYTES = 1 << 20  # far more than any header
_BLOCK = 1 << 20  # words checked at a time, which bounds the memory
_NEAR_RATE = 0.02  # a header may round its rate
_LINE_FEED, _CARRIAGE_RETURN = b"\n\r"
_STEADY_SAMPLES = 256  # high bits that hold for so long are a marker, not chance


@dataclass(frozen=True)
class PackedFile:
    """Words that stay in their file until they are sliced."""

    path: Path
    offset: int
    word_bytes: int
    count: int
    controls: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, span: slice) -> Words:
        words = self.unmasked(span).astype(word_type(self.controls), copy=False)
        words &= (1 << self.controls) - 1
        return words

    def unmasked(self, span: slice) -> NDArray[Any]:
        start, stop, _ = span.indices(self.count)
        count = max(stop - start, 0)
        words = np.fromfile(self.path, f"<u{self.word_bytes}", count, offset=self.offset + start * self.word_bytes)
        if len(words) < count:
            raise CbgenError(f"{self.path} became shorter while it was read; wait until the capture is complete")
        return words


def recognises(path: Path, head: bytes) -> bool:
    """Any bytes can be packed samples."""
    return True


def read(path: Path, converter: Converter, options: CaptureOptions) -> PackedFile:
    controls = converter.controls
    word_bytes = options.word_bytes or word_type(controls).itemsize
    if 8 * word_bytes < controls:
        raise CbgenError(f"{controls} controls do not fit in --word-bytes {word_bytes}; leave the option out")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    offset = _data_offset(head, controls) if options.header_bytes is None else options.header_bytes
    rate = stated_rate(enumerate(head[: min(offset, header_length(head))].decode(errors="replace").splitlines(), 1))
    if rate and converter.fs and abs(rate.hertz / converter.fs - 1) > _NEAR_RATE:
        warn(f"{rate.place} of {path} states a rate of {rate.hertz:g} Hz, but fs is {converter.fs:g} Hz; check --fs")
    count, odd_bytes = divmod(max(path.stat().st_size - offset, 0), word_bytes)
    if odd_bytes:
        raise CbgenError(
            f"{count * word_bytes + odd_bytes} bytes are not a whole number of {word_bytes}-byte words for {controls} "
            "controls; check the system, or use --word-bytes or --header-bytes"
        )
    capture = _without_line_end(PackedFile(path, offset, word_bytes, count, controls))
    if options.word_bytes is None and not options.any_width:
        _check_word_size(capture)
    check = WidthCheck(converter, options.any_width)
    for start in range(0, len(capture), _BLOCK):
        if (index := check.misfit(capture.unmasked(slice(start, start + _BLOCK)))) is not None:
            place = f"sample {start + index} (byte {offset + (start + index) * word_bytes})"
            raise check.too_wide(place, "--header-bytes to pass over a header, or ")
    check.finish()
    return capture


def _data_offset(head: bytes, controls: int) -> int:
    length = header_length(head)
    header = head[:length]
    # With six controls or more, "#" and a line feed are samples too.
    could_be_samples = length > 0 and (controls > 7 or max(header) < 1 << controls)
    # Three letters are a word; samples seldom spell one in ten bytes of lines, or after "# ".
    is_prose = re.search(rb"[A-Za-z]{3}", header) and (length >= 10 or header.startswith(b"# "))
    if could_be_samples and not is_prose:
        raise CbgenError(
            f"line 1 starts with '#', so the first {length} bytes may be a header or samples; "
            f"use --header-bytes {length} or --header-bytes 0"
        )
    return length


def _without_line_end(capture: PackedFile) -> PackedFile:
    """A serial logger's last line end is no sample, where the marker bits of the samples show that."""
    if capture.word_bytes > 1 or len(capture) < 3:
        return capture
    *_, sample, before, last = capture.unmasked(slice(-3, None)).tolist()
    ending = 0 if last != _LINE_FEED else 2 if before == _CARRIAGE_RETURN else 1
    marked = sample >> capture.controls != _LINE_FEED >> capture.controls and sample >= ord(" ")
    steady = np.ptp(capture.unmasked(slice(-_STEADY_SAMPLES, -2)) >> min(capture.controls, 7)) == 0
    return (
        replace(capture, count=len(capture) - ending)
        if marked and steady and len(capture) > _STEADY_SAMPLES
        else capture
    )


def _check_word_size(capture: PackedFile) -> None:
    """Wider words than the controls need would otherwise read as samples with zeros between them."""
    words = capture.unmasked(slice(4096))
    for size in (8, 4, 2):
        group = size // capture.word_bytes
        if group > 1 and len(words) >= 64 * group and len(capture) % group == 0:
            rows = words.reshape(-1, group)
            # Working controls change in well over a quarter of the samples; 64 words are enough to see that.
            if not rows[:, 1:].any() and np.mean(rows[1:, 0] != rows[:-1, 0]) > 0.25:
                raise CbgenError(
                    f"the file looks like {size}-byte words, but {capture.controls} controls are packed in "
                    f"{capture.word_bytes}; use --word-bytes {size}, or --word-bytes {capture.word_bytes} to insist"
                )
