"""Time-shared lookup tables."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, unsigned
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.image import image_layout
from cbgen.fixedpoint.scan import ScannedTaps, Store
from cbgen.fixedpoint.trees import Span, adder_tree
from cbgen.gateware import primitives
from cbgen.gateware.primitives import Stage, counter, later, paced, register


def load_signature(address_bits: int) -> wiring.Signature:
    """Writes to the idle set of coefficients, by word of the image, and the set that later outputs are to use."""
    return wiring.Signature(
        {"write": Out(1), "address": Out(address_bits), "data": Out(32), "wanted": Out(1), "in_use": In(1)}
    )


class TableScan(Stage):
    """Lanes that each read one table word a clock, a tree that adds the lanes, and an accumulator.

    Ports: those of `Stage`, with one input for each lane. Loadable tables add `load`, and hold two sets of words; an
    output uses the set that was wanted when its first word was read.
    Latency: the steps, the levels of the tree, and three clocks (six with more than one step).
    Cost: the memories, and one adder for each.
    """

    load: Any

    def __init__(self, plan: Plan, node: Node, block: ScannedTaps) -> None:
        self._block = block
        ports = {}
        if block.loadable:
            self._image = image_layout(plan)
            self._first_page = self._image.first_page(plan.nodes.index(node))
            ports["load"] = In(load_signature(self._image.address_bits))
        super().__init__(plan, node, [unsigned(plan.controls)] * len(block.lane_lags), **ports)

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self._block
        strobe, samples = paced(m, self.valid, self.pace.skip - block.phases + 1), self.inputs
        if block.steps > 1:
            strobe, samples = self._step_through(m, strobe)
        slot = counter(m, strobe, block.slots, "slot")
        last = slot == block.slots - 1
        bank = self._bank(m, strobe & last) if block.loadable else Const(0, 0)
        words = self._words(m, samples, slot[: (block.slots - 1).bit_length()], bank)

        clocks = 2 + len(adder_tree([store.span for store in block.stores]))
        value = primitives.total(m, [store.span for store in block.stores], words)
        adding, ending = later(m, strobe, clocks), later(m, strobe & last, clocks)
        empty = Signal(init=1)
        accumulator = Signal(self.y.shape(), reset_less=True)
        carried = Mux(empty, self._bias(m, bank, clocks), accumulator)
        with m.If(adding):
            m.d.sync += [empty.eq(ending), accumulator.eq(carried + value)]
        m.d.comb += [self.y.eq(register(m, accumulator)), self.done.eq(later(m, ending, 2))]
        return m

    def _step_through(self, m: Module, start: Value) -> tuple[Value, list[Value]]:
        """Each lane's samples, `spacing` apart and newest first, from three clocks after `start`."""
        block = self._block
        inputs = Cat(self.inputs)
        ring = primitives.memory(m, len(inputs), block.ring_depth, block_ram=block.ring_depth > 64)
        newest = counter(m, self.valid, block.ring_depth, "newest")
        primitives.write(m, ring, newest, inputs, self.valid)
        visited = Signal.like(newest, reset_less=True, name="visited")
        m.d.sync += visited.eq(Mux(start, newest, visited - block.spacing))
        word = register(m, primitives.read(m, ring, visited))
        width = len(self.inputs[0])
        return later(m, primitives.running(m, start, block.steps), 2), [
            word[begin : begin + width] for begin in range(0, len(word), width)
        ]

    def _words(self, m: Module, samples: Sequence[Value], slot: Value, bank: Value) -> list[Value]:
        """What each memory adds in this slot, two clocks later."""
        block = self._block
        bits = [samples[store.lane][store.controls.start : store.controls.stop] for store in block.stores]
        if block.group:
            addresses = [Cat(own, slot) for own in bits]
            words = self._loaded(m, addresses, bank) if block.loadable else self._fixed(m, addresses)
            return [register(m, word) for word in words]
        if block.loadable:
            weights = self._loaded(m, [slot] * len(bits), bank)
        else:  # all share the address, so one wide memory serves
            weights = [Signal(primitives.shape_of(store.span), name="weight") for store in block.stores]
            rows = [0] * block.slots
            for store, weight in zip(reversed(block.stores), reversed(weights), strict=True):
                mask = (1 << len(weight)) - 1
                rows = [row << len(weight) | word & mask for row, word in zip(rows, store.words.tolist(), strict=True)]
            table = primitives.fixed_memory(m, len(Cat(weights)), rows, block_ram=block.block_ram)
            m.d.comb += Cat(weights).eq(primitives.read(m, table, slot))
        gates = register(m, Cat(bits))
        return [register(m, Mux(gate, weight, 0), weight.shape()) for gate, weight in zip(gates, weights, strict=True)]

    def _fixed(self, m: Module, addresses: Sequence[Value]) -> list[Value]:
        block, words = self._block, {}
        for indices in block.shared_stores:
            stores = [block.stores[index] for index in indices]
            bits = max(len(addresses[index]) for index in indices)
            contents = [word for store in stores[:-1] for word in _padded(store, bits)] + stores[-1].words.tolist()
            shape = primitives.shape_of(Span(min(it.span.low for it in stores), max(it.span.high for it in stores)))
            table = primitives.fixed_memory(m, shape, contents, block_ram=block.block_ram)
            for half, (index, store) in enumerate(zip(indices, stores, strict=True)):
                words[index] = Signal(primitives.shape_of(store.span), name="word")
                m.d.comb += words[index].eq(primitives.read(m, table, addresses[index] | half << bits))
        return [words[index] for index in range(len(addresses))]

    def _loaded(self, m: Module, addresses: Sequence[Value], bank: Value) -> list[Value]:
        words = []
        for page, (store, address) in enumerate(zip(self._block.stores, addresses, strict=True)):
            contents = _padded(store, len(address)) * 2
            table = primitives.memory(
                m, primitives.shape_of(store.span), len(contents), contents, block_ram=self._block.block_ram
            )
            place = Cat(self.load.address[: len(address)], ~self.load.wanted)
            inside = self.load.address[len(address) : self._image.page_bits] == 0
            primitives.write(m, table, place, self.load.data, self._writing(page) & inside)
            words.append(primitives.read(m, table, Cat(address, bank)))
        return words

    def _writing(self, page: int) -> Value:
        return self.load.write & (self.load.address[self._image.page_bits :] == self._first_page + page)

    def _bank(self, m: Module, finishing: Value) -> Value:
        """The set in use changes only between two outputs; a reset, which abandons an output, is such a time too."""
        bank = Signal(reset_less=True)
        was_reset = Signal(init=1)
        m.d.sync += [was_reset.eq(0), bank.eq(Mux(finishing | was_reset, self.load.wanted, bank))]
        m.d.comb += self.load.in_use.eq(self._settled(m, bank))
        return bank

    def _settled(self, m: Module, bank: Value) -> Value:
        """`bank`, once no word of the other set is left in the pipeline."""
        return primitives.delayed(m, bank, Const(1), self.latency - self._block.steps)

    def _bias(self, m: Module, bank: Value, clocks: int) -> Value:
        if not self._block.loadable:
            return Const(self.node.bias)
        biases = primitives.memory(m, self.y.shape(), 2, [self.node.bias] * 2)
        writing = self._writing(len(self._block.stores)) & (self.load.address[: self._image.page_bits] == 0)
        primitives.write(m, biases, ~self.load.wanted, self.load.data.as_signed(), writing)
        return primitives.read(m, biases, primitives.delayed(m, bank, Const(1), clocks - 1))


def _padded(store: Store, address_bits: int) -> list[int]:
    return [*store.words.tolist(), *[0] * ((1 << address_bits) - len(store.words))]
