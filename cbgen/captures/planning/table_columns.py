"""Rules for the role of each column of a table: control, clock, flag, time or index."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option
from cbgen.captures.capture_options import CODES, NONE, WORDS, CaptureOptions
from cbgen.captures.contents import Table
from cbgen.captures.levels import Levels
from cbgen.captures.parsing.cells import holds_levels, is_date, is_unknown
from cbgen.captures.parsing.column_names import (
    bus_width,
    is_code_name,
    is_counter_name,
    is_signal_name,
    is_time_name,
    listed,
    named,
    numberings,
    offered,
    option_name,
)
from cbgen.captures.plan import Coding, Layout
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.controls import COLUMNS, choose_controls, choose_quantisers, given_columns, is_bookkeeping
from cbgen.captures.planning.evidence import Histogram, durations
from cbgen.captures.planning.levels import given_levels
from cbgen.captures.planning.radix import word_formats
from cbgen.captures.planning.strobes import (
    choose_flags,
    clock_by_behaviour,
    is_clock_name,
    is_flag_name,
    without_complements,
)


def table_layout(table: Table, choices: Choices) -> Layout:
    """The role of each column, from the head of the table."""
    if table.only_words:
        return Layout(Coding.WORDS, [0], word_formats(table, {0: choices.converter.controls}, choices))
    names, options, kinds = table.names, choices.options, _ColumnKinds(table, choices.options)
    clock = kinds.given.get("clock")
    if options.columns is not None:
        controls = given_columns(options.columns, names, choices.converter)
    elif len(names) == 1:
        controls = [0]
    else:
        controls, clock = _guess_controls(kinds, clock, choices)
        choices.guess("columns", [option_name(names, index) for index in controls])
    for keyword, index in kinds.given.items():
        if index in controls:
            raise CbgenError(Option(keyword), f" names {listed(names, [index])}, which holds controls; check ", COLUMNS)
    others = [index for index in range(len(names)) if index not in controls]
    single_bits = [index for index in others if kinds.is_single(index)]
    if clock is None and options.clock is None:
        clock = _clock_by_name(kinds, single_bits)
    flags = choose_flags(names, single_bits, controls[0], choices)
    times, counters = ([at for at in found if at in others and at != clock] for found in (kinds.times, kinds.counters))
    digital = [at for at in others if at in kinds.logic or at in kinds.two_level or bus_width(names[at])]
    other_signals = [index for index in digital if index not in (clock, *flags, *times, *counters)]
    could_be_clocks = [at for at in single_bits if at in other_signals or is_clock_name(names[at])]
    if options.clock is None and (clock is not None or could_be_clocks):
        choices.guess("clock", NONE if clock is None else option_name(names, clock))
    coding = _coding(kinds, controls, choices)
    layout = Layout(coding, controls, word_formats(table, _patterns(table, coding, controls, choices), choices))
    layout = replace(layout, clock=clock, flags=flags)
    if options.time == NONE:
        return layout
    own_times = _own_times(table, [*controls, *layout.strobes], times)
    time = own_times.get(controls[0], times[0]) if times else None
    other_signals = [] if own_times else other_signals
    return replace(layout, time=time, own_times=own_times, counters=counters, other_signals=other_signals)


@dataclass(frozen=True)
class _ColumnKinds:
    """What the name and the first values of each column say about it."""

    table: Table
    options: CaptureOptions

    @cached_property
    def given(self) -> dict[str, int]:
        """The columns that the user named for a role other than the controls, by the option's keyword."""
        wanted = {keyword: getattr(self.options, keyword) for keyword in ("clock", "valid", "ready", "time")}
        names = self.table.names
        return {keyword: named(name, names, keyword) for keyword, name in wanted.items() if name not in (None, NONE)}

    @property
    def times(self) -> list[int]:
        """The columns of times, the likeliest first."""
        return self._rising[0]

    @property
    def counters(self) -> list[int]:
        """The columns that count rows or ticks."""
        return self._rising[1]

    @cached_property
    def _rising(self) -> tuple[list[int], list[int]]:
        if "time" in self.given:
            return [self.given["time"]], []
        names = self.table.names
        times: list[int] = []
        counters: list[int] = []
        for index, name in enumerate(names):
            if (values := self.table.numbers.get(index)) is None:
                if is_date(self.table.cells[index][0]):
                    times.append(index)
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
                if (index == len(names) - 1 and (times or counters)) or _rises_like_a_signal(steps):
                    continue
                (counters if whole and np.median(steps) <= 1 else times).append(index)
        return sorted(times, key=lambda index: not is_time_name(names[index]) and bool(names[index])), counters

    @cached_property
    def instants(self) -> Floats | None:
        """The times of the first rows, if a column has them as numbers."""
        return next((self.table.numbers[index] for index in self.times if index in self.table.numbers), None)

    @cached_property
    def two_level(self) -> dict[int, Levels]:
        """The columns that keep moving between two levels which lie well apart, with those levels."""
        found = {}
        for index, values in self.table.numbers.items():
            if index in (*self.times, *self.counters) or not self.is_single(index):
                continue
            instants = self.table.numbers.get(self.table.own_times.get(index, -1), self.instants)
            levels = Histogram.of(values, durations(instants, len(values))).two_levels()
            if levels and levels.swing > 0.2 * max(abs(levels.low), abs(levels.high)):
                states = levels.states(values)
                if np.count_nonzero(np.diff(states[states >= 0])) >= min(4, len(values) // 8):
                    found[index] = levels
        return found

    @cached_property
    def fractional(self) -> set[int]:
        """The columns in which over a tenth of the values are not whole numbers."""
        numbers = self.table.numbers.items()
        return {index for index, values in numbers if np.mean(np.isfinite(values) & (values != np.rint(values))) > 0.1}

    @cached_property
    def logic(self) -> set[int]:
        """The columns of 0/1 or ±1."""
        bits = set(filter(self.is_single, range(len(self.table.names))))
        return {index for index in bits - self.fractional if holds_levels(self.table.cells[index])}

    def is_single(self, index: int) -> bool:
        """Whether the column is one signal, which means that its name declares no bus of several bits."""
        return (bus_width(self.table.names[index]) or 1) == 1

    def candidates(self) -> list[int]:
        """The columns that may hold controls: all that no name, option or rising value gives another role."""
        names, cells = self.table.names, self.table.cells
        taken = {*self.given.values(), *self.times, *self.counters}
        taken |= {*self.table.never_controls, *self.table.own_times.values()}
        taken |= {index for index, name in enumerate(names) if is_clock_name(name) or is_flag_name(name)}
        moving = {*self.two_level, *self.fractional}
        return [
            index
            for index, name in enumerate(names)
            if index not in taken and not is_bookkeeping(name, ["0"] if index in moving else cells[index])
        ]

    def voltages(self, controls: int) -> set[int]:
        """The columns that hold a two-level voltage. A named bus that has shown only two values so far does not."""
        names, numbers, threshold = self.table.names, self.table.numbers, self.options.threshold
        found = {at for at in self.two_level if at in self.fractional or numberings(names[at]) or not names[at]}
        if threshold is None:
            return found
        crossing = {at for at, values in numbers.items() if (values > threshold).any() and (values < threshold).any()}
        return found & crossing if len(found & crossing) >= controls else crossing


def _rises_like_a_signal(steps: Floats) -> bool:
    """Whether a column rises as a slow input does: without a long step, at a pace that changes throughout."""
    if len(steps) < 256 or steps.max() > 2.5 * np.median(steps):
        return False
    paces = np.array([stretch.mean() for stretch in np.array_split(steps, 8)])
    return bool(np.ptp(paces) > 0.1 * paces.mean() and np.abs(np.diff(paces)).max() < 0.45 * np.ptp(paces))


def _guess_controls(kinds: _ColumnKinds, clock: int | None, choices: Choices) -> tuple[list[int], int | None]:
    """The columns of the controls, and that of the clock, which is `clock` unless the last rule finds one."""
    table, converter = kinds.table, choices.converter
    names, candidates, voltages = table.names, kinds.candidates(), kinds.voltages(converter.controls)
    analog = {index for index in kinds.fractional - voltages if np.nanstd(table.numbers[index]) > 0}

    def controls_among(binary: set[int], without: int | None = None) -> list[int]:
        left = [index for index in candidates if index != without]
        return choose_controls(names, left, binary, analog, converter, table.start)

    # 1. As many columns as there are multi-level quantisers, or as many with a name such as q, are their codes.
    for codes in (candidates, [index for index in candidates if is_code_name(names[index])]):
        if converter.holds_codes and len(codes) == len(converter.nlev):
            return choose_quantisers(names, codes, (), converter, table.start), clock
    # 2. The controls are among the columns of logic values and of voltages.
    rules: list[Callable[[], list[int]]] = [lambda: controls_among(kinds.logic | voltages)]
    # 3. Where all two-level columns hold whole numbers, those other than 0/1 or ±1 may all be words, or all be levels.
    if not set(kinds.two_level) & kinds.fractional:
        rules += [lambda: controls_among(kinds.logic), lambda: controls_among(kinds.logic | set(kinds.two_level))]
    # 4. There is a column for each quantiser.
    if converter.bits:
        rules.append(lambda: choose_quantisers(names, candidates, kinds.logic, converter, table.start))
    errors = []
    for rule in rules:
        try:
            return rule(), clock
        except CbgenError as error:
            errors.append(error)
    # 5. One column is too many, and ticks like a clock.
    if choices.options.clock is None and (found := _clock_by_behaviour(kinds, candidates)) is not None:
        controls = controls_among(kinds.logic | set(kinds.two_level), found)
        finding = f"column {listed(names, [found])} ticks like a clock, and is used as one"
        warn(f"{finding}; say so with ", Option("clock", option_name(names, found)))
        return controls, found
    raise errors[-1 if converter.bits and not set(candidates) <= kinds.logic | voltages else 0]


def _clock_by_behaviour(kinds: _ColumnKinds, candidates: list[int]) -> int | None:
    numbers = kinds.table.numbers
    signals = {index: (numbers[index], kinds.two_level[index]) for index in candidates if index in kinds.two_level}
    rows = np.arange(max(map(len, numbers.values()), default=0), dtype=float)
    return clock_by_behaviour(signals, rows if kinds.instants is None else kinds.instants)


def _clock_by_name(kinds: _ColumnKinds, single_bits: list[int]) -> int | None:
    """The one column that is named like a clock and changes, or else the first that is named so."""
    names, numbers = kinds.table.names, kinds.table.numbers
    clocks = [at for at in single_bits if is_clock_name(names[at]) and at in numbers and at not in kinds.counters]
    ticking = without_complements(names, [index for index in clocks if len(np.unique(numbers[index])) > 1])
    if len(ticking) > 1:
        remedy = Message("name it with ", Option("clock"), ", or ", Option("clock", NONE))
        raise CbgenError(f"the clock could be {offered(names, ticking)}; ", remedy)
    return next(iter(ticking or clocks), None)


def _own_times(table: Table, used: Sequence[int], times: list[int]) -> dict[int, int]:
    """The column of times of each of the `used` columns, if each signal of the table has its own."""
    pairs = table.own_times
    if not pairs and len(times) > 1 and times == list(range(0, len(table.names), 2)):  # as ngspice's wrdata has them
        pairs = {index + 1: index for index in times}
    if pairs and (lone := [index for index in used if index not in pairs]):
        raise CbgenError(f"{listed(table.names, lone)} has no column of times beside it; check ", COLUMNS)
    return {index: pairs[index] for index in used if pairs}


def _coding(kinds: _ColumnKinds, controls: list[int], choices: Choices) -> Coding:
    """The number of columns decides, but a single one may hold whole words, or the one control or quantiser."""
    converter, options, column = choices.converter, choices.options, controls[0]
    if choices.picked_bits:
        return Coding.WORDS
    if len(controls) > 1:
        return Coding.LEVELS if len(controls) == converter.controls else Coding.CODES
    if converter.samples_per_word > 1 and _holds_one_bit(kinds.table, column):
        finding = f"column {listed(kinds.table.names, [column])} has only two values, so each is one sample"
        raise CbgenError(f"{finding}; drop ", Option("samples_per_word"))
    if converter.controls > 1 and len(converter.bits) != 1:
        return Coding.WORDS
    as_one_signal = Coding.LEVELS if converter.controls == 1 else Coding.CODES
    if options.levels is not None:
        return Coding.WORDS if options.levels[0] == WORDS else as_one_signal
    if converter.controls == 1:
        # Two whole numbers of which the lower is 0 are levels, unless an option for words is given.
        levels, as_words = kinds.two_level.get(column), options.radix is not None or options.any_width
        is_signal = column in kinds.logic | kinds.fractional or options.threshold is not None
        is_signal = is_signal or (kinds.table.word_bits is not None and _holds_one_bit(kinds.table, column))
        return as_one_signal if is_signal or (levels and levels.low == 0 and not as_words) else Coding.WORDS
    values = kinds.table.numbers.get(column, np.zeros(1))
    is_code = column in kinds.fractional or (values < 0).any() or is_code_name(kinds.table.names[column])
    if converter.holds_codes and column in kinds.table.numbers and options.radix is None:
        is_code = is_code or np.nanmax(values) < converter.nlev[0]  # codes, or levels that stay above zero
    return as_one_signal if is_code else Coding.WORDS


def _holds_one_bit(table: Table, column: int) -> bool:
    """Whether the column has just two values. Words that idle, such as 0x55 and 0xAA, take turns far more slowly."""
    values = table.numbers.get(column, np.zeros(0))
    if len(np.unique(values)) != 2 or not np.isfinite(values).all():
        return False
    return holds_levels(table.cells[column]) or bool(np.mean(np.diff(values) != 0) > 0.1)


def _patterns(table: Table, coding: Coding, controls: list[int], choices: Choices) -> dict[int, int]:
    """The columns of controls that hold bit patterns and not numbers, each with the bits that it needs."""
    if coding is not Coding.CODES:
        return {controls[0]: choices.converter.controls} if coding is Coding.WORDS else {}
    widths = dict(zip(controls, choices.converter.bits, strict=True))
    if choices.options.levels is not None:
        given = given_levels(choices.options, controls)
        return {index: bits for index, bits in widths.items() if given[index] == CODES}
    if (text := table.text) is None:
        return {}
    return {
        index: bits
        for index, bits in widths.items()
        if bus_width(table.names[index]) or choices.options.radix or _is_binary_code(text.column(index), bits)
    }


def _is_binary_code(cells: list[str], bits: int) -> bool:
    return all(re.fullmatch(f"[01]{{{bits}}}", cell) or is_unknown(cell) for cell in cells)
