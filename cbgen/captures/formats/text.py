"""Text captures: a column for each control or quantiser, or one word a sample."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from cbgen.base.arrays import MAX_CONTROLS
from cbgen.base.errors import CbgenError, warn
from cbgen.base.record import Record
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.parsing import merging
from cbgen.captures.parsing.blocks import UNKNOWN_WORD, Block, Blocks, Spool, first_rows
from cbgen.captures.parsing.cells import as_level, as_quantity, as_word, holds_levels, is_date, is_unknown
from cbgen.captures.parsing.column_names import bus_width, is_analyser_index
from cbgen.captures.parsing.lines import head_as_text, is_binary
from cbgen.captures.parsing.text_blocks import (
    ANY_CELL,
    NUMBER_OR_NAN,
    CellReader,
    date_reader,
    number_reader,
    read_blocks,
    word_reader,
)
from cbgen.captures.parsing.text_table import MAX_COLUMNS, TextTable, find_table
from cbgen.captures.parsing.text_words import ILA_RADIXES, is_memory_file, word_parser
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.array_words import words_from_columns
from cbgen.captures.stages.columns import is_bookkeeping
from cbgen.captures.stages.layout import Coding, Layout, Source
from cbgen.captures.stages.pipeline import words_from
from cbgen.captures.stages.roles import Head, find_layout

# Other formats are saved under these too, so they do not settle the format as the table's suffixes do.
_USUAL_SUFFIXES = (".csv", ".tsv", ".txt", ".hex", ".mem", ".vcsv")
_GLANCE = 1 << 16  # characters that show whether a line has values


def recognises(path: Path, head: bytes) -> bool:
    text = head_as_text(head)
    if path.suffix.lower() in _USUAL_SUFFIXES:
        if is_binary(text):
            raise CbgenError("the file is named as text but holds other bytes; use --capture-format packed or text")
        return True
    # Marked samples, such as 0x40 | controls, are printable too, but they have no lines of digits.
    has_rows = re.search(r"[\r\n][^\r\n]*[01]", text) and len(re.findall(r"[\d\s,;.+-]", text)) > len(text) / 3
    return bool(has_rows) and not is_binary(text)


def read(path: Path, converter: Converter, options: CaptureOptions) -> Record:
    table = find_table(path, options.skip_lines or 0)
    if _samples_in_columns(table, options):
        return _transposed(table, converter, options)
    if options.columns is None and _holds_only_words(table, options):
        if options.clock or options.valid or options.ready:
            raise CbgenError(
                "every value is taken as a word; name the controls with --columns, or drop --clock and --valid"
            )
        spool = Spool(_every_cell(table, converter.controls, options))
        source = Source([""], Layout(Coding.WORDS, [0]), spool, rate=table.rate)
    else:
        table.check_width()
        layout = find_layout(_head(table), converter, options)
        readers = _readers(table, layout, converter, options)
        spool = Spool(read_blocks(table, readers))
        buses = [index for index in layout.controls if readers[index].kind is not float]
        logged = layout.time is not None and _is_time_stamp(table.sample[0][layout.time])
        source = _on_one_time(Source(table.names, layout, spool, "line", table.rate, buses, wall_clock=logged), table)
    if table.declared_rows not in (None, spool.rows):
        warn(f"the head of {path} announces {table.declared_rows} samples, but it holds {spool.rows}")
    return words_from(source, converter, options)


def _is_time_stamp(cell: str) -> bool:
    """A computer stamps its log with microseconds at best; an analyser writes more digits."""
    return is_date(cell) and not re.search(r"\.\d{7}", cell)


def _head(table: TextTable) -> Head:
    columns = [table.column(index) for index in range(table.width)]
    readers = {}
    for index, cells in enumerate(columns):
        known = [cell for cell in cells if cell and not is_unknown(cell)]
        is_numeric = sum(as_quantity(cell) is None for cell in known) <= len(known) // 50
        if counter := _counter_reader(table, index):
            readers[index] = counter
        elif is_numeric and (bus_width(table.names[index]) or 1) == 1:
            readers[index] = NUMBER_OR_NAN
    numbers = first_rows(read_blocks(table, readers)).columns
    if table.ragged:
        columns = [[cell for cell in column if cell] or column for column in columns]
    numbers = {index: column.astype(float) for index, column in numbers.items() if np.isfinite(column).any()}
    return Head(table.names, columns, numbers, f"line {table.first_line}", own_times=table.own_times)


def _counter_reader(table: TextTable, index: int) -> CellReader | None:
    """An ILA can write its index in any radix."""
    radix = ILA_RADIXES.get(table.radixes[index], "dec")
    if radix == "dec" or not is_analyser_index(table.names[index]):
        return None
    return word_reader(lambda cell: UNKNOWN_WORD if (word := as_word(cell, radix)) is None else word)


def _readers(table: TextTable, layout: Layout, converter: Converter, options: CaptureOptions) -> dict[int, CellReader]:
    readers = dict.fromkeys(layout.columns, number_reader("a time or an index", table.ragged))
    readers |= {index: reader for index in layout.counters if (reader := _counter_reader(table, index))}
    readers |= dict.fromkeys(layout.bystanders, ANY_CELL)
    readers |= dict.fromkeys(layout.strobes, number_reader("a clock or a flag", table.ragged))
    if layout.time is not None and is_date(first := table.sample[0][layout.time]):
        readers[layout.time] = date_reader(first)
    widths = converter.bits if layout.coding is Coding.CODES else [converter.controls] * len(layout.controls)
    for index, width in zip(layout.controls, widths, strict=True):
        is_pattern = bus_width(table.names[index]) or options.radix or _is_binary_code(table.column(index), width)
        if layout.coding is Coding.WORDS or (layout.coding is Coding.CODES and is_pattern):
            readers[index] = word_reader(word_parser(table, index, width, options))
        else:
            readers[index] = number_reader("a control", table.ragged)
    # A damaged row is named by its controls first.
    return {index: readers[index] for index in layout.controls} | readers


def _is_binary_code(cells: list[str], bits: int) -> bool:
    return all(re.fullmatch(f"[01]{{{bits}}}", cell) or is_unknown(cell) for cell in cells)


def _on_one_time(source: Source, table: TextTable) -> Source:
    layout, blocks = source.layout, source.blocks
    if layout.time is None or not layout.times:
        return source
    times = {time for _, time in layout.times}
    if merging.share_times(blocks, times):
        return source
    # A simulator's signal has no value after its last point; an analyser's keeps that of its last change.
    ends = not table.lists_changes
    traces = {it: merging.trace(blocks, time, it, ends and it not in source.buses) for it, time in layout.times}
    unknown = {signal: UNKNOWN_WORD if signal in source.buses else np.nan for signal in traces}
    merged: Blocks = Spool(merging.merged(traces, layout.time, unknown))
    return replace(source, blocks=merged, layout=replace(layout, counters=()), dump=not ends)


def _holds_only_words(table: TextTable, options: CaptureOptions) -> bool:
    """Whether every cell is a word, as in a memory file with several on a line."""
    if table.width == 1 or any(table.names):
        return False
    cells = [cell for row in table.sample for cell in row]
    in_words = options.radix is not None or is_memory_file(table.path) or len(table.sample) == 1
    in_words = in_words and all(as_word(cell, "hex") is not None for cell in table.sample[0])
    return in_words and not holds_levels(cells[:4096]) and not is_bookkeeping("", table.column(0))


def _every_cell(table: TextTable, controls: int, options: CaptureOptions) -> Iterator[Block]:
    word_of = word_reader(word_parser(table, None, controls, options)).one
    for first, lines in table.chunks():
        rows: list[list[float]] = []
        try:
            rows.extend(list(map(word_of, table.cells(line))) for line in lines)
        except CbgenError as error:
            raise CbgenError(f"line {first + len(rows)} {error}") from None
        words = np.array([word for row in rows for word in row], np.int64)
        yield Block(np.repeat(first + np.arange(len(rows)), list(map(len, rows))), {0: words})


def _samples_in_columns(table: TextTable, options: CaptureOptions) -> bool:
    if options.samples_in is not None:
        return options.samples_in == "columns"
    # A line for each control and one for the time, each longer than a row of controls would be.
    if len(table.sample) > MAX_CONTROLS + 1 or table.width <= 64:
        return False
    last = table.sample[-1][:64]
    is_signal = len(table.sample) > 1 and options.radix is None and not is_memory_file(table.path)
    return holds_levels(last) or (is_signal and all(as_quantity(cell) is not None for cell in last[1:]))


def _transposed(table: TextTable, converter: Converter, options: CaptureOptions) -> Record:
    """A line for each control."""
    lines = (line for _, chunk in table.chunks() for line in chunk if table.cells(line[:_GLANCE]))
    if converter.controls > 1 and len(converter.bits) != 1 and len(list(islice(lines, 2))) == 1:
        raise CbgenError(
            f"line {table.first_line} holds one control's samples, but the system has {converter.controls} controls; "
            "check the system, or use --samples-in rows"
        )
    firsts, rests, width = _lines_of_signals(table)
    labelled = all(as_level(cell) is None for cell in firsts.values())
    labelled = labelled and any(as_quantity(cell) is None and not is_unknown(cell) for cell in firsts.values())
    names, columns = [cell if labelled else "" for cell in firsts.values()], []
    for number, cell in firsts.items():
        rest = rests.pop(number)
        columns.append(rest if labelled or not len(rest) else _compact(np.r_[_values([cell], number), rest]))
    count = width - labelled
    return words_from_columns(
        names,
        lambda start, stop: [(it if len(it) else np.full(count, np.nan))[start:stop].astype(float) for it in columns],
        count,
        converter,
        options,
        rate=table.rate,
        aside=frozenset(index for index, column in enumerate(columns) if not len(column)),
        table=f"line {table.first_line}, read with samples across,",
    )


def _lines_of_signals(table: TextTable) -> tuple[dict[int, str], dict[int, Array], int]:
    """By line: its first cell, which may be a name, and its other values, none if they are text. Then their width."""
    firsts: dict[int, str] = {}
    rests, width = {}, 0
    for first, lines in table.chunks():
        for number, cells in enumerate(map(table.cells, lines), first):
            if not cells:
                continue
            if len(firsts) == MAX_COLUMNS:
                raise CbgenError(f"it has over {MAX_COLUMNS:,} lines, too many for signals; use --samples-in rows")
            try:
                table.check_length(cells, width := width or len(cells))
            except CbgenError as error:
                raise CbgenError(f"line {number} {error}") from None
            is_text = all(as_quantity(cell) is None for cell in cells[:64])
            firsts[number], rests[number] = cells[0], _compact(_values([] if is_text else cells[1:], number))
    return firsts, rests, width


def _values(cells: list[str], line: int) -> Array:
    try:
        return np.fromiter(map(number_reader("a control").one, cells), float, len(cells))
    except CbgenError as error:
        raise CbgenError(f"line {line} {error}") from None


def _compact(values: Array) -> Array:
    """Bits and codes take a byte each."""
    return values.astype(np.int8) if np.all((np.abs(values) < 128) & (values == np.rint(values))) else values
