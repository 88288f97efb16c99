"""Text captures: a column for each control, or one word a sample."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from reprlib import repr as shortened

import numpy as np
from numpy.typing import NDArray

from cbgen.base.arrays import MAX_CONTROLS, Words, pack, word_type
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.parsing.cells import as_level, as_word, holds_levels
from cbgen.captures.parsing.column_names import bus_width
from cbgen.captures.parsing.lines import head_as_text, is_binary
from cbgen.captures.parsing.text_table import TextTable, find_table
from cbgen.captures.stages.columns import choose_columns, given_columns, is_bookkeeping
from cbgen.captures.stages.strobes import strobed
from cbgen.captures.stages.width import WidthCheck

# Other formats are saved under these too, so they do not settle the format as the table's suffixes do.
_USUAL_SUFFIXES = (".csv", ".tsv", ".txt", ".hex", ".mem")
_ILA_RADIXES = {"hex": "hex", "binary": "bin", "octal": "oct", "unsigned": "dec", "signed": "dec"}
_CACHED_LINES = 1 << 16  # every row of up to 16 controls
# From a row's cells to its words. Errors leave out the line, which the caller knows.
RowReader = Callable[[list[str]], tuple[int, ...]]


def recognises(path: Path, head: bytes) -> bool:
    text = head_as_text(head)
    if path.suffix.lower() in _USUAL_SUFFIXES:
        if is_binary(text):
            raise CbgenError("the file is named as text but holds other bytes; use --capture-format packed or text")
        return True
    # Marked samples, such as 0x40 | controls, are printable too, but they have no lines of digits.
    has_rows = re.search(r"[\r\n][^\r\n]*[01]", text) and len(re.findall(r"[\d\s,;.+-]", text)) > len(text) / 3
    return bool(has_rows) and not is_binary(text)


def read(path: Path, controls: int, options: CaptureOptions) -> Words:
    table = find_table(path, options.skip_lines or 0)
    if _samples_in_columns(table, controls, options):
        if options.clock or options.valid:
            raise CbgenError("--clock and --valid need a row for each sample; transpose the table, or drop them")
        return _transposed(table, controls, options)
    check = WidthCheck(controls, options.any_width)
    chosen = _chosen_columns(table, controls, options)
    if chosen is not None and len(chosen) == controls and (controls > 1 or holds_levels(table.column(chosen[0]))):
        reader, check.any_width = _level_reader(table, chosen), True
    else:
        reader = _word_reader(table, chosen, controls, options)
    data = bytearray()
    for first, rows in _read_rows(table, reader):
        words = np.array([word for row in rows for word in row], dtype=np.int64)
        if (index := check.misfit(words)) is not None:
            raise check.too_wide(f"line {first + np.searchsorted(np.cumsum([len(row) for row in rows]), index + 1)}")
        data += (words & check.mask).astype(word_type(controls)).tobytes()
    check.finish()
    if table.declared_rows not in (None, check.count):
        warn(f"the head of {path} announces {table.declared_rows} samples, but it holds {check.count}")
    every_row = np.frombuffer(data, word_type(controls))
    if chosen is None and (options.clock or options.valid):
        raise CbgenError(
            "every value is taken as a word; name the controls with --columns, or drop --clock and --valid"
        )
    return strobed(every_row, table.names, chosen or (), lambda column: _highs(table, column), options)


def _highs(table: TextTable, column: int) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """The rows in which a flag's column is 1, and the line of each row."""
    highs, lines = [], []
    for first, rows in _read_rows(table, lambda cells: (as_level(cells[column]) == 1,)):
        highs.append(np.array([row[0] for row in rows if row], bool))
        lines.append(first + np.flatnonzero([len(row) for row in rows]))
    return np.concatenate(highs), np.concatenate(lines)


def _read_rows(table: TextTable, reader: RowReader) -> Iterator[tuple[int, list[tuple[int, ...]]]]:
    @lru_cache(_CACHED_LINES)
    def words_of(line: str) -> tuple[int, ...]:
        cells = table.cells(line)
        return reader(cells) if cells else ()

    for first, lines in table.chunks():
        rows: list[tuple[int, ...]] = []
        try:
            rows.extend(map(words_of, lines))
        except CbgenError as error:
            raise CbgenError(f"line {first + len(rows)} {error}") from None
        yield first, rows


def _chosen_columns(table: TextTable, controls: int, options: CaptureOptions) -> list[int] | None:
    """None where every cell is a word, as in a memory file with several on a line."""
    if options.columns is not None:
        return given_columns(options.columns, table.names, controls)
    columns = [table.column(index) for index in range(table.width)]
    if table.width > 1 and not any(table.names):
        cells = [cell for row in table.sample for cell in row]
        in_words = options.radix is not None or _is_memory_file(table.path) or len(table.sample) == 1
        in_words = in_words and all(as_word(cell, "hex") is not None for cell in table.sample[0])
        if in_words and not holds_levels(cells[:4096]) and not is_bookkeeping("", columns[0]):
            return None
    return choose_columns(table.names, columns, controls, f"line {table.first_line}")


def _is_memory_file(path: Path) -> bool:
    return path.suffix.lower() in (".hex", ".mem")


def _check_length(table: TextTable, cells: list[str]) -> None:
    if len(cells) != table.width:
        raise CbgenError(
            f"has {len(cells)} values, but line {table.first_line} has {table.width}; "
            "correct or remove it, or use --skip-lines if the samples start later"
        )


def _level_reader(table: TextTable, chosen: list[int]) -> RowReader:
    lows: set[int] = set()

    @lru_cache(_CACHED_LINES)
    def word_of(*cells: str) -> int:
        levels = _levels(cells, lows)
        return sum((level > 0) << bit for bit, level in enumerate(levels))

    def read_row(cells: list[str]) -> tuple[int, ...]:
        _check_length(table, cells)
        return (word_of(*[cells[index] for index in chosen]),)

    return read_row


def _levels(cells: tuple[str, ...] | list[str], lows: set[int]) -> list[int]:
    """`lows` gathers how the file has spelled the low level so far."""
    levels = []
    for cell in cells:
        if (level := as_level(cell)) is None:
            raise CbgenError(
                f"has {shortened(cell)} where a control belongs; controls are 0/1 or -1/+1, "
                "so correct it, or use --columns or --skip-lines"
            )
        levels.append(level)
    lows.update(level for level in levels if level < 1)
    if len(lows) > 1:
        raise CbgenError("brings a third level, so the controls are -1, 0 and 1; use 0/1 or -1/+1 throughout")
    return levels


def _word_reader(table: TextTable, chosen: list[int] | None, controls: int, options: CaptureOptions) -> RowReader:
    column = chosen[0] if chosen else 0
    cells = table.column(column) if chosen else [cell for row in table.sample for cell in row]
    radix = options.radix or _ILA_RADIXES.get(table.radixes[column]) or _infer_radix(table, cells, controls)
    declared = bus_width(table.names[column])
    digits, alike = Counter(map(len, cells)).most_common(1)[0]
    has_zeros = any(cell.startswith("0") for cell in cells if len(cell) == digits)
    # Words of one length give the width. Leading zeros show that it is meant, even if a tenth of them are damaged.
    padded = radix == "bin" and cells[0].isdecimal() and alike >= (0.9 if has_zeros else 1) * len(cells)
    width = declared or (digits if padded else None)
    # A wider word is taken for padding only where it fills whole bytes.
    if width is not None and width != controls and (width < controls or width % 8) and not options.any_width:
        raise CbgenError(
            f"line {table.first_line} has a word of {width} bits, but the system has {controls} controls; "
            "check the system, or use --radix, --columns or --any-width"
        )
    signed = table.radixes[column] == "signed"

    def word_of(cell: str) -> int:
        word = as_word(cell, radix)
        if word is None or (word < 0 and not signed):
            raise CbgenError(
                f"has {shortened(cell)}, which is no word in radix {radix}; correct it, or use --radix or --skip-lines"
            )
        if padded and len(cell) != digits:
            raise CbgenError(f"has {len(cell)} bits, but the other words have {digits}; correct or remove it")
        return word % (1 << (declared or controls)) if word < 0 else word

    def read_row(row: list[str]) -> tuple[int, ...]:
        if chosen is None:
            return tuple(map(word_of, row))
        _check_length(table, row)
        return (word_of(row[column]),)

    return read_row


def _infer_radix(table: TextTable, cells: list[str], controls: int) -> str:
    readings = {radix: [as_word(cell, radix) for cell in cells] for radix in ("bin", "dec", "hex")}
    failures = {radix: words.count(None) for radix, words in readings.items()}
    # A stray bad cell must not change the radix; it gets its own error later.
    allowed = min(failures.values()) + len(cells) // 100
    readable = {
        radix: [w for w in words if w is not None] for radix, words in readings.items() if failures[radix] <= allowed
    }
    # Decimal words such as 10 and 11 look binary too, so short ones do not count.
    if "bin" in readable and min(map(len, cells)) >= min(controls, max(3, controls // 4 + 2)):
        return "bin"
    if "hex" in readable and _is_memory_file(table.path) and max(map(len, cells)) <= max(2, (controls + 7) // 8 * 2):
        return "hex"
    fitting = [radix for radix, words in readable.items() if len({word >> controls for word in words}) == 1]
    for radix in fitting[1:]:
        if readable[radix] != readable[fitting[0]]:
            index = next(i for i, word in enumerate(readings[radix]) if word != readings[fitting[0]][i])
            line = table.sample_lines[index * len(table.sample) // len(cells)]
            raise CbgenError(
                f"line {line} has {shortened(cells[index])}, and the words fit in radix {' and '.join(fitting)} alike; "
                f"use --radix {' or --radix '.join(fitting)}"
            )
    return (fitting or list(readable))[0]


def _samples_in_columns(table: TextTable, controls: int, options: CaptureOptions) -> bool:
    if options.samples_in is not None:
        return options.samples_in == "columns"
    # A line for each control and one for the time, each longer than a row of controls would be.
    return len(table.sample) <= MAX_CONTROLS + 1 and table.width > 64 and holds_levels(table.sample[-1][:64])


def _transposed(table: TextTable, controls: int, options: CaptureOptions) -> Words:
    """A line for each control."""
    rows = {
        first + i: cells
        for first, lines in table.chunks()
        for i, line in enumerate(lines)
        if (cells := table.cells(line))
    }
    labelled = all(as_level(cells[0]) is None for cells in rows.values())
    names = [cells[0] if labelled else "" for cells in rows.values()]
    if options.columns is not None:
        chosen = given_columns(options.columns, names, controls)
    else:
        heads = [cells[labelled:512] for cells in rows.values()]
        chosen = choose_columns(names, heads, controls, f"line {table.first_line}, read with samples across,")
    if len(chosen) != controls:
        raise CbgenError(
            f"line {table.first_line} holds one control's samples, but the system has {controls} controls; "
            "check the system, or use --samples-in rows"
        )
    lows: set[int] = set()
    levels, numbers = [], list(rows)
    for number in (numbers[index] for index in chosen):
        try:
            _check_length(table, rows[number])
            levels.append(_levels(rows[number][labelled:], lows))
        except CbgenError as error:
            raise CbgenError(f"line {number} {error}") from None
    return pack(np.array(levels, np.int8).T)
