"""A weighted sum of control bits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from cbgen.base.arrays import Floats, Ints, Words
from cbgen.fixedpoint.block import Block, Runner, Tail


def subset_sums(weights: Ints) -> Ints:
    """The table whose address bit i adds ``weights[..., i]``."""
    count = weights.shape[-1]
    return weights @ ((np.arange(1 << count) >> np.arange(count)[:, None]) & 1)


@dataclass(frozen=True)
class Taps(Block):
    """y[t] = sum of ``weights[i][j] * bit j of sample[t - lags[i]]``, from lookup tables that all work at once."""

    kind: ClassVar[str] = "taps"
    lags: tuple[int, ...]
    weights: tuple[tuple[int, ...], ...]

    @cached_property
    def matrix(self) -> Ints:
        return np.array(self.weights, dtype=np.int64)

    @property
    def warm_up(self) -> int:
        return self.lags[-1]

    def kernels(self) -> list[Floats]:
        dense = np.zeros((self.lags[-1] + 1, self.matrix.shape[1]))
        dense[list(self.lags)] = self.matrix
        return list(dense.T)

    def runner(self) -> Runner:
        from cbgen.fixedpoint.loops import look_up

        controls = self.matrix.shape[1]
        bits = controls if len(self.lags) << controls <= 1 << 18 else min(controls, 4)
        tables = subset_sums(np.pad(self.matrix, ((0, 0), (0, -controls % bits))).reshape(-1, bits))
        places = np.array([(lag, lowest) for lag in self.lags for lowest in range(0, controls, bits)])
        tail = Tail(self.warm_up)

        def run(inputs: Sequence[Words], kept: slice) -> Ints:
            count = len(inputs[0][kept])
            words = tail.extend(inputs[0].astype(np.int64))
            return look_up(words, self.warm_up + kept.start, kept.step, count, places, tables)

        return run

    def describe(self) -> tuple[str, str]:
        return "lookup tables", f"{np.count_nonzero(self.matrix)} one-bit taps"
