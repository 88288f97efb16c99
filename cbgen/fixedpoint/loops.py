"""The compiled inner loops of the bit-true model."""

import numpy as np
from numba import njit

from cbgen.base.arrays import Ints


@njit(cache=True)
def look_up(words: Ints, first: int, every: int, count: int, places: Ints, tables: Ints) -> Ints:
    """Sum the tables; row i of `places` holds the lag and the lowest control that address table i."""
    out = np.zeros(count, np.int64)
    mask = tables.shape[1] - 1
    for begin in range(0, count, 2048):
        part = out[begin : begin + 2048]
        for index in range(len(tables)):
            table, lowest = tables[index], places[index, 1]
            source = words[first + begin * every - places[index, 0] :]
            for i in range(len(part)):
                part[i] += table[np.uint64((source[np.uint64(i * every)] >> lowest) & mask)]
    return out


@njit(cache=True)
def recurse(states: Ints, stride: int, terms: Ints) -> None:
    """Turn the inputs in `states` into states, from row `stride` on; `terms` has rows (to, from, sign, shift)."""
    for row in range(stride, len(states)):
        for term in range(len(terms)):
            states[row, terms[term, 0]] += terms[term, 2] * (states[row - stride, terms[term, 1]] >> terms[term, 3])
