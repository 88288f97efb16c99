"""One-bit taps in tables that all work at once."""

from functools import partial
from typing import Any

from amaranth.hdl import Module, Value

from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.gateware.primitives import look_up, pipeline, total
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
        m = Module()
        self.deliver(m, partial(self._sum, m))
        return m

    def _sum(self, m: Module, due: Value | None) -> Value:
        tables, bits = self.block.tables(self.context), [bit for sample in self.inputs for bit in sample]
        reading, *adding = pipeline(m, self.block.cuts(self.context, self.fabric), due)
        entries = [look_up(m, f"table{index}", table, bits, reading) for index, table in enumerate(tables)]
        return total(m, "sum", [table.span for table in tables], entries, adding)


STAGE = TableSum
