"""The floating-point estimate of a record of any length, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from cbgen.base.arrays import Floats, Words
from cbgen.base.decimals import decimals, precision
from cbgen.base.quantisers import Quantisers
from cbgen.base.record import Record
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.estimator.recursions import filter_rows, read_out, recurse
from cbgen.estimator.reference import Reference

BLOCK = 1 << 16
# The recursions step over this many samples at once, at most. Longer strides would push their tables out of the cache.
_MAX_STRIDE = 32


def estimate_words(reference: Reference, words: Record) -> Floats:
    """The estimate with shape (rows, channels). Row i is tick i * decimation; both ends have zero messages."""
    return np.concatenate([np.empty((0, reference.channels)), *estimate_blocks(reference, words)])


def estimate_blocks(
    reference: Reference, words: Record, block: int = BLOCK, advance: Callable[[float], object] = lambda _: None
) -> Iterator[Floats]:
    """The rows of `estimate_words`, for `block` samples at a time. They are the same to the last bit for every `block`.

    `advance` is called with the number of samples that each step of the work stands for.
    """
    if not isinstance(reference, EstimatorReference):
        return _convolved(reference, words, block, advance)
    decimation = reference.decimation if reference.fir is None else 1
    blocks = _smoothed(reference, words, decimation, -(-block // decimation) * decimation, advance)
    if reference.fir is not None:
        return _filtered(blocks, reference.fir, reference.decimation, reference.channels)
    return blocks


def settling_samples(reference: EstimatorReference) -> int:
    """How far from each end of a record the missing samples still show, down to 1e-12."""
    estimator = reference.active_estimator
    radius = np.abs(estimator.poles).max()
    post = 0 if reference.fir is None else len(reference.fir) // 2
    return int(np.ceil(np.log(1e-12) / np.log(max(radius, 1e-3)))) + post + len(estimator.Af) - reference.system.states


def _convolved(reference: Reference, words: Record, block: int, advance: Callable[[float], object]) -> Iterator[Floats]:
    """The estimates of a reference that is known only by its response: the sum of an FIR on each quantiser's level."""
    reach, decimation, taps = reference.reach, reference.decimation, reference.level_response[::-1]
    block = -(-block // decimation) * decimation
    for start in range(0, len(words), block):
        end = min(start + block, len(words))
        levels = reference.quantisers.levels(words[max(start - reach, 0) : end + reach])
        levels = np.pad(levels, ((max(reach - start, 0), max(end + reach - len(words), 0)), (0, 0)))
        rows = np.zeros((len(range(start, end, decimation)), reference.channels))
        for channel, quantiser in np.ndindex(taps.shape[1:]):
            rows[:, channel] += filter_rows(taps[:, channel, quantiser], levels[:, [quantiser]], decimation)[:, 0]
        advance(end - start)
        yield rows


def _smoothed(
    reference: EstimatorReference, words: Record, decimation: int, block: int, advance: Callable[[float], object]
) -> Iterator[Floats]:
    """The output of the two recursions, before any FIR, for every `decimation`-th tick.

    A first pass from the end of the record notes the backward message at each block's border. The second pass runs
    both recursions over one block at a time, and starts the backward one from that border.
    """
    estimator, quantisers = reference.active_estimator, reference.system.quantisers
    n = len(estimator.Af)
    stride = max(size for size in range(1, _MAX_STRIDE + 1) if decimation % size == 0)
    Af, forward_tables = _strided(estimator.Af, estimator.Bf, stride, quantisers)
    Ab, backward_tables = _strided(estimator.Ab, estimator.Bb, stride, quantisers)
    forward_tables = forward_tables[::-1].copy()
    if reference.interpolation > 1:
        from_forward, from_word, from_backward = reference.readout
        weights, direct, lead = np.hstack([from_forward, from_backward]), quantisers.byte_tables(from_word), 1
    else:
        weights, direct, lead = np.hstack([-estimator.WT, estimator.WT]), np.empty((0, 256, 1)), 0
    weights = np.ascontiguousarray(weights)

    def messages(part: Words, border: Floats, backward: bool) -> Floats:
        result = np.empty((-(-len(part) // stride) + 1, n))
        result[-1 if backward else 0] = border
        recurse(*((Ab, backward_tables) if backward else (Af, forward_tables)), part, backward, result)
        return result

    starts = range(0, len(words), block)
    borders = [np.zeros(n)]
    for start in starts[:0:-1]:
        part = words[start : start + block].astype(np.uint32)
        borders.append(messages(part, borders[-1], True)[0].copy())
        advance(len(part) / 3)
    carried = np.zeros(n)
    for start in starts:
        part = words[start : start + block].astype(np.uint32)
        forward, backward = messages(part, carried, False), messages(part, borders.pop(), True)
        carried = forward[-1]
        rows = np.empty((len(forward) - 1, reference.channels))
        read_out(weights, direct, part, forward, backward, lead, rows)
        advance(len(part) * (2 / 3 if start else 1))
        yield rows[:: decimation // stride]


def _strided(A: Floats, B: Floats, stride: int, quantisers: Quantisers) -> tuple[Floats, Floats]:
    """For a step over `stride` samples: A to that power, and the byte tables of B, A B, A² B and so on."""
    power, tables = decimals(np.eye(len(A))), []
    step, inputs = decimals(A), decimals(B)
    with precision():
        for _ in range(stride):
            tables.append(quantisers.byte_tables((power @ inputs).astype(float)))
            power = step @ power
    return power.astype(float), np.array(tables)


def _filtered(blocks: Iterable[Floats], taps: Floats, decimation: int, channels: int) -> Iterator[Floats]:
    """Every `decimation`-th output of a zero-phase filter, with zeros outside the record."""
    pending = margin = np.zeros((len(taps) // 2, channels))
    for block in chain(blocks, [margin]):
        pending = np.vstack([pending, block])
        rows = np.ascontiguousarray(filter_rows(taps, pending, decimation))
        pending = pending[len(rows) * decimation :]
        yield rows
