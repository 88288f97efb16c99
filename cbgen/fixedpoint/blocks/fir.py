"""What all FIR filters on words have in common, however their hardware multiplies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.block import Block, CCode, Context, Runner, Tail, c_list


@dataclass(frozen=True)
class Fir(Block):
    """y[t] = sum of ``weights[lag] * x[t - lag]`` for one t in `factor`."""

    absorbs_bias = True

    weights: tuple[int, ...]
    factor: int

    @property
    def rows(self) -> int:
        """The number of output periods for which a word stays in the filter."""
        return -(-len(self.weights) // self.factor)

    @property
    def warm_up(self) -> int:
        return self.rows * self.factor - 1

    def kernels(self) -> list[Floats]:
        return [np.array(self.weights, dtype=float)]

    def runner(self) -> Runner:
        tail = Tail(len(self.weights))
        weights = np.array(self.weights[::-1], dtype=np.int64)

        def run(inputs: Sequence[Ints], kept: slice) -> Ints:
            windows = np.lib.stride_tricks.sliding_window_view(tail.extend(inputs[0]), len(weights))
            return windows[1:][kept] @ weights

        return run

    def c_code(self, context: Context, label: str) -> CCode:
        size, pace = len(self.weights), context.pace
        step = f"""\
static const int64_t weights[] = {c_list(self.weights)};
s->{label}[n % {size}] = x[0];
if (n % {pace.every} == {pace.skip % pace.every})
    for (int lag = 0; lag < {size}; lag++)
        sum += weights[lag] * s->{label}[(n + {size} - lag) % {size}];"""
        return CCode(step, f"int64_t {label}[{size}];")
