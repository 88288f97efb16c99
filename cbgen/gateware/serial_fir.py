"""The FIR filter in distributed arithmetic."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed

from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.layout import digit_spans
from cbgen.fixedpoint.serial_fir import SerialFir
from cbgen.fixedpoint.tables import tabulate
from cbgen.gateware.primitives import Stage, delayed, later, look_up, paced, register, running, total


class DistributedFir(Stage):
    """The words move down shift registers, lowest digit first, and each bit of the passing digits addresses tables.

    Ports: those of `Stage`. Latency: a clock for each digit of a word, three more, and the levels of the tree.
    Cost: for each bit of a digit, as much as one-bit taps with the same weights; no multiplier.
    """

    def __init__(self, plan: Plan, node: Node, block: SerialFir) -> None:
        self._block = block
        super().__init__(plan, node, [signed(plan.sources(node)[0].width)])

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self._block
        steps, digit = block.steps(len(self.inputs[0])), block.digit
        word = steps * digit
        start = paced(m, self.valid, self.pace.skip - (block.rows - 1) * block.factor, block.factor)
        digits = self._digits(m, start, steps)

        tables = tabulate(block.weights)
        entries = [look_up(m, table, [it[bit] for it in digits]) for table in tables for bit in range(digit)]
        partial = total(m, digit_spans(block, tables), entries)
        first = later(m, start, self.latency - steps - 1)
        # Each step makes one digit of the result final; it moves out of the way, to `low`.
        high = Signal(len(partial) + 1, reset_less=True)
        low = Signal(word - digit, reset_less=True)
        m.d.sync += [high.eq(Mux(first, 0, high[digit:]) + partial), low.eq(Cat(low, high[:digit])[digit:])]

        # The tables start at zero and the words are in offset binary; one constant undoes both.
        least = sum(weight for weight in block.weights if weight < 0)
        constant = least * ((1 << word) - 1) - (sum(block.weights) << word - 1) + self.node.bias
        m.d.comb += self.y.eq(register(m, Cat(low, high) + constant, self.y.shape()))
        m.d.comb += self.done.eq(later(m, paced(m, first, block.rows - 1), steps + 1))
        return m

    def _digits(self, m: Module, start: Value, steps: int) -> list[Value]:
        """The digit that each tap sees. There is one chain of words for each phase of the decimation."""
        block, digit = self._block, self._block.digit
        word = steps * digit
        moving = running(m, start, steps)
        digits: dict[int, Value] = {}
        value = self.inputs[0]
        for phase in range(min(block.factor, len(block.weights))):
            value = delayed(m, value, self.valid, min(phase, 1))
            lags = range(phase, len(block.weights), block.factor)
            head = Signal(word, reset_less=True)
            m.d.sync += head.eq(Mux(start, value ^ (1 << word - 1), head[digit:]))
            rest = Signal(word * (len(lags) - 1), reset_less=True)
            if len(rest):
                m.d.sync += rest.eq(Mux(moving, Cat(rest, head[:digit])[digit:], rest))
            chain = Cat(rest, head)
            for row, lag in enumerate(reversed(lags)):
                digits[lag] = chain[row * word :][:digit]
        return [digits[lag] for lag in range(len(block.weights))]
