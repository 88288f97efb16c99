"""A quick estimate at about four times the band's width, for the glitch finder.

It runs the estimator's forward and backward recursions a stride of several samples at a time, and takes each stride's
contribution from tables. That is several times faster than the bit-exact estimate, and equal to it but for rounding.
"""

from collections.abc import Sequence

import numpy as np

from cbgen.base.arrays import Floats, Words, unpack
from cbgen.base.compiled import compiled
from cbgen.estimator.design import Estimator

_MAX_STRIDE = 32  # The tables of a longer stride would not fit in the processor's cache.
_LANES = 4  # The inner loop keeps so many sums in registers.


class CoarseEstimate:
    """Called with packed words, it gives û with shape (rows, inputs). Row i is tick i * `decimation`.

    Both recursions start from zero at the ends of the words. With `controls`, the result is only those controls' part
    of û. It lacks the constant that a quantiser adds if its number of levels is no power of two.
    """

    def __init__(self, estimator: Estimator, controls: Sequence[int] | None = None) -> None:
        system, n = estimator.system, len(estimator.Af)
        self.system = system
        wanted = max(int(system.osr / 2 + 1e-6), 1)
        self._stride = stride = min(wanted, _MAX_STRIDE)
        self.decimation = wanted // stride * stride
        kept = np.isin(np.arange(system.controls), range(system.controls) if controls is None else controls)
        # pushes[p, j] is what control j, at place p in a stride, adds to the messages (mf, mb) beyond that stride.
        pushes = np.zeros((stride, system.controls, -(-2 * n // _LANES) * _LANES))
        forward, backward = np.eye(n), np.eye(n)
        Bf, Bb = map(system.quantisers.by_control, (estimator.Bf, estimator.Bb))
        for place in range(stride):
            pushes[stride - 1 - place, :, :n] = (forward @ Bf * kept).T
            pushes[place, :, n : 2 * n] = (backward @ Bb * kept).T
            forward, backward = estimator.Af @ forward, estimator.Ab @ backward
        parts = np.split(pushes, range(8, system.controls, 8), axis=1)
        tables = np.stack([unpack(np.arange(256, dtype=np.uint8), part.shape[1]) @ part for part in parts], axis=1)
        self._tables = tables.reshape(*tables.shape[:3], -1, _LANES).transpose(3, 1, 0, 2, 4).copy()
        self._steps, self._weights = np.array([forward, backward]), np.array(estimator.W, order="C")

    def __call__(self, words: Words) -> Floats:
        count, word_bytes = len(words) // self._stride, self._tables.shape[1]
        whole = np.ascontiguousarray(words[: count * self._stride], f"<u{words.itemsize}")
        octets = whole.view(np.uint8).reshape(-1, words.itemsize)[:, :word_bytes].T.copy()
        rows = np.zeros((count, self._weights.shape[1]))
        _smooth(self._tables, self._steps, self._weights, octets, rows)
        return rows[:: self.decimation // self._stride]


@compiled
def _smooth(tables: Floats, steps: Floats, weights: Floats, octets: Words, rows: Floats) -> None:
    """Run both recursions, and add û = Wᵀ (mb - mf) to `rows`.

    ``tables[g, b, p, v]`` is what the value v of byte b, at place p in a stride, adds to group g of (mf, mb). `steps`
    are Af and Ab to the power of the stride, `weights` is W, and ``octets[b]`` holds byte b of every sample.
    """
    groups, word_bytes, stride = tables.shape[:3]
    n, count = len(weights), len(rows)
    pushes = np.zeros((count, groups * _LANES))
    for group in range(groups):
        for byte in range(word_bytes):
            table, values = tables[group, byte].ravel(), octets[byte]
            for k in range(count):
                a = b = c = d = 0.0
                for place in range(stride):
                    # An unsigned index spares Numba the test for a negative one.
                    at = np.uint64((place * 256 + values[np.uint64(k * stride + place)]) * _LANES)
                    a, b = a + table[at], b + table[at + np.uint64(1)]
                    c, d = c + table[at + np.uint64(2)], d + table[at + np.uint64(3)]
                for lane, value in enumerate((a, b, c, d)):
                    pushes[k, np.uint64(group * _LANES + lane)] += value
    # In place, row k becomes mf[k + 1] and mb[k].
    for k in range(1, count):
        back = np.uint64(count - 1 - k)
        for i in range(n):
            forward = backward = 0.0
            for j in range(n):
                forward += steps[0, i, j] * pushes[np.uint64(k - 1), j]
                backward += steps[1, i, j] * pushes[back + np.uint64(1), np.uint64(n + j)]
            pushes[k, i] += forward
            pushes[back, n + i] += backward
    for k in range(count):
        for channel in range(rows.shape[1]):
            for i in range(n):
                rows[k, channel] += weights[i, channel] * (pushes[k, n + i] - (pushes[k - 1, i] if k else 0.0))
