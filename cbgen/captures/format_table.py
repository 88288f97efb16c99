"""The formats of capture. A new format is a module in `formats/` and a row here."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.captures.capture_options import CaptureOptions, check_choice
from cbgen.captures.contents import Contents
from cbgen.captures.formats import fst, mat, npy, packed, spice, text, vcd, wav


@dataclass(frozen=True)
class CaptureFormat:
    """One format, and the signs by which `planning/shape.py` knows its files."""

    name: str  # the value of the option `capture_format`
    read: Callable[[Path, CaptureOptions], Contents]
    options: set[str]  # the options that apply; one that no format lists applies to all
    magic: tuple[bytes, ...] = ()  # first bytes that only this format has
    suffixes: tuple[str, ...] = ()  # suffixes that only this format has
    usual_suffixes: tuple[str, ...] = ()  # suffixes under which other formats are saved too
    resembles: Callable[[Path, bytes], bool] | None = None  # whether a file with these first bytes looks like it

    def open(self, path: Path, options: CaptureOptions) -> Contents:
        """The contents of the file. An option that only other formats have is refused."""
        of_others = {name for row in FORMATS for name in row.options} - self.options
        for name in (field.name for field in fields(options)):
            if name in of_others and getattr(options, name) is not None:
                raise CbgenError(
                    Option(name), f" means nothing in a {self.name} capture; drop it, or use ", Option("capture_format")
                )
        return self.read(path, options)


_SIGNAL_OPTIONS = {"columns", "clock", "clock_edge", "valid", "ready", "levels", "threshold", "rows", "time_unit"}
_SIGNAL_OPTIONS |= {"sample_phase"}
_TEXT_OPTIONS = _SIGNAL_OPTIONS | {"time", "row_rate", "samples_in", "radix", "skip_lines"}
_ARRAY_OPTIONS = _SIGNAL_OPTIONS | {"time", "row_rate", "samples_in", "variable"}
_WAV_OPTIONS = _SIGNAL_OPTIONS | {"time", "row_rate"}

# The rows run from the general to the particular: a file that resembles two formats is in the later one.
FORMATS = (
    CaptureFormat("packed", packed.read, {"header_bytes", "word_bytes"}, usual_suffixes=(".bin",)),
    CaptureFormat("text", text.read, _TEXT_OPTIONS, usual_suffixes=text.USUAL_SUFFIXES, resembles=text.resembles),
    CaptureFormat("npy", npy.read, _ARRAY_OPTIONS, magic=(b"\x93NUMPY",), suffixes=(".npy", ".npz")),
    CaptureFormat("mat", mat.read, _ARRAY_OPTIONS, magic=(b"MATLAB ",), suffixes=(".mat",)),
    CaptureFormat("vcd", vcd.read, _SIGNAL_OPTIONS, suffixes=(".vcd",), resembles=vcd.resembles),
    CaptureFormat("fst", fst.read, _SIGNAL_OPTIONS, magic=(fst.MAGIC,), suffixes=(".fst",)),
    CaptureFormat("spice", spice.read, _SIGNAL_OPTIONS | {"time"}, usual_suffixes=(".raw",), resembles=spice.resembles),
    CaptureFormat("wav", wav.read, _WAV_OPTIONS, usual_suffixes=(".wav",), resembles=wav.resembles),
)
FORMAT_NAMES = tuple(row.name for row in FORMATS)


def format_named(name: str) -> CaptureFormat:
    check_choice("capture_format", name, FORMAT_NAMES)
    return FORMATS[FORMAT_NAMES.index(name)]
