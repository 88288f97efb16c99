"""The formats of capture, and telling which one a file is in. A new one is a module in `formats/` and a row here."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.captures.capture_options import CaptureOptions, check_choice, flag
from cbgen.captures.converter import Converter
from cbgen.captures.formats import fst, mat, npy, packed, spice, text, vcd


@dataclass(frozen=True)
class CaptureFormat:
    """`name` is the value of --capture-format, and `read` gives the words of a file.

    `options` are the fields of `CaptureOptions` that apply; a field that no format lists applies to all.
    A file is in this format if it starts with `magic`, or else ends in one of `suffixes`, or else if `recognises`
    says so from its path and first bytes.
    """

    name: str
    read: Callable[[Path, Converter, CaptureOptions], Record]
    options: set[str]
    magic: tuple[bytes, ...] = ()
    suffixes: tuple[str, ...] = ()
    recognises: Callable[[Path, bytes], bool] | None = None

    def open(self, path: Path, converter: Converter, options: CaptureOptions) -> Record:
        """Read the file, unless an option is given that only other formats have."""
        of_others = {name for row in FORMATS for name in row.options} - self.options
        for name in (field.name for field in fields(options)):
            if name in of_others and getattr(options, name) is not None:
                raise CbgenError(
                    f"{flag(name)} means nothing in a {self.name} capture; drop it, or use --capture-format"
                )
        with np.errstate(over="ignore", invalid="ignore"):  # an absurd value gets an error of its own
            return self.read(path, converter, options)


_SIGNAL_OPTIONS = {"columns", "clock", "clock_edge", "valid", "ready", "threshold"}
_TEXT_OPTIONS = _SIGNAL_OPTIONS | {"time", "row_rate", "samples_in", "radix", "skip_lines"}
_ARRAY_OPTIONS = _SIGNAL_OPTIONS | {"time", "row_rate", "samples_in", "variable"}

# From the general to the particular: where two rows recognise a file, the later one has it.
FORMATS = (
    CaptureFormat("packed", packed.read, {"header_bytes", "word_bytes"}, recognises=packed.recognises),
    CaptureFormat("text", text.read, _TEXT_OPTIONS, recognises=text.recognises),
    CaptureFormat("npy", npy.read, _ARRAY_OPTIONS, magic=(b"\x93NUMPY",), suffixes=(".npy", ".npz")),
    CaptureFormat("mat", mat.read, _ARRAY_OPTIONS, magic=(b"MATLAB ",), suffixes=(".mat",)),
    CaptureFormat("vcd", vcd.read, _SIGNAL_OPTIONS, suffixes=(".vcd",), recognises=vcd.recognises),
    CaptureFormat("fst", fst.read, _SIGNAL_OPTIONS, magic=(fst.MAGIC,), suffixes=(".fst",)),
    CaptureFormat("spice", spice.read, _SIGNAL_OPTIONS | {"time"}, recognises=spice.recognises),
)
FORMAT_NAMES = tuple(row.name for row in FORMATS)

# The first bytes of files that no row reads, and that would otherwise pass for packed samples.
_FOREIGN = {
    b"PK\x03\x04": "a zip archive, a spreadsheet or an analyser's session; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it",
    b"<SALEAE>": "one channel in Saleae's binary form; export all channels as CSV",
    b"RIFF": "a sound file, not control bits; give a capture",
    b"\x89HDF": "an HDF5 file; save the controls as .npy",
}


def format_named(name: str) -> CaptureFormat:
    check_choice("capture_format", name, FORMAT_NAMES)
    return FORMATS[FORMAT_NAMES.index(name)]


def recognise(path: Path, head: bytes, options: CaptureOptions) -> CaptureFormat:
    """The format of the file that starts with `head`, from the surest sign to the weakest."""
    stated = [row for row in FORMATS if head.startswith(row.magic)]
    stated += [row for row in FORMATS if path.suffix.lower() in row.suffixes]
    if stated:
        return stated[0]
    for magic, kind in _FOREIGN.items():
        if head.startswith(magic):
            raise CbgenError(f"this is {kind}, or use --capture-format packed if it is samples after all")
    if options.header_bytes is not None or options.word_bytes is not None:
        return format_named("packed")
    return next(row for row in reversed(FORMATS) if row.recognises and row.recognises(path, head))
