"""A weighted sum of control bits that is spread over many clocks."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Ints
from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.fixedpoint.fabric import CHOICE_PS, LEVEL_PS, TABLE_PS, Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.integers import subset_sums, trailing_zeros
from cbgen.fixedpoint.trees import Span

# The widest and deepest shape in which a block RAM can be read through two ports.
_PORT_BITS = 18
_PORT_WORDS = 1024
# The longest ring of samples that is cheaper in LUTs.
_DISTRIBUTED_RING = 64


@dataclass(frozen=True)
class Store:
    """One memory of a scan: the words for some controls of one lane, and the range they may take."""

    lane: int
    controls: range
    words: Ints
    span: Span

    @property
    def held(self) -> Ints:
        """The words as the memory holds them, without the low bits that are always zero."""
        return self.words >> self.span.shift

    @property
    def used_bits(self) -> int:
        """The number of bit positions that are 1 in some word."""
        return (int(np.bitwise_or.reduce(self.words)) % (1 << self.span.width)).bit_count()


@dataclass(frozen=True)
class ScannedTaps(Taps):
    """The sum of `Taps`, accumulated over `phases` samples and over `steps` clocks for each of them.

    The taps are dealt out to *lanes*, which work side by side. In each step a lane visits one earlier sample;
    those of successive steps lie `spacing` apart. With `group` 0 a
    memory holds one control's weights and the bit gates them. Otherwise `group` bits join the address and the memory
    holds their sums. `block_ram` asks for block RAMs. `word_widths`, one for each memory, makes the memories writable.
    `shifts`, arranged like the weights, then says how many low bits of each are zero in every set, and are not stored.

    With several samples a clock, read beats for samples here, and their bits for controls.
    """

    name = "scanned_taps"
    stored_kind = "scanned taps"
    stored_keys = {
        **Taps.stored_keys,
        "phases": "phases",
        "spacing": "spacing",
        "steps": "steps",
        "group": "group",
        "block_ram": "block_ram",
        "registers_terms": "registers_terms",
        "word_widths": "word_widths",
        "shifts": "shifts",
    }

    phases: int
    spacing: int
    steps: int
    group: int
    block_ram: bool
    word_widths: tuple[int, ...] = ()
    shifts: tuple[tuple[int, ...], ...] = ()
    # Whether each word gets a second register before the tree. Only a gate or a block RAM's slow output needs one.
    registers_terms: bool = field(default=True, kw_only=True)

    @property
    def loadable(self) -> bool:
        return bool(self.word_widths)

    @property
    def warm_up(self) -> int:
        # Also what the last lane visits with a weight of zero, so that it never reads what was there before the reset.
        return (self.control_lags[-1] + (self.steps - 1) * self.spacing + self.phases) * self.samples - 1

    @property
    def slots(self) -> int:
        """The clocks of work for one output. Each such clock is a *slot*."""
        return self.phases * self.steps

    @property
    def control_lags(self) -> range:
        """The lag at which each lane takes its samples in."""
        return range(self.beat_lags[0], self.beat_lags[-1] + 1, self.steps * self.spacing)

    @property
    def ring_depth(self) -> int:
        """The samples in the memory through which a lane steps, with one to spare for the sample being written."""
        return 1 << ((self.steps - 1) * self.spacing + 1).bit_length()

    @property
    def ring_in_block_ram(self) -> bool:
        return self.ring_depth > _DISTRIBUTED_RING

    @cached_property
    def schedule(self) -> Ints:
        """The weights by lane, slot and control."""
        position, age = np.divmod(np.array(self.beat_lags) - self.beat_lags[0], self.spacing)
        lane, step = np.divmod(position, self.steps)
        weights = np.zeros((len(self.control_lags), self.slots, self.beat_matrix.shape[1]), np.int64)
        weights[lane, (self.phases - 1 - age) * self.steps + step] = self.beat_matrix
        return weights

    @property
    def shift_matrix(self) -> Ints:
        """The `shifts` by lag and control, which are zero if none are given."""
        return np.array(self.shifts, np.int64) if self.shifts else np.zeros_like(self.matrix)

    @cached_property
    def _reached(self) -> set[tuple[int, int]]:
        """Each lane with the samples of a beat that it reads. The first and the last beat may not need all."""
        beats = ((lag // self.samples - self.beat_lags[0], lag % self.samples) for lag in self.lags)
        return {(beat // (self.steps * self.spacing), self.samples - 1 - age) for beat, age in beats}

    @cached_property
    def stores(self) -> list[Store]:
        """The tables of all lanes. A fixed table that holds only zeros is left out."""
        controls, size = self.beat_matrix.shape[1], max(self.group, 1)
        stores: list[Store] = []
        steps = replace(self, weights=tuple(map(tuple, 1 << self.shift_matrix))).schedule if self.shifts else None
        for lane, weights in enumerate(self.schedule):
            for lowest in range(0, controls, size):
                part = weights[:, lowest : lowest + size]
                words = (subset_sums(part) if self.group else part).ravel()
                if not any(
                    (lane, bit // self.matrix.shape[1]) in self._reached for bit in range(lowest, lowest + size)
                ):
                    continue
                if self.loadable:
                    width = self.word_widths[len(stores)]
                    used = (
                        1 if steps is None else int(np.bitwise_or.reduce(steps[lane, :, lowest : lowest + size], None))
                    )
                    shift = trailing_zeros(used | 1 << width - 1)
                    span = Span.signed(width - shift, shift)
                elif words.any():
                    span = Span(min(int(words.min()), 0), max(int(words.max()), 0))
                else:
                    continue
                stores.append(Store(lane, range(lowest, lowest + part.shape[1]), words, span))
        return stores

    @cached_property
    def shared_stores(self) -> list[tuple[int, ...]]:
        """For each memory, the indices of its stores. Two fixed ones that fill half a block RAM each share one."""
        shares = self.block_ram and self.group and not self.loadable
        small = [
            index
            for index, store in enumerate(self.stores)
            if shares and store.span.width <= _PORT_BITS and 2 * len(store.words) <= _PORT_WORDS
        ]
        pairs = list(zip(small[::2], small[1::2], strict=False))
        return [*pairs, *((index,) for index in range(len(self.stores)) if index not in small[: 2 * len(pairs)])]

    def describe(self) -> tuple[str, str]:
        title = "loadable tables" if self.loadable else "time-shared tables"
        return title, f"{np.count_nonzero(self.matrix)} one-bit taps in {self.slots} clocks"

    def cuts(self, context: Context, fabric: Fabric) -> Cuts:
        """Whether a register follows the memories, their words' gates, each level of the tree, and the accumulator."""
        cuts = fabric.cuts([2 * TABLE_PS, CHOICE_PS, *tree_steps(len(self.stores)), LEVEL_PS], context.width)
        return cuts if self.registers_terms else (cuts[0], False, *cuts[2:])

    def latency(self, context: Context, fabric: Fabric) -> int:
        """The clocks from the first step of the last phase to the output. A spare register follows the accumulator."""
        ring = 3 if self.steps > 1 else 0  # its address, its word, and a register
        return ring + self.steps - 1 + sum(self.cuts(context, fabric)) + fabric.policy.spare_registers

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        stores, width, cuts = self.stores, context.width, self.cuts(context, fabric)
        spans = [store.span for store in stores]
        bits = sum(span.width for span in spans)
        sample_bits = len(self.control_lags) * self.beat_matrix.shape[1]
        accumulator = fabric.adder(width) + fabric.adder_multiplexer(width) * (self.slots > 1)
        tree = fabric.sparse_tree(spans, cuts[2:], bits if self.loadable else sum(store.used_bits for store in stores))
        total = tree + accumulator + fabric.enables(width) + fabric.counter(self.slots)
        # Without spare registers, the samples are held only behind the ring, or where they gate the weights.
        copies = 2 if self.steps > 1 or fabric.policy.spare_registers else cuts[0] and not self.group
        total += Resources(ffs=bits * cuts[1] + copies * sample_bits)
        if self.steps > 1:
            total += fabric.counter(self.ring_depth) * 2 + fabric.counter(self.steps)
            total += fabric.memory(self.ring_depth, sample_bits, block_ram=self.ring_in_block_ram, writable=True)
        if not self.group:
            total += fabric.gated_words(len(stores), bits)
        for depth, word in self._memory_shapes():
            total += fabric.memory(depth, word, block_ram=self.block_ram, writable=self.loadable, registered=cuts[0])
        if self.loadable:  # write enables, the two biases, and the bus
            total += Resources(2 * len(stores) + width + 40, len(stores) + 3 * width + 80)
            total += fabric.enables(3 * width)  # the biases hold their words, and one is chosen
        return total

    def _memory_shapes(self) -> list[tuple[int, int]]:
        """The depth and the width of each memory."""
        if not (self.group or self.loadable):
            return [(self.slots, sum(store.span.width for store in self.stores))]
        shared = [[self.stores[index] for index in indices] for indices in self.shared_stores]
        banks = 2 if self.loadable else 1
        return [
            (len(stores[0].words) * len(stores) * banks, max(store.span.width for store in stores)) for stores in shared
        ]

    def image_pages(self) -> list[Ints]:
        return [store.words for store in self.stores]

    def image_widths(self) -> list[int]:
        return list(self.word_widths)

    def image_shape(self) -> list[int]:
        shape = [self.lags[0], self.lags[-1], self.phases, self.steps, self.group, *self.word_widths]
        shape += [shift for row in self.shifts for shift in row]
        return [*shape, self.samples] if self.samples > 1 else shape
