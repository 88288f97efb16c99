"""The FPGA's clock against the converter's."""

from dataclasses import replace

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError, warn
from cbgen.planner.core_options import CoreOptions

# More spare clocks make no core smaller, and only slow its simulation down.
_MOST_PICKED = 1024
_ROUNDING = 1e-9
# Behind the pin front end, an unrelated clock must be a little faster than the converter needs.
PIN_CLOCK_MARGIN = 1.02


def has_clock(system: System) -> bool:
    """A converter without --fs has a clock of 1, and its frequencies are cycles per sample."""
    return system.fs != 1


def clocks_within(system: System, clock_mhz: float, margin: float = 1.0) -> int:
    """The clocks that a core may spend on a sample."""
    return (
        max(min(int(clock_mhz * 1e6 / system.fs / margin * (1 + _ROUNDING)), _MOST_PICKED), 1)
        if has_clock(system)
        else 1
    )


def paced(options: CoreOptions, system: System, clocks_per_sample: int | None) -> CoreOptions:
    """`options` with the clocks per sample that the user gave, or else that their clock leaves."""
    if clocks_per_sample is not None:
        options = replace(options, clocks_per_sample=clocks_per_sample)
    if (clock := options.clock) is None:
        return options
    if clocks_per_sample is None:
        if not has_clock(system):
            warn("without --fs, --clock cannot pick the clocks per sample; the core takes a sample on every clock")
        options = replace(options, clocks_per_sample=clocks_within(system, clock))
    if (needed := needed_mhz(system, options)) and needed > clock * (1 + _ROUNDING):
        remedy = "lower --clocks-per-sample" if options.clocks_per_sample > 1 else "lower --fs"
        raise CbgenError(f"the core needs a clock of {needed:g} MHz, above --clock {clock:g}; raise it, or {remedy}")
    return options


def needed_mhz(system: System, options: CoreOptions) -> float | None:
    """The slowest FPGA clock that keeps up with the converter."""
    return system.fs * options.clocks_per_sample / 1e6 if has_clock(system) else None
