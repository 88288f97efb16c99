"""Carrying out the plan for a table or a dump.

The rows pass through four stages: their values are decided to words, a clock or an index picks rows, breaks in the
time are marked, and the rows are resampled at the ticks. The planning looks at the first two stages' rows too.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cbgen.base.arrays import Words
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.captures.capture_options import NONE
from cbgen.captures.levels import Fault
from cbgen.captures.parsing.blocks import UNKNOWN_WORD, WIDEST_WORD, Array, Block
from cbgen.captures.plan import BreakRule, Coding, RowKind, TablePlan
from cbgen.captures.reading.gaps import with_breaks
from cbgen.captures.reading.gathering import BrokenRecord, gathered
from cbgen.captures.reading.recovery import resampled
from cbgen.captures.reading.rows import Break, Rows, batches, broken_at, joined, with_context

_ROUNDING = 1e-6  # of a period: a row that is this little after an instant is taken to be at it


def read_table(plan: TablePlan) -> Words | BrokenRecord:
    rows, timing = picked_rows(plan), plan.timing
    if timing.breaks is not BreakRule.NEVER:
        rows = with_breaks(rows, timing, clocked=plan.layout.clock is not None)
    if timing.tick is not None:
        rows = resampled(rows, timing, plan.source.place, plan.sample_phase)
    return gathered(rows, plan)


def picked_rows(plan: TablePlan) -> Iterator[Rows]:
    """The decided rows that the clock, or an index that numbers the ticks, picks. Without either, all are picked."""
    rows = decided_rows(plan)
    if plan.layout.clock is not None and plan.sample_phase is not None and plan.timing.tick is None:
        rows = _within_periods(rows, plan.falling_edge, plan.sample_phase)
    elif plan.layout.clock is not None:
        rows = _before_edges(rows, plan.falling_edge)
    return _last_of_each_number(rows) if plan.timing.rows is RowKind.NUMBERED else rows


def decided_rows(plan: TablePlan) -> Iterator[Rows]:
    """Every row of the file, with its controls as a word, and with the breaks that the counters show."""
    layout, count, part = plan.layout, 0, 0
    before: Block | None = None
    for block in (block for block in plan.source.blocks() if len(block.lines)):
        size, before = len(block.lines), before or block.take(slice(1))
        word, fault, value = _decided_controls(block, plan)
        valid, others_changed = np.ones(size, bool), np.zeros(size, bool)
        states = {index: plan.strobe_levels[index].states(block.columns[index]) for index in layout.strobes}
        for index in layout.flags:
            valid &= states[index] != 0
            fault[states[index] < 0] = Fault.UNKNOWN
        for index in (*layout.strobes, *layout.other_signals):
            others_changed |= block.columns[index] != np.append(before.columns[index], block.columns[index][:-1])
        clock = np.zeros(size, np.int8) if layout.clock is None else states[layout.clock]
        time = (np.arange(count, count + size) if plan.time is None else block.columns[plan.time]).astype(float)
        if not (known := np.isfinite(time)).all():
            place = f"{plan.source.place} {block.lines[known.argmin()]}"
            remedy = "" if plan.source.lists_changes else Message(", or use ", Option("time", NONE))
            raise CbgenError(f"{place} has no time; correct it", remedy)
        rows = Rows(block.lines, time, word, fault, value, clock, valid, others_changed, np.zeros(size, int))
        rows = broken_at(rows, _counter_breaks(block, before if count else None, plan), part)
        before, count, part = block.take(slice(-1, None)), count + size, rows.part[-1]
        yield rows


def _decided_controls(block: Block, plan: TablePlan) -> tuple[Array, Array, Array]:
    """For each row: its word, the worst fault among its controls, and the value that has that fault."""
    size, shift = len(block.lines), 0
    word, fault, value = np.zeros(size, np.int64), np.zeros(size, np.uint8), np.zeros(size, np.float32)
    if plan.layout.coding is Coding.WORDS:
        column = block.columns[plan.layout.controls[0]]
        controls = plan.converter.controls
        unknown = (column == UNKNOWN_WORD) & (controls < WIDEST_WORD)
        word[~unknown], fault[unknown] = column[~unknown].astype(np.int64), Fault.UNKNOWN
        if plan.picked_bits:
            word = np.bitwise_or.reduce([(word >> place & 1) << j for j, place in enumerate(plan.picked_bits)])
        elif plan.any_width and controls < WIDEST_WORD:
            word &= (1 << controls) - 1
        return word, fault, value
    for index in plan.layout.controls:
        column, levels = block.columns[index], plan.levels[index]
        if index in plan.layout.patterns:
            column = np.where(column == UNKNOWN_WORD, np.nan, column)
        bits, faults = levels.decide(column)
        word |= bits.astype(np.int64) << shift
        shift += levels.bits
        if faults is not None and (worse := faults > fault).any():
            fault[worse], value[worse] = faults[worse], column[worse]
    return word, fault, value


def _counter_breaks(block: Block, before: Block | None, plan: TablePlan) -> Array:
    """For each row, the `Break` that a counter shows there, or 0. `before` is the row before the block."""
    kinds = np.zeros(len(block.lines), np.int64)
    for index, counter in plan.counters.items():
        column = block.columns[index].astype(float)
        steps = np.diff(column, prepend=column[0] - counter.step if before is None else before.columns[index])
        if counter.wraps_at:
            steps[steps < 0] += counter.wraps_at
        kinds[steps != counter.step] = Break.SKIP
        kinds[steps == 0] = Break.REPEAT
        kinds[steps < 0] = Break.WINDOW if counter.is_window else Break.RESTART
    return kinds


def before_edge(clock: Array, falling: bool) -> Array:
    """For each state of a clock but the last, whether the active edge follows it."""
    return (clock[:-1] == falling) & (clock[1:] != falling)


def _before_edges(pieces: Iterator[Rows], falling: bool) -> Iterator[Rows]:
    """The last row before each edge of the clock, as a flip-flop sees it, with the time of the edge."""
    carried: list[Rows] = []
    for rows in pieces:
        # Rows in which the clock is between its levels are left out, which also keeps noise from making edges.
        rows = joined([*carried, rows if (decided := rows.clock >= 0).all() else rows[decided]])
        at = np.flatnonzero(before_edge(rows.clock, falling))
        carried = [rows[-1:]]
        yield replace(rows[at], time=rows.time[at + 1])


def _within_periods(pieces: Iterator[Rows], falling: bool, phase: float) -> Iterator[Rows]:
    """The row that holds at the share `phase` of each period of the clock, with the time of the period's first edge."""
    carried: list[Rows] = []  # the rows from just before the latest edge on, whose period has not ended yet
    usual, edges = np.inf, np.zeros(0, np.int64)

    def picked(rows: Rows, starts: Array, periods: Array) -> Rows:
        # Counting only the steps forward keeps the times sorted where they restart.
        elapsed = np.cumsum(np.maximum(np.diff(rows.time, prepend=rows.time[0]), 0))
        instants = elapsed[starts] + (phase + _ROUNDING) * periods
        return replace(rows[np.searchsorted(elapsed, instants, "right") - 1], time=rows.time[starts])

    for batch in batches(pieces):
        rows = joined([*carried, batch])
        decided = np.flatnonzero(rows.clock >= 0)
        at = np.flatnonzero(before_edge(rows.clock[decided], falling))
        edges = decided[at + 1]
        if len(periods := np.diff(rows.time[edges])):
            usual = float(np.median(periods))
            # Across a pause of the clock or a restart of the time, the period is the usual one.
            yield picked(rows, edges[:-1], np.where((periods > 0) & (periods < 1.5 * usual), periods, usual))
        keep_from = decided[at[-1]] if len(at) else decided[-1] if len(decided) else len(rows)
        carried, edges = [rows[keep_from:]], edges[-1:] - keep_from
    if len(edges) and carried[0].time[-1] - carried[0].time[edges[0]] >= (phase - _ROUNDING) * usual:
        yield picked(carried[0], edges, np.array([usual]))


def _last_of_each_number(pieces: Iterator[Rows]) -> Iterator[Rows]:
    for rows, own in with_context(pieces, 1):
        yield rows[own][np.append(np.diff(rows.time) != 0, True)[own]]
