"""Telling even steps of time, however rounded or jittered, from gaps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbgen.base.arrays import Floats
from cbgen.captures.parsing.variables import Array

WINDOW = 64  # rows whose times are averaged on each side of a step
NEIGHBOURHOOD = 256  # steps on each side that show whether the times are rough there
_HEAD = 1 << 14


def usual_step(times: Floats, expected: float | None = None) -> float:
    """The step between rows where nothing is missing. `expected` settles whether rare long steps are rounding."""
    times = times[:_HEAD]
    steps = np.diff(times)
    if not len(rises := steps[steps > 0]):
        return 0.0
    middle = np.sort(steps)[(len(steps) - 1) // 2]
    plain = float(steps[np.abs(steps - middle) <= 0.51 * middle].mean()) if middle > 0 else 0.0
    window = min(WINDOW, len(steps) // 4)
    if np.mean(steps == 0) > 0.5:
        return float(rises.sum() / len(steps))
    if window < 8:
        return plain or float(rises.mean())
    spans = times[window:] - times[:-window]
    least, usual, most = np.quantile(spans, [0.1, 0.5, 0.9])
    # Rounding moves a span by one quantum at most, and a lost row moves it by a whole step more.
    quantum = 1.01 * np.quantile(rises, 0.1)
    overall = float(spans[np.abs(spans - usual) <= quantum].mean() / window) if most - least <= quantum else 0.0
    if overall > 0 and (abs(overall - plain) > 0.05 * plain or (expected and abs(overall / expected - 1) < 0.002)):
        return overall
    plain, averaged = plain or float(rises.mean()), float(usual / window)
    if abs(averaged - plain) < 0.005 * plain:
        return averaged
    # Lost rows leave whole multiples of the step; times that lose digits as they grow do not.
    multiples = steps / plain
    if averaged <= 0 or np.mean(np.abs(multiples - np.maximum(np.rint(multiples), 1)) < 0.1) > 0.98:
        return plain
    return averaged if uneven(times, averaged).sum() < uneven(times, plain).sum() / 10 else plain


def uneven(times: Floats, step: float) -> Array:
    """For each row, whether the times are displaced from it onwards."""
    steps = np.diff(times, prepend=times[0] - step)
    off = np.abs(steps - step)
    odd = off >= 0.5 * step
    if not odd.any():
        return odd
    at = np.flatnonzero(odd)
    rough = _around(off > 0.1 * step, at, NEIGHBOURHOOD, NEIGHBOURHOOD) * 2 * NEIGHBOURHOOD >= 6
    near_end = np.minimum(at, len(times) - at) < WINDOW
    tolerance = 0.5 * step + near_end * min(np.quantile(off, 0.98), 10 * step)
    odd[at[rough & (_shift(times, step, at) < tolerance)]] = False
    # Where the last digit is worth many rows, only a step of several such digits shows a gap.
    coarse = at[(_around(steps == 0, at, NEIGHBOURHOOD, NEIGHBOURHOOD) > 0.7) & (steps[at] >= 0)]
    rises = coarse[steps[coarse] > 0]
    beside = np.pad(steps[rises], 1, constant_values=0 if len(rises) > 1 else np.inf)
    odd[coarse] = False
    odd[rises] = steps[rises] > 1.5 * np.maximum(beside[:-2], beside[2:])
    return odd


def gaps(times: Floats, step: float) -> Array:
    """Like `uneven`, but where rough times make many steps near a gap suspect, only the likeliest."""
    odd = uneven(times, step)
    if not len(at := np.flatnonzero(odd)):
        return odd
    steps = np.diff(times, prepend=times[0] - step)
    off = np.abs(steps - step)
    exact = _around(off < 0.02 * step, at, WINDOW, WINDOW) > 0.3
    shifts = np.zeros(len(times))
    shifts[at] = _shift(times, step, at)
    likeliest = shifts[at] == sliding_window_view(np.pad(shifts, WINDOW), 2 * WINDOW + 1)[at].max(axis=1)
    odd[at] = exact | likeliest | (steps[at] < -step) | (off[at] > 2 * np.quantile(off, 0.9) + step)
    return odd


def _shift(times: Floats, step: float, at: Array) -> Floats:
    """How far the times after each of these rows lie from where those before it point."""
    residual = times - times[0] - step * np.arange(len(times))
    return np.abs(_around(residual, at, 0, WINDOW) - _around(residual, at, WINDOW, 0))


def _around(values: Array, at: Array, before: int, after: int) -> Floats:
    """The mean of ``values[i - before : i + after]`` for each i in `at`."""
    sums = np.concatenate([[0.0], np.cumsum(values)])
    starts, stops = np.maximum(at - before, 0), np.minimum(at + after, len(values))
    return (sums[stops] - sums[starts]) / np.maximum(stops - starts, 1)
