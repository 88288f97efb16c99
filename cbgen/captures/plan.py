"""The reading plan: every choice that turns a file into samples. `planning/` makes it, and `reading/` follows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

from cbgen.base.messages import Message, Option, Part, joined
from cbgen.captures.converter import Converter
from cbgen.captures.levels import CodeLevels, Levels
from cbgen.captures.packing import Packing
from cbgen.captures.parsing.blocks import Blocks
from cbgen.captures.parsing.column_names import bit_names, listed
from cbgen.captures.parsing.compression import Decompressed
from cbgen.captures.parsing.text_blocks import WordFormat
from cbgen.captures.parsing.units import StatedRate


class Coding(Enum):
    """How the controls are spread over columns."""

    LEVELS = "a column for each control"
    WORDS = "one column with all controls"
    CODES = "a column for each quantiser"


@dataclass(frozen=True)
class Layout:
    """The role of each column that is used. Columns are given by their index in the file."""

    coding: Coding
    controls: Sequence[int]  # s1 first
    # Those of `controls` that hold bit patterns. The others hold numbers, such as voltages.
    patterns: Mapping[int, WordFormat] = field(default_factory=dict)
    clock: int | None = None
    flags: Sequence[int] = ()  # valid and ready, which must both be high in a sample
    time: int | None = None
    # The column of times of each signal, in a file whose signals do not share one.
    own_times: Mapping[int, int] = field(default_factory=dict)
    counters: Sequence[int] = ()  # columns that count the rows
    other_signals: Sequence[int] = ()  # digital signals whose changes explain rows in which no control changes

    @property
    def strobes(self) -> list[int]:
        """The clock and the flags."""
        return [*([] if self.clock is None else [self.clock]), *self.flags]

    @property
    def columns(self) -> list[int]:
        times = [index for index in (self.time, *self.own_times.values()) if index is not None]
        return sorted({*self.controls, *self.strobes, *times, *self.counters, *self.other_signals})


@dataclass(frozen=True)
class Source:
    """The columns of a `Layout` as a format has parsed them, with what the file states about their times."""

    names: Sequence[str]
    blocks: Blocks
    place: str  # what the blocks' line numbers count, such as "line" or "sample", for messages
    time_unit: float | None = None  # in seconds
    rate: StatedRate | None = None
    lists_changes: bool = False  # there is a row only where a signal changes, and none is lost
    merged: bool = False  # the rows were merged from signals with their own times, so no column counts them


@dataclass(frozen=True)
class Counter:
    """A column that rises by `step` in each row, modulo `wraps_at`. One that `is_window` counts an ILA's window."""

    step: float
    is_window: bool = False
    wraps_at: int | None = None


class RowKind(Enum):
    """What the rows are to the converter's ticks. With a clock, its edges take the place of the rows.

    The values are those of the option `rows`. The last three kinds are resampled at the ticks.
    """

    TICKS = "ticks"  # each row is a tick
    NUMBERED = "numbered"  # an index numbers the ticks, and the last row with each number counts
    OVERSAMPLED = "oversampled"  # evenly spaced rows, at least two a tick
    CHANGES = "changes"  # a row wherever a signal changes
    STEPS = "steps"  # the uneven steps of a circuit simulator


class BreakRule(Enum):
    """Which steps of the time break the record into parts."""

    NEVER = auto()
    BACKWARD = auto()  # a step back
    UNEVEN = auto()  # any step that differs from the usual one by more than rounding and jitter explain
    HIDING_A_TICK = auto()  # an uneven step that goes back, or is long enough to hide the middle of a tick
    LEAPING = auto()  # a step back, or one of well over a tick across which a control has changed


@dataclass(frozen=True)
class Timing:
    """How rows become ticks. `step` and `tick` are in the units of the file's times."""

    rows: RowKind = RowKind.TICKS
    breaks: BreakRule = BreakRule.NEVER
    step: float = 0.0  # the usual one between two rows
    tick: float | None = None  # None unless the rows are resampled
    hertz: float | None = None  # the rate of the ticks, if the file has times with a known unit
    # The error for changes that do not keep to `tick`, if they suggest another rate. Its place is `rate_place` if
    # the rate of the rows is stated there, and otherwise the row at which the changes stray.
    other_rate: Message | None = None
    rate_place: Part | None = None
    # The sample phase to offer, if the controls settle at several points of ticks that start at time 0.
    settled_phase: float | None = None
    # With a sample phase, the ticks keep to the file's time. If the changes drift against that, the ticks follow the
    # phase that the changes have at this multiple of the tick rate.
    drift_harmonic: int | None = None


@dataclass(frozen=True)
class TablePlan:
    """How to make sample words of the columns of a table, or of the signals of a dump."""

    converter: Converter
    source: Source
    layout: Layout
    levels: Mapping[int, Levels | CodeLevels]  # of each control column, unless that holds whole words
    strobe_levels: Mapping[int, Levels]
    falling_edge: bool = False
    any_width: bool = False  # the bits of a word above the controls are dropped, even if they change
    width_is_stated: bool = False  # the file declares as many bits as there are controls, so idle ones raise no doubt
    counters: Mapping[int, Counter] = field(default_factory=dict)
    time: int | None = None  # the column that times the rows; without one, their numbers do
    timing: Timing = Timing()
    picked_bits: Sequence[int] = ()  # the place of each control in a word, unless the controls are its low bits
    sample_phase: float | None = None  # the share of its period at which each tick is read, if the user gave one

    def bit_name(self, control: int) -> str | None:
        """The name of the bit that holds a `control`, counted from 0, if a bus is not simply numbered as [n:0] is."""
        bits = bit_names(self.source.names[self.layout.controls[0]]) if self.layout.coding is Coding.WORDS else []
        place = self.picked_bits[control] if self.picked_bits else control
        if place >= len(bits) or (bits[0].endswith("[0]") and not self.picked_bits):
            return None
        return listed([bits[place]])

    def __str__(self) -> str:
        names, layout, timing = self.source.names, self.layout, self.timing
        holding = {Coding.LEVELS: "controls", Coding.WORDS: "words", Coding.CODES: "quantisers"}[layout.coding]
        parts = [f"{holding} in column{'s' if len(layout.controls) > 1 else ''} {listed(names, layout.controls)}"]
        if layout.clock is None:
            parts.append("no clock")
        else:
            parts.append(f"{'falling' if self.falling_edge else 'rising'} edges of {listed(names, [layout.clock])}")
        if layout.flags:
            parts.append(f"flagged by {listed(names, layout.flags)}")
        ticks = {
            RowKind.TICKS: f"one {'row' if layout.clock is None else 'edge'} {_pace(self.converter)}",
            RowKind.NUMBERED: "the last row of each numbered tick",
            RowKind.OVERSAMPLED: "even rows, resampled",
            RowKind.CHANGES: "only changes, resampled",
            RowKind.STEPS: "uneven steps, resampled",
        }[timing.rows]
        parts.append(ticks + _at_rate(timing.hertz, self.converter))
        if self.sample_phase is not None:
            drift = ", following the drift of the changes" if timing.drift_harmonic else ""
            parts.append(f"read at {self.sample_phase:g} of each tick{drift}")
        return "; ".join(parts)


@dataclass(frozen=True)
class PackedPlan:
    """The file at `path` holds `count` little-endian words of `word_bytes` bytes, from the byte `offset` on."""

    converter: Converter
    path: Path
    offset: int
    word_bytes: int
    count: int
    any_width: bool = False
    hertz: float | None = None  # the rate that the header states

    def __str__(self) -> str:
        pace = _pace(self.converter) + _at_rate(self.hertz, self.converter)
        return f"{self.word_bytes}-byte words from byte {self.offset}; no clock; one word {pace}"


def _pace(converter: Converter) -> str:
    return "a tick" if converter.samples_per_word == 1 else f"every {converter.samples_per_word} ticks"


def _at_rate(word_rate: float | None, converter: Converter) -> str:
    return ", rate unknown" if word_rate is None else f" at {word_rate * converter.samples_per_word:.6g} Hz"


@dataclass(frozen=True)
class ReadingPlan:
    """How the file at `path`, which is in the format called `format`, is read.

    `guesses` are the choices that neither the file nor the user made, each as the option that would have made it.
    Given back beside the user's own options, they read the same samples, and leave nothing to guess.
    """

    path: Path
    format: str
    steps: TablePlan | PackedPlan
    guesses: tuple[Option, ...]
    packing: Packing  # of the words that `steps` give
    first_control: str | None = None  # the bit of a bus that becomes s1, where its number could mislead
    decompressed: Decompressed | None = None  # the copy that `steps` read, if the file is compressed

    def summary(self) -> Message:
        """The plan in one line."""
        guessed = Message("guessed: ", joined(" ", self.guesses)) if self.guesses else "nothing guessed"
        parts = [self.format if self.decompressed is None else f"compressed {self.format}", str(self.steps)]
        if self.packing.samples > 1:
            parts.append(str(self.packing))
        if self.first_control:
            parts.append(f"s1 is {self.first_control}")
        return joined("; ", [*parts, guessed])
