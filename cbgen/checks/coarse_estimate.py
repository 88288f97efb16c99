"""The estimate at about four times the band's width, several times faster than the bit-exact one."""

from collections.abc import Sequence

import numpy as np

from cbgen.base.arrays import Floats, Words, unpack
from cbgen.base.compiled import compiled
from cbgen.estimator.design import Estimator

_MAX_STRIDE = 32  # longer strides would push their tables out of the cache
_LANES = 4  # sums that the inner loop keeps in registers


class CoarseEstimate:
    """Row i is û at tick i * `decimation`, with zero messages at both ends. With `controls`, it is their part of û.

    It lacks the constant that a quantiser adds if its levels are no power of two.
    """

    def __init__(self, estimator: Estimator, controls: Sequence[int] | None = None) -> None:
        system, n = estimator.system, len(estimator.Af)
        wanted = max(int(system.osr / 2 + 1e-6), 1)
        self._stride = stride = min(wanted, _MAX_STRIDE)
        self.decimation = wanted // stride * stride
        kept = np.isin(np.arange(system.controls), range(system.controls) if controls is None else controls)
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
    """``tables[g, b, p, v]`` is what the value v of byte b at place p in a stride adds to group g of (mf, mb)."""
    groups, word_bytes, stride = tables.shape[:3]
    n, count = len(weights), len(rows)
    pushes = np.zeros((count, groups * _LANES))
    for group in range(groups):
        for byte in range(word_bytes):
            table, values = tables[group, byte].ravel(), octets[byte]
            for k in range(count):
                a = b = c = d = 0.0
                for place in range(stride):
                    # Unsigned, which spares the test for a negative index.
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
