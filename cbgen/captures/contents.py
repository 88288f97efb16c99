"""What a format gives to the planning: a file's columns and what the file states, before any choice is made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.captures.parsing.blocks import BLOCK_ROWS, UNKNOWN_WORD, WIDEST_WORD, Array, Block, Blocks, no_samples
from cbgen.captures.parsing.text_blocks import WordFormat
from cbgen.captures.parsing.text_table import SAMPLE_LINES, TextTable
from cbgen.captures.parsing.units import StatedRate, seconds_in
from cbgen.captures.plan import Layout, Source

DUMP_TIME = -1  # the column of a dump's times
REAL = 0  # the width of a dump's signal that holds a voltage
DUMP_WORD_BITS = 62  # the low bits of a bus that are kept
_KEPT_BITS = (1 << DUMP_WORD_BITS) - 1
_WEAK_LEVELS = str.maketrans("lLhH", "0011")  # VHDL simulators write these too
# Gives the rows from one number to before another, as a list of columns.
RowSlicer = Callable[[int, int], Sequence[Array]]


@dataclass(frozen=True)
class Table:
    """Named columns with a row for each instant. `load` parses those that a layout uses."""

    names: Sequence[str]
    cells: Sequence[Sequence[str]]  # the first few hundred values of each column, as text
    numbers: Mapping[int, Floats]  # many more values of each column that holds numbers
    load: Callable[[Layout], Source]
    start: str  # where the table starts, for messages
    never_controls: frozenset[int] = frozenset()
    stated_time: int | None = None  # the column that the format declares as the time
    own_times: Mapping[int, int] = field(default_factory=dict)  # the column of times of each signal that has its own
    text: TextTable | None = None  # the text whose cells are parsed, so that words need a radix
    only_words: bool = False  # the one column is known to hold whole words
    word_bits: int | None = None  # the width in which the format stores each number, in two's complement


@dataclass(frozen=True)
class Text:
    """A text table, and the three ways in which it can hold samples. Each function gives that way's `Table`."""

    table: TextTable
    in_rows: Callable[[], Table]
    in_columns: Callable[[], Table]
    in_cells: Callable[[], Table]


@dataclass(frozen=True)
class Arrays:
    """Arrays and scalars by name. The only array of a plain .npy file has the name "", and `load` maps it anew."""

    load: Callable[[], Mapping[str, Array]]


@dataclass(frozen=True)
class Signal:
    """A signal of a dump. A net has one `code`, and a `name` in every scope that it passes through."""

    name: str
    code: str
    width: int

    @property
    def unknown(self) -> float:
        return UNKNOWN_WORD if self.width > 1 else np.nan

    def value(self, written: str | float) -> float:
        """The number for a value as the dump writes it."""
        try:
            if self.width == REAL:
                return float(written)
            word = int(written.translate(_WEAK_LEVELS), 2) if isinstance(written, str) else int(written)
        except ValueError:
            return self.unknown
        return word & _KEPT_BITS if word >= 0 else self.unknown


@dataclass(frozen=True)
class Dump:
    """A logic simulator's signals, whose times are in units of `time_unit` seconds.

    `changes` takes some of the signals by their index, and gives them beside the column `DUMP_TIME`, with a row for
    each instant at which one changes. `place` says what the line numbers of those rows count.
    """

    signals: Sequence[Signal]
    changes: Callable[[Mapping[int, Signal]], Blocks]
    time_unit: float | None
    place: str

    @property
    def names(self) -> list[str]:
        return [signal.name for signal in self.signals]

    def load(self, layout: Layout) -> Source:
        blocks = self.changes({index: self.signals[index] for index in layout.columns if index != DUMP_TIME})
        return Source(self.names, blocks, self.place, self.time_unit, lists_changes=True)


@dataclass(frozen=True)
class Packed:
    """A file of `size` bytes of binary words. `comment_lines` are the `#` lines with which it starts, if any."""

    path: Path
    size: int
    comment_lines: bytes


Contents = Table | Text | Arrays | Dump | Packed


def numeric_table(
    names: Sequence[str],
    rows: RowSlicer,
    count: int,
    start: str,
    *,
    place: str = "sample",
    rate: StatedRate | None = None,
    never_controls: frozenset[int] = frozenset(),
    stated_time: int | None = None,
    word_bits: int | None = None,
) -> Table:
    """The `Table` of `count` rows of numbers. `place` is what messages call a row, and `rate` is the rows' rate."""
    if not count:
        raise no_samples()
    numbers = {index: np.array(column, float) for index, column in enumerate(rows(0, BLOCK_ROWS))}
    finite = (column[np.isfinite(column)][:SAMPLE_LINES] for column in numbers.values())
    cells = [list(map(repr, column.tolist())) or ["nan"] for column in finite]

    def load(layout: Layout) -> Source:
        def blocks() -> Iterator[Block]:
            for first in range(0, count, BLOCK_ROWS):
                columns = rows(first, first + BLOCK_ROWS)
                used = {index: _signed(columns[index]) for index in layout.columns}
                for index, pattern in layout.patterns.items():
                    used[index] = _words(used[index], pattern, place, first)
                yield Block(np.arange(first, first + len(columns[0])), used)

        return Source(names, blocks, place, None if layout.time is None else seconds_in(names[layout.time]), rate)

    return Table(names, cells, numbers, load, start, never_controls, stated_time, word_bits=word_bits)


def _signed(column: Array) -> Array:
    return column.astype({"b": np.int8, "f": float}.get(column.dtype.kind, np.int64))


def _words(column: Array, pattern: WordFormat, place: str, first: int) -> Array:
    """The numbers of a column as bit patterns. `first` is the number of its first row."""
    unknown = np.isnan(column)
    with np.errstate(invalid="ignore"):
        words = column.astype(np.int64)
    bad = ((words != column) | (words < pattern.least)) & ~unknown
    if column.dtype.kind == "f":  # a double has rounded the low bits of a larger number away
        bad |= (np.abs(column) > 2**53) | (unknown & (pattern.bits == WIDEST_WORD))
    if bad.any():
        raise CbgenError(
            f"{place} {first + bad.argmax()} holds {column[bad.argmax()]:g}, but one column must hold words of "
            f"{pattern.bits} controls; correct it, use ",
            Message(Option("columns"), " or ", Option("samples_per_word")),
            ", or give the system its nlev if these are levels",
        )
    if pattern.signed and pattern.bits < WIDEST_WORD:
        words = np.where(words < 0, words & (1 << pattern.bits) - 1, words)
    return np.where(unknown, UNKNOWN_WORD, words)
