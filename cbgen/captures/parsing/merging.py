"""Bringing signals that each have their own times into one table."""

from collections.abc import Iterator, Mapping

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.captures.parsing.blocks import Block, Blocks, joined

TIME, VALUE = 0, 1  # the two columns of a trace, which is one signal with its own times


def share_times(blocks: Blocks, times: set[int]) -> bool:
    """Whether the columns `times` are all equal, so that nothing needs merging."""
    first, *others = times
    return all(np.array_equal(block.columns[first], block.columns[other]) for block in blocks() for other in others)


def trace(blocks: Blocks, time: int, value: int, ends: bool) -> Iterator[Block]:
    """The trace in the columns `time` and `value`, down to its last row. If it `ends`, it is unknown after that."""
    last = None
    for block in blocks():
        part = Block(block.lines, {TIME: block.columns[time].astype(float), VALUE: block.columns[value]})
        if not len((part := part.take(np.isfinite(part.columns[TIME]))).lines):
            continue
        steps = np.diff(part.columns[TIME], prepend=-np.inf if last is None else last.columns[TIME])
        if (steps < 0).any():
            raise CbgenError(f"line {part.lines[np.argmax(steps < 0)]}: the time goes back; export one run alone")
        last = part.take(slice(-1, None))
        yield part
    if ends and last is not None:
        yield Block(last.lines, {TIME: np.nextafter(last.columns[TIME], np.inf), VALUE: np.array([np.nan])})


def merged(traces: Mapping[int, Iterator[Block]], time: int, unknown: Mapping[int, float]) -> Iterator[Block]:
    """One table with a row for each time that any of the `traces` has. The others hold their values there.

    The column `time` has the times. Before its first row, each signal has its value in `unknown`.
    """
    nothing = Block(np.zeros(0, np.int64), {TIME: np.zeros(0, np.int64), VALUE: np.zeros(0, np.int8)})
    waiting = dict.fromkeys(traces, nothing)
    held, running = dict(unknown), set(traces)
    while running:
        for index in [index for index in running if not len(waiting[index].lines)]:
            if (block := next(traces[index], None)) is None:
                running.remove(index)
            else:
                waiting[index] = block
        horizon = min((waiting[index].columns[TIME][-1] for index in running), default=np.inf)
        due = {index: block.take(block.columns[TIME] <= horizon) for index, block in waiting.items()}
        waiting = {index: block.take(slice(len(due[index].lines), None)) for index, block in waiting.items()}
        every = joined(list(due.values()))
        times, firsts = np.unique(every.columns[TIME], return_index=True)
        columns = {time: times}
        for index, block in due.items():
            values = np.concatenate([[held[index]], block.columns[VALUE]])
            columns[index], held[index] = values[np.searchsorted(block.columns[TIME], times, "right")], values[-1]
        if len(times):
            yield Block(every.lines[firsts], columns)
