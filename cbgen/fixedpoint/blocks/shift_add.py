"""Sums of delayed and shifted words: the stages of an image suppressor, and the joining of branches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.block import Block, CCode, Context, Runner, Tail
from cbgen.fixedpoint.fabric import Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.trees import Span


@dataclass(frozen=True)
class ShiftAdd(Block):
    """y[t] = sum of ``sign * x[input][t - lag] << shift`` over the `terms` (input, lag, sign, shift)."""

    name = "shift_add"
    stored_kind = "shift-add"
    stored_keys = {"terms": "terms"}

    terms: tuple[tuple[int, int, int, int], ...]

    @property
    def inputs(self) -> int:
        return max(term[0] for term in self.terms) + 1

    @property
    def warm_up(self) -> int:
        return max(term[1] for term in self.terms)

    def kernels(self) -> list[Floats]:
        kernels = np.zeros((self.inputs, self.warm_up + 1))
        for source, lag, sign, shift in self.terms:
            kernels[source, lag] += sign << shift
        return list(kernels)

    def runner(self) -> Runner:
        tails = [Tail(self.warm_up) for _ in range(self.inputs)]

        def run(inputs: Sequence[Ints], kept: slice) -> Ints:
            joined = [tail.extend(piece) for tail, piece in zip(tails, inputs, strict=True)]
            total = np.zeros_like(inputs[0][kept])
            for source, lag, sign, shift in self.terms:
                total += joined[source][self.warm_up - lag :][: len(inputs[0])][kept] * (sign << shift)
            return total

        return run

    def describe(self) -> tuple[str, str]:
        if self.warm_up:
            return "image suppressor", " + ".join(f"z^-{lag}" if lag else "1" for _, lag, _, _ in self.terms)
        if self.inputs > 1:
            return "sum", f"{self.inputs} branches"
        return ("gain", f"{len(self.terms)} shifts") if len(self.terms) > 1 else ("output", "offset and rounding")

    def spans(self, context: Context) -> list[Span]:
        """The operands of its adder tree: the terms, then the bias if there is one."""
        peaks, bias = context.input_peaks, context.bias
        spans = [Span(-peaks[source], peaks[source], shift, sign) for source, _, sign, shift in self.terms]
        return [*spans, Span(bias, bias)] if bias else spans

    def cuts(self, context: Context, fabric: Fabric) -> Cuts:
        """Whether a register follows each level of the tree."""
        return fabric.cuts(tree_steps(len(self.spans(context))), context.width)

    def latency(self, context: Context, fabric: Fabric) -> int:
        return sum(self.cuts(context, fabric))

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        tree = fabric.tree(self.spans(context), self.cuts(context, fabric))
        return fabric.delay(self.warm_up, sum(context.input_widths)) + tree + fabric.enables(tree.ffs * context.rests)

    def c_code(self, context: Context, label: str) -> CCode:
        size = self.warm_up + 1
        lines = [f"s->{label}[{source}][n % {size}] = x[{source}];" for source in range(self.inputs)]
        lines += [
            f"sum += s->{label}[{source}][(n + {size - lag}) % {size}] * {sign << shift}LL;"
            for source, lag, sign, shift in self.terms
        ]
        return CCode("\n".join(lines), f"int64_t {label}[{self.inputs}][{size}];")
