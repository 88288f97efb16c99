"""One-bit taps in tables that all work at once."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from amaranth.hdl import Module, Value

from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.fixedpoint.tables import Table
from cbgen.gateware.primitives import look_up, pipeline, total
from cbgen.gateware.stage import Stage


class TableSum(Stage[Taps]):
    """One-bit taps, four to a lookup table, and a tree that adds the tables up.

    Ports: those of `Stage`, with one input for each of the block's lags.
    Latency: one clock, and one for each level of the tree. Cost: two LUTs for each bit of each table.
    """

    def equation(self) -> list[str]:
        return [
            "y = sum over N and j of weight[N][j] * s_lagN[j], where a bit counts as 0 or 1",
            "Each table holds the sums of a few weights, and a tree adds their entries.",
            *weight_lines(self.block.beat_lags, self.block.beat_matrix.tolist()),
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self.deliver(m, partial(self._sum, m))
        return m

    def _sum(self, m: Module, due: Value | None) -> Value:
        tables, bits = self.block.tables(self.context), [bit for sample in self.inputs for bit in sample]
        reading, *adding = pipeline(m, self.block.cuts(self.context, self.fabric), due)
        entries = [
            look_up(m, f"table{index}", table, bits, reading, self._contents(table))
            for index, table in enumerate(tables)
        ]
        return total(m, "sum", [table.span for table in tables], entries, adding)

    def _contents(self, table: Table) -> str:
        """The comment on a table, which names its weights in the order of the address, the highest bit first."""
        places = (divmod(index, len(self.inputs[0])) for index in reversed(table.inputs))
        weights = ", ".join(f"weight[{self.block.beat_lags[row]}][{bit}]" for row, bit in places)
        return f"An offset plus the chosen ones of {weights}" + (f", over 2^{table.shift}." if table.shift else ".")


def weight_lines(lags: Sequence[int], weights: Sequence[Sequence[int]]) -> list[str]:
    """Lines for a module's comment that list the `weights` at each of the `lags`, from j = 0 up."""
    return [f"weight[{lag}] = {list(row)}" for lag, row in zip(lags, weights, strict=True)]


STAGE = TableSum
