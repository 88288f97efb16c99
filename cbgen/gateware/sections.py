"""The IIR sections."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed

from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.layout import clocks_between, feedback_spans, serial_digit
from cbgen.fixedpoint.sections import Sections
from cbgen.fixedpoint.trees import Span, adder_tree
from cbgen.gateware import primitives
from cbgen.gateware.primitives import Stage, counter, has_passed, later, paced, register


class PoleSections(Stage):
    """First-order sections whose products are shifts and adds, pipelined over the clocks that the stride leaves.

    Going backward, one set of sections runs in on the latest whole block while a second set, which took its states
    over, finishes the block before the last. Block RAM turns the inputs round, and the output round again.

    Ports: those of `Stage`. Latency: one clock (backward: five), and the levels of the tree over the poles.
    Cost: an adder for each signed digit of a pole, twice as many for a complex pole, and twice that going backward.
    Where elements come many clocks apart, these adders are only a few bits wide.
    """

    def __init__(self, plan: Plan, node: Node, block: Sections) -> None:
        sources = plan.sources(node)
        self._block = block
        self._widths = block.state_widths([source.peak for source in sources])
        self._idle_clocks = clocks_between(plan, node.period) - 1
        self._digit = serial_digit(plan, node, self._widths)
        super().__init__(plan, node, [signed(source.width) for source in sources])

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if self._block.backward:
            self._backward(m)
        else:
            fresh = ~has_passed(m, self.valid, self._block.stride)
            self.deliver(m, self._output(m, self._run(m, self.inputs, self.valid, fresh)[0]))
        return m

    def _backward(self, m: Module) -> None:
        length = self._block.run_in
        place, block = _block_position(m, self.valid, length)
        inputs, streams = Cat(self.inputs), []
        for behind, blocks in ((1, 2), (3, 4)):
            bank = block[: blocks.bit_length() - 1]
            store = primitives.memory(m, len(inputs), blocks << len(place), block_ram=True)
            primitives.write(m, store, Cat(place, bank), inputs, self.valid)
            word = register(
                m, primitives.read(m, store, Cat(_mirrored(place, length), bank - behind)[: len(place) + len(bank)])
            )
            streams.append([Signal.like(like, name="turned") for like in self.inputs])
            m.d.comb += Cat(streams[-1]).eq(word)
        strobe, fresh = later(m, self.valid, 2), register(m, register(m, place < self._block.stride))
        _, handed_over = self._run(m, streams[0], strobe, fresh)
        states, _ = self._run(m, streams[1], strobe, fresh, handed_over)

        strobe = later(m, strobe, self.latency - 4)
        place, block = _block_position(m, strobe, length)
        store = primitives.memory(m, self.y.shape(), 2 << len(place), block_ram=True)
        primitives.write(m, store, Cat(place, block[0]), self._output(m, states), strobe)
        m.d.comb += self.y.eq(register(m, primitives.read(m, store, Cat(_mirrored(place, length), ~block[0]))))
        m.d.comb += self.done.eq(later(m, paced(m, strobe, self.pace.skip), 2))

    def _run(
        self, m: Module, inputs: Sequence[Value], strobe: Value, fresh: Value, seeds: Sequence[Value] | None = None
    ) -> tuple[list[Signal], list[Value]]:
        """The states, and the feedback into them; while `fresh`, `seeds` or zero take the feedback's place."""
        states = [Signal(signed(width), reset_less=True, name="state") for width in self._widths]
        if self._digit:
            feedback = self._serial_feedback(m, states, strobe)
        else:
            feedback = [self._feedback(m, index, states, strobe) for index in range(len(states))]
        for index, state in enumerate(states):
            earlier = Mux(fresh, seeds[index] if seeds else 0, feedback[index])
            m.d.sync += state.eq(Mux(strobe, earlier + inputs[index].shift_left(self._block.shifts[index]), state))
        return states, feedback

    def _feedback(self, m: Module, index: int, states: Sequence[Signal], strobe: Value) -> Value:
        """The pole times the states of a stride ago. Registers that need no strobe come first, where there is time."""
        spans = feedback_spans(self._block, index, self._widths)
        values = [states[source].shift_right(shift) for source, _, shift in self._block.feedback[index]]
        levels = adder_tree(spans)
        waits = self._block.stride - 1
        free = min(self._idle_clocks, len(levels))
        registers = min(free + waits, len(levels))
        placed = 0
        for depth, level in enumerate(levels, 1):
            values = [primitives.add(addition, spans, values) for addition in level]
            spans = [addition.result for addition in level]
            if depth * registers // len(levels) > placed:
                values = [register(m, value, enable=None if placed < free else strobe) for value in values]
                placed += 1
        product = Signal(states[index].shape())
        m.d.comb += product.eq(values[0] if spans[0].sign > 0 else -values[0])
        return primitives.delayed(m, product, strobe, waits - (registers - free))

    def _serial_feedback(self, m: Module, states: Sequence[Signal], strobe: Value) -> list[Value]:
        """The same sums a digit at a time, from copies of the states that move right: a shift is then only a tap."""
        digit = self._digit
        steps = -(-max(self._widths) // digit)
        loading = later(m, strobe, 1)
        running = primitives.running(m, loading, steps)
        copies = [Signal.like(state, name="copy") for state in states]
        m.d.sync += [copy.eq(Mux(loading, state, copy >> digit)) for copy, state in zip(copies, states, strict=True)]
        products = []
        for terms, state in zip(self._block.feedback, states, strict=True):
            carry = Signal(range(len(terms) + 1), reset_less=True)
            column: Value = carry
            for source, sign, shift in terms:
                bits = Cat(copies[source][min(shift + bit, len(copies[source]) - 1)] for bit in range(digit))
                column += bits if sign > 0 else ~bits
            product = Signal(steps * digit, reset_less=True)
            m.d.sync += carry.eq(Mux(loading, sum(sign < 0 for _, sign, _ in terms), column[digit:]))
            m.d.sync += product.eq(Mux(running, Cat(product, column[:digit])[digit:], product))
            products.append(product[: len(state)].as_signed())
        return products

    def _output(self, m: Module, states: Sequence[Signal]) -> Value:
        real_parts = [states[index] for index in self._block.real_parts]
        return primitives.total(m, [Span.signed(len(state)) for state in real_parts], real_parts)


def _block_position(m: Module, strobe: Value, length: int) -> tuple[Signal, Signal]:
    place = counter(m, strobe, length, "place")
    return place, counter(m, strobe & (place == length - 1), 4, "block")


def _mirrored(place: Signal, length: int) -> Value:
    return (length - 1 - place)[: len(place)]
