"""Parsing the rows of a text table into numbers.

NumPy parses a chunk of lines at once where it can. Other chunks are parsed cell by cell, which finds any error's line.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from reprlib import repr as shortened
from typing import Any

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.captures.parsing.blocks import UNKNOWN_WORD, WIDEST_WORD, Array, Block
from cbgen.captures.parsing.cells import as_quantity, as_word, is_unknown
from cbgen.captures.parsing.text_table import TextTable

_CACHED = 1 << 16  # cells whose value is remembered: enough for every word of 16 controls
_CELL_BYTES = 72  # enough for a word of 64 bits in binary, with its prefix
_PROBED_LINES = 512
_REMARK_MARKS = ("#", "//", "%", "@", "`", "\x00")
_STARTS_AS_NUMBER = re.compile(r'[ \t"]*[-+.\d]')


@dataclass(frozen=True)
class WordFormat:
    """How a column's bit patterns of `bits` bits are written. `radix` and `digits` apply only to text."""

    bits: int
    radix: str = ""
    digits: int | None = None  # the length that every word must have
    signed: bool = False  # a negative number stands for its two's complement

    @property
    def least(self) -> int:
        """The lowest number that is a word."""
        return -(1 << self.bits - 1) if self.signed else 0


@dataclass(frozen=True)
class CellReader:
    """How to read a column. `one` reads a single cell. Its errors leave out the line, which the caller knows.

    NumPy parses cells as `parsed_as`. If that is text, `many` or else `one` makes values of type `kind` from it.
    """

    one: Callable[[str], float]
    parsed_as: str = "f8"
    kind: type = float
    many: Callable[[Array], Array] | None = None

    def values(self, cells: Array) -> Array:
        if self.parsed_as == "f8":
            return cells
        if self.many:
            return self.many(cells)
        texts = cells.tolist()
        known = {text: self.one(_plain(text)) for text in set(texts)}
        return np.fromiter(map(known.__getitem__, texts), self.kind, len(texts))


def _plain(cell: bytes) -> str:
    if len(cell) == _CELL_BYTES:
        raise ValueError("the cell may have been cut")
    return cell.decode("ascii").strip()


def number_reader(role: str, may_be_empty: bool = False) -> CellReader:
    """The reader of a column of numbers. `role` says in errors what they are, such as "a control"."""

    def one(cell: str) -> float:
        if (value := as_quantity(cell)) is not None:
            return value
        if is_unknown(cell) or (may_be_empty and not cell):
            return np.nan
        remedies = Message(Option("columns"), " or ", Option("skip_lines"))
        raise CbgenError(f"has {shortened(cell)} where {role} belongs; correct it, or use ", remedies)

    return CellReader(lru_cache(_CACHED)(one))


def integer_reader(one: Callable[[str], int]) -> CellReader:
    """The reader of a column whose cells NumPy cannot parse, so that `one` must read each different cell."""
    return CellReader(lru_cache(_CACHED)(one), f"S{_CELL_BYTES}", np.int64)


def word_reader(written: WordFormat, may_be_empty: bool) -> CellReader:
    """The reader of a column of bit patterns."""
    is_widest = written.bits == WIDEST_WORD

    def one(cell: str) -> int:
        word = as_word(cell, written.radix, WIDEST_WORD if is_widest else WIDEST_WORD - 1)
        if word is None and not is_widest and (is_unknown(cell) or (may_be_empty and not cell)):
            return UNKNOWN_WORD
        if word is None or word < written.least:
            finding = f"has {shortened(cell)}, which is no word in radix {written.radix}"
            other = Option("skip_lines" if word is None else "samples_per_word")
            raise CbgenError(f"{finding}; correct it, or use ", Option("radix"), " or ", other)
        if written.digits not in (None, len(cell)):
            raise CbgenError(f"has {len(cell)} bits, but the other words have {written.digits}; correct or remove it")
        if is_widest:  # the column's type is signed
            return word - (1 << WIDEST_WORD) if word >> WIDEST_WORD - 1 > 0 else word
        return word % (1 << written.bits) if word < 0 else word

    return integer_reader(one)


def date_reader(first: str) -> CellReader:
    """The reader of a column of dates and times in ISO 8601. It gives the seconds since `first`."""
    zone = "".join(re.findall(r"Z$|[-+]\d\d:\d\d$", first))

    def many(cells: Array) -> Array:
        # The dates go through a list, because NumPy's cast from bytes can crash on a date that it warns of.
        dates = [date.strip().removesuffix(zone) for date in (first, *cells.astype(str).tolist())]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            times = np.array(dates, "datetime64[ns]")
        return (times[1:] - times[0]) / np.timedelta64(1, "s")

    def one(cell: str) -> float:
        try:
            return float(many(np.array([cell]))[0])
        except ValueError:
            remedy = Option("time", "none")
            raise CbgenError(f"has {shortened(cell)} where a time belongs; correct it, or use ", remedy) from None

    return CellReader(one, f"S{_CELL_BYTES}", many=many)


def _fingerprints(cells: Array) -> Array:
    """A hash of each cell's text."""
    return (np.char.strip(cells).astype("S32").view("u8").reshape(-1, 4) % 1_000_003 @ [1.0, 3.0, 7.0, 11.0]) % 1e9


# This reads a column of which it matters only whether it changes.
ANY_CELL = CellReader(
    lru_cache(_CACHED)(lambda cell: _fingerprints(np.array([cell.encode()]))[0]), "S32", many=_fingerprints
)
NUMBER_OR_NAN = CellReader(lru_cache(_CACHED)(lambda cell: np.nan if (value := as_quantity(cell)) is None else value))


def read_blocks(table: TextTable, readers: Mapping[int, CellReader]) -> Iterator[Block]:
    """The rows of `table`, with those columns for which there are `readers`."""
    for first, lines in table.chunks():
        probed = lines[:_PROBED_LINES]
        if 2 * len(set(probed)) >= len(probed):
            yield _parsed(table, readers, lines, lambda index, first=first: first + index)  # type: ignore[misc]
            continue
        # Without a time or an index there are few different lines, and each is parsed once.
        places = {line: index for index, line in enumerate(dict.fromkeys(lines))}
        which = np.fromiter(map(places.__getitem__, lines), np.int64, len(lines))
        earliest = np.empty(len(places), np.int64)
        earliest[which[::-1]] = first + np.arange(len(lines))[::-1]
        block = _parsed(table, readers, list(places), earliest.__getitem__)
        rows = np.full(len(places), -1)
        rows[np.searchsorted(earliest, block.lines)] = np.arange(len(block.lines))
        kept = np.flatnonzero(rows[which] >= 0)
        yield Block(first + kept, block.take(rows[which[kept]]).columns)


def _parsed(
    table: TextTable, readers: Mapping[int, CellReader], lines: list[str], line_of: Callable[..., Any]
) -> Block:
    """The rows among `lines`. `line_of` turns an index into `lines`, or an array of them, into line numbers."""
    if (columns := _at_once(table, readers, lines)) is not None:
        return Block(line_of(np.arange(len(lines))), columns)
    # Blank lines, comments and the heads of pages are passed over.
    rows = [index for index, line in enumerate(lines) if _STARTS_AS_NUMBER.match(line) or _cells(table, line) != []]
    if len(rows) < len(lines) and (columns := _at_once(table, readers, [lines[index] for index in rows])) is not None:
        return Block(line_of(np.array(rows, np.int64)), columns)
    kept, values = [], []
    for index in rows:
        try:
            if cells := table.cells(lines[index]):
                table.check_length(cells, table.width)
                values.append([reader.one(cells[column]) for column, reader in readers.items()])
                kept.append(index)
        except CbgenError as error:
            raise CbgenError(f"line {line_of(index)} ", error.message) from None
    columns = {
        column: np.array([row[place] for row in values], reader.kind)
        for place, (column, reader) in enumerate(readers.items())
    }
    return Block(line_of(np.array(kept, np.int64)), columns)


def _cells(table: TextTable, line: str) -> list[str] | None:
    try:
        return table.cells(line)
    except CbgenError:
        return None


def _at_once(table: TextTable, readers: Mapping[int, CellReader], lines: list[str]) -> dict[int, Array] | None:
    """The columns as NumPy parses them, or None unless every line is a plain row."""
    text, separator = "".join(lines), table.separator
    if not lines or any(mark in text for mark in _REMARK_MARKS):
        return None
    if separator != "," and "," in text:
        if any(reader.parsed_as != "f8" and reader is not ANY_CELL for reader in readers.values()):
            return None
        lines = [line.replace(",", ".") for line in lines]
    fields = [readers[index].parsed_as if index in readers else "S1" for index in range(table.width)]
    spare = lines[0].count(separator) + 1 - table.width if separator and '"' not in lines[0] else 0
    layout = np.dtype([("", field) for field in fields + ["S8"] * spare])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rows = np.loadtxt(lines, layout, comments=None, delimiter=separator, quotechar='"', ndmin=1)
        trailing = (rows[f"f{table.width + index}"] for index in range(spare))
        if len(rows) != len(lines) or any(not np.isin(cells, [b"", b" "]).all() for cells in trailing):
            return None
        return {index: reader.values(rows[f"f{index}"]) for index, reader in readers.items()}
    except ValueError:
        return None
