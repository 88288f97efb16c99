"""An FIR filter on words, in distributed arithmetic: lookup tables take the words a few bits at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.block import Block, Runner, Tail


@dataclass(frozen=True)
class SerialFir(Block):
    """y[t] = sum of ``weights[lag] * x[t - lag]`` for one t in `factor`, at `digit` bits of every word a clock."""

    kind: ClassVar[str] = "serial fir"
    weights: tuple[int, ...]
    factor: int
    digit: int

    @property
    def rows(self) -> int:
        """Output periods that a word stays in the filter."""
        return -(-len(self.weights) // self.factor)

    @property
    def warm_up(self) -> int:
        return self.rows * self.factor - 1

    def steps(self, input_width: int) -> int:
        return -(-input_width // self.digit)

    def kernels(self) -> list[Floats]:
        return [np.array(self.weights, dtype=float)]

    def runner(self) -> Runner:
        tail = Tail(len(self.weights))
        weights = np.array(self.weights[::-1], dtype=np.int64)

        def run(inputs: Sequence[Ints], kept: slice) -> Ints:
            windows = np.lib.stride_tricks.sliding_window_view(tail.extend(inputs[0]), len(weights))
            return windows[1:][kept] @ weights

        return run

    def describe(self) -> tuple[str, str]:
        return "serial FIR", f"{len(self.weights)} taps, {self.digit} bit{'s' * (self.digit > 1)} a clock"
