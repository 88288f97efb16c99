"""From the signals of a simulator's dump to words: which are the controls, the clock and the flags."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import word_type
from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.captures.capture_options import NONE, CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.blocks import UNKNOWN_WORD, Blocks
from cbgen.captures.parsing.column_names import bare_name, families, is_control_name, listed, named
from cbgen.captures.stages.columns import given_columns, without_range
from cbgen.captures.stages.layout import Coding, Layout, Source
from cbgen.captures.stages.pipeline import words_from
from cbgen.captures.stages.strobes import flags_of, is_clock_name, is_flag_name, nearest, without_complements

TIME = -1  # the column of a dump's times
REAL = 0  # the width of a signal that holds a voltage
_MOST_COPIES = 8
_KEPT_BITS = (1 << 62) - 1
_WEAK = str.maketrans("lLhH", "0011")  # VHDL simulators also write weak levels


@dataclass(frozen=True)
class Signal:
    """A net has one `code`, and a name in every scope that it passes through."""

    name: str
    code: str
    width: int

    @property
    def unknown(self) -> float:
        return UNKNOWN_WORD if self.width > 1 else np.nan

    def value(self, written: str | float) -> float:
        try:
            if self.width == REAL:
                return float(written)
            word = int(written.translate(_WEAK), 2) if isinstance(written, str) else int(written)
        except ValueError:
            return self.unknown
        return word & _KEPT_BITS if word >= 0 else self.unknown


@dataclass(frozen=True)
class Dump:
    """`read` gives some signals, by their index, and `TIME`, with a row for each instant. `unit` is in seconds."""

    signals: Sequence[Signal]
    read: Callable[[Mapping[int, Signal]], Blocks]
    unit: float | None
    place: str

    @property
    def names(self) -> list[str]:
        return [signal.name for signal in self.signals]


def words_from_dump(dump: Dump, converter: Converter, options: CaptureOptions) -> Record:
    """Where the controls have one name in several scopes, all must give the same words."""
    first, *copies = _controls(dump, converter, options)
    words = _words(dump, first, converter, options)
    for copy in copies:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                same = np.array_equal(_words(dump, copy, converter, options)[:], words[:])
            except CbgenError:
                same = False
        if not same:
            one, other = (",".join(dump.names[index] for index in group) for group in (first, copy))
            raise CbgenError(
                f"the controls differ between two scopes; choose with --columns {one} or --columns {other}"
            )
    return words


def _words(dump: Dump, controls: list[int], converter: Converter, options: CaptureOptions) -> Record:
    signals, names = dump.signals, dump.names
    taken = {signals[index].code for index in controls}
    bits = [index for index, signal in enumerate(signals) if signal.width <= 1 and signal.code not in taken]
    clock = _clock(dump, bits, controls[0], converter, options)
    buses = [index for index in controls if signals[index].width > 1]
    coding = Coding.LEVELS if len(controls) == converter.controls and not buses else Coding.CODES
    if len(controls) == 1 and buses:
        coding = Coding.WORDS
    layout = Layout(coding, controls, clock, flags_of(names, bits, controls[0], options), TIME, dump.unit)
    blocks = dump.read({index: signals[index] for index in layout.columns if index != TIME})
    return words_from(Source(names, layout, blocks, dump.place, buses=buses, dump=True), converter, options)


def _distinct(signals: Sequence[Signal], indices: Sequence[int]) -> list[int]:
    return sorted({signals[index].code: index for index in reversed(indices)}.values())


def _called(dump: Dump, wanted: str | int, option: str) -> list[int]:
    """The signal of that name, in each scope that has one."""
    text = str(wanted).lower()
    whole = [index for index, name in enumerate(dump.names) if text in (name.lower(), without_range(name).lower())]
    same = [index for index, name in enumerate(dump.names) if bare_name(name) == text]
    return whole[:1] if len(whole) == 1 else same or [named(wanted, dump.names, option)]


def _clock(dump: Dump, bits: list[int], control: int, converter: Converter, options: CaptureOptions) -> int | None:
    names = dump.names
    if options.clock == NONE:
        return None
    if options.clock is not None:
        clock = nearest(names, _called(dump, options.clock, "--clock"), control)[0]
        if clock not in bits:
            raise CbgenError(
                f"--clock names {listed(names, [clock])}, a bus or a control; choose from {listed(names, bits)}"
            )
        return clock
    clocks = without_complements(names, [index for index in bits if is_clock_name(names[index])])
    if len({bare_name(names[index]) for index in _distinct(dump.signals, clocks)}) == 1:
        return nearest(names, clocks, control)[0]
    if clocks:
        raise CbgenError(f"the dump has several clocks; name the controls' with --clock, from {listed(names, clocks)}")
    if converter.fs is None and bits:
        raise CbgenError(
            f"no signal is named like a clock; give --fs, or name it with --clock, from {listed(names, bits)}"
        )
    return None


def _controls(dump: Dump, converter: Converter, options: CaptureOptions) -> list[list[int]]:
    """One bus, or a signal for each control or quantiser; and the same again in other scopes."""
    signals, names, controls = dump.signals, dump.names, converter.controls

    def widths(group: list[int]) -> tuple[int, ...]:
        return tuple(signals[index].width for index in group)

    def fits(group: list[int]) -> bool:
        return widths(group) in ((controls,), (1,) * controls, (REAL,) * controls, converter.bits)

    if options.columns is not None:
        places = [_distinct(signals, _called(dump, name, "--columns")) for name in options.columns]
        if len(set(map(len, places))) > 1:
            places = [[named(name, names)] for name in options.columns]
        groups = [given_columns([index + 1 for index in it], names, converter) for it in zip(*places, strict=True)]
        first = groups[0] if groups else given_columns([], names, converter)
        if not fits(first) and not (len(first) == 1 and sum(widths(first)) > controls) and set(widths(first)) != {REAL}:
            raise CbgenError(
                f"--columns gives {sum(widths(first))} bits, but the system has {controls} controls; check both"
            )
        return groups
    given = _called(dump, options.clock, "--clock") if options.clock and options.clock != NONE else []
    clocks = {signals[it].code for it, name in enumerate(names) if it in given or (is_clock_name(name) and not given)}
    free = [it for it, signal in enumerate(signals) if signal.code not in clocks and not is_flag_name(signal.name)]
    labels = [without_range(names[index]) if signals[index].width > 1 else names[index] for index in free]
    groups = [[free[place] for place in group] for group in families(labels)] + [[index] for index in free]
    fitting = list(filter(fits, groups))
    fitting = [it for it in fitting if REAL not in widths(it) or is_control_name(names[it[0]])] or fitting
    padded_widths = (-(-controls // 8) * 8, 8 * word_type(controls).itemsize)
    padded = [[index] for index in free if signals[index].width in padded_widths]
    fitting = [it for it in fitting or padded if is_control_name(names[it[0]])] or fitting or padded
    fitting = list({tuple(signals[index].code for index in group): group for group in fitting}.values())
    if len({bare_name(without_range(names[group[0]])) for group in fitting}) == 1 and len(fitting) <= _MOST_COPIES:
        return fitting
    if fitting:
        raise CbgenError(
            f"the controls could be {listed(names, [group[0] for group in fitting])}; choose with --columns"
        )
    raise CbgenError(
        f"no bus or numbered set of signals has the system's {controls} controls; check the system, "
        f"or pick them with --columns from {listed(names)}"
    )
