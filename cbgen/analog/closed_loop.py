"""The compiled loop of the simulator."""

import numpy as np

from cbgen.base.arrays import Floats, Ints, Words
from cbgen.base.compiled import compiled


@compiled
def close_loop(
    transition: Floats,
    pushes: Floats,
    comparators: Floats,
    ladder: Floats,
    deciding: Ints,
    drive: Floats,
    thresholds: Floats,
    states: Floats,
    peaks: Floats,
    comparator_peaks: Floats,
    words: Words,
) -> None:
    """Fill `words`, and the rows of `states` after the first; raise both kinds of peaks.

    ``pushes[b, v]`` is what byte b of the word adds to the state in one period when its value is v, and ``drive[k]``
    is what the inputs add, to the states and then perhaps to the comparators. `ladder` and `thresholds` have no rows
    where they are all zero. `deciding` has a row for each comparator in turn: its index, its top code, its lowest bit.
    """
    count, n = comparators.shape
    levels = np.zeros(count)
    for k in range(len(words)):
        word = np.int64(0)
        for turn in range(count):
            j, top = np.uint64(deciding[turn, 0]), deciding[turn, 1]
            seen = thresholds[k, j] if len(thresholds) else 0.0
            for i in range(n):
                seen += comparators[j, i] * states[k, i]
            if drive.shape[1] > n:
                seen += drive[k, np.uint64(n) + j]
            if len(ladder):
                for i in range(count):
                    seen += ladder[j, i] * levels[i]
            code = np.int64(seen >= 0)
            if top > 1:  # the nearest level, and the upper one at a tie; the lowest for NaN
                code = np.int64(min(np.floor((seen + top + 1) / 2), top) if seen > -top else 0.0)
            levels[j], comparator_peaks[j] = 2 * code - top, max(comparator_peaks[j], abs(seen))
            word |= code << deciding[turn, 2]
        words[k] = word
        for i in range(n):
            value = drive[k, i]
            for source in range(n):
                value += transition[i, source] * states[k, source]
            for byte in range(len(pushes)):
                value += pushes[byte, (word >> 8 * byte) & 255, i]
            states[k + 1, i] = value
            peaks[i] = max(peaks[i], abs(value))
