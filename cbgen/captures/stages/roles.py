"""Finding what each column of a table does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.capture_options import NONE, CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.cells import holds_levels, is_date
from cbgen.captures.parsing.column_names import (
    bus_width,
    is_code_name,
    is_counter_name,
    is_signal_name,
    is_time_name,
    listed,
    named,
    numberings,
)
from cbgen.captures.parsing.units import seconds_in
from cbgen.captures.stages.columns import choose_codes, choose_columns, given_columns, is_bookkeeping
from cbgen.captures.stages.layout import Coding, Layout
from cbgen.captures.stages.levels import Levels, Spread, durations
from cbgen.captures.stages.strobes import (
    clock_by_behaviour,
    flags_of,
    is_clock_name,
    is_flag_name,
    without_complements,
)


@dataclass(frozen=True)
class Head:
    """The start of a table: the first `cells` of every column, and many more `numbers` of those that have such.

    `place` is where it starts, for messages. Columns in `aside` are never the controls.
    `own_times` gives the column of times of each signal that has one.
    """

    names: Sequence[str]
    cells: Sequence[Sequence[str]]
    numbers: Mapping[int, Floats]
    place: str
    aside: frozenset[int] = frozenset()
    own_times: Mapping[int, int] = field(default_factory=dict)


def find_layout(head: Head, converter: Converter, options: CaptureOptions) -> Layout:
    return _Roles(head, converter, options).layout()


def _bends(steps: Floats) -> bool:
    """Whether a column rises like a slow signal: without a long step, at a pace that changes throughout."""
    if len(steps) < 256 or steps.max() > 2.5 * np.median(steps):
        return False
    paces = np.array([stretch.mean() for stretch in np.array_split(steps, 8)])
    return bool(np.ptp(paces) > 0.1 * paces.mean() and np.abs(np.diff(paces)).max() < 0.45 * np.ptp(paces))


@dataclass(frozen=True)
class _Roles:
    head: Head
    converter: Converter
    options: CaptureOptions

    def layout(self) -> Layout:
        names, options = self.head.names, self.options
        clock = self._named(options.clock, "--clock")
        if options.columns is not None:
            controls = given_columns(options.columns, names, self.converter)
        else:
            controls, clock = self._controls(clock)
        for option, index in self.given.items():
            if index in controls:
                raise CbgenError(f"{option} names {listed(names, [index])}, which holds controls; check --columns")
        others = [index for index in range(len(names)) if index not in controls]
        if clock is None and options.clock is None:
            clock = self._named_clock(others)
        flags = flags_of(names, [it for it in others if (bus_width(names[it]) or 1) == 1], controls[0], options)
        times, counters = ([it for it in kind if it in others and it != clock] for kind in self.timelines)
        digital = [it for it in others if it in self.logic or it in self.two_level or bus_width(names[it])]
        bystanders = [index for index in digital if index not in (clock, *flags, *times, *counters)]
        coding = self._coding(controls)
        if options.time == NONE:
            return Layout(coding, controls, clock, flags)
        pairs = self.head.own_times
        if not pairs and len(times) > 1 and times == list(range(0, len(names), 2)):  # as ngspice's wrdata has them
            pairs = {index + 1: index for index in times}
        used = [index for index in (*controls, clock, *flags) if index is not None]
        if pairs and (lone := [index for index in used if index not in pairs]):
            raise CbgenError(f"{listed(names, lone)} has no column of times beside it; check --columns")
        own = [(index, pairs[index]) for index in used if pairs]
        time = (own[0][1] if own else times[0]) if times else None
        unit = None if time is None else 1.0 if is_date(self.head.cells[time][0]) else seconds_in(names[time])
        return Layout(coding, controls, clock, flags, time, unit, counters, [] if pairs else bystanders, own)

    def _named(self, wanted: str | None, option: str) -> int | None:
        return None if wanted in (None, NONE) else named(wanted or "", self.head.names, option)

    @cached_property
    def given(self) -> dict[str, int]:
        options = {f"--{name}": getattr(self.options, name) for name in ("clock", "valid", "ready", "time")}
        return {option: index for option, it in options.items() if (index := self._named(it, option)) is not None}

    @cached_property
    def timelines(self) -> tuple[list[int], list[int]]:
        """The columns of times, and those that count."""
        if "--time" in self.given:
            return [self.given["--time"]], []
        names = self.head.names
        times: list[int] = []
        counters: list[int] = []
        for index, name in enumerate(names):
            values = self.head.numbers.get(index)
            if values is None:
                times += [index] * is_date(self.head.cells[index][0])
                continue
            steps = np.diff(values := values[np.isfinite(values)])
            rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
            whole = bool((values == np.rint(values)).all())
            by_name = is_time_name(name) or (whole and (is_counter_name(name) or is_clock_name(name)))
            # A time or an index that the name does not give away stands first, last, or before each signal.
            outer = index in (0, len(names) - 1) or index - 1 in counters or index - 2 in times
            nameless = not name or name.lower().startswith("unnamed") or (index == 0 and not is_signal_name(name))
            if len(np.unique(values)) <= 2 and not (by_name and rises == len(steps) and not falls):
                continue
            if by_name and (min(rises, falls) <= 0.1 * max(rises, falls) or is_time_name(name)):
                (times if is_time_name(name) else counters).append(index)
            elif nameless and outer and len(names) > 1 and falls <= 0.01 * rises and rises > 0.4 * len(steps):
                if (index == len(names) - 1 and (times or counters)) or _bends(steps):
                    continue
                (counters if whole and np.median(steps) <= 1 else times).append(index)
        return sorted(times, key=lambda index: not is_time_name(names[index]) and bool(names[index])), counters

    @cached_property
    def times(self) -> Floats | None:
        return next((self.head.numbers[index] for index in self.timelines[0] if index in self.head.numbers), None)

    @cached_property
    def two_level(self) -> dict[int, Levels]:
        """The columns that keep moving between two levels which lie well apart."""
        found, (times, counters) = {}, self.timelines
        for index, values in self.head.numbers.items():
            name = self.head.names[index]
            if index in (*times, *counters) or (bus_width(name) or 1) > 1:
                continue
            own = self.head.numbers.get(self.head.own_times.get(index, -1), self.times)
            levels = Spread.of(values, durations(own, len(values))).two_levels()
            if levels and levels.swing > 0.2 * max(abs(levels.low), abs(levels.high)):
                states = levels.states(values)
                if np.count_nonzero(np.diff(states[states >= 0])) >= min(4, len(values) // 8):
                    found[index] = levels
        return found

    @cached_property
    def fractional(self) -> set[int]:
        numbers = self.head.numbers
        return {index for index, it in numbers.items() if np.mean(np.isfinite(it) & (it != np.rint(it))) > 0.1}

    @cached_property
    def logic(self) -> set[int]:
        """The columns of 0/1 or ±1."""
        names, cells = self.head.names, self.head.cells
        bits = {index for index in range(len(names)) if (bus_width(names[index]) or 1) == 1}
        return {index for index in bits - self.fractional if holds_levels(cells[index])}

    def _controls(self, clock: int | None) -> tuple[list[int], int | None]:
        """The controls, and the clock. An unnamed one is sought only if a column is too many without it."""
        names, cells = self.head.names, self.head.cells
        if len(names) == 1:
            return [0], clock
        aside = {*self.given.values(), *self.timelines[0], *self.timelines[1], *self.head.aside}
        aside |= set(self.head.own_times.values())
        aside |= {index for index, name in enumerate(names) if is_clock_name(name) or is_flag_name(name)}
        moving = {*self.two_level, *self.fractional}
        useful = [
            index
            for index in range(len(names))
            if index not in aside and not is_bookkeeping(names[index], cells[index] if index not in moving else ["0"])
        ]
        # A bus that has only two values so far is no voltage.
        volts = {it for it in self.two_level if it in self.fractional or numberings(names[it]) or not names[it]}
        if self.options.threshold is not None:
            threshold, numbers = self.options.threshold, self.head.numbers
            crossing = {it for it in numbers if (numbers[it] > threshold).any() and (numbers[it] < threshold).any()}
            volts = volts & crossing if len(volts & crossing) >= self.converter.controls else crossing
        analog = {it for it in self.fractional - volts if np.nanstd(self.head.numbers[it]) > 0}

        def choose(levels: set[int], without: int | None = None) -> list[int]:
            left = [index for index in useful if index != without]
            return choose_columns(names, left, levels, analog, self.converter.controls, self.head.place)

        attempts: list[Callable[[], list[int]]] = [lambda: choose(self.logic | volts)]
        if not set(self.two_level) & self.fractional:
            attempts += [lambda: choose(self.logic), lambda: choose(self.logic | set(self.two_level))]
        if self.converter.bits:
            attempts.append(lambda: choose_codes(names, useful, self.logic, self.converter, self.head.place))
        for codes in (useful, [index for index in useful if is_code_name(names[index])]):
            if self.converter.holds_codes and len(codes) == len(self.converter.nlev):
                return choose_codes(names, codes, (), self.converter, self.head.place), clock
        errors = []
        for attempt in attempts:
            try:
                return attempt(), clock
            except CbgenError as error:
                errors.append(error)
        if self.options.clock is None and (found := self._unnamed_clock(useful)) is not None:
            controls, shown = choose(self.logic | set(self.two_level), found), listed(names, [found])
            option = shown if names[found] and names.count(names[found]) == 1 else found + 1
            warn(f'column {shown} ticks like a clock, and is used as one; say so with --clock "{option}"')
            return controls, found
        raise errors[-1 if self.converter.bits and not set(useful) <= self.logic | volts else 0]

    def _unnamed_clock(self, useful: list[int]) -> int | None:
        signals = {it: (self.head.numbers[it], self.two_level[it]) for it in useful if it in self.two_level}
        rows = np.arange(max(map(len, self.head.numbers.values()), default=0), dtype=float)
        return clock_by_behaviour(signals, rows if self.times is None else self.times)

    def _named_clock(self, others: list[int]) -> int | None:
        names, numbers = self.head.names, self.head.numbers
        clocks = [it for it in others if is_clock_name(names[it]) and it in numbers and it not in self.timelines[1]]
        clocks = [index for index in clocks if (bus_width(names[index]) or 1) == 1]
        ticking = [index for index in clocks if len(np.unique(numbers[index])) > 1]
        if len(ticking := without_complements(names, ticking)) > 1:
            raise CbgenError(f"the clock could be {listed(names, ticking)}; name it with --clock, or --clock {NONE}")
        return next(iter(ticking or clocks), None)

    def _coding(self, controls: list[int]) -> Coding:
        converter, first = self.converter, controls[0]
        if len(controls) > 1:
            return Coding.LEVELS if len(controls) == converter.controls else Coding.CODES
        values = self.head.numbers.get(first, np.zeros(1))
        if converter.controls == 1:
            as_words = self.options.radix is not None or self.options.any_width
            is_signal = first in self.logic | self.fractional or self.options.threshold is not None
            levels = self.two_level.get(first)
            is_signal = is_signal or (levels is not None and levels.low == 0 and not as_words)
            return Coding.LEVELS if is_signal else Coding.WORDS
        is_code = first in self.fractional or (values < 0).any() or is_code_name(self.head.names[first])
        if converter.holds_codes and first in self.head.numbers and self.options.radix is None:
            is_code = is_code or np.nanmax(values) < converter.nlev[0]  # codes, or levels that stay above zero
        return Coding.CODES if len(converter.bits) == 1 and is_code else Coding.WORDS
