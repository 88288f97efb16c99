"""The compiled loop of the simulator."""

import numpy as np

from cbgen.base.arrays import Floats, Words
from cbgen.base.compiled import compiled


@compiled
def close_loop(
    transition: Floats,
    pushes: Floats,
    comparators: Floats,
    ladder: Floats,
    drive: Floats,
    thresholds: Floats,
    states: Floats,
    peaks: Floats,
    words: Words,
) -> None:
    """Fill `words`, and the rows of `states` after the first; raise `peaks` to the largest states.

    ``pushes[b, v]`` is what byte b of the word adds to the state in one period when its value is v, and ``drive[k]``
    is what the inputs add. `ladder` and `thresholds` have no rows where they are all zero.
    """
    controls, n = comparators.shape
    for k in range(len(words)):
        word = np.int64(0)
        for j in range(controls):
            level = thresholds[k, j] if len(thresholds) else 0.0
            for i in range(n):
                level += comparators[j, i] * states[k, i]
            if len(ladder):
                for i in range(j):
                    level += ladder[j, i] * (2 * ((word >> i) & 1) - 1)
            word |= np.int64(level >= 0) << j
        words[k] = word
        for i in range(n):
            value = drive[k, i]
            for j in range(n):
                value += transition[i, j] * states[k, j]
            for byte in range(len(pushes)):
                value += pushes[byte, (word >> 8 * byte) & 255, i]
            states[k + 1, i] = value
            peaks[i] = max(peaks[i], abs(value))
