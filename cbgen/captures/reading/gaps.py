"""Finding the breaks in a record from its times, which may be rounded or jittered.

A single long step proves little, since rounding and jitter make such steps too. But only a lost or doubled row moves
all the later times. So the test is whether the times after a step lie where those before it point.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbgen.base.arrays import Floats
from cbgen.captures.parsing.blocks import Array
from cbgen.captures.plan import BreakRule, Timing
from cbgen.captures.reading.rows import Break, Rows, broken_at, with_context

WINDOW = 64  # rows whose times are averaged on each side of a step
NEIGHBOURHOOD = 256  # steps on each side that show whether the times are rough there


def with_breaks(pieces: Iterator[Rows], timing: Timing, clocked: bool) -> Iterator[Rows]:
    """The same rows, with a new part after each break. If they are `clocked`, a long step is a pause of the clock."""
    part = 0
    for rows, own in with_context(pieces, NEIGHBOURHOOD):
        steps = np.diff(rows.time, prepend=rows.time[0] - timing.step)[own]
        longer = Break.PAUSE if clocked else Break.GAP
        kinds = np.select([steps < 0, steps < timing.step], [Break.BACK, Break.REPEAT], longer)
        rows = broken_at(rows[own], kinds * _breaks_before(rows, timing)[own], part)
        part = rows.part[-1]
        yield rows


def _breaks_before(rows: Rows, timing: Timing) -> Array:
    steps, tick = np.diff(rows.time, prepend=rows.time[0]), timing.tick or 0
    if timing.breaks is BreakRule.BACKWARD:
        return (steps < 0) & uneven(rows.time, timing.step)
    if timing.breaks is BreakRule.LEAPING:
        return (steps < 0) | ((steps > 1.5 * tick) & np.append(False, rows.changes()))
    found = _likeliest_gaps(rows.time, timing.step)
    if timing.breaks is BreakRule.HIDING_A_TICK:
        found &= (steps < 0) | (steps > max(0.51 * tick, timing.step))
    return found


def uneven(times: Floats, step: float) -> Array:
    """For each row, whether the times from it onwards are displaced from a grid of `step` through the earlier ones."""
    steps = np.diff(times, prepend=times[0] - step)
    off = np.abs(steps - step)
    odd = off >= 0.5 * step
    if not odd.any():
        return odd
    at = np.flatnonzero(odd)
    # Among rough times, an odd step counts only if it displaces the later ones.
    rough = _mean_around(off > 0.1 * step, at, NEIGHBOURHOOD, NEIGHBOURHOOD) * 2 * NEIGHBOURHOOD >= 6
    near_end = np.minimum(at, len(times) - at) < WINDOW
    tolerance = 0.5 * step + near_end * min(np.quantile(off, 0.98), 10 * step)
    odd[at[rough & (_displacement(times, step, at) < tolerance)]] = False
    # Where the last digit of a time is worth many rows, only a step of several such digits shows a gap.
    coarse = at[(_mean_around(steps == 0, at, NEIGHBOURHOOD, NEIGHBOURHOOD) > 0.7) & (steps[at] >= 0)]
    rises = coarse[steps[coarse] > 0]
    beside = np.pad(steps[rises], 1, constant_values=0 if len(rises) > 1 else np.inf)
    odd[coarse] = False
    odd[rises] = steps[rises] > 1.5 * np.maximum(beside[:-2], beside[2:])
    return odd


def _likeliest_gaps(times: Floats, step: float) -> Array:
    """The result of `uneven`, but where rough times make many steps near one gap suspect, only the likeliest stays."""
    odd = uneven(times, step)
    if not len(at := np.flatnonzero(odd)):
        return odd
    steps = np.diff(times, prepend=times[0] - step)
    off = np.abs(steps - step)
    exact = _mean_around(off < 0.02 * step, at, WINDOW, WINDOW) > 0.3
    shifts = np.zeros(len(times))
    shifts[at] = _displacement(times, step, at)
    likeliest = shifts[at] == sliding_window_view(np.pad(shifts, WINDOW), 2 * WINDOW + 1)[at].max(axis=1)
    odd[at] = exact | likeliest | (steps[at] < -step) | (off[at] > 2 * np.quantile(off, 0.9) + step)
    return odd


def _displacement(times: Floats, step: float, at: Array) -> Floats:
    """How far the times after each of the rows `at` lie from where the times before that row point."""
    residual = times - times[0] - step * np.arange(len(times))
    return np.abs(_mean_around(residual, at, 0, WINDOW) - _mean_around(residual, at, WINDOW, 0))


def _mean_around(values: Array, at: Array, before: int, after: int) -> Floats:
    """The mean of ``values[i - before : i + after]`` for each i in `at`."""
    sums = np.concatenate([[0.0], np.cumsum(values)])
    starts, stops = np.maximum(at - before, 0), np.minimum(at + after, len(values))
    return (sums[stops] - sums[starts]) / np.maximum(stops - starts, 1)
