"""Turning fitted coefficients into the nodes of a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cbgen.base.arrays import Ints
from cbgen.base.quantisers import Quantisers
from cbgen.fixedpoint.affine import AffineModel, block_model
from cbgen.fixedpoint.block import Block
from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.fixedpoint.blocks.sections import Sections
from cbgen.fixedpoint.blocks.serial_fir import SerialFir
from cbgen.fixedpoint.blocks.shift_add import ShiftAdd
from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.fixedpoint.fabric import ECP5, Fabric
from cbgen.fixedpoint.graph import Node
from cbgen.fixedpoint.integers import trailing_zeros
from cbgen.fixedpoint.noise import OUTPUT
from cbgen.fixedpoint.rate import FULL_RATE, Rate
from cbgen.planner.poles import FINE_BITS, SectionBank
from cbgen.planner.time_sharing import cheapest_taps

# A place where bits may be dropped: a node's index, and the name of the place within that node.
Site = tuple[int, str]


class Builder:
    """Builds the nodes of one channel, and keeps the affine model of each beside it.

    Lags that are given to it count from the estimated tick, which lies `delay` samples before the newest sample. `rate`
    and `fabric` decide which form of a block is cheapest. `precision` holds the fraction bits to keep at each site;
    without it nothing is dropped, and the models show how much each site matters. `quantisers` says which controls are
    the bits of one code; by default each control is a quantiser of its own.
    """

    def __init__(
        self,
        delay: int,
        rate: Rate = FULL_RATE,
        precision: Mapping[Site, int] | None = None,
        fabric: Fabric = ECP5,
        quantisers: Quantisers | None = None,
    ) -> None:
        self._quantisers = quantisers
        self.fabric, self.rate = fabric, rate
        self.delay = delay
        self.nodes: list[Node] = []
        self.models: list[AffineModel] = []
        self._precision = precision
        self._unrounded: list[AffineModel] = []

    def add(
        self, block: Block, sources: Sequence[int], frac_bits: int, period: int, bias: int = 0, headroom: float = 1.0
    ) -> int:
        """Append a node for `block`, fed by the nodes `sources`, and return its index.

        The block's result has `frac_bits` fraction bits, comes once in `period` samples, and has `bias` added to it.
        From this node on, `models` and the words' widths are those of a response that is `headroom` times as large.
        """
        index = len(self.nodes)
        input_period = self.nodes[sources[0]].period if sources else 1
        start = max((self.nodes[source].start for source in sources), default=0) + block.warm_up * input_period
        start += (self.delay - start) % period  # so that the outputs estimate ticks that are multiples of the period
        kept = min(frac_bits, self.wanted(OUTPUT, frac_bits))
        model = block_model(index, block, [self.models[source] for source in sources], input_period)
        grown = (headroom - 1) * (model.offset - self._at_rest(model))
        self._unrounded.append(replace(model, response=headroom * model.response, offset=model.offset + grown))
        self.models.append(self._unrounded[-1])
        self.nodes.append(Node(block, tuple(sources), bias, 0, start, period, 0, frac_bits))
        self._coarsen(index, kept)
        return index

    def wanted(self, site: str, default: int) -> int:
        """The fraction bits to keep at `site` of the node that is added next, or `default` if none are set."""
        return (self._precision or {}).get((len(self.nodes), site), default)

    def bit_price(self, site: Site) -> int:
        """The flip-flops that a bit at `site` takes, with an adder counting as one more.

        A CIC's integrator hands the bit on to the next, or the last to all combs. An FIR holds it once for each tap.
        """
        index, name = site
        if isinstance(block := self.nodes[index].block, Cic) and name == f"integrator {block.order}":
            return block.order
        readers = (node.block for node in self.nodes if index in node.sources and name == OUTPUT)
        return max((len(reader.weights) for reader in readers if isinstance(reader, SerialFir)), default=2)

    def taps(self, lags: Ints, weights: Ints, frac_bits: int, period: int = 1, spacing: int = 1) -> int:
        """Add a node for the sum of ``weights * 2**-frac_bits * s``, once in `period` samples, and return its index.

        `weights` has a row for each of the `lags`, which lie whole multiples of `spacing` apart. It has a column for
        each quantiser, with the weight of that quantiser's highest bit.
        """
        quantisers = self.quantisers_for(weights.shape[1])
        weights = quantisers.spread(weights)
        used = np.flatnonzero(weights.any(axis=1)) if weights.any() else np.array([0])
        used = used[np.argsort(lags[used])]
        spare = _spare_bits(weights)
        block = Taps(
            tuple((lags[used] + self.delay).tolist()),
            as_rows(weights[used] >> spare),
            samples=self.rate.samples_per_clock,
        )
        # With s = 2 bit - 1, Σ w s = 2 (Σ w bit - Σ w / 2): the bias centres the sum, which has one fraction bit less.
        bias = -quantisers.centring(-block.matrix)  # rounded up
        if self._precision is not None and self.rate.clocks_between(period) > 1 and weights.any():
            block = cheapest_taps(block, bias, period, spacing, self.rate, self.fabric)
        return self.add(block, (), frac_bits + quantisers.finer_bits - spare - 1, period, bias)

    def quantisers_for(self, count: int) -> Quantisers:
        """The converter's quantisers, or else `count` quantisers of one bit."""
        return self._quantisers or Quantisers((2,) * count)

    def sections(self, bank: SectionBank, run_in: int, period: int = 1, spacing: int = 1) -> int:
        """Add the bank's tables and the sections that they feed, and return the index of the sections' node.

        The sections need `run_in` elements to forget their start. `period` and `spacing` are those of `taps`.
        """
        bank = bank.without_idle_poles()
        lags = bank.lags - 4 * run_in * period * bank.backward  # backward sections answer four blocks late
        sources = [self.taps(lags, weights, bank.frac_bits, period, spacing) for weights in bank.weights]
        given = [self.nodes[source].frac_bits for source in sources]
        frac_bits = max(*given, self.wanted("states", max(given)))
        poles = (np.array([(pole.real, pole.imag) for pole in bank.poles]) * 2**FINE_BITS).astype(np.int64)
        spare = _spare_bits(poles)
        shifts = tuple(frac_bits - bits for bits in given)
        block = Sections(as_rows(poles >> spare), FINE_BITS - spare, shifts, bank.loop_delay, run_in, bank.backward)
        return self.add(block, sources, frac_bits, period)

    def join(self, sources: Sequence[int]) -> int:
        """Add a node for the sum of the nodes `sources`, and return its index. A single source needs no node."""
        if len(sources) == 1:
            return sources[0]
        *_, runner_up, first = sorted(sources, key=lambda source: self.nodes[source].frac_bits)
        finest = self.nodes[first].frac_bits
        # Bits that lie below all other branches cause no carry: drop them at once if the sum would drop them.
        finest = min(finest, max(self.nodes[runner_up].frac_bits, self.wanted(OUTPUT, finest)))
        self._coarsen(first, finest)
        terms = tuple((slot, 0, 1, finest - self.nodes[source].frac_bits) for slot, source in enumerate(sources))
        return self.add(ShiftAdd(terms), sources, finest, self.nodes[sources[0]].period)

    def offset_left(self, frac_bits: int) -> float:
        """The constant error, in the units of u, that `finish` would leave in an output with `frac_bits`."""
        node = self.nodes[-1]
        drop = max(node.frac_bits - frac_bits, 0)
        offset = self._at_rest(self.models[-1]) * 2.0 ** max(frac_bits - node.frac_bits, 0) - (2.0**drop - 1) / 2
        return abs(offset - round(offset)) * 2.0 ** -max(frac_bits, node.frac_bits)

    def finish(self, frac_bits: int) -> None:
        """End the channel in a node with `frac_bits`, whose bias cancels the mean of every truncation."""
        last = self.nodes[-1]
        if not last.block.absorbs_bias or last.frac_bits < frac_bits:
            block = ShiftAdd(((0, 0, 1, max(frac_bits - last.frac_bits, 0)),))
            self.add(block, (len(self.nodes) - 1,), max(frac_bits, last.frac_bits), last.period)
            last = self.nodes[-1]
        drop = last.frac_bits + last.drop - frac_bits
        half_step = (2.0**drop - 1) / 2  # the mean that dropping these bits takes away
        self.nodes[-1] = replace(last, bias=round(half_step - self._at_rest(self._unrounded[-1])))
        self._coarsen(len(self.nodes) - 1, frac_bits)

    def _at_rest(self, model: AffineModel) -> float:
        """The mean of the model's signal while all quantisers' levels are zero."""
        return model.offset - self.quantisers_for(model.response.shape[1]).offset_of(model.response)

    def _coarsen(self, index: int, frac_bits: int) -> None:
        """Drop the low bits of node `index` until it has `frac_bits`, and update its model and its range."""
        node = self.nodes[index]
        more = node.frac_bits - frac_bits
        self.models[index] = self._unrounded[index].rounded(index, node.bias, node.drop + more)
        peak = max(self.models[index].peak, 1)
        self.nodes[index] = replace(node, drop=node.drop + more, peak=peak, frac_bits=frac_bits)


def as_rows(integers: Ints) -> tuple[tuple[Any, ...], ...]:
    """The matrix as a tuple of rows, which is the hashable form in which a block holds it."""
    return tuple(map(tuple, integers.tolist()))


def _spare_bits(integers: Ints) -> int:
    """The number of low bits that are zero in all of these integers."""
    return trailing_zeros(int(np.bitwise_or.reduce(integers, axis=None)) or 1)
