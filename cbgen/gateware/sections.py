"""The IIR sections."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed

from cbgen.fixedpoint.blocks.sections import Sections
from cbgen.fixedpoint.fabric import Fabric
from cbgen.fixedpoint.trees import Span, adder_tree
from cbgen.gateware import primitives
from cbgen.gateware.primitives import (
    comment_on,
    counter,
    has_passed,
    later,
    loop_register,
    paced,
    register,
    update,
    wire,
)
from cbgen.gateware.stage import Stage


class PoleSections(Stage[Sections]):
    """First-order sections whose products are shifts and adds, pipelined over the clocks that the loop has.

    Going backward, one set of sections runs in on the latest whole block while a second set, which took its states
    over, finishes the block before the last. Block RAM turns the inputs round, and the output round again.

    Ports: those of `Stage`. Latency: one clock (backward: five), and the levels of the tree over the poles.
    Cost: an adder for each signed digit of a pole, twice as many for a complex pole, and twice that going backward.
    Where elements come many clocks apart, these adders are only a few bits wide.
    """

    @property
    def _widths(self) -> list[int]:
        return self.block.inner_widths(self.context.input_peaks)

    def equation(self) -> list[str]:
        block = self.block
        poles = ", ".join(f"{real}{imaginary:+}i" if imaginary else str(real) for real, imaginary in block.poles)
        lines = [
            f"m[t] = pole * m[t{'+' if block.backward else '-'}{block.loop_delay}] + x[t]; y = sum of Re(m)",
            f"pole = ({poles}) / 2^{block.pole_bits}. A complex one has two states and inputs, the real part first.",
            f"The states have {self._widths} bits, and the inputs enter them shifted left by {list(block.shifts)}.",
        ]
        backward = f"Memories reverse blocks of {block.run_in}. The run_in sections start the main ones' states."
        return [*lines, backward] if block.backward else lines

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if self.block.backward:
            self._backward(m)
        else:
            self._forward(m)
        return m

    def _forward(self, m: Module) -> None:
        """The recursion forward in time. The first turn of the loop after a reset gets no feedback."""
        block, states = self.block, self._states("")
        if block.loop_delay > 1:  # the feedback's last register is held at zero, which takes no LUT
            cleared = wire(m, "cleared", ~has_passed(m, "loop", self.x_valid, block.loop_delay - 1))
            comment_on(cleared, "The first turn of the loop after a reset gets no feedback.")
            feedback = [self._feedback(m, index, states, self.x_valid, cleared) for index in range(len(states))]
            for state, earlier, x, shift in zip(states, feedback, self.inputs, block.shifts, strict=True):
                update(m, state, earlier + x.shift_left(shift), self.x_valid)
        else:
            self._run(
                m, "", states, self.inputs, self.x_valid, wire(m, "fresh", ~has_passed(m, "loop", self.x_valid, 1))
            )
        self.deliver(m, partial(self._output, m, states))

    def _backward(self, m: Module) -> None:
        """The recursion backward in time, over blocks that memories reverse before it and again behind it."""
        length = self.block.run_in
        place, block = _block_position(m, "input", self.x_valid, length, self.fabric)
        inputs, streams = Cat(self.inputs), []
        for name, behind, blocks in (("run_in", 1, 2), ("main", 3, 4)):
            bank = block[: blocks.bit_length() - 1]
            store = primitives.memory(
                m,
                f"{name}_blocks",
                len(inputs),
                blocks << len(place),
                fabric=self.fabric,
                comment=f"Input block b - {behind} is read backward while block b is written.",
                block_ram=True,
            )
            primitives.write(m, store, Cat(place, bank), inputs, self.x_valid)
            address = Cat(_mirrored(place, length), (bank - behind)[: len(bank)])
            word = register(m, f"{name}_reversed", primitives.read(m, f"{name}_read", store, address))
            streams.append([Signal(port.shape(), name=f"{name}_{port.name}") for port in self.inputs])
            m.d.comb += Cat(streams[-1]).eq(word)
        strobe = later(m, "reversed_valid", self.x_valid, 2)
        fresh = primitives.delayed(m, "fresh", place < self.block.loop_delay, None, 2)
        # Where no X may enter a loop, the sections wait until their memory has words for them.
        wait = length if self.fabric.policy.resets_loops else 0
        run_in, main = (paced(m, f"filled{behind}", strobe, behind * wait) for behind in (1, 3))
        handed_over = self._run(m, "run_in_", self._states("run_in_"), streams[0], run_in, fresh)
        states = self._states("main_")
        self._run(m, "main_", states, streams[1], main, fresh, handed_over)

        output = self._output(m, states)
        strobe = later(m, "sum_valid", strobe, 1 + sum(self.block.cuts(self.context, self.fabric)))
        place, block = _block_position(m, "output", strobe, length, self.fabric)
        store = primitives.memory(
            m,
            "output_blocks",
            self.y.shape(),
            2 << len(place),
            fabric=self.fabric,
            comment="One output block is read backward, so in the order of time, while the other is written.",
            block_ram=True,
        )
        primitives.write(m, store, Cat(place, block[0]), output, strobe)
        in_order = primitives.read(m, "output_read", store, Cat(_mirrored(place, length), ~block[0]))
        m.d.comb += self.y.eq(register(m, "result", in_order))
        m.d.comb += self.y_valid.eq(later(m, "due_delayed", paced(m, "due", strobe, self.context.pace.skip), 2))

    def _states(self, prefix: str) -> list[Signal]:
        states = [
            loop_register(self.fabric, f"{prefix}state{at}", signed(bits)) for at, bits in enumerate(self._widths)
        ]
        for at, state in enumerate(states):
            part = "real" if at in self.block.real_parts else "imaginary"
            comment_on(state, f"The {part} part of a section's m: its feedback plus its input.")
        return states

    def _run(
        self,
        m: Module,
        prefix: str,
        states: Sequence[Signal],
        inputs: Sequence[Value],
        strobe: Value,
        fresh: Value,
        seeds: Sequence[Value] = (),
    ) -> list[Value]:
        """Drive the states, and return the feedback into them; while `fresh`, `seeds` or zero take its place."""
        if digit := self.block.serial_digit(self.context):
            feedback = self._serial_feedback(m, prefix, states, strobe, digit)
        else:
            feedback = [self._feedback(m, index, states, strobe) for index in range(len(states))]
        for index, state in enumerate(states):
            earlier = Mux(fresh, seeds[index] if seeds else 0, feedback[index])
            update(m, state, earlier + inputs[index].shift_left(self.block.shifts[index]), strobe)
        return feedback

    def _feedback(
        self, m: Module, index: int, states: Sequence[Signal], strobe: Value, cleared: Value | None = None
    ) -> Value:
        """The feedback into the state `index`: the pole times the states of a loop ago, or zero after `cleared`.

        The adder tree gets a register for each `free` clock between two elements, which needs no strobe. It then
        `waits` for the rest of the loop's delay in registers that take the strobe.
        """
        name = f"{states[index].name}_product"
        spans = self.block.feedback_spans(index, [len(state) for state in states])
        values = [states[source].shift_right(shift) for source, _, shift in self.block.feedback[index]]
        levels = adder_tree(spans)
        waits = self.block.loop_delay - 1
        free = min(self.context.input_clocks - 1, len(levels))
        registers = min(free + waits, len(levels))
        placed = 0
        for depth, level in enumerate(levels, 1):
            sums = {f"{name}_level{depth}_{at}": primitives.add(adder, spans, values) for at, adder in enumerate(level)}
            spans = [addition.result for addition in level]
            # The very last register is `feedback`, below.
            if depth * registers // len(levels) > placed and (not waits or placed < free + waits - 1):
                values = [register(m, *named, enable=None if placed < free else strobe) for named in sums.items()]
                placed += 1
            else:
                values = [wire(m, *named) for named in sums.items()]
        whole = wire(m, name, values[0] if spans[0].sign > 0 else -values[0], states[index].shape())
        terms = " ".join(
            f"{'+' if sign > 0 else '-'} ({states[source].name} >>> {shift})"
            for source, sign, shift in self.block.feedback[index]
        )
        product: Value = comment_on(whole, f"The product with the pole: {terms.removeprefix('+ ')}")
        if not waits:
            return product
        product = primitives.delayed(m, f"{name}_delayed", product, strobe, free + waits - 1 - placed, self.fabric)
        feedback = register(m, f"{states[index].name}_feedback", product, enable=strobe)
        if cleared is not None:
            update(m, feedback, Const(0), cleared)
        return feedback

    def _serial_feedback(
        self, m: Module, prefix: str, states: Sequence[Signal], strobe: Value, digit: int
    ) -> list[Value]:
        """All states' feedback, a `digit` a clock. Copies of the states move right, so a shift is only a tap."""
        steps = -(-max(self._widths) // digit)
        loading = later(m, f"{prefix}loading", strobe, 1)
        running = primitives.running(m, f"{prefix}multiplying", loading, steps)
        copies = [Signal.like(state, reset_less=True, name=f"{state.name}_copy") for state in states]
        for copy in copies:
            comment_on(copy, "A copy of the state moves right by a digit a clock, so each shift is only a tap.")
        m.d.sync += [copy.eq(Mux(loading, state, copy >> digit)) for copy, state in zip(copies, states, strict=True)]
        products = []
        for terms, state in zip(self.block.feedback, states, strict=True):
            carry = Signal(range(len(terms) + 1), reset_less=True, name=f"{state.name}_carry")
            column: Value = carry
            for source, sign, shift in terms:  # -x is ~x + 1, and the carry starts with those ones
                bits = Cat(copies[source][min(shift + bit, len(copies[source]) - 1)] for bit in range(digit))
                column += bits if sign > 0 else ~bits
            column = comment_on(
                wire(m, f"{state.name}_column", column, digit + len(carry)),
                "A digit of the product with the pole. -x is ~x + 1, and the carry starts with those ones.",
            )
            product = loop_register(self.fabric, f"{state.name}_product", steps * digit)
            m.d.sync += carry.eq(Mux(loading, sum(sign < 0 for _, sign, _ in terms), column[digit:]))
            update(m, product, Cat(product, column[:digit])[digit:], running)
            products.append(product[: len(state)].as_signed())
        return products

    def _output(self, m: Module, states: Sequence[Signal], due: Value | None = None) -> Value:
        """The sum of the real parts. The enable `due` comes with the inputs, which reach the states a clock later."""
        real_parts = [states[index] for index in self.block.real_parts]
        strobe = None if due is None else later(m, "states_due", due, 1)
        steps = primitives.pipeline(m, self.block.cuts(self.context, self.fabric), strobe)
        return primitives.total(m, "sum", [Span.signed(len(state)) for state in real_parts], real_parts, steps)


def _block_position(m: Module, name: str, strobe: Value, length: int, fabric: Fabric) -> tuple[Signal, Signal]:
    """Counters of the elements within a block of `length`, and of the blocks modulo 4."""
    place = counter(m, f"{name}_place", strobe, length, fabric)
    comment_on(place, f"The place within a block of {length}.")
    return place, counter(m, f"{name}_block", strobe & (place == length - 1), 4, fabric)


def _mirrored(place: Signal, length: int) -> Value:
    """The same place in a block of `length`, counted from its end."""
    return (length - 1 - place)[: len(place)]


STAGE = PoleSections
