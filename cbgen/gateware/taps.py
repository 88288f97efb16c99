"""One-bit taps in tables that all work at once."""

from typing import Any

from amaranth.hdl import Module

from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.gateware.primitives import Timed, look_up, total
from cbgen.gateware.stage import Stage


class TableSum(Stage[Taps]):
    """One-bit taps, four to a lookup table, and a tree that adds the tables up.

    Ports: those of `Stage`, with one input for each of the block's lags.
    Latency: one clock, and one for each level of the tree. Cost: two LUTs for each bit of each table.
    """

    def equation(self) -> list[str]:
        return [
            "y = sum over N and j of weight[N][j] * s_lagN[j]",
            "Each table holds the sums of a few weights, and a tree adds their entries.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, tables = Module(), self.block.tables(self.context)
        bits = [bit for sample in self.inputs for bit in sample]
        entries = [look_up(m, f"table{index}", table, bits) for index, table in enumerate(tables)]
        tree = total(m, "sum", [table.span for table in tables], entries)
        self.deliver(m, Timed(tree.value, 1 + tree.clocks))
        return m


STAGE = TableSum
