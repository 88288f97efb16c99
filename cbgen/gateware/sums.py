"""The blocks that are one adder tree."""

from typing import Any

from amaranth.hdl import Const, Module, signed, unsigned

from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.layout import shift_add_spans, tap_tables
from cbgen.fixedpoint.shift_add import ShiftAdd
from cbgen.fixedpoint.taps import Taps
from cbgen.gateware.primitives import Stage, delayed, look_up, total


class TableSum(Stage):
    """One-bit taps, four to a lookup table, and a tree that adds the tables up.

    Ports: those of `Stage`, with one input for each of the block's lags.
    Latency: one clock, and one for each level of the tree. Cost: two LUTs for each bit of each table.
    """

    def __init__(self, plan: Plan, node: Node, block: Taps) -> None:
        self._tables = tap_tables(block, node.bias, node.drop)
        super().__init__(plan, node, [unsigned(plan.controls)] * len(block.lags))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits = [bit for sample in self.inputs for bit in sample]
        entries = [look_up(m, table, bits) for table in self._tables]
        self.deliver(m, total(m, [table.span for table in self._tables], entries))
        return m


class WordSum(Stage):
    """Delayed and shifted words, added up.

    Ports: those of `Stage`. Latency: one clock for each level of the tree.
    Cost: an adder for each term but the first, and a register for each element of delay.
    """

    def __init__(self, plan: Plan, node: Node, block: ShiftAdd) -> None:
        self._block = block
        self._spans = shift_add_spans(block, plan.sources(node), node.bias)
        super().__init__(plan, node, [signed(source.width) for source in plan.sources(node)])

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lines = [(0, word) for word in self.inputs]
        values = []
        for source, lag, _, _ in self._block.terms:  # in the order of their lags
            reached, word = lines[source]
            lines[source] = lag, delayed(m, word, self.valid, lag - reached)
            values.append(lines[source][1])
        self.deliver(m, total(m, self._spans, values + [Const(self.node.bias)] * bool(self.node.bias)))
        return m
