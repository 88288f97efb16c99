"""Choosing and checking a core's rate, from its own clock and the converter's."""

import math
from dataclasses import replace

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option, joined
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.planner.core_options import MAX_SAMPLES_PER_CLOCK, CoreOptions

# More clocks per sample than this make no core smaller, and only slow its simulation down.
_MOST_PICKED = 1024
_ROUNDING = 1e-9
# Behind the pin front end, an unrelated clock must be a little faster than the converter needs.
PIN_CLOCK_MARGIN = 1.02

_CLOCK = Option("clock")


def has_clock(system: System) -> bool:
    """Whether the converter's clock is known. One that was not given is 1, so frequencies are cycles per sample."""
    return system.fs != 1


def frequency_unit(system: System) -> str:
    """The unit in which the converter's frequencies are shown."""
    return "Hz" if has_clock(system) else "cycles/sample"


def needed_mhz(system: System, options: CoreOptions) -> float | None:
    """The slowest clock with which the core keeps up with the converter, or None if that has no clock."""
    return options.rate.clock_mhz(system.fs) if has_clock(system) else None


def fewest_samples(system: System, clock_mhz: float) -> int:
    """The number of samples that a core must take in each period of this clock."""
    return math.ceil(system.fs / (clock_mhz * 1e6 * (1 + _ROUNDING)))


def pace_for(system: System, decimation: int, clock_mhz: float) -> tuple[int, int]:
    """The most clocks per sample, and the fewest samples per clock, with which this clock keeps up."""
    ratio = clock_mhz * 1e6 / system.fs * (1 + _ROUNDING)
    if ratio >= 1:
        return min(int(ratio), _MOST_PICKED), 1
    least = fewest_samples(system, clock_mhz)
    need = f"{system.fs / 1e6:g} MS/s at {clock_mhz:g} MHz are {least} samples a clock"
    if least > min(MAX_SAMPLES_PER_CLOCK, system.osr + 1e-6):
        raise CbgenError(f"{need}, and a core takes at most {MAX_SAMPLES_PER_CLOCK}, or the OSR; raise ", _CLOCK)
    if enough := [samples for samples in _dividers(decimation) if samples >= least]:
        return 1, enough[0]
    choices = joined(" or ", (Option("decimate", other) for other in _multiples(least, decimation, system)))
    raise CbgenError(
        f"{need} or more, and those must divide the decimation, {decimation}; use ", choices, ", or raise ", _CLOCK
    )


def paced(options: CoreOptions, reference: EstimatorReference, clocks: int | None, samples: int | None) -> CoreOptions:
    """`options` with the `clocks` per sample and `samples` per clock that the user gave, or that their clock needs.

    With `options.pins`, the core sits behind the pin front end, which needs a margin in the clock.
    """
    system, decimation, clock, pins = reference.system, reference.decimation, options.clock, options.pins
    if clock and clocks is None and samples is None:
        if has_clock(system):
            try:
                clocks, samples = pace_for(system, decimation, clock / PIN_CLOCK_MARGIN if pins else clock)
            except CbgenError:  # without the margin, it gets a warning below, or the error for the clock as given
                clocks, samples = pace_for(system, decimation, clock)
        elif not options.on_chip:  # on a chip, the clock still sets the pipelining
            consequence = " cannot pick the clocks per sample; the core takes a sample on every clock"
            warn("without ", Option("fs"), ", ", _CLOCK, consequence)
    options = replace(
        options, clocks_per_sample=1 if clocks is None else clocks, samples_per_clock=1 if samples is None else samples
    )
    _check_division(options.samples_per_clock, decimation, system)
    if clock and (needed := needed_mhz(system, options)):
        _check_clock(clock, needed, pins)
    return options


def _check_division(samples: int, decimation: int, system: System) -> None:
    """Refuse `samples` per clock that do not divide the decimation, and offer the nearest pairs that do."""
    if not decimation % samples:
        return
    near = [divider for divider in _dividers(decimation) if divider < samples][-1:]
    near += [divider for divider in _dividers(decimation) if divider > samples][:1]
    pairs = [(samples, other) for other in _multiples(samples, decimation, system)]
    pairs += [(divider, decimation) for divider in near if divider > 1]
    choices = (Message(Option("samples_per_clock", count), " ", Option("decimate", by)) for count, by in pairs)
    raise CbgenError(
        Option("samples_per_clock", samples),
        f" must divide the decimation, {decimation}; use ",
        joined(" or ", choices) or "1",
    )


def _check_clock(clock: float, needed: float, pins: bool) -> None:
    """Refuse a clock below the one that is `needed`, and warn if it leaves the pin front end no margin. Both in MHz."""
    if needed > clock * (1 + _ROUNDING):
        raise CbgenError(
            f"the core needs a clock of {needed:g} MHz, above ",
            Option("clock", clock),
            "; raise that, or let it pick ",
            joined(" and ", [Option("clocks_per_sample"), Option("samples_per_clock")]),
        )
    if pins and clock < (least := PIN_CLOCK_MARGIN * needed) * (1 - _ROUNDING):
        remedy = f"lock it to adc_clk, or raise it to {least:g} MHz"
        warn(Option("pins"), " loses samples if ", _CLOCK, f" is slow by a trace; {remedy}")


def _dividers(decimation: int) -> list[int]:
    """The numbers of samples per clock that divide the decimation."""
    return [samples for samples in range(1, MAX_SAMPLES_PER_CLOCK + 1) if decimation % samples == 0]


def _multiples(samples: int, decimation: int, system: System) -> list[int]:
    """The decimations next to this one that `samples` divides."""
    below = decimation // samples * samples
    return [other for other in (below, below + samples) if 0 < other <= system.osr + 1e-6]
