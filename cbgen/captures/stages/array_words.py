"""From named arrays of numbers to words: which array, which way round, and which columns."""

from collections.abc import Callable, Mapping

import numpy as np

from cbgen.base.arrays import Words, pack, word_type
from cbgen.base.errors import CbgenError
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.parsing.column_names import listed, named
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.columns import choose_columns, given_columns
from cbgen.captures.stages.width import WidthCheck

_BLOCK = 1 << 18  # rows converted at a time, which bounds the memory
_SAMPLE_ROWS = 512  # the columns are chosen from as many rows as in a text
_MOST_COLUMNS = 64  # a longer side of an array can only be its samples


def words_from_arrays(load: Callable[[], Mapping[str, Array]], controls: int, options: CaptureOptions) -> Words:
    """`load` gives the file's arrays by name. A lone array without a name is loaded again for each block."""
    variables = load()
    names = list(variables)
    if options.variable is not None:
        return _words(lambda: variables[names[named(options.variable or "", names, "--variable")]], controls, options)
    if names == [""]:
        # Mapping the file anew for each block keeps its pages from adding up in memory.
        return _words(lambda: load()[""], controls, options)
    longest = max(max(array.shape) for array in variables.values())
    long = {name: np.squeeze(array) for name, array in variables.items() if max(array.shape) == longest}
    if all(array.ndim == 1 for array in long.values()):
        table = np.column_stack(list(long.values()))
        return _words(lambda: table, controls, options, list(long))
    tables = [name for name, array in long.items() if array.ndim > 1]
    if len(tables) > 1:
        tables = [name for name in tables if np.isin(long[name], (-1, 0, 1)).all()] or tables
    if len(tables) > 1:
        raise CbgenError(f"the controls could be in {listed(tables)}; choose with --variable")
    return _words(lambda: long[tables[0]], controls, options)


def _words(array: Callable[[], Array], controls: int, options: CaptureOptions, names: list[str] | None = None) -> Words:
    across = names is None and _samples_across(array().shape, controls, options)

    def rows(start: int, stop: int | None) -> Array:
        table = array() if array().ndim == 2 else array()[:, None]
        return (table.T if across else table)[start:stop]

    count, width = rows(0, None).shape
    words = np.empty(count, word_type(controls))
    if not count or not width:
        return words[:0]
    names = names or [""] * width
    if options.columns is not None:
        chosen = given_columns(options.columns, names, controls)
    else:
        heads = [[repr(float(value)) for value in column] for column in rows(0, _SAMPLE_ROWS).T]
        chosen = choose_columns(names, heads, controls, f"the array of {count} samples")
    check = WidthCheck(controls, options.any_width)
    lows: set[int] = set()
    for start in range(0, count, _BLOCK):
        block = rows(start, start + _BLOCK)[:, chosen]
        if len(chosen) == controls:
            _refuse(block, (block != 0) & (np.abs(block.astype(float)) != 1), start, "controls are 0/1 or -1/+1")
            lows |= {level for level in (-1, 0) if np.any(block == level)}
            if len(lows) > 1:
                raise CbgenError("the controls take three levels, -1, 0 and 1; use 0/1 or -1/+1 throughout")
            words[start : start + _BLOCK] = pack(block)
            continue
        with np.errstate(invalid="ignore"):
            values = block.astype(np.int64)
        _refuse(block, (values != block) | (values < 0), start, f"one column must hold words of {controls} controls")
        if (index := check.misfit(values[:, 0])) is not None:
            raise check.too_wide(f"sample {start + index}")
        words[start : start + _BLOCK] = values[:, 0] & check.mask
    check.finish()
    return words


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


def _refuse(block: Array, bad: Array, start: int, rule: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise CbgenError(f"sample {start + row} holds {block[row, column]:g}, but {rule}; correct it, or use --columns")
