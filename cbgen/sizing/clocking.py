"""The core's clock against the converter's."""

import math
from dataclasses import replace

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError, warn
from cbgen.estimator.reference import Reference
from cbgen.planner.core_options import MAX_SAMPLES_PER_CLOCK, CoreOptions

# More spare clocks make no core smaller, and only slow its simulation down.
_MOST_PICKED = 1024
_ROUNDING = 1e-9
# Behind the pin front end, an unrelated clock must be a little faster than the converter needs.
PIN_CLOCK_MARGIN = 1.02


def has_clock(system: System) -> bool:
    """A converter without --fs has a clock of 1, and its frequencies are cycles per sample."""
    return system.fs != 1


def needed_mhz(system: System, options: CoreOptions) -> float | None:
    """The slowest clock that keeps up with the converter."""
    return options.rate.clock_mhz(system.fs) if has_clock(system) else None


def fewest_samples(system: System, clock_mhz: float) -> int:
    """The samples that a core must take in each period of this clock."""
    return math.ceil(system.fs / (clock_mhz * 1e6 * (1 + _ROUNDING)))


def pace_for(system: System, decimation: int, clock_mhz: float) -> tuple[int, int]:
    """The most clocks per sample, and the fewest samples per clock, with which this clock keeps up."""
    ratio = clock_mhz * 1e6 / system.fs * (1 + _ROUNDING)
    if ratio >= 1:
        return min(int(ratio), _MOST_PICKED), 1
    least = fewest_samples(system, clock_mhz)
    if least > min(MAX_SAMPLES_PER_CLOCK, system.osr + 1e-6):
        raise CbgenError(
            f"{system.fs / 1e6:g} MS/s at {clock_mhz:g} MHz are {least} samples a clock, and a core takes at most "
            f"{MAX_SAMPLES_PER_CLOCK}, or the OSR; raise --clock"
        )
    if samples := [it for it in _dividers(decimation) if it >= least]:
        return 1, samples[0]
    choices = " or ".join(f"--decimate {it}" for it in _multiples(least, decimation, system))
    raise CbgenError(
        f"{system.fs / 1e6:g} MS/s at {clock_mhz:g} MHz are {least} samples a clock or more, and those must divide "
        f"the decimation, {decimation}; use {choices}, or raise --clock"
    )


def paced(
    options: CoreOptions, reference: Reference, clocks: int | None, samples: int | None, pins: bool = False
) -> CoreOptions:
    """`options` with the `clocks` per sample and `samples` per clock that the user gave, or that their clock needs."""
    system, decimation, clock = reference.system, reference.decimation, options.clock
    if clock and clocks is None and samples is None:
        if has_clock(system):
            try:
                clocks, samples = pace_for(system, decimation, clock / PIN_CLOCK_MARGIN if pins else clock)
            except CbgenError:  # without the margin, it gets a warning below, or the error for the clock as given
                clocks, samples = pace_for(system, decimation, clock)
        elif not options.on_chip:  # where it still sets the pipelining
            warn("without --fs, --clock cannot pick the clocks per sample; the core takes a sample on every clock")
    options = replace(
        options, clocks_per_sample=1 if clocks is None else clocks, samples_per_clock=1 if samples is None else samples
    )
    if decimation % (samples := options.samples_per_clock):
        near = [it for it in _dividers(decimation) if it < samples][-1:]
        near += [it for it in _dividers(decimation) if it > samples][:1]
        pairs = [(samples, it) for it in _multiples(samples, decimation, system)] + [(it, decimation) for it in near]
        choices = " or ".join(f"--samples-per-clock {it} --decimate {by}" for it, by in pairs if it > 1)
        raise CbgenError(f"--samples-per-clock {samples} must divide the decimation, {decimation}; use {choices or 1}")
    if clock and (needed := needed_mhz(system, options)) and needed > clock * (1 + _ROUNDING):
        raise CbgenError(
            f"the core needs a clock of {needed:g} MHz, above --clock {clock:g}; raise that, or let it pick "
            "--clocks-per-sample and --samples-per-clock"
        )
    if clock and pins and needed and clock < (least := PIN_CLOCK_MARGIN * needed) * (1 - _ROUNDING):
        warn(f"--pins loses samples if --clock is slow by a trace; lock it to adc_clk, or raise it to {least:g} MHz")
    return options


def _dividers(decimation: int) -> list[int]:
    return [it for it in range(1, MAX_SAMPLES_PER_CLOCK + 1) if decimation % it == 0]


def _multiples(samples: int, decimation: int, system: System) -> list[int]:
    """The decimations next to this one that `samples` divides."""
    below = decimation // samples * samples
    return [it for it in (below, below + samples) if 0 < it <= system.osr + 1e-6]
