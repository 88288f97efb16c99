"""Columns that count the rows, and show where some are missing."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cbgen.base.errors import warn
from cbgen.captures.parsing.blocks import Block, first_rows
from cbgen.captures.parsing.column_names import is_analyser_index, is_window_name, listed
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.layout import Source
from cbgen.captures.stages.rows import Break

_WRAPS = (1 << 8, 1 << 16, 1 << 32)
_MANY_SKIPS = 8  # fewer are lost rows, even where no row repeats the one before


@dataclass(frozen=True)
class Counter:
    step: float
    is_window: bool = False
    wraps_at: int | None = None


@dataclass(frozen=True)
class Counters:
    """`by_column` holds those that rise with every row. One that does not is `as_time`: it says when a row is."""

    by_column: Mapping[int, Counter]
    as_time: int | None = None

    def breaks(self, block: Block, before: Block | None) -> Array:
        kinds = np.zeros(len(block.lines), np.int64)
        for index, counter in self.by_column.items():
            column = block.columns[index].astype(float)
            steps = np.diff(column, prepend=column[0] - counter.step if before is None else before.columns[index])
            if counter.wraps_at:
                steps[steps < 0] += counter.wraps_at
            kinds[steps != counter.step] = Break.SKIP
            kinds[steps == 0] = Break.REPEAT
            kinds[steps < 0] = Break.WINDOW if counter.is_window else Break.RESTART
        return kinds


def counters_of(source: Source) -> Counters:
    layout = source.layout
    if not layout.counters:
        return Counters({})
    head = first_rows(source.blocks())
    moved = np.zeros(len(head.lines) - 1, bool)
    for index in (*layout.controls, *layout.strobes, *layout.bystanders):
        moved |= head.columns[index][1:] != head.columns[index][:-1]
    counters, as_time = {}, None
    for index in layout.counters:
        name, column = source.names[index], head.columns[index].astype(float)
        steps = np.diff(column)
        if not len(rises := steps[steps > 0]):
            counters[index] = Counter(1)
            continue
        step = float(np.sort(rises)[(len(rises) - 1) // 2])
        lists_changes = moved[:-1].all() and np.count_nonzero(rises != step) >= _MANY_SKIPS
        if np.mean(steps == 0) > 0.4:
            # It numbers ticks that have several rows each, or else frames, which say nothing about the ticks.
            as_time = index if np.mean(moved[steps == 0]) < np.mean(moved[steps > 0]) / 2 else as_time
        elif step != 1 and name.lower().startswith("time unit"):  # Signal Tap was told its sample period
            as_time = index
        elif (lists_changes and not is_analyser_index(name)) or np.mean(rises != step) > 0.3:
            as_time = index
        else:
            restarts = np.flatnonzero(steps < 0)
            span = step - steps[restarts[0]] if len(restarts) and not is_analyser_index(name) else 0
            counters[index] = Counter(step, is_window_name(name), int(span) if span in _WRAPS else None)
            shown = listed(source.names, [index])
            if span in _WRAPS:
                place = f"{source.place} {head.lines[restarts[0] + 1]}"
                warn(f"{place}: column {shown} starts again after {span:.0f}; it is taken as a counter that wraps")
            if step != 1 and name and layout.clock is None:
                warn(f"column {shown} rises by {step:g} a row; each row is taken as the next sample all the same")
    return Counters(counters, as_time)
