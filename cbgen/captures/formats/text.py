"""Text captures, in which a sample is a row, a column, or a single cell."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Option
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import Table, Text, numeric_table
from cbgen.captures.parsing import merging
from cbgen.captures.parsing.blocks import UNKNOWN_WORD, Array, Block, Spool, first_rows
from cbgen.captures.parsing.cells import as_level, as_quantity, as_word, is_date, is_unknown
from cbgen.captures.parsing.column_names import bus_width, is_analyser_index
from cbgen.captures.parsing.lines import head_as_text, is_binary
from cbgen.captures.parsing.text_blocks import (
    ANY_CELL,
    NUMBER_OR_NAN,
    CellReader,
    date_reader,
    integer_reader,
    number_reader,
    read_blocks,
    word_reader,
)
from cbgen.captures.parsing.text_table import MAX_COLUMNS, TextTable, find_table
from cbgen.captures.parsing.units import seconds_in
from cbgen.captures.plan import Layout, Source

USUAL_SUFFIXES = (".csv", ".tsv", ".txt", ".hex", ".mem", ".vcsv")


def resembles(path: Path, head: bytes) -> bool:
    text = head_as_text(head)
    if path.suffix.lower() in USUAL_SUFFIXES:
        if is_binary(text):
            remedy = Option("capture_format", "packed")
            raise CbgenError("the file is named as text but holds other bytes; use ", remedy, " or text")
        return True
    # Marked samples, such as 0x40 | controls, are printable too, but they have no lines of digits.
    has_rows = re.search(r"[\r\n][^\r\n]*[01]", text) and len(re.findall(r"[\d\s,;.+-]", text)) > len(text) / 3
    return bool(has_rows) and not is_binary(text)


def read(path: Path, options: CaptureOptions) -> Text:
    text = find_table(path, options.skip_lines or 0)
    return Text(text, partial(_in_rows, text), partial(_in_columns, text), partial(_in_cells, text))


def _in_rows(text: TextTable) -> Table:
    """The table with a line for each sample."""
    text.check_width()
    columns = [text.column(index) for index in range(text.width)]
    readers = {}
    for index, cells in enumerate(columns):
        known = [cell for cell in cells if cell and not is_unknown(cell)]
        is_numeric = sum(as_quantity(cell) is None for cell in known) <= len(known) // 50
        if counter := _counter_reader(text, index):
            readers[index] = counter
        elif is_numeric and (bus_width(text.names[index]) or 1) == 1:
            readers[index] = NUMBER_OR_NAN
    head = first_rows(read_blocks(text, readers)).columns
    if text.ragged:
        columns = [[cell for cell in column if cell] or column for column in columns]
    numbers = {index: column.astype(float) for index, column in head.items() if np.isfinite(column).any()}

    def load(layout: Layout) -> Source:
        source = Source(text.names, _spooled(text, read_blocks(text, _readers(text, layout))), "line", rate=text.rate)
        if layout.time is None:
            return source
        unit = 1.0 if is_date(columns[layout.time][0]) else seconds_in(text.names[layout.time])
        return _on_one_time(replace(source, time_unit=unit), layout, layout.time, text)

    return Table(text.names, columns, numbers, load, f"line {text.first_line}", own_times=text.own_times, text=text)


def _spooled(text: TextTable, blocks: Iterator[Block]) -> Spool:
    spool = Spool(blocks)
    if text.declared_rows not in (None, spool.rows):
        warn(f"the head of {text.path} announces {text.declared_rows} samples, but it holds {spool.rows}")
    return spool


def _counter_reader(text: TextTable, index: int) -> CellReader | None:
    """The reader for an ILA's index, if that is written in another radix than the decimal one."""
    radix = text.stated_radix(index) or "dec"
    if radix == "dec" or not is_analyser_index(text.names[index]):
        return None
    return integer_reader(lambda cell: UNKNOWN_WORD if (word := as_word(cell, radix)) is None else word)


def _readers(text: TextTable, layout: Layout) -> dict[int, CellReader]:
    readers = dict.fromkeys(layout.columns, number_reader("a time or an index", text.ragged))
    readers |= {index: reader for index in layout.counters if (reader := _counter_reader(text, index))}
    readers |= dict.fromkeys(layout.other_signals, ANY_CELL)
    readers |= dict.fromkeys(layout.strobes, number_reader("a clock or a flag", text.ragged))
    if layout.time is not None and is_date(first := text.sample[0][layout.time]):
        readers[layout.time] = date_reader(first)
    readers |= dict.fromkeys(layout.controls, number_reader("a control", text.ragged))
    readers |= {index: word_reader(pattern, text.ragged) for index, pattern in layout.patterns.items()}
    # The controls come first, so that the error for a damaged row names them.
    return {index: readers[index] for index in layout.controls} | readers


def _on_one_time(source: Source, layout: Layout, time: int, text: TextTable) -> Source:
    """Merge signals whose columns of times differ into one table, which has its times in the column `time`."""
    if not layout.own_times or merging.share_times(source.blocks, set(layout.own_times.values())):
        return source
    # A simulator's signal has no value after its last point. An analyser's keeps the value of its last change.
    traces = {
        signal: merging.trace(source.blocks, own, signal, not text.lists_changes and signal not in layout.patterns)
        for signal, own in layout.own_times.items()
    }
    unknown = {signal: UNKNOWN_WORD if signal in layout.patterns else np.nan for signal in traces}
    blocks = Spool(merging.merged(traces, time, unknown))
    return replace(source, blocks=blocks, lists_changes=text.lists_changes, merged=True)


def _in_cells(text: TextTable) -> Table:
    """The table of one column that has every cell of the text, as a memory file with several words on a line means."""

    def blocks(layout: Layout) -> Iterator[Block]:
        word_of = word_reader(layout.patterns[0], text.ragged).one
        for first, lines in text.chunks():
            rows: list[list[float]] = []
            try:
                rows.extend(list(map(word_of, text.cells(line))) for line in lines)
            except CbgenError as error:
                raise CbgenError(f"line {first + len(rows)} ", error.message) from None
            words = np.array([word for row in rows for word in row], np.int64)
            yield Block(np.repeat(first + np.arange(len(rows)), list(map(len, rows))), {0: words})

    def load(layout: Layout) -> Source:
        return Source([""], _spooled(text, blocks(layout)), "line", rate=text.rate)

    cells = [cell for row in text.sample for cell in row]
    return Table([""], [cells], {}, load, f"line {text.first_line}", text=text, only_words=True)


def _in_columns(text: TextTable) -> Table:
    """The table with a line for each signal, which may start with the signal's name."""
    firsts, rests, width = _lines_of_signals(text)
    labelled = all(as_level(cell) is None for cell in firsts.values())
    labelled = labelled and any(as_quantity(cell) is None and not is_unknown(cell) for cell in firsts.values())
    names, signals = [cell if labelled else "" for cell in firsts.values()], []
    for number, cell in firsts.items():
        rest = rests.pop(number)
        signals.append(rest if labelled or not len(rest) else _compact(np.r_[_values([cell], number), rest]))
    count = width - labelled

    def rows(start: int, stop: int) -> list[Array]:
        return [(values if len(values) else np.full(count, np.nan))[start:stop].astype(float) for values in signals]

    texts = frozenset(index for index, values in enumerate(signals) if not len(values))
    start = f"line {text.first_line}, read with samples across,"
    return numeric_table(names, rows, count, start, rate=text.rate, never_controls=texts)


def _lines_of_signals(text: TextTable) -> tuple[dict[int, str], dict[int, Array], int]:
    """The first cell of each line, its other values (none if they are text), and the number of cells in a line."""
    firsts: dict[int, str] = {}
    rests, width = {}, 0
    for first, lines in text.chunks():
        for number, cells in enumerate(map(text.cells, lines), first):
            if not cells:
                continue
            if len(firsts) == MAX_COLUMNS:
                remedy = Option("samples_in", "rows")
                raise CbgenError(f"it has over {MAX_COLUMNS:,} lines, too many for signals; use ", remedy)
            try:
                text.check_length(cells, width := width or len(cells))
            except CbgenError as error:
                raise CbgenError(f"line {number} ", error.message) from None
            is_text = all(as_quantity(cell) is None for cell in cells[:64])
            firsts[number], rests[number] = cells[0], _compact(_values([] if is_text else cells[1:], number))
    return firsts, rests, width


def _values(cells: list[str], line: int) -> Array:
    try:
        return np.fromiter(map(number_reader("a control").one, cells), float, len(cells))
    except CbgenError as error:
        raise CbgenError(f"line {line} ", error.message) from None


def _compact(values: Array) -> Array:
    """The values in a byte each, if they are bits or small codes."""
    return values.astype(np.int8) if np.all((np.abs(values) < 128) & (values == np.rint(values))) else values
