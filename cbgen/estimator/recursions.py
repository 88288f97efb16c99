"""The compiled loops of the floating-point estimator."""

from numba import njit

from cbgen.base.arrays import Floats, Words


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def filter_rows(taps: Floats, channels: Floats, decimation: int, rows: Floats) -> None:
    """Row k is `taps` times the stretch of each channel that starts at k * `decimation`."""
    for channel in range(len(channels)):
        for k in range(len(rows)):
            stretch = channels[channel, k * decimation :]
            value = 0.0
            for i in range(len(taps)):
                value += taps[i] * stretch[i]
            rows[k, channel] = value
