"""Turning fitted coefficients into the nodes of a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cbgen.base.arrays import Ints
from cbgen.fixedpoint.block import Block, trailing_zeros
from cbgen.fixedpoint.bounds import Behaviour, block_behaviour
from cbgen.fixedpoint.cic import Cic
from cbgen.fixedpoint.cost import scan_resources, taps_resources
from cbgen.fixedpoint.graph import Node
from cbgen.fixedpoint.scan import ScannedTaps
from cbgen.fixedpoint.sections import Sections
from cbgen.fixedpoint.serial_fir import SerialFir
from cbgen.fixedpoint.shift_add import ShiftAdd
from cbgen.fixedpoint.taps import Taps
from cbgen.planner.poles import FINE_BITS, Bank

_MAX_TABLE_WORDS = 1 << 14
_MAX_LUT_TABLE_WORDS = 256

# A node's index, and the name of a place in it where bits may be dropped.
Site = tuple[int, str]


class Builder:
    """The nodes of one channel. Lags given to it count from the estimated tick, `delay` samples back.

    `precision` holds the fraction bits to keep at each site. Without it nothing is dropped, and the result serves to
    find out how much each site matters.
    """

    def __init__(self, delay: int, clocks_per_sample: int, precision: Mapping[Site, int] | None = None) -> None:
        self.delay = delay
        self.nodes: list[Node] = []
        self.behaviours: list[Behaviour] = []
        self._clocks = clocks_per_sample
        self._precision = precision
        self._unrounded: list[Behaviour] = []

    def taps(self, lags: Ints, weights: Ints, frac_bits: int, period: int = 1, spacing: int = 1) -> int:
        """The sum of ``weights * 2**-frac_bits * s`` at `lags`, which lie whole `spacing`s apart."""
        used = np.flatnonzero(weights.any(axis=1)) if weights.any() else np.array([0])
        used = used[np.argsort(lags[used])]
        spare = _spare_bits(weights)
        block = Taps(tuple((lags[used] + self.delay).tolist()), as_rows(weights[used] >> spare))
        bias = -(int(block.matrix.sum()) // 2)
        if self._precision is not None and period * self._clocks > 1 and weights.any():
            block = cheapest_taps(block, bias, period, spacing, self._clocks)
        # A bit is (s + 1) / 2, so its weight counts double.
        return self._add(block, (), frac_bits - spare - 1, period, bias)

    def smooth(self, source: int, taps: int, distance: int, period: int) -> int:
        """The sum of `taps` values `distance` samples apart, over the next power of two."""
        node = self.nodes[source]
        block = ShiftAdd(tuple((0, tap * distance // node.period, 1, 0) for tap in range(taps)))
        return self._add(block, (source,), node.frac_bits + (taps - 1).bit_length(), period)

    def join(self, sources: Sequence[int]) -> int:
        if len(sources) == 1:
            return sources[0]
        *_, runner_up, first = sorted(sources, key=lambda source: self.nodes[source].frac_bits)
        finest = self.nodes[first].frac_bits
        # Bits that lie below all other branches cause no carry: drop them at once if the sum would drop them.
        finest = min(finest, max(self.nodes[runner_up].frac_bits, self._wanted("output", finest)))
        self._coarsen(first, finest)
        terms = tuple((slot, 0, 1, finest - self.nodes[source].frac_bits) for slot, source in enumerate(sources))
        return self._add(ShiftAdd(terms), sources, finest, self.nodes[sources[0]].period)

    def cic(self, source: int, factor: int, order: int) -> int:
        """Moving sums whose gain is brought to at most one by a power of two."""
        frac_bits, drops = self.nodes[source].frac_bits + (factor**order - 1).bit_length(), []
        for stage in range(order):
            drops.append(max(frac_bits - self._wanted(f"integrator {stage + 1}", frac_bits), 0))
            frac_bits -= drops[-1]
        block = Cic(factor, tuple(drops), 0)
        peak = block_behaviour(0, block, [self.behaviours[source]], 1).peak
        return self._add(replace(block, width=peak.bit_length() + 1), (source,), frac_bits, factor)

    def serial_fir(self, source: int, weights: Ints, frac_bits: int, period: int) -> int:
        node = self.nodes[source]
        block = SerialFir(tuple(weights.tolist()), period // node.period, -(-node.width // (period * self._clocks)))
        return self._add(block, (source,), node.frac_bits + frac_bits, period)

    def sections(self, bank: Bank, run_in: int, period: int = 1, spacing: int = 1) -> int:
        bank = bank.without_idle_poles()
        lags = bank.lags - 4 * run_in * period * bank.backward
        sources = [self.taps(lags, weights, bank.frac_bits, period, spacing) for weights in bank.weights]
        given = [self.nodes[source].frac_bits for source in sources]
        frac_bits = max(*given, self._wanted("states", max(given)))
        poles = (np.array([(pole.real, pole.imag) for pole in bank.poles]) * 2**FINE_BITS).astype(np.int64)
        spare = _spare_bits(poles)
        integers = as_rows(poles >> spare)
        shifts = tuple(frac_bits - bits for bits in given)
        block = Sections(integers, FINE_BITS - spare, shifts, bank.stride, run_in, bank.backward)
        return self._add(block, sources, frac_bits, period)

    def offset_left(self, frac_bits: int) -> float:
        """The constant error, in the units of u, that `finish` would leave."""
        node = self.nodes[-1]
        drop = max(node.frac_bits - frac_bits, 0)
        offset = self.behaviours[-1].offset * 2.0 ** max(frac_bits - node.frac_bits, 0) - (2.0**drop - 1) / 2
        return abs(offset - round(offset)) * 2.0 ** -max(frac_bits, node.frac_bits)

    def finish(self, frac_bits: int) -> None:
        """End the channel in a node with `frac_bits`, whose bias cancels the mean of every truncation."""
        last = self.nodes[-1]
        if not isinstance(last.block, Taps | SerialFir) or last.frac_bits < frac_bits:  # those take a bias for free
            block = ShiftAdd(((0, 0, 1, max(frac_bits - last.frac_bits, 0)),))
            self._add(block, (len(self.nodes) - 1,), max(frac_bits, last.frac_bits), last.period)
            last = self.nodes[-1]
        drop = last.frac_bits + last.drop - frac_bits
        self.nodes[-1] = replace(last, bias=round((2.0**drop - 1) / 2 - self._unrounded[-1].offset))
        self._coarsen(len(self.nodes) - 1, frac_bits)

    def _coarsen(self, index: int, frac_bits: int) -> None:
        node = self.nodes[index]
        more = node.frac_bits - frac_bits
        self.behaviours[index] = self._unrounded[index].rounded(index, node.bias, node.drop + more)
        peak = max(self.behaviours[index].peak, 1)
        self.nodes[index] = replace(node, drop=node.drop + more, peak=peak, frac_bits=frac_bits)

    def _wanted(self, site: str, default: int) -> int:
        return (self._precision or {}).get((len(self.nodes), site), default)

    def _add(self, block: Block, sources: Sequence[int], frac_bits: int, period: int, bias: int = 0) -> int:
        index = len(self.nodes)
        input_period = self.nodes[sources[0]].period if sources else 1
        start = max((self.nodes[source].start for source in sources), default=0) + block.warm_up * input_period
        start += (self.delay - start) % period  # so that the outputs estimate ticks that are multiples of the period
        kept = min(frac_bits, self._wanted("output", frac_bits))
        self._unrounded.append(block_behaviour(index, block, [self.behaviours[it] for it in sources], input_period))
        self.behaviours.append(self._unrounded[-1])
        self.nodes.append(Node(block, tuple(sources), bias, 0, start, period, 0, frac_bits))
        self._coarsen(index, kept)
        return index


def as_rows(integers: Ints) -> tuple[tuple[Any, ...], ...]:
    """A matrix as a block holds it."""
    return tuple(map(tuple, integers.tolist()))


def _spare_bits(integers: Ints) -> int:
    """The low bits that are zero in all of them."""
    return trailing_zeros(int(np.bitwise_or.reduce(integers, axis=None)) or 1)


def scans(block: Taps, period: int, spacing: int, clocks: int) -> list[ScannedTaps]:
    """The ways to spread `block` over the clocks between its outputs."""
    spacing = period if period > 1 else spacing
    positions = (block.lags[-1] - block.lags[0]) // spacing + 1
    lanes = -(-positions // clocks)
    controls = block.matrix.shape[1]
    groups = sorted({0, *(-(-controls // parts) for parts in (1, 2, 3, 4, 6, 8))})
    return [
        ScannedTaps(block.lags, block.weights, period, spacing, steps, group, block_ram)
        for steps in sorted({1, -(-positions // lanes)})
        for group in groups
        for block_ram in (False, True)
        if not group or period * steps << group <= (_MAX_TABLE_WORDS if block_ram else _MAX_LUT_TABLE_WORDS)
        if period * steps << group >= 32 or not block_ram
    ]


def cheapest_taps(block: Taps, bias: int, period: int, spacing: int, clocks: int) -> Taps:
    width = int(np.abs(block.matrix).sum()).bit_length()
    prices: dict[Taps, float] = {
        scan: scan_resources(scan, width).price for scan in scans(block, period, spacing, clocks) if scan.slots > 1
    }
    if period == 1:  # tables that all work at once would spend most clocks on dropped samples otherwise
        prices[block] = taps_resources(block, bias).price
    return min(prices, key=prices.__getitem__)
