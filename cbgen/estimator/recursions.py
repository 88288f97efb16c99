"""The compiled loops of the floating-point estimator."""

import numpy as np

from cbgen.base.arrays import Floats, Words
from cbgen.base.compiled import compiled

_CACHED_SUMS = 1024


@compiled
def recurse(transition: Floats, tables: Floats, words: Words, backward: bool, messages: Floats) -> None:
    """Step through `words`, one stride of ``len(tables)`` at a time, from the first row of `messages` or its last.

    ``tables[p, b, v]`` is what byte b of the word at place p in the stride adds when its value is v.
    """
    stride, word_bytes, _, n = tables.shape
    steps = len(messages) - 1
    for count in range(steps):
        step = steps - 1 - count if backward else count
        source, target = (step + 1, step) if backward else (step, step + 1)
        first = step * stride
        places = min(stride, len(words) - first)
        for i in range(n):
            value = 0.0
            for byte in range(word_bytes):
                for place in range(places):
                    value += tables[place, byte, (words[first + place] >> 8 * byte) & 255, i]
            for j in range(n):
                value += transition[i, j] * messages[source, j]
            messages[target, i] = value


@compiled
def read_out(
    weights: Floats, direct: Floats, words: Words, forward: Floats, backward: Floats, lead: int, rows: Floats
) -> None:
    """Weigh the forward message, the backward message `lead` rows later and, through `direct`, the word."""
    n = forward.shape[1]
    for k in range(len(rows)):
        for channel in range(rows.shape[1]):
            value = 0.0
            for i in range(n):
                value += weights[channel, i] * forward[k, i] + weights[channel, n + i] * backward[k + lead, i]
            for byte in range(len(direct)):
                value += direct[byte, (words[k] >> 8 * byte) & 255, channel]
            rows[k, channel] = value


@compiled
def walk(transition: Floats, states: Floats) -> None:
    """Fill the matrices in `states` after the first: each is `transition` times the one before."""
    for k in range(1, len(states)):
        for i in range(len(transition)):
            for column in range(states.shape[2]):
                value = 0.0
                for j in range(len(transition)):
                    value += transition[i, j] * states[k - 1, j, column]
                states[k, i, column] = value


def filter_rows(taps: Floats, columns: Floats, decimation: int = 1) -> Floats:
    """Row k is `taps` times the stretch of each column that starts at k * `decimation`, for all whole stretches."""
    count = max((len(columns) - len(taps)) // decimation + 1, 0)
    sums = np.zeros((columns.shape[1], count))
    for phase in range(min(decimation, len(taps))):
        _add_correlations(taps[phase::decimation].copy(), columns[phase::decimation].T.copy(), sums)
    return sums.T


@compiled
def _add_correlations(taps: Floats, signals: Floats, sums: Floats) -> None:
    """The inner loop runs over outputs, so it takes vector instructions while each sum keeps its order."""
    for channel in range(len(sums)):
        for first in range(0, sums.shape[1], _CACHED_SUMS):
            part = sums[channel, first : first + _CACHED_SUMS]
            for i in range(len(taps)):
                tap, stretch = taps[i], signals[channel, first + i :]
                for k in range(len(part)):
                    part[k] += tap * stretch[k]
