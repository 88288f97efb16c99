"""Rules for the shape of a file: its format, where its samples start, which array has them, and which way they run."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from cbgen.base.arrays import MAX_CONTROLS
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option, joined
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import Arrays, Packed, Table, Text, numeric_table
from cbgen.captures.format_table import FORMATS, CaptureFormat, format_named
from cbgen.captures.packing import unsigned_type
from cbgen.captures.parsing.blocks import BLOCK_ROWS, Array
from cbgen.captures.parsing.cells import as_quantity, as_word, holds_levels
from cbgen.captures.parsing.column_names import bare_name, is_counter_name, is_time_name, listed, named, option_name
from cbgen.captures.parsing.text_table import TextTable
from cbgen.captures.parsing.units import StatedRate, as_stated, stated_rate
from cbgen.captures.plan import PackedPlan
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.controls import is_bookkeeping
from cbgen.captures.planning.evidence import Histogram
from cbgen.captures.planning.strobes import is_clock_name, is_flag_name
from cbgen.captures.reading.words import PackedFile

# The first bytes of files that no format reads, and that would otherwise pass for packed samples.
_FOREIGN = {
    b"PK\x03\x04": "a zip archive, a spreadsheet or an analyser's session; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive; unpack it",
    b"<SALEAE>": "one channel in Saleae's binary form; export all channels as CSV",
    **dict.fromkeys((b"AG10", b"RG01", b"RG03"), "an oscilloscope's binary waveform; save it as CSV"),
    **dict.fromkeys((b"fLaC", b"DSD \x1c\x00", b"FRM8"), "a sound file with a header; save its bits as WAV or raw"),
    b"\x89HDF": "an HDF5 file; save the controls as .npy",
}
_NEAR_RATE = 0.02  # a header may round its rate by this share
_LINE_FEED, _CARRIAGE_RETURN = b"\n\r"
_STEADY_SAMPLES = 256  # high bits that hold for this long are a marker, and not chance
_MOST_COLUMNS = 64  # a longer side of a table can only be its samples
_GLANCE = 1 << 16  # characters that show whether a line has values


def choose_format(path: Path, head: bytes, choices: Choices) -> CaptureFormat:
    """The format of the file that starts with the bytes `head`, from the surest sign to the weakest."""
    stated = [row for row in FORMATS if head.startswith(row.magic)]
    stated += [row for row in FORMATS if path.suffix.lower() in row.suffixes]
    if stated:
        return stated[0]
    for magic, kind in _FOREIGN.items():
        if head.startswith(magic):
            raise CbgenError(f"this is {kind}, or name its form with ", Option("capture_format"), " if it is not")
    packed = format_named("packed")
    if choices.options.header_bytes is not None or choices.options.word_bytes is not None:
        return packed
    # Any bytes can be packed samples, so that is what remains.
    found = next((row for row in reversed(FORMATS) if row.resembles and row.resembles(path, head)), packed)
    if path.suffix.lower() not in found.usual_suffixes:
        choices.guess("capture_format", found.name)
    return found


def plan_packed(contents: Packed, choices: Choices) -> PackedPlan:
    """Where the words of a packed file start and end, and how wide they are."""
    converter, options = choices.converter, choices.options
    word_bytes = options.word_bytes or unsigned_type(converter.controls).itemsize
    if 8 * word_bytes < converter.controls:
        given = Option("word_bytes", word_bytes)
        raise CbgenError(f"the system has {converter.described}, too many for ", given, "; leave the option out")
    offset = _header_bytes(contents.comment_lines, choices) if options.header_bytes is None else options.header_bytes
    rate = stated_rate(enumerate(contents.comment_lines[:offset].decode(errors="replace").splitlines(), 1))
    word_rate, fs = rate and rate.hertz, converter.fs and converter.fs * converter.samples_per_word
    if rate and fs and abs(rate.hertz / fs - 1) <= _NEAR_RATE:
        word_rate = rate.hertz / converter.samples_per_word
    elif rate and fs and abs(rate.hertz * converter.samples_per_word / fs - 1) > _NEAR_RATE:
        finding = f"{rate.place} of {contents.path} states a rate of {rate.hertz:g} Hz, but fs is {fs:g} Hz"
        warn(f"{finding}; check ", Option("fs"))
    if options.word_bytes is None and _lacks_padding(contents, offset, word_bytes, choices):
        choices.guess("word_bytes", word_bytes := converter.controls // 8)
    count, odd_bytes = divmod(max(contents.size - offset, 0), word_bytes)
    if odd_bytes:
        raise CbgenError(
            f"{count * word_bytes + odd_bytes} bytes are not a whole number of {word_bytes}-byte words for "
            f"{converter.described}; check the system, or use ",
            Message(Option("word_bytes"), " or ", Option("header_bytes")),
        )
    plan = PackedPlan(converter, contents.path, offset, word_bytes, count, options.any_width, word_rate)
    plan = replace(plan, count=count - _line_end_bytes(plan))
    if options.word_bytes is None and not options.any_width:
        _refuse_wider_words(plan)
    return plan


def _lacks_padding(contents: Packed, offset: int, word_bytes: int, choices: Choices) -> bool:
    """Whether several samples fill 3, 5, 6 or 7 bytes, and the bytes that would pad them to `word_bytes` change."""
    converter = choices.converter
    filled, spare_bits = divmod(converter.controls, 8)
    if converter.samples_per_word == 1 or spare_bits or filled == word_bytes or choices.options.any_width:
        return False
    count = max(contents.size - offset, 0) // word_bytes
    words = PackedFile(PackedPlan(converter, contents.path, offset, word_bytes, count)).unmasked(slice(4096))
    padding = words >> converter.controls
    return count > 1 and np.mean(padding[1:] != padding[:-1]) > 0.25


def _header_bytes(comment_lines: bytes, choices: Choices) -> int:
    """The `#` lines at the start are a header, unless they could as well be samples."""
    if not (length := len(comment_lines)):
        return 0
    # With six controls or more, "#" and a line feed are samples too.
    could_be_samples = choices.converter.controls > 7 or max(comment_lines) < 1 << choices.converter.controls
    # Samples seldom spell a word of three letters in ten bytes of lines, or after "# ".
    is_prose = re.search(rb"[A-Za-z]{3}", comment_lines) and (length >= 10 or comment_lines.startswith(b"# "))
    if could_be_samples and not is_prose:
        raise CbgenError(
            f"line 1 starts with '#', so the first {length} bytes may be a header or samples; use ",
            Message(Option("header_bytes", length), " or ", Option("header_bytes", 0)),
        )
    if could_be_samples:
        choices.guess("header_bytes", length)
    return length


def _line_end_bytes(plan: PackedPlan) -> int:
    """The length of a serial logger's last line end. It is no sample if it lacks the marker bits of the samples."""
    if plan.word_bytes > 1 or plan.count <= _STEADY_SAMPLES:
        return 0
    tail, controls = PackedFile(plan).unmasked(slice(-_STEADY_SAMPLES, None)), plan.converter.controls
    sample, before, last = tail[-3:].tolist()
    marked = sample >> controls != _LINE_FEED >> controls and sample >= ord(" ")
    steady = np.ptp(tail[:-2] >> min(controls, 7)) == 0
    if last != _LINE_FEED or not marked or not steady:
        return 0
    return 2 if before == _CARRIAGE_RETURN else 1


def _refuse_wider_words(plan: PackedPlan) -> None:
    """Words that are wider than the controls need would otherwise read as samples with zeros between them."""
    words = PackedFile(plan).unmasked(slice(4096))
    for size in (8, 4, 2):
        group = size // plan.word_bytes
        if group > 1 and size % plan.word_bytes == 0 and len(words) >= 64 * group and plan.count % group == 0:
            rows = words.reshape(-1, group)
            # Working controls change in well over a quarter of the samples, and 64 words are enough to see that.
            if not rows[:, 1:].any() and np.mean(rows[1:, 0] != rows[:-1, 0]) > 0.25:
                raise CbgenError(
                    f"the file looks like {size}-byte words, but {plan.converter.described} are packed in "
                    f"{plan.word_bytes}; use ",
                    Message(Option("word_bytes", size), ", or ", Option("word_bytes", plan.word_bytes), " to insist"),
                )


def table_of_text(text: Text, choices: Choices) -> Table:
    """A sample is a row, unless the lines are too long for that, or every cell is a word."""
    table, options = text.table, choices.options
    samples_in = options.samples_in or ("columns" if _has_a_line_for_each_signal(table, options) else "rows")
    if samples_in == "rows" and options.columns is None and _holds_only_words(table, options):
        samples_in = "cells"
    if samples_in not in (options.samples_in, "rows"):
        choices.guess("samples_in", samples_in)
    if samples_in == "columns":
        _refuse_one_line(table, choices)
        return text.in_columns()
    if samples_in == "rows":
        return text.in_rows()
    if options.columns or options.clock or options.valid or options.ready:
        remedies = Message(Option("columns"), ", or drop ", Option("clock"), " and ", Option("valid"))
        if options.samples_in == "cells":
            raise CbgenError(Option("samples_in", "cells"), " takes every value as a word, so no column can be named")
        raise CbgenError("every value is taken as a word; name the controls with ", remedies)
    return text.in_cells()


def _has_a_line_for_each_signal(table: TextTable, options: CaptureOptions) -> bool:
    """There is at most a line for each control and one for the time, and each is longer than a row would be."""
    if len(table.sample) > MAX_CONTROLS + 1 or table.width <= _MOST_COLUMNS:
        return False
    last = table.sample[-1][:_MOST_COLUMNS]
    is_signal = len(table.sample) > 1 and options.radix is None and not table.is_memory_file
    return holds_levels(last) or (is_signal and all(as_quantity(cell) is not None for cell in last[1:]))


def _holds_only_words(table: TextTable, options: CaptureOptions) -> bool:
    """Whether every cell is a word, as in a memory file with several on a line."""
    if table.width == 1 or any(table.names):
        return False
    cells = [cell for row in table.sample for cell in row]
    in_words = options.radix is not None or table.is_memory_file or len(table.sample) == 1
    # Two columns of packed samples may be the two channels of a recorder. More are a listing, such as an array in C.
    in_words = in_words or ((options.samples_per_word or 1) > 1 and table.width > 2)
    in_words = in_words and all(as_word(cell, "hex") is not None for cell in table.sample[0])
    return in_words and not holds_levels(cells[:4096]) and not is_bookkeeping("", table.column(0))


def _refuse_one_line(table: TextTable, choices: Choices) -> None:
    converter = choices.converter
    lines = (line for _, chunk in table.chunks() for line in chunk if table.cells(line[:_GLANCE]))
    if converter.controls > 1 and len(converter.bits) != 1 and len(list(islice(lines, 2))) == 1:
        raise CbgenError(
            f"line {table.first_line} holds one control's samples, but the system has {converter.controls} controls; "
            "check the system, or use ",
            Option("samples_in", "rows"),
        )


def table_of_arrays(arrays: Arrays, choices: Choices) -> Table:
    """The samples are in the longest arrays: in the one matrix among them, or else in all the vectors side by side."""
    if choices.options.samples_in == "cells":
        raise CbgenError(Option("samples_in", "cells"), " is for text; save the words of an array as one vector")
    found = arrays.load()
    variables = {name: array for name, array in found.items() if array.ndim}
    names, rate = list(variables), _stated_rate(found)
    if choices.options.variable is not None:
        main = names[named(choices.options.variable, names, "variable")]
    elif names == [""]:
        main = ""
    else:
        # A workspace also holds analog inputs and states, which count only if nothing of their length is digital.
        count = max(max(array.shape) for array in variables.values())
        signals_only = {name: x for name, x in variables.items() if not _is_time_or_strobe(name, choices.options)}
        digital = [name for name, x in signals_only.items() if 2 * max(x.shape) >= count and _is_digital(x)]
        count = max((max(variables[name].shape) for name in digital), default=count)
        longest = {name: np.squeeze(array) for name, array in variables.items() if max(array.shape) == count}
        longest = {name: x for name, x in longest.items() if x.ndim < 2 or name in digital or not digital}
        if not (matrices := [name for name, array in longest.items() if array.ndim > 1]):
            vectors = [np.atleast_1d(array) for array in longest.values()]
            return numeric_table(
                list(longest),
                lambda start, stop: [vector[start:stop] for vector in vectors],
                count,
                f"the array of {count} samples",
                rate=rate,
            )
        matrices = [name for name in matrices if len(matrices) > 1 and _is_binary(longest[name])] or matrices
        if len(matrices) > 1:
            offers = [Option("variable", option_name(names, names.index(name))) for name in matrices[:4]]
            raise CbgenError("the controls could be in several arrays; choose with ", joined(" or ", offers))
        main = matrices[0]
        if len(names) > 1:
            choices.guess("variable", option_name(names, names.index(main)))
    if main and variables[main].ndim > 2:
        variables[main] = np.squeeze(variables[main])
    across = _samples_run_across(variables[main].shape, choices)

    def signals() -> Array:
        # Mapping the file anew for each block keeps its pages from adding up in memory.
        array = variables[main] if main else arrays.load()[""]
        return array[None] if array.ndim == 1 else array if across else array.T

    width, count = signals().shape
    beside = {
        name: array.ravel()
        for name, array in variables.items()
        if name != main and array.size == count == max(array.shape) and _is_time_or_strobe(name, choices.options)
    }
    return numeric_table(
        [""] * width + list(beside),
        lambda start, stop: [*signals()[:, start:stop], *(array[start:stop] for array in beside.values())],
        count if width else 0,
        f"the array of {count} samples",
        rate=rate,
        never_controls=frozenset(range(width, width + len(beside))),
    )


def _is_digital(array: Array) -> bool:
    """Whether one of an array's signals moves among whole numbers or between two levels."""
    if array.ndim > 2 and (array := np.squeeze(array)).ndim > 2:
        return False
    table = np.atleast_2d(array)
    for signal in (table if len(table) <= table.shape[1] else table.T)[:_MOST_COLUMNS, :BLOCK_ROWS]:
        values = signal[np.isfinite(signal)].astype(float)
        if not (np.diff(values) < 0).any():
            continue
        if (values == np.rint(values)).all() or Histogram.of(values, np.ones(len(values))).two_levels():
            return True
    return False


def _is_binary(array: Array) -> bool:
    return bool(np.isin(array, (-1, 0, 1)).all())


def _is_time_or_strobe(name: str, options: CaptureOptions) -> bool:
    wanted = {str(given).lower() for given in (options.time, options.clock, options.valid, options.ready)}
    usual = is_time_name(name) or is_counter_name(name) or is_clock_name(name) or is_flag_name(name)
    return usual or bool({name.lower(), bare_name(name)} & wanted)


def _stated_rate(variables: Mapping[str, Array]) -> StatedRate | None:
    for name, array in variables.items():
        if array.size == 1 and bare_name(name) in ("fs", "samplerate", "sample_rate"):
            return as_stated(float(array.ravel()[0]), f"variable {listed([name])}")
    return None


def _samples_run_across(shape: tuple[int, ...], choices: Choices) -> bool:
    """Whether each column of an array is a sample. The longer side is the samples, unless both sides are short."""
    controls, given = choices.converter.controls, choices.options.samples_in
    if len(shape) > 2:
        raise CbgenError(f"the array has {len(shape)} dimensions; save it as samples by controls")
    if len(shape) < 2 or given is not None:
        return len(shape) == 2 and given == "columns"
    if shape == (controls, controls) and controls > 1:
        either = Message(Option("samples_in", "rows"), " or ", Option("samples_in", "columns"))
        raise CbgenError(f"the array is {controls} x {controls}, so it can be read either way; use ", either)
    across = shape[0] == controls if controls in shape and max(shape) <= _MOST_COLUMNS else shape[0] < shape[1]
    if across:
        choices.guess("samples_in", "columns")
    return across
