"""The parts that a core can be planned for, and how fast cores run on the FPGAs."""

import difflib
from dataclasses import dataclass

from cbgen.base.errors import CbgenError
from cbgen.fixedpoint.chip import CHIP
from cbgen.fixedpoint.fabric import ECP5, GOWIN, ICE40, XILINX7, Fabric, Resources


@dataclass(frozen=True)
class Speeds:
    """The MHz that routed cores reach as a rule: of plain pipelines, with sections' loops, and with block RAM."""

    pipelines: float
    loops: float
    rams: float


@dataclass(frozen=True)
class Device:
    """A part by its name. A chip has no `capacity` to exceed, and no `speeds`: its widest adder sets its clock."""

    name: str
    fabric: Fabric
    capacity: Resources = Resources()
    speeds: Speeds | None = None


# The speeds are those of the slower cores of benchmarks/. No open tool routes the 7 series, so it gets an ECP5's.
# The GW1NR-9's leave a margin below two routed cores: a plain pipeline, and one with sections and block RAM.
_ECP5_SPEEDS = Speeds(260, 210, 160)
DEVICES = {
    device.name: device
    for device in (
        Device("ice40-up5k", ICE40, Resources(5280, 5280, 30, 8), Speeds(42, 36, 42)),
        Device("ice40-hx8k", ICE40, Resources(7680, 7680, 32, 0), Speeds(110, 95, 110)),
        Device("ecp5-25k", ECP5, Resources(24288, 24288, 56, 28), _ECP5_SPEEDS),
        Device("ecp5-45k", ECP5, Resources(43848, 43848, 108, 72), _ECP5_SPEEDS),
        Device("ecp5-85k", ECP5, Resources(83640, 83640, 208, 156), _ECP5_SPEEDS),
        Device("xc7a35t", XILINX7, Resources(20800, 41600, 100, 90), _ECP5_SPEEDS),
        Device("gw1nr-9", GOWIN, Resources(8640, 6480, 26, 20), Speeds(130, 100, 100)),
        Device("asic", CHIP),
    )
}
USUAL_DEVICE = DEVICES["ecp5-85k"]


def find_device(name: str) -> Device:
    """The part of this name, in either case. An unknown name is an error that lists the known ones."""
    if isinstance(name, str) and name.lower() in DEVICES:
        return DEVICES[name.lower()]
    nearest = difflib.get_close_matches(str(name).lower(), DEVICES, n=1)
    guess = f" (did you mean {nearest[0]}?)" if nearest else ""
    raise CbgenError(f"unknown part {name!r}{guess}; choose from {', '.join(DEVICES)}")
