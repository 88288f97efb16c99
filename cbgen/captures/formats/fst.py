"""GTKWave's compressed dumps, which Verilator, Icarus and GHDL write too. The library pywellen reads them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import DUMP_TIME, REAL, Dump, Signal
from cbgen.captures.parsing import merging
from cbgen.captures.parsing.blocks import BLOCK_ROWS, Block, Blocks, Spool
from cbgen.captures.parsing.fst_ranges import declared_ranges

MAGIC = bytes(7) + b"\x01\x49"  # the file starts with its header, which is a block of type 0 and 329 bytes


def read(path: Path, options: CaptureOptions) -> Dump:
    try:
        from pywellen import Waveform
    except ImportError:
        raise CbgenError("reading FST needs pywellen; run 'pip install pywellen', or convert it with fst2vcd") from None
    with _refusing_damage():
        waves = Waveform(str(path))
        if str(waves.file_format).lower() != "fst":
            raise CbgenError("this is no FST file; use ", Option("capture_format"), " for the form that it has")
        variables = [
            var for var in waves.all_vars() if not var.is_string and var.var_type not in ("Parameter", "Event")
        ]
        ranges = declared_ranges(path)
        signals = [Signal(_name(var, ranges), str(var.signal_id), var.bitwidth or REAL) for var in variables]
        unit = waves.timescale and waves.timescale.factor * 10.0 ** waves.timescale.unit.to_exponent()

    def changes(wanted: Mapping[int, Signal]) -> Blocks:
        traces = {index: _trace(variables[index], signal) for index, signal in wanted.items()}
        return Spool(merging.merged(traces, DUMP_TIME, {index: signal.unknown for index, signal in wanted.items()}))

    return Dump(signals, changes, unit, "time")


def _name(variable: Any, ranges: Mapping[str, str]) -> str:
    """The name that the variable would have in a VCD file. A bus that is not in `ranges` counts down to bit 0."""
    name, width = variable.full_name.replace(".[", "["), variable.bitwidth or 1
    return name + (ranges.get(name, f"[{width - 1}:0]") if width > 1 else "")


def _trace(variable: Any, signal: Signal) -> Iterator[Block]:
    """The changes of one variable, in the form that `merging.merged` takes."""
    with _refusing_damage():
        changes = variable.signal
    for start in range(0, len(changes), BLOCK_ROWS):
        times, values = zip(*changes[start : min(start + BLOCK_ROWS, len(changes))], strict=True)
        columns = {merging.TIME: np.array(times, np.int64), merging.VALUE: np.array(list(map(signal.value, values)))}
        yield Block(columns[merging.TIME], columns)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (CbgenError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException:  # a panic of the library is no Exception
        raise CbgenError("not a whole FST file; let the simulation finish, so that it closes the dump") from None
