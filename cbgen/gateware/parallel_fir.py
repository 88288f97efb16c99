"""The symmetric FIR filter on whole words."""

from functools import partial
from typing import Any

from amaranth.hdl import Const, Module, Value

from cbgen.fixedpoint.blocks.parallel_fir import ParallelFir
from cbgen.gateware.primitives import comment_on, pipeline, register, shape_of, total
from cbgen.gateware.stage import Stage


class ShiftAddFir(Stage[ParallelFir]):
    """A delay line, an adder for the two words of each weight, and a tree over the weights' signed digits.

    Ports: those of `Stage`. Latency: one clock, and one for each level of the tree.
    Cost: a register for each tap, and an adder for each pair and for each signed digit.
    """

    def equation(self) -> list[str]:
        return [
            f"y[t] = sum over k of weight[k] * x[t-k], with weight = {list(self.block.weights)}",
            "The two words of a weight are added, and their sum enters the tree once for each signed digit of it.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self.deliver(m, partial(self._sum, m))
        return m

    def _sum(self, m: Module, due: Value | None) -> Value:
        block, words = self.block, [self.inputs[0]]
        for lag in range(1, len(block.weights) - min(block.pairs, default=0)):
            words.append(register(m, f"x_lag{lag}", words[-1], enable=self.x_valid))
        pairing, *adding = pipeline(m, block.cuts(self.context, self.fabric), due)
        pairs = {}
        for lag, lags in block.pairs.items():
            value = words[lag] + words[lags[1]] if lags[1:] else words[lag]
            pairs[lag] = pairing.end(m, f"pair{lag}", value, shape_of(block.pair_span(lag, self.context)))
            comment_on(pairs[lag], f"{' + '.join(f'x[t-{each}]' for each in lags)}, weighted {block.weights[lag]}.")
        values = [*(pairs[lag] for lag, _, _ in block.terms), Const(self.context.bias)]
        return total(m, "sum", block.spans(self.context), values, adding)


STAGE = ShiftAddFir
