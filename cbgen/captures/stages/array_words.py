"""From named arrays of numbers to words: which array, which way round, and which columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.blocks import BLOCK_ROWS, UNKNOWN_WORD, Block
from cbgen.captures.parsing.column_names import bare_name, is_counter_name, is_time_name, listed, named
from cbgen.captures.parsing.units import StatedRate, as_stated
from cbgen.captures.parsing.variables import Array
from cbgen.captures.refusals import no_samples
from cbgen.captures.stages.layout import Coding, Source
from cbgen.captures.stages.pipeline import words_from
from cbgen.captures.stages.roles import Head, find_layout
from cbgen.captures.stages.strobes import is_clock_name, is_flag_name

_SAMPLE_ROWS = 512  # the columns are chosen from as many rows as in a text
_MOST_COLUMNS = 64  # a longer side of an array can only be its samples
# The rows from one number to before another, as a list of columns.
Rows = Callable[[int, int], Sequence[Array]]


def words_from_arrays(load: Callable[[], Mapping[str, Array]], converter: Converter, options: CaptureOptions) -> Record:
    """`load` gives the file's arrays by name. A lone array without a name is loaded again for each block."""
    found = load()
    variables = {name: array for name, array in found.items() if array.ndim}
    names, rate = list(variables), _stated_rate(found)
    if options.variable is not None:
        main = names[named(options.variable, names, "--variable")]
    elif names == [""]:
        main = ""
    else:
        longest = max(max(array.shape) for array in variables.values())
        variables = {name: np.squeeze(array) for name, array in variables.items() if max(array.shape) == longest}
        if not (tables := [name for name, array in variables.items() if array.ndim > 1]):
            vectors = [np.atleast_1d(array) for array in variables.values()]
            return words_from_columns(
                list(variables), lambda a, b: [it[a:b] for it in vectors], longest, converter, options, rate=rate
            )
        if len(tables) > 1:
            tables = [name for name in tables if np.isin(variables[name], (-1, 0, 1)).all()] or tables
        if len(tables) > 1:
            raise CbgenError(f"the controls could be in {listed(tables)}; choose with --variable")
        main = tables[0]
    across = _samples_across(variables[main].shape, converter.controls, options)

    def table() -> Array:
        # Mapping the file anew for each block keeps its pages from adding up in memory.
        array = variables[main] if main else load()[""]
        return array[None] if array.ndim == 1 else array if across else array.T

    width, count = table().shape
    beside = {
        name: array.ravel()
        for name, array in variables.items()
        if name != main and array.size == count == max(array.shape) and _says_when(name, options)
    }
    return words_from_columns(
        [""] * width + list(beside),
        lambda a, b: [*table()[:, a:b], *(array[a:b] for array in beside.values())],
        count if width else 0,
        converter,
        options,
        rate=rate,
        aside=frozenset(range(width, width + len(beside))),
    )


def words_from_columns(
    names: Sequence[str],
    rows: Rows,
    count: int,
    converter: Converter,
    options: CaptureOptions,
    *,
    rate: StatedRate | None = None,
    aside: frozenset[int] = frozenset(),
    place: str = "sample",
    table: str | None = None,
) -> Record:
    """`place` is what a row is called in messages, and `table` what the whole is."""
    if not count:
        raise no_samples()
    numbers = {index: np.array(column, float) for index, column in enumerate(rows(0, BLOCK_ROWS))}
    cells = [
        [repr(value) for value in it[np.isfinite(it)][:_SAMPLE_ROWS].tolist()] or ["nan"] for it in numbers.values()
    ]
    head = Head(names, cells, numbers, table or f"the array of {count} samples", aside)
    layout = find_layout(head, converter, options)

    def blocks() -> Iterator[Block]:
        for start in range(0, count, BLOCK_ROWS):
            columns = rows(start, start + BLOCK_ROWS)
            used = {index: _signed(columns[index]) for index in layout.columns}
            if layout.coding is Coding.WORDS:
                used[layout.controls[0]] = _words(used[layout.controls[0]], f"{place} {{}}", start, converter.controls)
            yield Block(np.arange(start, start + len(columns[0])), used)

    return words_from(Source(names, layout, blocks, place, rate), converter, options)


def _signed(column: Array) -> Array:
    return column.astype({"b": np.int8, "f": float}.get(column.dtype.kind, np.int64))


def _words(column: Array, place: str, start: int, controls: int) -> Array:
    unknown = np.isnan(column)
    with np.errstate(invalid="ignore"):
        words = column.astype(np.int64)
    if (bad := ((words != column) | (words < 0)) & ~unknown).any():
        raise CbgenError(
            f"{place.format(start + bad.argmax())} holds {column[bad.argmax()]:g}, but one column must hold words of "
            f"{controls} controls; correct it, use --columns, or give the system its nlev if these are levels"
        )
    return np.where(unknown, UNKNOWN_WORD, words)


def _says_when(name: str, options: CaptureOptions) -> bool:
    wanted = {str(given).lower() for given in (options.time, options.clock, options.valid, options.ready)}
    usual = is_time_name(name) or is_counter_name(name) or is_clock_name(name) or is_flag_name(name)
    return usual or bool({name.lower(), bare_name(name)} & wanted)


def _stated_rate(variables: Mapping[str, Array]) -> StatedRate | None:
    for name, array in variables.items():
        if array.size == 1 and bare_name(name) in ("fs", "samplerate", "sample_rate"):
            return as_stated(float(array.ravel()[0]), f"variable {listed([name])}")
    return None


def _samples_across(shape: tuple[int, ...], controls: int, options: CaptureOptions) -> bool:
    if len(shape) > 2:
        raise CbgenError(f"the array has {len(shape)} dimensions; save it as samples by controls")
    if len(shape) == 1 or options.samples_in is not None:
        return len(shape) == 2 and options.samples_in == "columns"
    if shape == (controls, controls) and controls > 1:
        raise CbgenError(
            f"the array is {controls} x {controls}, so it can be read either way; "
            "use --samples-in rows or --samples-in columns"
        )
    if controls in shape and max(shape) <= _MOST_COLUMNS:
        return shape[0] == controls
    return shape[0] < shape[1]
