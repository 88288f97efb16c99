"""The decimating moving average: integrators at the input's rate, then combs at the output's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.block import Block, Disturbance, Runner, Tail, truncation


@dataclass(frozen=True)
class Cic(Block):
    """As many moving sums of `factor` elements as there are `drops`; integrator i hands on ``state >> drops[i]``.

    The integrators wrap around by design: the combs' differences are exact as long as the result fits `width`.
    """

    kind: ClassVar[str] = "cic"
    factor: int
    drops: tuple[int, ...]
    width: int

    @property
    def order(self) -> int:
        return len(self.drops)

    @property
    def integrator_widths(self) -> list[int]:
        return [self.width + sum(self.drops[stage:]) for stage in range(self.order)]

    @property
    def warm_up(self) -> int:
        return self.order * self.factor

    def _response(self, done: int) -> Floats:
        """From the input of integrator `done` to the output."""
        response = np.ones(1)
        for stage in range(self.order):
            comb = np.concatenate([[1.0], np.zeros(self.factor - 1), [-1.0]])
            response = np.convolve(response, comb if stage < done else np.ones(self.factor))
        return response / 2.0 ** sum(self.drops[done:])

    def kernels(self) -> list[Floats]:
        return [self._response(0)]

    def disturbances(self, input_peaks: Sequence[int]) -> list[Disturbance]:
        return [
            truncation(f"integrator {stage + 1}", [(1, drop)], self._response(stage + 1))
            for stage, drop in enumerate(self.drops)
        ]

    def runner(self) -> Runner:
        states = np.zeros(self.order, np.int64)
        tail = Tail(self.order)
        spare = 64 - self.width

        def run(inputs: Sequence[Ints], kept: slice) -> Ints:
            values = inputs[0]
            for stage, drop in enumerate(self.drops):
                sums = np.cumsum(np.concatenate([states[stage : stage + 1], values]))
                states[stage] = sums[-1]
                values = sums[1:] >> drop
            # The combs also run during the warm-up.
            combed = np.diff(tail.extend(values[kept.start % self.factor :: self.factor]), self.order)
            return combed[kept.start // self.factor :] << spare >> spare

        return run

    def describe(self) -> tuple[str, str]:
        return "CIC decimator", f"order {self.order}, by {self.factor}"
