"""WAV files. Each channel is a column, and the header states the rate of the rows."""

from pathlib import Path

from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import Table, numeric_table
from cbgen.captures.parsing.units import as_stated
from cbgen.captures.parsing.wav import read_wav_as_stored


def resembles(path: Path, head: bytes) -> bool:
    return head.startswith((b"RIFF", b"RIFX", b"RF64")) and head[8:12] == b"WAVE"


def read(path: Path, options: CaptureOptions) -> Table:
    samples, hertz, bits = read_wav_as_stored(path)
    return numeric_table(
        [""] * samples.shape[1],
        lambda start, stop: list(samples[start:stop].T),
        len(samples),
        "the WAV file",
        place="frame",
        rate=as_stated(hertz, "the header"),
        word_bits=None if samples.dtype.kind == "f" else bits,
    )
