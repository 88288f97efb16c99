"""Reading a recorded input signal for the simulator."""

from pathlib import Path
from reprlib import repr as shortened
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbgen.base.arrays import Floats
from cbgen.base.encoding import open_input
from cbgen.base.errors import CbgenError
from cbgen.base.values import positive
from cbgen.captures.formats import mat, npy
from cbgen.captures.parsing.cells import as_number
from cbgen.captures.parsing.column_names import is_index_name, listed
from cbgen.captures.parsing.text_table import find_table
from cbgen.captures.parsing.units import seconds_in
from cbgen.captures.parsing.wav import read_wav


def read_waveform(path: Path, inputs: int) -> tuple[NDArray[Any], float | None]:
    """The samples, with a column for each of at most `inputs` inputs, and their rate in Hz if the file gives one."""
    open_input(path).close()
    suffix = path.suffix.lower()
    rate: float | None
    try:
        if suffix == ".wav":
            samples, rate = read_wav(path)
        else:
            is_array = suffix in (".npy", ".npz", ".mat")
            samples, rate = _without_time(*(_read_array(path) if is_array else _read_table(path)))
            if rate is None and suffix == ".mat":
                rate = _stored_rate(path)
        if samples.shape[1] > inputs:
            raise CbgenError(
                f"it has {samples.shape[1]} signals but the system has {inputs} input(s); keep one column for each"
            )
    except CbgenError as error:
        raise CbgenError(f"{path}: ", error.message) from None
    return samples, rate


def _read_array(path: Path) -> tuple[NDArray[Any], list[str]]:
    """The columns of a NumPy or MATLAB file, and their names."""
    variables = mat.load_arrays(path) if path.suffix.lower() == ".mat" else npy.load_arrays(path)
    variables = {name: array for name, array in variables.items() if array.ndim}
    if all(array.ndim == 1 for array in variables.values()) and len({len(x) for x in variables.values()}) == 1:
        arrays = list(variables.values())
        return arrays[0][:, None] if len(arrays) == 1 else np.column_stack(arrays), list(variables)
    table, *others = variables.values()
    if others or table.ndim > 2:
        raise CbgenError(f"it holds {listed(list(variables))}; save the signal alone, with a column for each input")
    return table if len(table) >= table.shape[1] else table.T, [""] * min(table.shape)


def _stored_rate(path: Path) -> float | None:
    """The rate in a .mat file: the scalar `fs`, as an estimate is written with it, or MATLAB's usual `Fs`."""
    found = mat.load_arrays(path)
    rate = found.get("fs", found.get("Fs"))
    return None if rate is None or rate.ndim else positive("fs", float(rate))


def _read_table(path: Path) -> tuple[Floats, list[str]]:
    """The columns of numbers in a text, and their names."""
    table = find_table(path)
    table.check_width()
    kept = [index for index in range(table.width) if any(as_number(cell) is not None for cell in table.column(index))]
    if not kept:
        raise CbgenError("it has no column of numbers; check that it is the right file")
    if table.declared_rows is not None and table.width == 1:
        raise CbgenError("its first number may be a count or a sample; remove it, or write it with a decimal point")
    blocks = []
    for first, lines in table.chunks():
        rows = []
        for number, line in enumerate(lines, first):
            if cells := table.cells(line):
                row = [as_number(cells[index]) for index in kept] if len(cells) == table.width else [None]
                if None in row:
                    raise CbgenError(
                        f"line {number} is {shortened(line.strip())}, not {table.width} number(s); correct it"
                    )
                rows.append(row)
        blocks.append(np.array(rows, float).reshape(len(rows), len(kept)))
    return np.concatenate(blocks), [table.names[index] for index in kept]


def _without_time(table: NDArray[Any], names: list[str]) -> tuple[NDArray[Any], float | None]:
    """The signals alone, and the rate that a column of times gives. A column that counts the rows is passed over."""
    if not (finite := np.isfinite(table).all(axis=1)).all():
        raise CbgenError(f"sample {np.argmin(finite)} is not finite; remove or replace it")
    if len(table) < 2:
        return table, None
    rate, signals = None, []
    for index, name in enumerate(names):
        column = table[:, index].astype(float)
        if not is_index_name(name) and (name or index > 0 or len(names) == 1 or not np.all(np.diff(column) > 0)):
            signals.append(index)
            continue
        step = (column[-1] - column[0]) / (len(column) - 1)
        if not step > 0 or np.abs(column - column[0] - step * np.arange(len(column))).max() > step / 2:
            raise CbgenError(f"column {listed(names, [index])} does not rise in even steps; resample the signal")
        unit = seconds_in(name) or 1.0
        if step != 1 or name.lower().startswith("time"):
            rate = 1 / (step * unit)
    if not signals:
        raise CbgenError("it has only index and time columns; name the signal's column u")
    return table[:, signals], rate
