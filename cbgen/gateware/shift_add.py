"""Sums of delayed and shifted words."""

from typing import Any

from amaranth.hdl import Const, Module

from cbgen.fixedpoint.blocks.shift_add import ShiftAdd
from cbgen.gateware.primitives import delayed, pipeline, total
from cbgen.gateware.stage import Stage


class WordSum(Stage[ShiftAdd]):
    """Delayed and shifted words, added up.

    Ports: those of `Stage`. Latency: one clock for each level of the tree.
    Cost: an adder for each term but the first, and a register for each element of delay.
    """

    def equation(self) -> list[str]:
        terms = []
        for source, lag, sign, shift in self.block.terms:
            word = f"{self.inputs[source].name}[{f't-{lag}' if lag else 't'}]"
            terms += ["+" if sign > 0 else "-", f"{1 << shift} * {word}" if shift else word]
        return [f"y[t] = {' '.join(terms).removeprefix('+ ')}"]

    def elaborate(self, platform: Any) -> Module:
        m, bias = Module(), self.context.bias
        # For each input, how far its delay line reaches so far, and the word at its end.
        lines = [(0, word) for word in self.inputs]
        values = []
        for source, lag, _, _ in self.block.terms:  # in the order of their lags
            reached, word = lines[source]
            lines[source] = (
                lag,
                delayed(m, f"{self.inputs[source].name}_lag{lag}", word, self.x_valid, lag - reached, self.fabric),
            )
            values.append(lines[source][1])
        if bias:
            values.append(Const(bias))
        spans, cuts = self.block.spans(self.context), self.block.cuts(self.context, self.fabric)
        self.deliver(m, lambda due: total(m, "sum", spans, values, pipeline(m, cuts, due)))
        return m


STAGE = WordSum
