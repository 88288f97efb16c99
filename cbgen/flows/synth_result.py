"""What a synthesis measured, and its place in the core's folder."""

import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from cbgen.base.encoding import read_json
from cbgen.base.errors import CbgenError, warn
from cbgen.base.files import write_files
from cbgen.base.messages import Message, Option, Placeholder, joined
from cbgen.fixedpoint.chip import CHIP
from cbgen.fixedpoint.devices import DEVICES
from cbgen.flows.fpgas import PARTS, RESOURCES, Part
from cbgen.flows.sources import core_rtl

_FORMAT = 1
_RESULTS = "synth"
_SMALLER_CORE = (
    Option("decimate", Placeholder("D")),
    Option("clocks_per_sample", Placeholder("K")),
    Option("arch", "auto"),
    Option("snr", Placeholder("DB")),
)


@dataclass(frozen=True)
class SynthResult:
    """The size and speed of a core on a part, with a register on each port. `mhz` is None if it was not routed.

    On a chip, the size is that of the core alone: its `area` in the unit of `library`, which was read from the file
    `liberty`, and in `gates` of the cell `nand`. `mhz` is then before layout, and None without OpenSTA.
    """

    part: str
    top: str
    luts: int
    ffs: int
    rams: int
    dsps: int
    mhz: float | None
    fits: bool
    clock_mhz: float | None  # the clock that was asked for
    unpinned_bits: int  # port bits that the package has no pin for
    verilog_sha256: str
    gates: int = 0
    area: float | None = None
    library: str | None = None
    liberty: str | None = None
    nand: str | None = None
    liberty_files: tuple[str, ...] = ()  # all files of the library, of which `liberty` is the first
    dont_use: tuple[str, ...] = ()  # the user's patterns of cells to leave out

    @property
    def on_chip(self) -> bool:
        return self.part == CHIP.family

    @property
    def cells(self) -> int:
        """The size on an FPGA by whichever runs out first, LUTs or flip-flops. A chip has none."""
        return 0 if self.on_chip else DEVICES[self.part].fabric.cells(self.luts, self.ffs)

    @property
    def clock_met(self) -> bool | None:
        """Whether the core reaches the clock that was asked for, or None if either frequency is unknown."""
        return None if self.mhz is None or self.clock_mhz is None else self.mhz >= self.clock_mhz

    @property
    def passed(self) -> bool:
        return self.fits and self.clock_met is not False

    @property
    def advice(self) -> str | None:
        """What to change, if the core does not fit or misses its clock."""
        return str(self.remedy) or None

    @property
    def remedy(self) -> Message:
        """The advice with its options as data, which is empty if the core passed."""
        if self.passed:
            return Message()
        slower = f"lower the clock to {math.floor(self.mhz or 0)} MHz"
        if self.on_chip:
            wider = Message(slower, ", with more ", Option("samples_per_clock"), " to keep the rate")
            return Message(
                wider, "; if the core was generated for less than this ", Option("clock"), ", try that first"
            )
        if self.fits:
            faster = "" if self.part.startswith("ecp5") else ", take an ECP5 part"
            return Message(slower, faster, ", or try another ", Option("seed"), " or ", Option("arch"))
        larger = [part.name for part in PARTS.values() if part.name != self.part and self._has_room(part)]
        other_part = Message("try ", Option("part", larger[0]), ", or ") if larger else ""
        smaller = joined(", ", _SMALLER_CORE[:-1])
        return Message(other_part, "generate a smaller core with ", smaller, " or ", _SMALLER_CORE[-1])

    def _has_room(self, part: Part) -> bool:
        """Whether the core would fill at most 80% of each resource of `part`, which leaves room to route it."""
        return all(getattr(self, key) <= 0.8 * part.capacity[key] for key in RESOURCES)

    def to_dict(self) -> dict[str, Any]:
        """The result as it is stored, and as `cbgen synth` prints it in JSON."""
        return {
            "format": _FORMAT,
            **asdict(self),
            "cells": self.cells,
            "registered_ports": not self.on_chip,
            "available": {} if self.on_chip else dict(PARTS[self.part].capacity),
            "synthesis_only": self.fits and self.mhz is None,
            "clock_met": self.clock_met,
            "passed": self.passed,
            "advice": self.remedy.with_flags() or None,
        }


def stored_results(directory: str | Path) -> list[SynthResult]:
    """The earlier results of the core in `directory` that fitted their part and still match its Verilog."""
    try:
        digest = core_rtl(Path(directory)).digest()
    except CbgenError:
        return []
    results = (_load(Path(directory, _RESULTS, f"{part}.json")) for part in (*PARTS, CHIP.family))
    return [result for result in results if result and result.fits and result.verilog_sha256 == digest]


def store_result(directory: Path, result: SynthResult, texts: dict[str, str], pins: bool) -> None:
    """Write the result into the core's folder. `texts` are files to write beside it, keyed by their suffixes."""
    path = directory / _RESULTS / f"{result.part}{'-pins' if pins else ''}.json"
    earlier = _load(path)
    if earlier and earlier.mhz and not result.mhz:
        if (earlier.verilog_sha256, earlier.area) == (result.verilog_sha256, result.area):
            return  # the routed result says more
    texts = {".json": json.dumps(result.to_dict(), indent=2) + "\n", **texts}
    try:
        write_files({path.with_suffix(suffix): text for suffix, text in texts.items()})
    except (CbgenError, OSError):
        warn(f"the result was not stored: cannot write to {path.parent}")


def _load(path: Path) -> SynthResult | None:
    """The result that is stored at `path`, or None if there is none that can be used."""
    try:
        stored = read_json(path)
        # A result for bare ports has too few FFs and may have too many MHz.
        if stored["format"] != _FORMAT or not (stored["registered_ports"] or stored["part"] == CHIP.family):
            return None
        stored |= {key: tuple(stored.get(key, ())) for key in ("liberty_files", "dont_use")}
        return SynthResult(**{field.name: stored[field.name] for field in fields(SynthResult) if field.name in stored})
    except (OSError, ValueError, KeyError, TypeError):
        return None
