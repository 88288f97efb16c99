"""Sums of delayed and shifted words: smoothing stages, and the joining of branches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.block import Block, Runner, Tail


@dataclass(frozen=True)
class ShiftAdd(Block):
    """y[t] = sum of ``sign * x[input][t - lag] << shift`` over the `terms` (input, lag, sign, shift)."""

    kind: ClassVar[str] = "shift-add"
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
            return "smoother", " + ".join(f"z^-{lag}" if lag else "1" for _, lag, _, _ in self.terms)
        if self.inputs > 1:
            return "sum", f"{self.inputs} branches"
        return ("gain", f"{len(self.terms)} shifts") if len(self.terms) > 1 else ("output", "offset and rounding")
